"""The test for slow changes: keeps baseline, reference, limits and departure in step."""

from collections.abc import Sequence
from math import hypot, inf, sqrt

from agent.filters.change.baseline import DAY_S
from agent.filters.change.departure import Departure, Limits
from agent.filters.change.reference import Reference
from agent.filters.unrolled import unrolled

FAR = 3.0  # limits. In the baseline, a larger distance counts as this
_KEPT_SHARE = 0.5  # of the history: the most that one alarm adds to the baseline
_REFIT_BLOCKS = 3
_LOOKS = 48  # in a block, at most
_NEAR, _REVIEWS = 0.5, 8  # past this share of a limit, it is worked out so often in a block
_SWING_ON = 0.6  # of the slow limit: what the largest swing is taken to ride on
_SMALL = 2.0  # limits. A smaller change may have been the healthy wander
_LASTING_S = 30 * DAY_S  # a younger drift's rate is too unsure to become the trend


class SlowTest:
    SAVED = (
        ("reference", "reference"), ("departure", "departure"), ("limits", "limits"),
        ("time_s", "time_s"), ("review_s", "review_s"), ("refit_s", "refit_s"),
        ("block_s", "block_s"), ("learned", "learned"), ("waiting", "waiting"),
    )  # fmt: skip

    def __init__(self, periods_s: Sequence[float], false_alarms_per_year: float) -> None:
        self.rate = false_alarms_per_year
        self.reference, self.departure, self.limits = Reference(periods_s), Departure(), Limits()
        self.time_s = 0.0  # since the first reading
        self.review_s = self.refit_s = 0.0  # when the limits, and the reference, are next due
        self.block_s = 0.0
        self.learned = 0.0  # the sum of the reference's movements, in spreads
        self.waiting: list[float] = []  # sums since the last look: of 1, time, value, regressors
        self._loops = unrolled(3 + len(periods_s))

    def add(
        self, dt_s: float, step_s: float, regressors: list[float], y: float, noise: float
    ) -> bool:
        """`noise` is that of a faulty instrument. True if a new change is past a limit.

        A test over months need not run at every reading, so close ones are taken as their mean.
        """
        reading = [1.0, dt_s, y - (self.reference.zero or 0.0), *regressors]
        if self.waiting:
            reading = self._loops.add(self.waiting, 1.0, reading)
        if reading[1] + dt_s < self.block_s / _LOOKS and not self.departure.kind:
            self.waiting = reading
            return False
        self.waiting, (count, dt_s, *means) = [], reading
        y, *regressors = means if count == 1 else [total / count for total in means]
        return self._look(dt_s, step_s, regressors, y, noise)

    def _look(
        self, dt_s: float, step_s: float, regressors: list[float], y: float, noise: float
    ) -> bool:
        reference, departure, limits = self.reference, self.departure, self.limits
        baseline, margin, miss = reference.baseline, 0.0, 0.0
        if not baseline.count:
            self.block_s = baseline.block_s(step_s)
        if reference.weights:
            limits.low, limits.high = reference.allowance(self.time_s)
            distance = y - reference.expected(self.time_s, regressors)
            departure.add(dt_s, distance, self.block_s, limits)
            margin = departure.margin(limits)
            if noise or ((margin > _NEAR or departure.kind) and self.time_s >= self.review_s):
                self._set_limits(reference.usual(self.block_s), step_s, noise)
                margin, self.review_s = (
                    departure.margin(limits),
                    self.time_s + self.block_s / _REVIEWS,
                )
            if departure.kind and departure.is_over(dt_s, limits):
                departure.end()
                margin = 0.0
            # Half of an error in unusual conditions is put down to them.
            miss = min(abs(limits.excess(departure.slow)), FAR * limits.slow)
            miss *= miss * reference.spread / limits.usual
        swing = abs(departure.fast - departure.slow)
        if departure.early:  # the seasons have yet to be learned, so the step is taken to stand
            y -= departure.stepped
        elif departure.kind:
            # An alarm that ends by itself shows what a healthy structure can do, so a part is kept.
            if departure.firm and departure.age_s > _KEPT_SHARE * baseline.history_s:
                return False
            far, most = limits.excess(departure.fast), FAR * limits.fast
            y, swing = y - far + min(max(far, -most), most), min(swing, most)
        reading = [miss, self.time_s, y, *regressors]
        baseline.add(dt_s, reading, swing, self.block_s)
        return margin > 1 and not departure.firm

    def _set_limits(self, usual: float, step_s: float, noise: float = 0.0) -> None:
        reference, limits = self.reference, self.limits
        block_s = self.block_s = self.block_s or reference.baseline.block_s(step_s)
        z, swing = reference.thresholds(self.rate, block_s)
        share = sqrt(step_s / block_s)  # of a reading's noise, in a block's mean
        limits.usual, limits.least = usual or inf, z * reference.spread
        limits.slow = z * hypot(usual, 2 * noise * share) or inf
        quick = max(limits.slow, swing + _SWING_ON * limits.slow)
        limits.fast = hypot(quick, z * noise * min(4 * share, 0.8))

    def expected(self, regressors: list[float]) -> float:
        """Of a healthy structure. Call only once the reference has been fitted."""
        return self.reference.expected(self.time_s, regressors) + (self.reference.zero or 0.0)

    def move(self, size: float) -> None:
        """A step that is part of the normal."""
        self.reference.move(self.time_s, size)
        self.reference.baseline.drop_open()
        self.waiting = []

    def rescale(self, factors: Sequence[float]) -> None:
        self.reference.rescale(factors)
        self.waiting = []

    def jump(self, size: float, distance: float, age_s: float, step_s: float) -> None:
        self.waiting = []
        if self.reference.weights:
            self._set_limits(self.reference.usual(self.block_s), step_s)
        self.departure.jump(size, distance, age_s, self.limits)

    def refit(self, coefficients: Sequence[float], floor: float, step_s: float) -> None:
        """In an alarm, only on what came before it."""
        reference, departure = self.reference, self.departure
        until_s = max(self.time_s - departure.age_s * departure.firm, reference.normal_until_s)
        moved = reference.refit(coefficients, floor, until_s, self.time_s)
        self.refit_s = self.time_s + _REFIT_BLOCKS * self.block_s
        if reference.weights:
            departure.slow, departure.fast = departure.slow - moved, departure.fast - moved
            self.learned += moved / reference.spread if reference.spread else 0.0
            self._set_limits(reference.spread, step_s)
            self.review_s = 0.0

    def take_all_as_normal(self) -> None:
        self.reference.normal_until_s = self.time_s
        self.reference.baseline.close()
        if self.departure.early:
            self.departure.early, self.departure.firm = False, True
        else:
            self.departure.end()

    def accept(self) -> bool:
        """Ends the departure. False if it was small, and is to be learned with all the rest."""
        reference, departure, limits = self.reference, self.departure, self.limits
        size, rate = departure.size(limits), departure.rate(limits)
        large = abs(limits.excess(size)) > _SMALL * limits.fast
        if departure.early:  # the baseline has been kept without the step
            reference.move(self.time_s, departure.stepped)
            departure.slow = departure.fast = 0.0
            large = True
        elif large:
            reference.baseline.drop_since(self.time_s - departure.age_s)
            lasting = rate and departure.age_s > _LASTING_S
            reference.move(self.time_s, size, rate - reference.trend if lasting else 0.0)
            reference.slack = departure.slow = departure.fast = 0.0
        else:
            reference.slack += limits.excess(size)
        departure.end()
        return large
