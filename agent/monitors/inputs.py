"""A monitor's explanatory input, which arrives on its own schedule and is held in between.

The sensor node runs this file on MicroPython.
"""

import math

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

_GLITCH = 15.0  # times the usual change
_SETTLED = 30
_MOST_HELD = 3


class Input:
    """The last value, and exponentially smoothed ones that stand for delayed effects."""

    SAVED = (
        ("value", "value"), ("time_s", "time_s"), ("first", "first"), ("lagged", "lagged"),
        ("step_s", "step_s"), ("change", "change"), ("count", "count"), ("suspect", "suspect"),
    )  # fmt: skip

    def __init__(self, lags_s: "Sequence[float]" = ()) -> None:
        self.lags_s = lags_s
        self.value = self.time_s = self.first = 0.0
        self.lagged = [0.0] * len(lags_s)
        self.step_s = 0.0  # the usual interval
        self.change = 0.0  # the usual size of a change, when there is one
        self.count = 0
        self.suspect = 0  # values in a row that were held back, until more bear them out

    def note(self, time_s: float, value: float, trusted: bool = False) -> None:
        if math.isnan(value) or (self.count and time_s < self.time_s):
            return
        if not self.count:
            self.first, self.lagged = value, [value] * len(self.lags_s)
        elif dt_s := time_s - self.time_s:
            step_s, change = self.step_s or dt_s, abs(value - self.value)
            # One wild value would linger in the smoothed ones, and look like a shift.
            glitch = _GLITCH * (1 if self.count > _SETTLED else 5)
            wild = change > glitch * self.change > 0
            wild = wild and change > glitch * self.change * (dt_s / step_s - self.suspect)
            held = wild and self.count > 3 and self.suspect < _MOST_HELD and not trusted
            self.suspect = self.suspect + 1 if held else 0
            if self.suspect:
                return
            gain = 0.02 if self.count > 50 else 1 / self.count
            if dt_s != step_s:
                step_s *= min(max(dt_s / step_s, 0.1), 10.0) ** gain
            self.step_s = step_s
            if change:
                self.change += (change - self.change) * (gain if self.change else 1.0)
            lagged = self.lagged
            for i, lag_s in enumerate(self.lags_s):
                lagged[i] = value + (lagged[i] - value) * math.exp(-dt_s / lag_s)
        self.value, self.time_s = value, time_s
        self.count += 1

    def is_fresh(self, time_s: float, reading_step_s: float) -> bool:
        if time_s == self.time_s:
            return self.count > 0 and not self.suspect
        lasts_s = max(1.9 * (self.step_s or reading_step_s), reading_step_s / 2)
        recent = time_s - self.time_s <= lasts_s or not lasts_s
        return self.count > 0 and not self.suspect and recent

    def move_clock(self, move: "Callable[[float], float]") -> None:
        self.time_s = move(self.time_s)
