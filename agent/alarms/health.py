"""Watches the instruments themselves: silence, faults, impossible and stuck values."""

from agent.alarms.conditions import Condition
from agent.base.times import format_time

FAULT_READINGS = 3
_RECOVERY_READINGS = 2


class Fault:
    """A problem that becomes a condition once it has lasted some readings in a row."""

    SAVED = (("bad", "bad"), ("good", "good"), ("since_s", "since_s"), ("text", "text"))

    def __init__(self, source: str, kind: str, readings: int = FAULT_READINGS) -> None:
        self.source, self.kind, self.readings = source, kind, readings
        self.bad = self.good = 0
        self.since_s = 0.0
        self.text = ""  # not empty while the condition holds

    def step(self, time_s: float, problem: str, at_once: bool = False) -> None:
        if problem:
            if not self.bad:
                self.since_s = time_s
            self.bad, self.good = self.bad + 1, 0
            if (at_once or self.bad >= self.readings) and not self.text:
                self.text = f"{problem} (since {format_time(int(self.since_s))})"
        else:
            self.bad, self.good = 0, min(self.good + 1, _RECOVERY_READINGS)
            if self.good == _RECOVERY_READINGS:
                self.text = ""

    def condition(self) -> Condition:
        return Condition(self.source, self.kind, "warning" if self.text else None, self.text)


class Repeats:
    """Finds a raw value that has stopped changing, on a channel that nearly always changes.

    A rain gauge, or a coarse thermometer, repeats itself in good health and is left alone.
    """

    SAVED = (("raw", "raw"), ("run", "run"), ("count", "count"), ("changes", "changes"))

    def __init__(self) -> None:
        self.raw: float | None = None
        self.run = 0  # readings with this value
        self.count = 0  # runs so far
        self.changes = 0.0  # the recent share of runs that were a single reading

    def step(self, raw: float) -> int:
        """The length of the present run, or 1 where runs are normal."""
        if raw == self.raw:
            self.run += 1
        else:
            self.count = min(self.count + 1, 200)
            self.changes += ((self.run <= 1) - self.changes) / self.count
            self.raw, self.run = raw, 1
        return self.run if self.count >= 20 and self.changes > 0.9 else 1
