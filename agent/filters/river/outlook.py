"""Forecasts of stage, by a regression for each lead time that the river itself teaches.

The change to come is regressed on the recent rises and falls, the height above the recent low, and
the recent changes at an upstream gauge. It starts as a damped trend. The band is a multiple of how
lively the river is, and that multiple follows the share of forecasts that the band held.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from agent.filters.arrays import Array, pack, unpack
from agent.filters.river.history import LONGEST_GAP_S, History

LEADS_S = 3600 * np.array([0.5, 1, 2, 3, 6, 12, 24])
_STEP_S = 900.0
_LAGS_S = 3600 * np.array([0, 0.5, 1, 3, 12])
_UPSTREAM_LAGS_S = 3600 * np.array([0, 0.5, 1, 2, 3, 4.5, 6, 9, 12])
_OWN = 2 * (len(_LAGS_S) - 1) + 1
# Before the river has taught anything: the share of the last half hour's rise that is still to
# come, and how long a fall and a recession last.
_RISE_GOES_ON, _FALL_S, _RECESSION_S = 0.5, 3 * 3600.0, 48 * 3600.0
_NOVEL = 3.0  # how soon a state unlike those seen so far falls back on that
_PRIOR_M = 1.0  # the damped trend counts as much as changes that add up to this
_MEMORY_S = 3 * 365 * 86400.0
_CALM_M = 0.01
_HEIGHT = 0.1  # the part that the height above the recent low has in liveliness
_ROBUST = 0.5  # in bands: an error beyond this counts by its size, not its square
# The band is steered apart at these degrees of liveliness, or calm spells would set it for floods.
_LIVELY_M, _FIRST_BANDS = np.array([0.01, 0.05, 0.25]), (2.5, 2.0, 1.2)
_MISSES, _BAND_GAIN = 0.05, 0.05


class _Regression:
    def __init__(self, size: int) -> None:
        self.size, leads = size, len(LEADS_S)
        self.prior = np.zeros((leads, size))
        self.prior[:, 0] = _RISE_GOES_ON
        self.prior[:, len(_LAGS_S) - 1] = -np.expm1(-LEADS_S / _FALL_S) * _FALL_S / 3600
        self.prior[:, _OWN - 1] = np.expm1(-LEADS_S / _RECESSION_S)
        self.sums = np.zeros((leads, size, size + 1))  # X'WX beside X'Wy
        self.bands = np.outer(np.sqrt(LEADS_S / 3600), _FIRST_BANDS)
        self._solve()

    def _solve(self) -> None:
        A = self.sums[:, :, :-1] + _PRIOR_M * np.eye(self.size)
        b = self.sums[:, :, -1] + _PRIOR_M * self.prior
        self._inverse = np.linalg.inv(A)
        self._weights = (self._inverse @ b[:, :, None])[:, :, 0]

    def changes(self, X: Array) -> Array:
        """A row of X for each lead. What small floods taught counts for less in a great one."""
        leverage = (X[:, None, :] @ self._inverse @ X[:, :, None]).ravel() / _liveliness(X)
        trust = 1 / (1 + _NOVEL * leverage[:, None])
        return np.asarray((X * (self.prior + trust * (self._weights - self.prior))).sum(axis=1))

    def band(self, X: Array) -> Array:
        """Half its width."""
        lively = _liveliness(X)
        return np.asarray(lively * np.prod(self.bands ** _nearness(lively), axis=1))

    def learn(self, X: Array, changes: Array, usable: Array, span_s: float) -> None:
        lively = _liveliness(X)
        errors = np.abs(changes - self.changes(X)) / self.band(X)
        weights = usable / lively / np.maximum(errors / _ROBUST, 1)
        rows = np.column_stack((X, changes))
        self.sums *= math.exp(-span_s / _MEMORY_S)
        self.sums += (weights[:, None] * X)[:, :, None] * rows[:, None, :]
        steps = _BAND_GAIN * usable * ((errors > 1) - _MISSES)
        self.bands *= np.exp(steps[:, None] * _nearness(lively))
        np.clip(self.bands, 0.2, 100, out=self.bands)
        self._solve()

    def save(self) -> list[str]:
        return [pack(self.sums), pack(self.bands)]

    def restore(self, saved: Sequence[str]) -> None:
        self.sums = unpack(saved[0], *self.sums.shape)
        self.bands = unpack(saved[1], *self.bands.shape)
        self._solve()


def _liveliness(X: Array) -> Array:
    """In metres."""
    lags = len(_LAGS_S) - 1
    own = (X[:, :lags] - 0.5 * X[:, lags : 2 * lags]) @ np.array([1, 0.5, 0.1, 0.02])
    upstream = 0.1 * np.abs(X[:, _OWN:]).sum(axis=1)
    return np.asarray(_CALM_M + own + _HEIGHT * X[:, _OWN - 1] + upstream)


def _nearness(lively: Array) -> Array:
    """To each of _LIVELY_M. Every row adds up to 1."""
    places = np.interp(np.log(lively), np.log(_LIVELY_M), np.arange(len(_LIVELY_M)))
    return np.asarray(np.maximum(1 - np.abs(places[:, None] - np.arange(len(_LIVELY_M))), 0))


class Outlook:
    def __init__(self) -> None:
        span_s = LEADS_S[-1] + _LAGS_S[-1] + LONGEST_GAP_S
        self.stages, self.upstream = History(_STEP_S, span_s), History(_STEP_S, span_s)
        # The first goes on alone while the upstream gauge is silent.
        self._alone, self._helped = _Regression(_OWN), _Regression(_OWN + len(_UPSTREAM_LAGS_S) - 1)

    def add(self, time_s: float, stage: float) -> None:
        if not self.stages.add(time_s, stage):
            return
        times, stages = self.stages.unbroken()
        # Each lead's newest forecast that has come due.
        made = np.searchsorted(times, time_s - LEADS_S, "right") - 1
        if not (usable := made > 0).any():
            return
        made = np.maximum(made, 0)
        changes = np.interp(times[made] + LEADS_S, times, stages) - stages[made]
        X, helped = self._inputs(times[made])
        self._alone.learn(X[:, :_OWN], changes, usable, time_s - times[-2])
        if helped.any():
            self._helped.learn(X, changes, usable & helped, time_s - times[-2])

    def _inputs(self, now_s: Array) -> tuple[Array, Any]:
        """A row for each time, and whether the upstream gauge was being read then."""
        past = np.interp(now_s[:, None] - _LAGS_S, *self.stages.unbroken())
        changes = past[:, :-1] - past[:, 1:]
        parts = [np.maximum(changes, 0), np.minimum(changes, 0), past[:, 0] - past.min(axis=1)]
        times, levels = self.upstream.unbroken()
        if not len(times):
            return np.column_stack(parts), np.zeros(len(now_s), bool)
        last = np.searchsorted(times, now_s, "right") - 1
        past = np.interp(times[last, None] - _UPSTREAM_LAGS_S, times, levels)
        helped = (last > 0) & (now_s - times[last] <= 3600)
        return np.column_stack((*parts, past[:, :-1] - past[:, 1:])), helped

    def ahead(self, times_s: Sequence[float]) -> list[tuple[float, float]]:
        """The stage at each time, and its standard deviation. There must have been a reading."""
        X, helped = self._inputs(self.stages.times[-1:])
        regression = self._helped if helped[0] else self._alone
        X = X[:, : regression.size].repeat(len(LEADS_S), axis=0)
        leads_s, known_s = np.array(times_s) - self.stages.times[-1], np.append(0, LEADS_S)
        changes = np.interp(leads_s, known_s, np.append(0, regression.changes(X)))
        bands = np.interp(leads_s, known_s, np.append(0, regression.band(X)))
        return list(zip((self.stages.values[-1] + changes).tolist(), (bands / 1.96).tolist()))

    def move_clock(self, move: Callable[[float], float]) -> None:
        self.stages.move_clock(move)
        self.upstream.move_clock(move)

    def save(self) -> dict[str, list[str]]:
        saved = {"stages": self.stages.save(), "alone": self._alone.save()}
        if len(self.upstream.times):
            saved |= {"upstream": self.upstream.save(), "helped": self._helped.save()}
        return saved

    def restore(self, saved: Mapping[str, Sequence[str]]) -> None:
        self.stages.restore(saved["stages"])
        self._alone.restore(saved["alone"])
        if "upstream" in saved:
            self.upstream.restore(saved["upstream"])
            self._helped.restore(saved["helped"])
