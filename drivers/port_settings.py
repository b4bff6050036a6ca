"""The keys of a port."""

from typing import Annotated, Literal, NamedTuple

from drivers.settings import Between, Seconds, SettingError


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

    @property
    def is_modbus_tcp(self) -> bool:
        return self.url.lower().startswith("modbus-tcp://")

    def line_format(self) -> str:
        return f"{self.baud} {self.bits}{self.parity[0].upper()}{self.stop_bits}"
