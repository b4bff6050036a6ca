"""An instrument that reads the depth of the hole: its noise, and which readings to believe.

The noise variance is a² + (b × depth)². Both are learned on a grid, from the differences between
readings, which a lagging filter does not inflate. Differences show 1 - ρ of correlated noise.
"""

import math
from typing import Any

import numpy as np

from agent.filters import state
from agent.filters.arrays import pack, unpack
from agent.filters.scour.autocorrelation import Autocorrelation

_A2 = np.repeat(np.geomspace(0.001, 1.0, 22), 12) ** 2
_B2 = np.tile([0, 0.005, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.19, 0.26, 0.35], 22) ** 2
_PRIOR = np.where(_B2 > 0, 1.0, 5.0) / (1 + _A2 / 0.1)
_PRIOR /= _PRIOR.sum()
_CHANGE = 3e-4  # the chance, at each reading, that the noise has become another
_ECHO = 0.02
_COARSEST_M = 0.11  # sounders round to a tenth of a metre at worst
_FINEST_M = 0.005  # with less noise than this, readings may well repeat
_DEEPER, _SHALLOWER, _DEBRIS_H = 3, 6, 1.0
_RAFT_M, _RAFT_H = 0.4, 6.0  # a bed does not rise this much between two readings; debris does
APART_H = 20.0  # readings this far apart can neither bear each other out nor show the noise
_CONTINUOUS = 10  # readings in a row, after which a gap is an outage


class Gauge:
    SAVED = (
        ("count", "count"), ("last", "last"), ("strays", "strays"), ("stray_h", "stray_h"),
        ("side", "side"), ("value", "value"), ("resolution", "resolution"), ("repeats", "repeats"),
        ("rounding", "rounding"), ("seen_h", "seen_h"), ("linger", "autocorrelation"),
        ("gap_count", "gap_count"), ("abrupt", "abrupt"),
    )  # fmt: skip

    def __init__(self) -> None:
        self.odds = _PRIOR.copy()
        self.count = 0
        self.noise = 0.0  # the variance of the next reading
        self.last: list[float] = []  # the last reading's error after the update, and its hour
        self.strays: list[float] = []  # readings in a row that fell outside, on one side
        self.stray_h, self.side = 0.0, 0
        # The last reading, the smallest step between two, and the share of them that repeat.
        self.value, self.resolution, self.repeats = 0.0, _COARSEST_M, 0.0
        self.rounding = 0.0  # the variance from rounding, which no number of readings averages out
        self.seen_h, self.autocorrelation = 0.0, Autocorrelation()
        self.gap_count = 0  # the count at the last gap
        self.abrupt = False  # the strays began with a rise that no bed makes

    def since_gap(self) -> int:
        return self.count - self.gap_count

    def after_gap(self, hours: float) -> bool:
        return self.count > 0 and hours - self.seen_h >= APART_H

    def surveyed(self, hours: float) -> bool:
        """A reading at this hour is a survey: it stands alone, as one taken on a visit does."""
        return self.after_gap(hours) and self.since_gap() < _CONTINUOUS

    def see(self, hours: float, y: float, noise: float, rate: float, rate_variance: float) -> None:
        """Takes any reading, with the variance expected of it and the bed's rate before it."""
        if self.after_gap(hours):
            self.gap_count, self.strays = self.count, []
        dt, self.seen_h = hours - self.seen_h, hours
        if not self.strays:
            self.abrupt = self.since_gap() > 0 and self.value - y > _RAFT_M
        if self.count and dt < APART_H and rate_variance < math.inf:
            moved = (rate_variance + (0.15 * rate) ** 2) * dt * dt
            self.autocorrelation.add(y - self.value - rate * dt, noise, moved)
        step = abs(y - self.value)
        if step and self.count:
            self.resolution = min(self.resolution, step)
        self.repeats += ((not step) - self.repeats) / 20
        self.value, self.count = y, self.count + 1
        stepped = self.resolution < _COARSEST_M
        self.rounding = self.resolution**2 / 12 * self.repeats * stepped

    def expect(self, depth: float) -> float:
        self.noise = self.variance(depth)
        return self.noise

    def variance(self, depth: float) -> float:
        logs = np.log(_A2 + _B2 * (depth * depth))
        mean = float(logs @ self.odds)
        seen = math.exp(mean + min(float((logs - mean) ** 2 @ self.odds) / 2, 1.5))
        return seen / (1 - self.autocorrelation.rho) + 2 * self.rounding

    def learn(self, square: float, count: int, depth: float, moved: float) -> None:
        """From `count` differences with this mean square, `moved` of it the bed's own variance."""
        S = _A2 + _B2 * (depth * depth) + moved / 4
        # Neighbouring differences share a reading, so each is worth less than one.
        log = (np.log(4 * math.pi * S) + square / 2 / S) * (-0.5 * 0.75 * count)
        if count == 1:  # it may be an echo from debris, and then it is no sign of noise
            odds = self.odds * (np.exp(log) + _ECHO)
        else:
            odds = self.odds * np.exp(log - log.max())
        self.odds = odds / odds.sum() + _CHANGE * _PRIOR
        self.odds /= 1 + _CHANGE

    def stuck(self, y: float) -> bool:
        """A noisy gauge that repeats a stray exactly reads its zero or its range, not the bed."""
        return self.strays[-1:] == [y] and self.noisy()

    def noisy(self) -> bool:
        return self.noise > max(self.resolution, _FINEST_M) ** 2

    def stray(self, hours: float, y: float, side: int, eager: bool) -> float | None:
        """Takes a reading far outside the particles. Returns the new depth once it is borne out.

        Debris and bubbles echo from above the bed, and can persist: a rise has to last longer.
        """
        if side != self.side or not self.strays:
            self.strays, self.stray_h, self.side = [], hours, side
        self.strays = [*self.strays[1 - _SHALLOWER :], y]
        wait_h = _RAFT_H if self.abrupt else _DEBRIS_H
        lasted = len(self.strays) == _SHALLOWER and hours - self.stray_h >= wait_h
        if len(self.strays) < _DEEPER or not (side > 0 or eager or lasted):
            return None
        a, b, c = self.strays[-3:]
        if abs(a - 2 * b + c) > 8 * math.sqrt(self.variance(y)) and len(self.strays) < _SHALLOWER:
            return None
        self.strays, self.last = [], []
        return sorted((a, b, c))[1]

    def save(self) -> list[Any]:
        return [pack(self.odds), state.save(self)]

    def restore(self, saved: list[Any]) -> None:
        self.odds = unpack(saved[0], -1)
        state.restore(self, saved[1])
