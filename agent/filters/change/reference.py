"""What a healthy structure would read, and how far from that it may be.

A ridge regression on the baseline's blocks, drawn towards the filter's coefficients. It leaves out
the newest third of the history, a year at most, so that a slow change cannot teach it in time.
"""

from array import array
from collections.abc import Sequence
from itertools import pairwise
from math import cos, inf, log, pi, sin, sqrt

from agent.filters.change.baseline import (
    DAY_S,
    MISS,
    REGRESSORS,
    SWING,
    TIME,
    VALUE,
    Baseline,
    Block,
    pack,
    unpack,
)
from agent.filters.change.gumbel import fit_gumbel
from agent.filters.dlm import YEAR_S
from agent.filters.kalman import Gaussian
from agent.filters.quantiles import student_square
from agent.filters.unrolled import unrolled

PRIOR = 5.0  # the variance of a correction to a coefficient, in units of the spread squared
WIDEN = 1.2  # a real structure's wander has heavier tails than Student's
_VAGUE = 1e4
_LEAST_TURN = 1 / 3  # over less of its period, a wave cannot be told from a trend
_LEFT_OUT = 1 / 3
_OUTLIER = 2.0  # spreads from the last fit, past which a block counts for less
_RECENT_PARTS, _RECENT_SHARE = 6, 0.5  # the level goes half-way to that of the newest sixth
_MISS_SHARE = 0.5  # and the spread half-way to the errors that earlier fits really made
_TREND_DOUBT = 9.0  # a trend of under three standard errors counts as none
_SLACK_KEPT = 0.95  # at each fit, so that it fades as the baseline takes the new level in
_FEWEST_BLOCKS, _FEWEST_AFTER_INHERITING = 3, 16
_LEAST_DOF, _INHERITED_DOF = 3.0, 20.0
_MOST_CORRELATION, _MOST_CHANCE = 0.9, 0.1  # of neighbouring blocks; of an alarm at one look
_SPELL_S = 2 * DAY_S  # of weather, which counts as one sample
_ROUGH = 3.0  # further looks in a block, where blocks are independent
_MOST_SPREADS = 12.0  # however short the history, as in a load test
_SWING_BLOCKS = 32
_TURN = 2 * pi / YEAR_S

# Each regressor comes with its period. The filter knows a wave only once it has seen it come round.
# An input is known at once. A term in time never is: the reference has its own trend in its place.
INPUT, TIME_TERM = 0.0, inf


