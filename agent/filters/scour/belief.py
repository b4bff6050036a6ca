"""What readings and tags do to the particles, and how these recover when they prove wrong."""

import math
from collections.abc import Sequence

import numpy as np

from agent.filters.random_stream import RandomStream
from agent.filters.scour.dunes import Bed, Dunes
from agent.filters.scour.gauge import Gauge
from agent.filters.scour.motion import DEEPEST, DEPTH, GUST, Motion
from agent.filters.scour.particles import Particles
from agent.filters.scour.tags import Tags

_SUSPECT, _GATE = 2.8, 4.0  # standard deviations
_SLACK, LAGGING = 0.6, 7.5  # of the cumulative sums of errors, likewise
SETTLED = 10  # readings
_TAG_BLUR_M = 0.02  # how well a tag's depth is known
_SURVEY_M, _SURVEY_SHARE = 0.05, 0.02  # a survey's error: fixed, and of the depth
_CHANGE_M = 0.5  # of the bed between two surveys, until they tell
_PROOF_SD = 1.75  # a depth this far above the estimate has surely been reached
_TROUGH_SD = 0.5  # the deepest of many estimates is too deep by about this
_CLOSE_H = 3.0  # no hole refills between readings this close
_LONGEST_ECHO = 50  # readings


def lagged(lag: Sequence[float], z: float, alike: float) -> list[float]:
    z = min(max(z, -3.0), 3.0) / math.sqrt(alike)
    return [max(lag[0] + z - _SLACK, 0.0), max(lag[1] - z - _SLACK, 0.0)]


