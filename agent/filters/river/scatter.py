"""Learns the noise of the fixes from how far each lies off the line through its neighbours."""

import math
from typing import TypedDict

from agent.filters import state
from agent.filters.river.model import Fix, Scatter

_FIRST, _LEAST = Scatter(2.0, 2.0, 0.1), Scatter(0.2, 0.2, 0.015)
_MEMORY = 300


class SavedScatter(TypedDict):
    variances: list[float]
    counts: list[int]
    recent: dict[str, list[list[list[float]]]]


class ScatterGauge:
    def __init__(self) -> None:
        self.variances = [sd * sd for sd in _FIRST]
        self.counts = [2, 2, 2]
        self.recent: dict[str, list[list[list[float]]]] = {}  # for each item, two [time, value]

    def add(self, time_s: float, fix: Fix) -> None:
        time_s -= fix.age_s
        recent = self.recent.setdefault(fix.drifter, [[], [], []])
        for k, (value, last) in enumerate(zip((fix.x, fix.y, fix.speed), recent)):
            if math.isnan(value) or (last and time_s <= last[-1][0]):
                continue
            if len(last) == 2:
                (t0, v0), (t1, v1) = last
                share = (t1 - t0) / (time_s - t0)
                square = (v1 - v0 - share * (value - v0)) ** 2 / (1 + share**2 + (1 - share) ** 2)
                self.counts[k] = min(self.counts[k] + 1, _MEMORY)
                square = min(square, 12 * max(self.variances[k], _LEAST[k] ** 2))
                self.variances[k] += (square - self.variances[k]) / self.counts[k]
            last[:] = [*last[-1:], [time_s, value]]

    def scatter(self) -> Scatter:
        return Scatter(*(max(math.sqrt(v), least) for v, least in zip(self.variances, _LEAST)))

    def forget(self, drifter: str) -> None:
        self.recent.pop(drifter, None)

    def save(self) -> SavedScatter:
        recent = {name: state.save(each) for name, each in self.recent.items()}
        return {"variances": self.variances[:], "counts": self.counts[:], "recent": recent}

    def restore(self, saved: SavedScatter) -> None:
        self.variances, self.counts = list(saved["variances"]), list(saved["counts"])
        self.recent = {name: state.save(each) for name, each in saved["recent"].items()}
