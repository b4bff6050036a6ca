"""What the station expects of a driver, and how a driver says that it failed."""

from typing import Protocol

from drivers.errors import BadReply, Busy, DeviceError, NoReply, PortDown, Refused
from drivers.port import Port

__all__ = [
    "BadReply",
    "Busy",
    "DeviceError",
    "Driver",
    "Explained",
    "NoReply",
    "PortDown",
    "Refused",
]


class Explained(tuple[float, ...]):
    """Values with a word on what went wrong, for a driver whose reading can succeed in part."""

    missing: dict[str, str]  # field -> why it was not measured this time; its value is NaN
    warning: str  # a fault of the installation that leaves the other values usable

    def __new__(
        cls, values: tuple[float, ...], missing: dict[str, str], warning: str = ""
    ) -> "Explained":
        self = super().__new__(cls, values)
        self.missing, self.warning = missing, warning
        return self


class Driver(Protocol):
    """Made as `Driver(settings)`, with no I/O. Calls come from one thread, the port's worker.

    One that is alone on its port may also have `hear(data)`, and is then handed all that arrives
    between polls. One that learns the true time may have `true_time()`, which gives UTC and
    `time.monotonic()` at that moment, or None. Those with the same `instrument` name take turns.
    """

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the raw values, in the order that `read` returns them."""

    def start(self, port: Port) -> float:
        """Begin a measurement that leaves the bus free. Returns the seconds until it is ready."""

    def read(self, port: Port) -> tuple[float, ...]:
        """Fetch the values. One that the instrument marks as invalid is NaN."""
