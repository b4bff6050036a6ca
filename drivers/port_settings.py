"""The keys of a port."""

import re
from typing import Annotated, Literal, NamedTuple

from drivers.settings import Between, Seconds, SettingError

_TCP_URL = r"(?ai)modbus-tcp://(?:([\w.-]+)|\[([\w:.%]+)\])(?::(\d{1,5}))?/?"


class PortSettings(NamedTuple):
    url: str
    baud: Annotated[int, Between(50, 4_000_000)] = 9600
    parity: Literal["none", "even", "odd"] = "none"
    timeout: Annotated[Seconds, Between(0.001, 600)] = 1.0
    echo: bool = False
    bits: Annotated[int, Between(7, 8)] = 8
    stop_bits: Annotated[int, Between(1, 2)] = 1
    startup: Annotated[Seconds, Between(0, 60)] = 0.0
    record: str = ""  # a file for its bytes
    rs485: Literal["none", "rts", "rts-inverted"] = "none"  # what switches the bus's direction

    def check(self) -> None:
        if not self.url.strip():
            raise SettingError("give a device path or a pyserial URL", "url")
        if self.rs485 != "none" and "://" in self.url:
            problem = "needs a device path as url; a serial server sets the direction itself"
            raise SettingError(problem, "rs485")
        if self.is_modbus_tcp:
            self.tcp_address()
            if self.echo:
                raise SettingError("Modbus TCP has no echo; remove the key", "echo")
        elif re.match(r"(?i)(modbus|tcp)[^/]*://", self.url):
            problem = "write modbus-tcp://HOST:502, or socket://HOST:PORT for a serial server"
            raise SettingError(problem, "url")

    @property
    def is_modbus_tcp(self) -> bool:
        return self.url.lower().startswith("modbus-tcp://")

    def tcp_address(self) -> tuple[str, int]:
        """The host and port number of a modbus-tcp url."""
        match = re.fullmatch(_TCP_URL, self.url)
        if not match or not 0 < (number := int(match[3] or 502)) < 0x10000:
            problem = "must be modbus-tcp://HOST or modbus-tcp://HOST:PORT, with PORT 1 to 65535"
            raise SettingError(problem, "url")
        return match[1] or match[2], number

    def line_format(self) -> str:
        if self.is_modbus_tcp:
            return "Modbus TCP"
        return f"{self.baud} {self.bits}{self.parity[0].upper()}{self.stop_bits}"