class Belief:
    SAVED = (
        ("measured_h", "measured_h"), ("believed", "believed"), ("lag", "lag"),
        ("before", "before"), ("between_tags", "between_tags"), ("proven", "proven"),
        ("surveys", "surveys"), ("change", "change"),
    )  # fmt: skip

    def __init__(self, particles: Particles, motion: Motion, tags: Tags, rng: RandomStream) -> None:
        self.particles, self.motion, self.tags, self.rng = particles, motion, tags, rng
        self.dunes = Dunes()  # as the first gauge sees them
        self.measured_h: float | None = None  # the last reading that was believed
        self.believed = 0  # readings
        self.lag = [0.0, 0.0]  # evidence that the bed is deeper, and shallower, than estimated
        # What held before a jump downwards, while echoes may yet prove to have caused it.
        self.before: list[float] = []
        self.borne_out = False  # the last reading showed that the strays before it were the bed
        self.between_tags = 0.0  # doubt that no law can remove, as a standard deviation
        self.proven: float | None = None  # by readings; the deepest scour is never put above it
        self.surveys, self.change = 0, _CHANGE_M**2  # and the variance of what each one found new

    def read(
        self,
        hours: float,
        gauge: Gauge,
        y: float,
        prior: tuple[float, float],
        moved: float,
        dunes: Bed | None,
    ) -> bool:
        """`prior` is the depth's mean and variance, and `dunes` the bed if they are passing.

        False if the reading is passed over.
        """
        particles, (mean, variance) = self.particles, prior
        if self.measured_h is None:
            self._relocate(y, gauge.variance(y), mean)
        else:
            noise, alike = gauge.noise, gauge.autocorrelation.alike()
            if dunes:
                noise, alike = dunes.noise + self.dunes.variance, self.dunes.alike
            z = (y - mean) / math.sqrt(variance + noise)
            outside = not self.dunes.fitted if dunes else abs(z) > _GATE
            if outside and gauge.stuck(y):
                return False
            if gauge.last and not dunes:
                gauge.learn((y - mean - gauge.last[0]) ** 2, 1, mean, moved)
            if outside:
                gauge.last = [y - mean] if gauge.strays else []
                if not self._recover(hours, gauge, y, dunes.mean if dunes else mean):
                    return False
                self.dunes.relocate(y)
                self.borne_out = True
                noise, z = gauge.variance(y), 0.0
            elif dunes and self.dunes.lately > 0.3:
                depth = dunes.mean - _TROUGH_SD * math.sqrt(dunes.variance)
                doubt = (1 - self.dunes.lately) * (depth - mean)
                self._keep(depth, dunes.variance + self.dunes.variance / 16 + doubt * doubt)
            self.lag = lagged(self.lag, z, min(alike, 2) if dunes else alike)
            if max(self.lag) > LAGGING:
                particles.P[DEPTH, DEPTH] += variance + noise
                self._inflate(math.sqrt(variance + noise) / 2)
            # A reading near the gate may well be debris, and counts for less.
            particles.measure(DEPTH, y, noise * alike * max(abs(z) / _SUSPECT, 1.0) ** 4)
        mean, variance = particles.moments(DEPTH)
        gauge.strays, gauge.last = [], [y - mean]
        close = hours - (hours if self.measured_h is None else self.measured_h) <= _CLOSE_H
        self.measured_h, self.believed = hours, self.believed + 1
        if self.believed <= SETTLED and self.tags.reached() < 0 and close and not gauge.gap_count:
            particles.equate(DEEPEST, DEPTH)  # the first readings may be the strays
            self.proven = None
        self._prove(mean - _PROOF_SD * math.sqrt(variance))
        return True

    def survey(self, hours: float, gauge: Gauge, y: float, followed: bool) -> None:
        """A reading that stands for the bed by itself. The law has `followed` the flow, or not."""
        particles, noise = self.particles, _SURVEY_M**2 + (_SURVEY_SHARE * y) ** 2
        mean = particles.moments(DEPTH)[0]
        if followed:  # what it says of the soil, and of the floods since the last one
            particles.measure(DEPTH, y, noise + self.change)
            self.uphold()
        self.surveys += 1
        self.change += ((y - mean) ** 2 + noise - self.change) / min(self.surveys + 2, 10)
        self.before = [self.believed, mean, *particles.moments(DEEPEST)]
        particles.reset(DEPTH, y, noise)
        particles.reset(GUST, 0.0, 0.0)
        self._keep(y, noise)
        gauge.strays, gauge.last, self.lag = [], [], [0.0, 0.0]
        self.measured_h, self.believed = hours, self.believed + 1

    def keep_last(self, y: float) -> None:
        """No reading came after this one to disprove it."""
        self._keep(y, _SURVEY_M**2 + (_SURVEY_SHARE * y) ** 2)

    def _deepest(self) -> float:
        return float(self.particles.x[DEEPEST] @ self.particles.w)

    def _keep(self, depth: float, variance: float) -> None:
        if depth > self._deepest():
            self.particles.reset(DEEPEST, depth, variance)
        self._prove(depth)

    def _prove(self, depth: float) -> None:
        self.proven = depth if self.proven is None else max(self.proven, depth)
        self.uphold()

    def uphold(self) -> None:
        """A shallow reading corrects a forecast of the deepest scour, but no measured one."""
        if self.proven is not None and (short := self.proven - self._deepest()) > 0:
            self.particles.x[DEEPEST] += short
            spread = self.particles.variances()[DEEPEST]
            spread += short * (short + np.sqrt(np.abs(spread)))

    def doubt_trough(self) -> None:
        """Dunes are passing unread, and the deepest of them may be among those."""
        particles, sd = self.particles, math.sqrt(self.dunes.variance)
        unseen = particles.moments(DEPTH)[0] + 2.5 * sd - self._deepest()
        if unseen > 0:
            spread = particles.variances()[DEEPEST]
            np.maximum(spread, min(unseen, sd) ** 2 / 2, out=spread)

    def doubt_drop(self, depth: float, height: float) -> None:
        """The next reading may be the double echo of a bed at this depth, under this transducer."""
        if not self.doubts_drop():
            deepest, spread = self.particles.moments(DEEPEST)
            self.before = [
                self.believed + _LONGEST_ECHO,
                depth,
                max(deepest, depth),
                spread,
                height,
            ]

    def doubts_drop(self) -> bool:
        return bool(self.before) and self.before[0] > self.believed

    def _recover(self, hours: float, gauge: Gauge, y: float, expected: float) -> bool:
        """The reading is far outside all particles. True if they have been moved to it."""
        eager = self.believed < 3 or (gauge.gap_count and gauge.since_gap() <= 3)
        level = gauge.stray(hours, y, 1 if y > expected else -1, bool(eager))
        # A hole that is gone within a few readings was a run of double echoes.
        latest = gauge.strays[-2:] if level is None else [level, y]
        if len(latest) == 2 and all(self.returned(gauge, each, expected) for each in latest):
            deepest, spread = self.before[2:4]
            self.particles.reset(DEEPEST, deepest, spread)
            self.particles.reset(GUST, 0.0, 0.0)
            self._jump(y, gauge.variance(y))
            self.before, self.proven = [], self.proven and min(self.proven, deepest)
            self.dunes.possible = min(self.dunes.possible, deepest)
            return True
        if level is not None:
            self._relocate(level, gauge.variance(level) + (y - level) ** 2, expected)
            self._inflate(abs(level - expected) / 4)
        return level is not None

    def returned(self, gauge: Gauge, y: float, expected: float) -> bool:
        """The reading is back where the bed was before a drop that is still in doubt."""
        if not self.before or self.believed > self.before[0] + SETTLED or y > expected:
            return False
        depth, heights = self.before[1], self.before[4:]
        if (y - depth) ** 2 < max(9 * gauge.variance(depth), (expected - depth) ** 2 / 100):
            return True
        return any(abs(2 * y + h - expected) < 0.15 * (h + expected) for h in heights if h)

    def _relocate(self, depth: float, variance: float, expected: float) -> None:
        if depth > expected and not self.doubts_drop():
            self.before = [self.believed, expected, *self.particles.moments(DEEPEST)]
        self._jump(depth, variance + (depth - expected) ** 2 / 100)

    def _jump(self, depth: float, variance: float) -> None:
        self.particles.reset(DEPTH, depth, variance)
        self.particles.equate(DEEPEST, DEPTH, self.particles.x[DEEPEST] <= depth)

    def _inflate(self, rate_sd: float) -> None:
        """The model has been shown wrong, so it trusts itself less."""
        self.motion.doubt_soil(self.particles, 0.2, self.rng)
        self.particles.P[GUST, GUST] += rate_sd * rate_sd / 4
        self.motion.surprise = max(self.motion.surprise, min(rate_sd, 0.05) / 4)
        self.lag = [0.0, 0.0]

    def chance_of(self, depth: float) -> float:
        """That scour has reached a tag at this depth."""
        return self.particles.beyond(DEEPEST, depth - 2 * _TAG_BLUR_M)

    def bound(self, hours: float, reached: float | None) -> None:
        """Takes in the tags. `reached` is the depth of one that has just been shown scoured."""
        particles, intact = self.particles, self.tags.intact()
        measured = self.measured_h is not None and hours - self.measured_h < 1
        if reached is not None and self.chance_of(reached) > 0.02:
            particles.bound(DEEPEST, reached, 1, _TAG_BLUR_M, self.rng)
        elif reached is not None and measured:  # it lies elsewhere than the gauge looks
            particles.reset(DEEPEST, reached, _TAG_BLUR_M**2)
        elif reached is not None:
            below = min([*intact, reached + 0.25 * self.motion.width]) - reached
            self._jump(reached + below / 3, (below / 3) ** 2)
            self._inflate(below / 4)
        if measured:  # silence can be a dead tag, so it never overrules a gauge
            self.between_tags = 0.0
            return
        lowest = self.tags.reached()
        if reached is None and lowest > 0 and 0.02 < particles.beyond(DEEPEST, lowest) < 0.9:
            particles.bound(DEEPEST, lowest, 1, _TAG_BLUR_M, self.rng)
        for depth in intact:
            passed = particles.beyond(DEEPEST, depth)
            if passed < 0.999:
                self.between_tags = min(depth - max(self.tags.reached(), 0.0), 0.5) / 6
                if passed > 1e-3:
                    particles.bound(DEEPEST, depth, -1, _TAG_BLUR_M, self.rng)
                break
