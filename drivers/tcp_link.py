"""An open connection to a Modbus TCP server. It offers what a serial `Link` does."""

import select
import socket

from drivers.link import CHUNK_BYTES
from drivers.port_settings import PortSettings

_LEAST_CONNECT_S = 3.0  # room for one lost SYN, which is sent again after a second


class TcpLink:
    character_s = 0.0

    def __init__(self, settings: PortSettings) -> None:
        wait_s = max(settings.timeout, _LEAST_CONNECT_S)
        self._socket = socket.create_connection(settings.tcp_address(), wait_s)

    def read(self, wait_s: float, wake_fd: int | None = None) -> bytes:
        watched = [self._socket.fileno(), *([] if wake_fd is None else [wake_fd])]
        if watched[0] not in select.select(watched, [], [], wait_s)[0]:
            return b""
        if not (data := self._socket.recv(CHUNK_BYTES)):
            raise ConnectionResetError
        return data

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()
