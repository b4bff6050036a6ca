"""Decides what time it is, and whether that can be trusted.

Station time is the monotonic clock plus an offset, so it never jumps by itself. The wall clock is
only consulted: where the two part, the wall clock is followed if its source is trusted.
"""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from agent.base.stored import StoredKeys
from agent.base.times import DAY_S, format_duration
from agent.filters import state

EARLIEST_S = 1767225600.0  # 2026-01-01: no true clock reads less
_STEP_S = 2.0
_RADIO_DELAY_S = 60.0  # GPS time that lags by less may just have been held up on its way

TimeSource = Literal["ntp", "system", "rtc", ""]


class Shift(NamedTuple):
    """A change of station time or of its trust. It is the body of a clock event."""

    cause: str
    by_s: float = 0.0
    fixes: int = 0  # the doubtful span that this gives its true time
    from_s: float | None = None  # earlier times were right as they stood


SHIFT_KEYS = StoredKeys(Shift, "cause", "by_s", "fixes", "from_s")


class StationClock:
    SAVED = (
        ("boot_id", "boot_id"), ("offset_s", "offset_s"), ("doubt", "doubt"), ("reason", "reason"),
        ("since_s", "since_s"), ("stepped", "stepped"), ("pinned", "pinned"),
    )  # fmt: skip

    def __init__(self, boot_id: str, next_span: Callable[[], int]) -> None:
        self.boot_id, self._next_span = boot_id, next_span
        self.offset_s = 0.0
        self.doubt = 0
        self.reason = ""  # for the doubt
        self.since_s = 0.0  # station time at which the doubt began
        self.stepped = False  # the doubt is about a step, not about the time at start
        self.pinned = False  # an operator or GPS gave the time; the wall clock no longer counts
        self._floor_s = EARLIEST_S

    def now(self, mono_s: float) -> float:
        return mono_s + self.offset_s

    def start(
        self,
        wall_s: float,
        mono_s: float,
        time_source: TimeSource,
        newest_s: float,
        saved: Mapping[str, Any] | None,
    ) -> Shift | None:
        """`newest_s` is the time of the newest record, and `saved` its last saved state."""
        same_boot = saved and self.boot_id and saved.get("boot_id") == self.boot_id
        if saved and same_boot and (saved.get("doubt") or saved.get("pinned")):
            state.restore(self, saved)
            return None
        self._floor_s = floor_s = max(newest_s, EARLIEST_S)
        self.offset_s = wall_s - mono_s
        if time_source == "ntp" or (time_source and wall_s > floor_s - _STEP_S):
            if wall_s < newest_s:
                return Shift("the newest record lies in the future", from_s=wall_s)
            return None
        self.offset_s = max(wall_s, floor_s) - mono_s
        if wall_s <= floor_s - _STEP_S:
            return self._doubt(mono_s, f"the clock is {format_duration(floor_s - wall_s)} behind")
        return self._doubt(mono_s, "neither NTP nor a hardware clock has set the time")

    def check(self, wall_s: float, mono_s: float, ask: Callable[[], TimeSource]) -> Shift | None:
        apart_s = wall_s - self.now(mono_s)
        agree = abs(apart_s) <= _STEP_S
        if agree and not self.doubt:
            return None
        time_source = ask()
        if time_source == "ntp":
            return self._move(apart_s, "NTP set the time")
        if self.pinned:
            return None
        # A wall clock that merely ticks on from a wrong time never catches up with station time.
        floor_s = self.now(mono_s) - _STEP_S if self.doubt and not self.stepped else EARLIEST_S
        if time_source == "system" and wall_s >= floor_s:
            return self._move(apart_s, "the system clock was set")
        if self.doubt:
            return self._move(0, "the clock stepped back") if agree and self.stepped else None
        self.stepped = True
        way = "forward" if apart_s > 0 else "back"
        return self._doubt(mono_s, f"the clock stepped {way} by {format_duration(abs(apart_s))}")

    def set(self, true_s: float, mono_s: float, cause: str) -> Shift:
        """Someone knows the time."""
        shift = self._move(true_s - self.now(mono_s), cause)
        self.pinned = True
        return shift

    def hear_gps(self, true_s: float, mono_s: float, ask: Callable[[], TimeSource]) -> Shift | None:
        """Time that many fixes agree on ends a doubt, and steers a clock that runs free.

        A receiver's date can be wrong in every fix, so it may not contradict what is known.
        """
        apart_s = true_s - self.now(mono_s)
        if self.doubt and not self.stepped:
            wanted = true_s >= max(self._floor_s - DAY_S, EARLIEST_S)
        else:
            astray = self.pinned and not -_RADIO_DELAY_S <= apart_s <= _STEP_S
            wanted = abs(apart_s) < DAY_S / 2 and (self.stepped or astray)
        return self.set(true_s, mono_s, "GPS gave the time") if wanted and ask() != "ntp" else None

    def _doubt(self, mono_s: float, reason: str) -> Shift:
        self.doubt, self.reason, self.since_s = self._next_span(), reason, self.now(mono_s)
        return Shift(reason)

    def _move(self, by_s: float, cause: str) -> Shift:
        shift = Shift(cause, round(by_s, 3), self.doubt, self.since_s if self.doubt else None)
        self.offset_s += shift.by_s
        self.doubt, self.reason, self.stepped, self.pinned = 0, "", False, False
        return shift


def mover(shift: Shift, now_s: float) -> Callable[[float], float]:
    """How a shift changes the times that are remembered. None may end up in the future."""
    from_s = -1e18 if shift.from_s is None else shift.from_s - 0.001
    return lambda t: min(t + shift.by_s if t >= from_s else t, now_s)
