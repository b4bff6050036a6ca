"""One simulated Modbus TCP port: a thread that serves its devices to any number of clients."""

import heapq
import os
import select
import socket
import threading
import time
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from itertools import count
from random import Random

from drivers.port import PortSettings
from sim.devices.device import Reply
from sim.devices.modbus import ModbusDevice
from sim.faults import NOISY_SHARE, distort
from sim.plug import open_listener
from sim.wire import MAX_PENDING

MAX_CLIENTS = 16


class TcpServer:
    def __init__(
        self,
        settings: PortSettings,
        devices: Mapping[str, ModbusDevice],
        faults: Callable[[str], Container[str]],
        random: Random,
    ) -> None:
        self._settings, self._devices = settings, devices
        self._faults, self._random = faults, random
        self._clients: dict[socket.socket, bytes] = {}  # with the start of each one's next request
        self._pending: list[tuple[float, int, socket.socket, bytes]] = []  # a heap, by when due
        self._order = count()
        self._running: tuple[threading.Thread, int] | None = None  # and the pipe that stops it
        self.failure: Exception | None = None

    def plug(self) -> None:
        if not self._running:
            listener, (stop_read, stop_write) = open_listener(self._settings), os.pipe()
            thread = threading.Thread(target=self._run, args=(listener, stop_read), daemon=True)
            thread.start()
            self._running = thread, stop_write

    def unplug(self) -> None:
        if self._running:
            (thread, stop_write), self._running = self._running, None
            os.close(stop_write)
            thread.join()

    def _run(self, listener: socket.socket, stop_fd: int) -> None:
        try:
            self._serve(listener, stop_fd)
        except Exception as error:
            # Left in this thread, a bug would pass for an instrument's silence.
            self.failure = error
        finally:
            for client in list(self._clients):
                self._hang_up(client)
            listener.close()
            os.close(stop_fd)

    def _serve(self, listener: socket.socket, stop_fd: int) -> None:
        while True:
            wait_s = max(self._pending[0][0] - time.monotonic(), 0) if self._pending else None
            watched: list[socket.socket | int] = [stop_fd, listener, *self._clients]
            ready = select.select(watched, [], [], wait_s)[0]
            if stop_fd in ready:
                return
            for client in [client for client in self._clients if client in ready]:
                self._hear(client)
            if listener in ready:
                self._accept(listener)
            while self._pending and self._pending[0][0] <= time.monotonic():
                _, _, client, data = heapq.heappop(self._pending)
                with suppress(OSError):  # the client has gone, or does not read
                    client.send(data)

    def _accept(self, listener: socket.socket) -> None:
        if len(self._clients) == MAX_CLIENTS:
            self._hang_up(next(iter(self._clients)))
        with suppress(ConnectionError):
            client = listener.accept()[0]
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._clients[client] = b""

    def _hear(self, client: socket.socket) -> None:
        try:
            if not (data := client.recv(4096)):
                raise ConnectionError
            data = self._clients[client] + data
            while len(data) >= 6:
                end = 6 + int.from_bytes(data[4:6])
                if data[2:4] != b"\0\0" or not 8 <= end <= 260:
                    raise ConnectionError
                if len(data) < end:
                    break
                self._answer(client, data[:4], data[6:end])
                data = data[end:]
            self._clients[client] = data
        except ConnectionError:
            self._hang_up(client)

    def _answer(self, client: socket.socket, numbered: bytes, request: bytes) -> None:
        for name, device in self._devices.items():
            faults = self._faults(name)
            if "silence" in faults or not (body := device.answer(request)):
                continue
            # TCP lets no damaged byte through. A bad network costs connections instead.
            if "noise" in faults and self._random.random() < NOISY_SHARE:
                raise ConnectionError
            reply = Reply(numbered + len(body).to_bytes(2) + body)
            timing = [kind for kind in ("late", "split") if kind in faults]
            for data, delay_s in distort(reply, timing, self._settings.timeout, self._random):
                if len(self._pending) < MAX_PENDING:
                    due = time.monotonic() + delay_s
                    heapq.heappush(self._pending, (due, next(self._order), client, data))

    def _hang_up(self, client: socket.socket) -> None:
        del self._clients[client]
        client.close()