class Reference:
    """Its time is the detector's own, which no setting of the clock moves."""

    SAVED = (
        ("baseline", "baseline"), ("zero", "zero"), ("weights", "weights"), ("doubt", "packed"),
        ("trend", "trend"), ("end_s", "end_s"), ("span_s", "span_s"), ("spread", "spread"),
        ("dof", "dof"), ("rho", "rho"), ("swing", "swing"), ("slack", "slack"),
        ("normal_until_s", "normal_until_s"),
    )  # fmt: skip

    def __init__(self, periods_s: Sequence[float]) -> None:
        self.periods_s, self._loops = periods_s, unrolled(len(periods_s) + 4)
        self.baseline = Baseline(len(periods_s))
        self.zero: float | None = None  # values are kept from here, since they have 32 bits
        self.weights: list[float] = []  # of `_terms`; none before the first fit
        self.doubt: list[array[float]] = []  # their covariance, in units of the spread squared
        self.trend = 0.0  # a year
        self.end_s, self.span_s = 0.0, 1.0  # of the blocks that were fitted
        # Of a block's mean about the reference: spread, degrees of freedom, serial correlation.
        self.spread, self.dof, self.rho = 0.0, _LEAST_DOF, 0.0
        self.swing = [0.0, 0.0]  # Gumbel's location and scale, for a block's largest swing
        self.slack = 0.0  # a small change that a person has accepted
        self.normal_until_s = 0.0  # the readings before are normal by definition

    @property
    def packed(self) -> str:
        return pack(number for i, row in enumerate(self.doubt) for number in row[: i + 1])

    @packed.setter
    def packed(self, text: str) -> None:
        flat, indexes = unpack(text), range(len(self.weights) if text else 0)
        self.doubt = [
            array("f", (flat[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in indexes))
            for i in indexes
        ]

    def _terms(self, block: Block, age: float = 0.0) -> list[float]:
        """Not all of the season is temperature, so it has a yearly wave of its own."""
        turn = _TURN * block[TIME]
        return [1.0, *block[REGRESSORS:], cos(turn), sin(turn), age]

    def expected(self, time_s: float, regressors: Sequence[float]) -> float:
        """From `zero`, and as if the trend had stopped at the end of the baseline."""
        terms = [1.0, *regressors, cos(_TURN * time_s), sin(_TURN * time_s), 0.0]
        found: float = self._loops.dot(terms, self.weights)
        return found

    def allowance(self, time_s: float) -> tuple[float, float]:
        """The least and the most that is no distance at all. A trend may stop, or go on."""
        crept, slack = self.trend * (time_s - self.end_s) / YEAR_S, self.slack
        low, high = (crept, 0.0) if crept < 0 else (0.0, crept)
        return (low + slack, high) if slack < 0 else (low, high + slack)

    def usual(self, block_s: float) -> float:
        """The spread, widened as far as the present conditions lie outside the baseline's."""
        if not (self.doubt and self.baseline.blocks):
            return self.spread
        terms = self._terms(self.baseline.latest(block_s))
        loops = self._loops
        return self.spread * sqrt(1 + max(loops.dot(terms, loops.project(self.doubt, terms)), 0.0))

    def thresholds(self, rate: float, block_s: float) -> tuple[float, float]:
        """For `rate` false alarms a year: the slow mean's limit in spreads, and the swing's."""
        # A rough wander passes a limit far more often than a smooth one of the same spread.
        fresh = 1 - self.rho
        chance = min(rate * block_s / YEAR_S / (fresh + _ROUGH * fresh**3), _MOST_CHANCE)
        location, scale = self.swing
        z = min(WIDEN * sqrt(student_square(chance, self.dof)), _MOST_SPREADS)
        return z, location - scale * log(chance)

    def refit(
        self, coefficients: Sequence[float], floor: float, until_s: float, time_s: float
    ) -> float:
        """On blocks before `until_s`. Returns by how much the present expectation has moved."""
        baseline = self.baseline
        lag_s = min(_LEFT_OUT * baseline.history_s, YEAR_S)
        blocks = [b for b in baseline.older(lag_s, self.normal_until_s) if b[TIME] < until_s]
        if len(blocks) < (_FEWEST_AFTER_INHERITING if baseline.inherited_s else _FEWEST_BLOCKS):
            return 0.0
        before, now = self.weights, self._terms(baseline.blocks[-1])
        self._fit(blocks, [c * (time_s > s) for c, s in zip(coefficients, self.periods_s)])
        self.spread, self.slack = max(self.spread, floor), _SLACK_KEPT * self.slack
        self.swing = fit_gumbel([block[SWING] for block in baseline.blocks[-_SWING_BLOCKS:]])
        return sum(term * (new - old) for term, new, old in zip(now, self.weights, before))

    def _noises(self, blocks: Sequence[Block]) -> list[float]:
        """Each block's variance: more for one that the last fit could not explain."""
        if not (self.weights and self.spread):
            return [1.0] * len(blocks)
        dot, noises = self._loops.dot, []
        for block in blocks:
            terms = self._terms(block, min(block[TIME] - self.end_s, 0.0) / self.span_s)
            off = (block[VALUE] - dot(terms, self.weights)) / (_OUTLIER * self.spread)
            noises.append(max(off * off, 1.0))
        return noises

    def _fit(self, blocks: Sequence[Block], coefficients: Sequence[float]) -> None:
        noises = self._noises(blocks)
        self.end_s = end_s = blocks[-1][TIME]
        self.span_s = span_s = end_s - blocks[0][TIME] or 1.0
        rows = [self._terms(block, (block[TIME] - end_s) / span_s) for block in blocks]
        priors = [PRIOR * (span_s > _LEAST_TURN * s) for s in (*self.periods_s, YEAR_S, YEAR_S)]
        priors = [_VAGUE, *priors, _VAGUE]
        x, dot = Gaussian([0.0, *coefficients, 0.0, 0.0, 0.0], priors), self._loops.dot

        def errors() -> list[float]:
            each = zip(blocks, rows, noises)
            return [(block[VALUE] - dot(row, x.m)) / sqrt(noise) for block, row, noise in each]

        x.m[0] = blocks[-1][VALUE] - dot(rows[-1], x.m)
        for block, row, noise in zip(blocks, rows, noises):
            CF = x.project(row)
            x.condition(CF, noise + dot(row, CF), block[VALUE] - dot(row, x.m))
        fitted = sum(1 - x.C[i][i] / prior for i, prior in enumerate(priors) if prior)
        free = max(len(blocks) - fitted, 1.0)
        # The James-Stein estimate of the trend, which a slow wander mimics.
        variance, rho = _variance(errors(), free)
        trend, doubt = x.m[-1], _TREND_DOUBT * x.C[-1][-1] * variance * (1 + rho) / (1 - rho)
        dropped = doubt / (trend * trend) if trend * trend > doubt else 1.0
        x.condition(list(x.C[-1]), x.C[-1][-1], -dropped * trend)
        left = errors()
        recent, newer = left[-max(len(left) // _RECENT_PARTS, 1) :], blocks[len(blocks) // 2 :]
        x.m[0] += _RECENT_SHARE * sum(recent) / len(recent)
        variance, self.rho = _variance(left, free)
        missed = sum(block[MISS] for block in newer) / len(newer)
        self.spread = sqrt(variance + _MISS_SHARE * max(missed - variance, 0.0))
        self.dof = max(min(free, span_s / _SPELL_S), _LEAST_DOF)
        self.weights, self.doubt = x.m, [array("f", row) for row in x.C]
        self.trend = x.m[-1] * YEAR_S / span_s

    def move(self, time_s: float, size: float, rate: float = 0.0) -> None:
        """Rewrites the past as if it had led up to this distance, at this further rate a year."""
        self.zero = (self.zero or 0.0) + size
        if rate:
            for block in self.baseline.blocks:
                block[VALUE] += rate * (block[TIME] - time_s) / YEAR_S
                block[VALUE] -= self.trend * (time_s - self.end_s) / YEAR_S
            self.trend, self.end_s = self.trend + rate, time_s
            self.weights[-1] = self.trend * self.span_s / YEAR_S

    def inherit(self, time_s: float, state: Sequence[float], trend: float, spread: float) -> None:
        """Goes by a filter's level and coefficients, until there are blocks to take their place."""
        self.zero, self.weights = state[0], [0.0, *state[1:], 0.0, 0.0, 0.0]
        self.end_s = self.baseline.inherited_s = time_s
        self.trend, self.spread, self.dof = trend, spread, _INHERITED_DOF
        self.swing = [spread, spread / 2]

    def rescale(self, factors: Sequence[float]) -> None:
        self.baseline.rescale(factors)
        for i, factor in enumerate(factors if self.weights else (), 1):
            self.weights[i] *= factor
            for j, row in enumerate(self.doubt):
                row[i] *= factor
                self.doubt[i][j] *= factor


def _variance(errors: Sequence[float], free: float) -> tuple[float, float]:
    """And the correlation of each error with the next."""
    square = sum(e * e for e in errors)
    rho = sum(a * b for a, b in pairwise(errors)) / square if square else 0.0
    return square / free, min(max(rho, 0.0), _MOST_CORRELATION)
