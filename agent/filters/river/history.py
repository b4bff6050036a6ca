"""A gauge's recent readings, thinned to a bounded number."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from agent.filters.arrays import Array, pack, unpack

LONGEST_GAP_S = 3 * 3600.0  # between two readings that still tell what happened between them
_SPIKE_M = 0.3  # a lone reading this far from both its neighbours is dropped


class History:
    """The last reading, and before it readings that are at least `step_s` apart."""

    def __init__(self, step_s: float, span_s: float) -> None:
        self._step_s, self._span_s = 0.95 * step_s, span_s
        self.times, self.values = np.zeros(0), np.zeros(0)

    def add(self, time_s: float, value: float) -> bool:
        """True if it is a step after the one before."""
        times = self.times
        end = int(np.searchsorted(times, time_s))  # a clock may have been set back
        if end > 1:
            before, last = self.values[end - 2 : end]
            soon = times[end - 1] - times[end - 2] < self._step_s
            near = time_s - times[end - 2] <= LONGEST_GAP_S
            end -= bool(soon or (near and abs(last - before) > _SPIKE_M + 4 * abs(value - before)))
        start = min(int(np.searchsorted(times, time_s - self._span_s)), end)
        self.times = np.append(times[start:end], time_s)
        self.values = np.append(self.values[start:end], value)
        return bool(start == end or time_s - times[end - 1] >= self._step_s)

    def at(self, time_s: float) -> float:
        """NaN where it is not known. The last reading stands for a quarter of an hour."""
        times, after = self.times, int(np.searchsorted(self.times, time_s))
        if not len(times):
            return math.nan
        between = 0 < after < len(times) and times[after] - times[after - 1] <= LONGEST_GAP_S
        if between:
            return float(np.interp(time_s, times, self.values))
        nearest = np.abs(times - time_s).argmin()
        return float(self.values[nearest]) if abs(times[nearest] - time_s) <= 900 else math.nan

    def unbroken(self) -> tuple[Array, Array]:
        """The times and values since the last long gap."""
        gaps = np.flatnonzero(np.diff(self.times) > LONGEST_GAP_S)
        start = gaps[-1] + 1 if len(gaps) else 0
        return self.times[start:], self.values[start:]

    def rise(self, time_s: float) -> float:
        """In an hour, judged by the half hour before. 0 where that is not known."""
        rise = 2 * (self.at(time_s) - self.at(time_s - 1800))
        return 0.0 if math.isnan(rise) else rise

    def move_clock(self, move: Callable[[float], float]) -> None:
        self.times = np.maximum.accumulate([move(time_s) for time_s in self.times.tolist()])

    def save(self) -> list[str]:
        return [pack(self.times), pack(self.values)]

    def restore(self, saved: Sequence[str]) -> None:
        self.times, self.values = map(unpack, saved)
