"""The rating curve: discharge from stage, learned from a bounded set of gaugings.

    ln Q = a + b ln(h - h0) + shape(h) + bends(h) + shift(t) + loop dh/dt + scatter

The shape is what a table or a cross section adds to a power law. The bends are a Gaussian process,
and the bed's shift a random walk. Given the stage of zero flow h0 and the sizes of the bends, the
shift and the scatter, all is Gaussian. Those four are averaged over, by their likelihood.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from agent.filters.arrays import Array

MOST_GAUGINGS = 64
_NEWEST_KEPT = 12
_YEAR_S = 365.25 * 86400
_EXPONENT, _EXPONENT_SD = 2.1, 0.6
_DEPTHS = np.linspace(-2.8, 2.8, 17)  # ln of the lowest gauging's h - h0, over its first guess
_BENDS, _BEND_LENGTH = (0.05, 0.25), 0.6  # the length is in ln(h - h0)
_SCATTERS = (0.015, 0.035, 0.08, 0.18)
_STAGE_SCATTER_M = 0.15  # for a scatter of 1: low water is the harder to rate
_SHIFTS_M, _RARE_SHIFT = (0.004, 0.04, 0.25), 3.0  # in a year's root; the last is e³ times rarer
_LEAST_SHIFT_M = 0.015  # a bed that has kept still may yet move
_BEYOND_SD = 0.1  # for each unit of ln(h - h0) outside the gauged range
_LOOP_SD = 0.2  # in ln Q, for a rise of a metre an hour
_OUTLIER = 3.0
_DRY_M = 0.002


class Gauging(NamedTuple):
    time_s: float
    stage: float
    discharge: float
    sd: float = 0.0  # as a share, where it is known to be more than the usual scatter
    rise: float = 0.0  # m/h
    loop: float = 0.0  # the part of ln Q that the Jones formula puts down to that rise


class Prior(NamedTuple):
    """A curve to start from."""

    zero: float  # its stage of zero flow
    log_discharge: Callable[[Array], Array]
    exponent: float  # of a power law that is near it
    sd: float  # of ln Q
    exponent_sd: float
    stages: tuple[float, ...] = ()  # a table's


def usual_depth(discharge: float) -> float:
    """Of a natural channel that carries this much, to a factor of two or three."""
    return float(0.27 * discharge**0.39)


def table_prior(rows: Sequence[Sequence[float]]) -> Prior:
    """Rows of stage and discharge, rising. Between and beyond them it follows power laws."""
    flowing = {q: h for h, q in rows if q > 0}  # a rounded table repeats its discharges
    stages, logs = np.array(list(flowing.values())), np.log(list(flowing))
    if dry := [h for h, q in rows if q <= 0]:
        zero = max(dry)
    else:
        zero = stages[0] - (stages[1] - stages[0]) / math.expm1((logs[1] - logs[0]) / _EXPONENT)
    xs = np.log(stages - zero)
    top = (logs[-1] - logs[-2]) / (xs[-1] - xs[-2])

    def log_discharge(h: Array) -> Array:
        x = np.log(h - zero)
        beyond = top * np.maximum(x - xs[-1], 0) + _EXPONENT * np.minimum(x - xs[0], 0)
        return np.asarray(np.interp(x, xs, logs) + beyond)

    return Prior(float(zero), log_discharge, _EXPONENT, 0.05, 0.03, tuple(stages.tolist()))


class _Curve(NamedTuple):
    """At the time of the last gauging."""

    stages: Array
    logs: Array
    variances: Array
    steepness: Array  # d ln Q / dh
    shift_m2: float  # in a year
    loop: float
    loop_variance: float


class _Candidate:
    """One stage of zero flow, with every combination of sizes along the first axis."""

    def __init__(self, zero: float, prior: Prior | None, seen: Array, wild: Array) -> None:
        self.zero, self.prior, self.own = zero, prior, prior is not None and zero == prior.zero
        time_s, stage, discharge, sd, self.rise, loop = seen.T
        self.bends, self.scatter, self.shift = np.array(
            list(product(_BENDS, _SCATTERS, _SHIFTS_M))
        ).T[:, :, None, None]
        self.exponent = prior.exponent if prior else _EXPONENT
        self.x, self.steepness = self._place(stage)
        table = np.log(np.array(prior.stages) - zero) if prior and self.own else np.zeros(0)
        self.known = np.concatenate((self.x, table))
        self.centre = self.known.mean()
        y = np.log(discharge) - loop - self._mean(stage)
        self.level = 0.0 if self.own else float(y.mean())
        age = (time_s.max(initial=0) - time_s) / _YEAR_S
        K = self._kernel(self.x[:, None], self.x) + _LOOP_SD**2 * np.outer(self.rise, self.rise)
        walk = np.minimum.outer(age, age) * np.outer(self.steepness, self.steepness)
        noise = self._scatter(self.steepness) + sd**2 + wild
        K = K + self.shift**2 * walk + noise * np.eye(len(y))
        self.inverse = np.linalg.inv(K)
        self.alpha = self.inverse @ (y - self.level)
        self.log_weights = -0.5 * (self.alpha @ (y - self.level) + np.linalg.slogdet(K)[1])
        self.log_weights -= _RARE_SHIFT * (self.shift.ravel() == _SHIFTS_M[-1])

    def _place(self, stages: Array) -> tuple[Array, Array]:
        depth = np.maximum(stages - self.zero, _DRY_M)
        return np.log(depth), self.exponent / np.maximum(depth, 0.03)

    def _mean(self, stages: Array) -> Array:
        mean = self.exponent * self._place(stages)[0]
        if prior := self.prior:
            depth = np.maximum(stages - prior.zero, _DRY_M)
            mean += prior.log_discharge(prior.zero + depth) - prior.exponent * np.log(depth)
        return mean

    def _kernel(self, x: Array, other: Array) -> Array:
        sd, exponent_sd, bends = 3.0, _EXPONENT_SD, self.bends
        if self.prior and self.own:
            sd, bends = self.prior.sd, bends * (0.3 if self.prior.stages else 1)
        if self.prior and (self.own or not self.prior.stages):
            exponent_sd = self.prior.exponent_sd  # high water obeys the cross section
        r = math.sqrt(3) * np.abs(x - other) / _BEND_LENGTH
        line = sd**2 + exponent_sd**2 * (x - self.centre) * (other - self.centre)
        return np.asarray(line + bends**2 * ((1 + r) * np.exp(-r)))

    def _scatter(self, steepness: Array) -> Array:
        return np.asarray(self.scatter**2 * (1 + (_STAGE_SCATTER_M * steepness) ** 2))

    def predict(self, stages: Array) -> tuple[Array, Array]:
        x, steepness = self._place(stages)
        k = self._kernel(x[:, None], self.x)
        mean = self._mean(stages) + self.level + (k @ self.alpha[:, :, None])[..., 0]
        beyond = np.maximum(np.maximum(x - self.known.max(), self.known.min() - x), 0)
        variance = self._kernel(x, x) + self._scatter(steepness) + (_BEYOND_SD * beyond) ** 2
        return mean, variance[:, 0] - (k @ self.inverse * k).sum(axis=2)

    def loop(self) -> tuple[Array, Array]:
        k = _LOOP_SD**2 * self.rise
        return self.alpha @ k, _LOOP_SD**2 - self.inverse @ k @ k


class Rating:
    def __init__(self, prior: Prior | None = None) -> None:
        self.prior, self.gaugings = prior, list[Gauging]()
        self.since_s = math.inf  # when the table came into use
        self._fitted: _Curve | None = None

    @property
    def known(self) -> bool:
        """A cross section alone is not enough: Manning's formula needs no rating."""
        return bool(self.gaugings or (self.prior and self.prior.stages))

    def add(self, gauging: Gauging) -> None:
        kept = sorted([*self.gaugings, gauging])
        if len(kept) > MOST_GAUGINGS:
            del kept[_least_needed(kept)]
        self.replace(kept)

    def remove(self, time_s: float) -> None:
        if any(each.time_s == time_s for each in self.gaugings):
            self.replace([each for each in self.gaugings if each.time_s != time_s])

    def replace(self, gaugings: Sequence[Sequence[float]]) -> None:
        self.gaugings, self._fitted = [Gauging(*each) for each in gaugings], None

    def gauged_range(self) -> tuple[float, float]:
        stages = [*(g.stage for g in self.gaugings), *(self.prior.stages if self.prior else ())]
        return min(stages), max(stages)

    def log_discharge(self, stage: float, time_s: float, rise: float = 0.0) -> tuple[float, float]:
        """With its variance. `rise` counts only as far as the gaugings have shown a loop."""
        curve = self._curve()
        log, variance, steepness = (float(np.interp(stage, curve.stages, v)) for v in curve[1:4])
        since_s = self.gaugings[-1].time_s if self.gaugings else self.since_s
        years = max(time_s - since_s, 0) / _YEAR_S
        variance += years * curve.shift_m2 * steepness**2 + curve.loop_variance * rise**2
        return log + min(max(curve.loop * rise, -0.35), 0.35), min(variance, 1.5)

    def stage(self, discharge: float) -> float:
        curve = self._curve()
        return float(np.interp(math.log(max(discharge, 1e-9)), curve.logs, curve.stages))

    def _curve(self) -> _Curve:
        self._fitted = self._fitted or self._fit()
        return self._fitted

    def _candidates(self, seen: Array, wild: Array) -> list[tuple[_Candidate, Array]]:
        """Those that the gaugings leave possible, with their weights."""
        prior, low = self.prior, seen[:, 1].min(initial=math.inf)
        zeros = dict[float, float]()  # each with the logarithm of its prior weight
        fits = prior is not None and prior.zero < low
        if len(seen):
            depth, sd = usual_depth(seen[seen[:, 1].argmin(), 2]), 1.0
            if prior and fits:
                depth, sd = low - prior.zero, 0.6
            zeros = {low - depth * math.exp(d): -0.5 * (d / sd) ** 2 - 2 for d in _DEPTHS + 1e-3}
        if prior and fits:
            zeros[prior.zero] = 1.0
        found, best = list[tuple[_Candidate, Array]](), -math.inf
        for zero, log_weight in zeros.items():
            candidate = _Candidate(zero, prior, seen, wild)
            found.append((candidate, candidate.log_weights + log_weight))
            best = max(best, found[-1][1].max())
            found = [each for each in found if each[1].max() > best - 6]
        total = sum(np.exp(logs - best).sum() for _, logs in found)
        return [(candidate, np.exp(logs - best) / total) for candidate, logs in found]

    def _fit(self) -> _Curve:
        seen = np.array(self.gaugings).reshape(-1, len(Gauging._fields))
        wild = np.zeros(len(seen))
        found = self._candidates(seen, wild)
        likeliest, _ = max(found, key=lambda each: each[1].max())
        for _ in range(3 if len(seen) > 4 else 0):
            # The gauging that the others forecast worst, if it is far out, counts for little.
            best = likeliest.log_weights.argmax()
            alpha, inverse = likeliest.alpha[best], likeliest.inverse[best]
            squares = alpha**2 / inverse.diagonal()
            if squares[worst := squares.argmax()] < _OUTLIER**2:
                break
            wild[worst] += (alpha[worst] / inverse[worst, worst]) ** 2
            likeliest = _Candidate(likeliest.zero, self.prior, seen, wild)
        return self._tabulate(self._candidates(seen, wild) if wild.any() else found)

    def _tabulate(self, found: list[tuple[_Candidate, Array]]) -> _Curve:
        low, high = self.gauged_range()
        zero = sum(candidate.zero * weights.sum() for candidate, weights in found)
        depths = np.geomspace(min(max(low - zero, 0.02), 1) / 20, 100 + high - zero, 200)
        stages = np.unique([*(zero + depths), *(self.prior.stages if self.prior else ())])
        logs, squares, roots = np.zeros((3, len(stages)))
        shift_m2 = loop = loop_square = 0.0
        for candidate, weights in found:
            means, variances = candidate.predict(stages)
            logs, squares = logs + weights @ means, squares + weights @ (variances + means**2)
            roots += weights @ np.exp(means / 2)
            shift_m2 += weights @ candidate.shift.ravel() ** 2
            means, variances = candidate.loop()
            loop += float(weights @ means)
            loop_square += float(weights @ (variances + means**2))
        variances = np.maximum(squares - logs**2, 0)
        # A mean of logarithms would be ruled by the few curves that have run dry. It never falls.
        logs = np.maximum.accumulate(2 * np.log(roots)) + 1e-9 * np.arange(len(logs))
        steepness = np.minimum(np.gradient(logs, stages), 50)
        shift_m2 = max(shift_m2, _LEAST_SHIFT_M**2)
        return _Curve(stages, logs, variances, steepness, shift_m2, loop, loop_square - loop**2)


def _least_needed(gaugings: list[Gauging]) -> int:
    """The older of the two that are closest in stage, so that rare floods stay."""
    order = sorted(range(len(gaugings)), key=lambda k: gaugings[k].stage)
    low = gaugings[order[0]].stage - 0.3
    pairs = [
        ((gaugings[b].stage - low) / (gaugings[a].stage - low), min(a, b))
        for a, b in pairwise(order)
        if min(a, b) < len(gaugings) - _NEWEST_KEPT
    ]
    return min(pairs)[1]
