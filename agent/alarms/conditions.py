"""A condition is what is true now; an alarm is its life in front of people (see table.py)."""

from typing import Literal, NamedTuple

Severity = Literal["warning", "critical"]


class Condition(NamedTuple):
    source: str  # the monitor, limit, channel or device, or "station"
    kind: str  # limit, shift, drift, reliability, stale, sensor, clock, storage
    severity: Severity | None = None  # None: all is well
    text: str = ""
    stage: int = 0  # goes up when the same condition has become much worse


def amount(value: float, unit: str, signed: bool = False) -> str:
    """A value as alarm texts show it."""
    return f"{value:{'+' if signed else ''}.5g} {unit}".rstrip()
