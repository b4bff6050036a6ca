"""The recent readings of a channel that others use, so that a late scan finds those of its time."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence

from agent.base.records import Held

LENGTH = 2048  # two weeks of readings ten minutes apart


class Trail:
    def __init__(self, lasts_s: float) -> None:
        """`lasts_s` is the age at which a value is stale."""
        self.lasts_s = lasts_s
        self.early_s = 0.0  # how much later than asked for a reading may be
        self._times_s, self._values = array("d"), array("d")

    def add(self, time_s: float, value: float) -> None:
        """NaN for a reading that failed. Of two at one time, the one added last counts."""
        at = bisect_right(self._times_s, time_s)
        if at and self._times_s[at - 1] == time_s:
            self._values[at - 1] = value
            return
        self._times_s.insert(at, time_s)
        self._values.insert(at, value)
        if len(self._times_s) > LENGTH:
            del self._times_s[0], self._values[0]

    def at(self, time_s: float) -> Held | None:
        """The last good value, unless it was stale by then."""
        times_s, newest = self._times_s, bisect_right(self._times_s, time_s) - 1
        if newest + 1 < len(times_s):
            before_s = time_s - times_s[newest] if newest >= 0 else math.inf
            newest += times_s[newest + 1] - time_s < min(self.early_s, before_s)
        for index in range(newest, -1, -1):
            if (age_s := time_s - times_s[index]) > self.lasts_s:
                break
            if not math.isnan(self._values[index]):
                return Held(self._values[index], round(age_s, 3), index < newest)
        return None

    def between(self, after_s: float, until_s: float) -> list[tuple[float, float]]:
        span = slice(bisect_right(self._times_s, after_s), bisect_right(self._times_s, until_s))
        return list(zip(self._times_s[span], self._values[span], strict=True))

    def save(self) -> list[tuple[float, float | None]]:
        pairs = zip(self._times_s, self._values, strict=True)
        return [(time_s, None if math.isnan(value) else value) for time_s, value in pairs]

    def restore(self, saved: Iterable[Sequence[float | None]]) -> None:
        self._times_s, self._values = array("d"), array("d")
        for time_s, value in saved:
            self.add(time_s or 0.0, math.nan if value is None else value)

    def move_clock(self, move: Callable[[float], float]) -> None:
        self.restore((move(time_s), value) for time_s, value in self.save())
