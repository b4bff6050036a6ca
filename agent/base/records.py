"""What the station measures and remembers, as small typed records."""

from collections.abc import Mapping
from typing import Any, NamedTuple

BAND_SD = 1.96  # an estimate's band holds 95 %


class Reading(NamedTuple):
    """One device's answer to one poll."""

    values: tuple[float, ...] = ()  # raw, in the order of its fields; empty if it failed
    error: str = ""  # why there are no values
    fault: str = ""  # what the device or its driver says is wrong
    missing: Mapping[str, str] = {}  # field -> why it was not measured


class Scan(NamedTuple):
    """The devices that were read for one slot of the schedule."""

    time_s: float
    readings: Mapping[str, Reading]
    doubt: int = 0  # 0 if the clock is trusted, else the number of the doubtful span


class Estimate(NamedTuple):
    """A monitor's word on one reading. `forecast` and `sd` were made before it was seen."""

    forecast: float
    sd: float
    spike: bool = False
    more: Mapping[str, float] = {}  # the model's own columns


class Event(NamedTuple):
    seq: int
    time_s: float
    doubt: int
    kind: str  # setup, alarm, rebaseline, rating, clock, lost, note
    body: dict[str, Any]
