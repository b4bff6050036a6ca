"""The scour rate as a Gaussian process round the pier's law, on a bounded set of points.

A point is flow depth, velocity, scour depth, hours since the start, rate and its variance. The
process is scaled by the velocity squared, so a flood's data does not leak into low water.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from agent.filters.arrays import Array, pack, unpack
from agent.filters.scour import law
from agent.filters.scour.gp import Gp, maximise

MOST_LEARNED = 60
_START = [math.log(v) for v in (0.005, 0.003, 3.0, 2.0, 1.0)]
_LIMITS = [(3e-4, 1.0), (3e-4, 1.0), (1.0, 30.0), (0.7, 30.0), (0.25, 30.0)]
_BOUNDS = [(math.log(low), math.log(high)) for low, high in _LIMITS]
_TUNE_EVERY = 8  # points
_DAY_H = 24.0
_APART = 0.005  # pier widths, for a slope


class LearnedRate(NamedTuple):
    """The predicted rate is `share` times a particle's own law, plus `rate`.

    Near a row of the user's table, `share` falls with the posterior's spread over the prior's:
    there the particles' laws have nothing to add.
    """

    share: float = 1.0
    rate: float = 0.0
    slope: float = 0.0  # of `rate`, by depth
    sd: float = 0.0


class Rates:
    def __init__(
        self,
        width: float,
        table: Sequence[Sequence[float]],
        by_time: bool,
        onset_m_s: float | None = None,
    ) -> None:
        """`table` has rows of flow depth, velocity, scour depth (or hours) and rate."""
        self.prior = law.Soil(onset=math.log(onset_m_s)) if onset_m_s else law.Soil()
        self.width, self.by_time = width, by_time
        rows = [
            (max(h, 0.01), max(v, 0.01), third, third, rate, 0.0) for h, v, third, rate in table
        ]
        self.table = np.array(rows, dtype=float).reshape(-1, 6)
        self.learned = np.empty((0, 6))
        self.logs, self.added = list(_START), 0
        # The law that the process is centred on, and the correction when it was.
        self.soil, self.gain = self.prior, 1.0
        self._gp: Gp | None = None
        self._tuned = not rows

    def __len__(self) -> int:
        return len(self.table) + len(self.learned)

    def predict(self, h: float, v: float, z: float, hours: float) -> LearnedRate:
        if not len(self):
            return LearnedRate()
        if self._gp is None:
            self._fit(0)
        assert self._gp
        depths = z - _APART * self.width, z + _APART * self.width
        X = np.array([(math.log(h), v, self._third(depth, hours)) for depth in depths])
        mean, variance = self._gp.predict(X)
        sd, share = math.sqrt(variance[0]), 1.0
        if len(self.table):
            share = min(sd / self._gp.signal, 1.0)
            rates = mean * (v * v) + (1 - share) * self._law(h, v, np.array(depths))
        else:  # what was learned in floods fades out below the onset
            fade = min(v / math.exp(self.soil.onset), 1.0) ** 6
            rates, sd = mean * (v * v * fade), sd * fade
        above, below = rates.tolist()
        slope = (below - above) / (depths[1] - depths[0])
        return LearnedRate(share, (above + below) / 2, slope, sd * v * v)

    def changes_with_time(self, hours: float) -> bool:
        return self.by_time and hours < self.table[:, 3].max(initial=0.0)

    def _third(self, z: Any, hours: Any) -> Any:
        return hours / _DAY_H if self.by_time else z / self.width

    def _law(self, h: Any, v: Any, z: Any) -> Any:
        p = law.flow_effect(self.width, h, v, 0 * z if self.by_time else z, self.soil)
        return p.erosion - self.soil.refill * p.supply * p.over / self.gain

    def _inputs(self, points: Array) -> Array:
        h, v, z, hours = points.T[:4]
        return np.column_stack((np.log(h), v, self._third(z, hours)))

    def _fit(self, rounds: int) -> None:
        # The filter multiplies predictions by its correction, which measured rates do not need.
        points = np.vstack((self.table, self.learned / [1, 1, 1, 1, self.gain, self.gain**2]))
        h, v, z, _, rate, variance = points.T
        scale = np.maximum(v * v, 0.1)
        data = self._inputs(points), (rate - self._law(h, v, z)) / scale, variance / scale**2
        if rounds or not self._tuned:
            self.logs = maximise(*data, self.logs, _BOUNDS, rounds if self._tuned else 10)
        self._gp, self._tuned = Gp(*data, self.logs), True

    def add(self, point: Sequence[float], soil: law.Soil, gain: float) -> None:
        points = np.vstack((self.learned, point))
        if len(points) > MOST_LEARNED:
            # One of the two most alike goes, so a rare flood outlasts any number of common ones.
            X = self._inputs(points) / np.exp(_START[2:])
            apart = ((X[:, None] - X) ** 2).sum(2) + np.tril(np.full((len(X), len(X)), np.inf))
            older, newer = divmod(int(apart.argmin()), len(X))
            points = np.delete(
                points, newer if points[newer, 5] > 4 * points[older, 5] else older, 0
            )
        self.learned, self.added, self.gain = points, self.added + 1, gain
        if not len(self.table):
            self.soil = soil
        self._fit(0 if self.added % _TUNE_EVERY else 2)

    def tune(self) -> None:
        if len(self):
            self._fit(10)

    def save(self) -> list[Any]:
        return [pack(self.learned), self.logs, self.added, list(self.soil), self.gain, self._tuned]

    def restore(self, saved: Sequence[Any]) -> None:
        learned, logs, self.added, soil, self.gain, self._tuned = saved
        self.learned, self.logs, self.soil = unpack(learned, -1, 6), list(logs), law.Soil(*soil)
        self._gp = None


class Stretch:
    """Readings under one flow. A line through them gives a rate that owes nothing to the model."""

    SAVED = (
        ("sums", "sums"), ("start_h", "start_h"), ("slowest", "slowest"), ("fastest", "fastest"),
    )  # fmt: skip

    def __init__(self) -> None:
        self.sums: list[float] = []
        self.start_h = self.slowest = self.fastest = 0.0

    def add(self, hours: float, y: float, variance: float, h: float, v: float) -> list[float]:
        """A point for `Rates` if this reading ends the stretch, else nothing."""
        if not self.sums or not 0 <= hours - self.start_h < 12:
            self.sums, self.start_h, self.slowest, self.fastest = [0.0] * 8, hours, v, v
        t = hours - self.start_h
        terms = (1.0, t, t * t, y, t * y, variance, h, v)
        self.sums = [total + term for total, term in zip(self.sums, terms)]
        self.slowest, self.fastest = min(self.slowest, v), max(self.fastest, v)
        n = self.sums[0]
        _, mean_t, tt, z, ty, noise, h, v = (total / n for total in self.sums)
        if n < 3 or t < 1:
            return []
        spread = tt - mean_t * mean_t
        rate, variance = (ty - mean_t * z) / spread, noise / (n * spread)
        if t < 4 and variance > (0.15 * rate) ** 2 and self.fastest < 1.4 * self.slowest:
            return []
        self.sums = []
        return [h, v, z, self.start_h + mean_t, rate, variance + (0.2 * rate) ** 2]
