"""What readings and tags do to the particles, and how these recover when they prove wrong."""

import math
from collections.abc import Sequence

from agent.filters.random_stream import RandomStream
from agent.filters.scour.gauge import Gauge
from agent.filters.scour.motion import DEEPEST, DEPTH, GUST, Motion
from agent.filters.scour.particles import Particles
from agent.filters.scour.tags import Tags

_SUSPECT, _GATE = 2.8, 4.0  # standard deviations
_SLACK, LAGGING = 0.6, 7.5  # of the cumulative sums of errors, likewise
SETTLED = 10  # readings
_TAG_BLUR_M = 0.02  # how well a tag's depth is known


def lagged(lag: Sequence[float], z: float, alike: float) -> list[float]:
    z = min(max(z, -3.0), 3.0) / math.sqrt(alike)
    return [max(lag[0] + z - _SLACK, 0.0), max(lag[1] - z - _SLACK, 0.0)]


class Belief:
    SAVED = (
        ("measured_h", "measured_h"), ("believed", "believed"), ("lag", "lag"),
        ("before", "before"), ("between_tags", "between_tags"),
    )  # fmt: skip

    def __init__(self, particles: Particles, motion: Motion, tags: Tags, rng: RandomStream) -> None:
        self.particles, self.motion, self.tags, self.rng = particles, motion, tags, rng
        self.measured_h: float | None = None  # the last reading that was believed
        self.believed = 0  # readings
        self.lag = [0.0, 0.0]  # evidence that the bed is deeper, and shallower, than estimated
        # What held before a jump downwards, while echoes may yet prove to have caused it.
        self.before: list[float] = []
        self.between_tags = 0.0  # doubt that no law can remove, as a standard deviation

    def read(
        self, hours: float, gauge: Gauge, y: float, prior: tuple[float, float], moved: float
    ) -> bool:
        """`prior` is the depth's mean and variance. False if the reading is passed over."""
        particles, (mean, variance) = self.particles, prior
        if self.measured_h is None:
            self._relocate(y, gauge.variance(y), mean)
        else:
            noise, alike = gauge.noise, gauge.autocorrelation.alike()
            z = (y - mean) / math.sqrt(variance + noise)
            if abs(z) > _GATE and gauge.stuck(y):
                return False
            if gauge.last:
                gauge.learn((y - mean - gauge.last[0]) ** 2, 1, mean, moved)
            if abs(z) > _GATE:
                gauge.last = [y - mean] if gauge.strays else []
                if not self._recover(hours, gauge, y, mean):
                    return False
                noise, z = gauge.variance(y), 0.0
            self.lag = lagged(self.lag, z, alike)
            if max(self.lag) > LAGGING:
                particles.P[DEPTH, DEPTH] += variance + noise
                self._inflate(math.sqrt(variance + noise) / 2)
            # A reading near the gate may well be debris, and counts for less.
            particles.measure(DEPTH, y, noise * alike * max(abs(z) / _SUSPECT, 1.0) ** 4)
        gauge.strays, gauge.last = [], [y - float(particles.x[DEPTH] @ particles.w)]
        self.measured_h, self.believed = hours, self.believed + 1
        if self.believed <= SETTLED and self.tags.reached() < 0:
            particles.equate(DEEPEST, DEPTH)  # the first readings may be the strays
        return True

    def _recover(self, hours: float, gauge: Gauge, y: float, expected: float) -> bool:
        """The reading is far outside all particles. True if they have been moved to it."""
        level = gauge.stray(hours, y, 1 if y > expected else -1, eager=self.believed < 3)
        if level is not None:
            self._relocate(level, gauge.variance(level) + (y - level) ** 2, expected)
            self._inflate(abs(level - expected) / 4)
            return True
        # A hole that is gone within a few readings was a run of double echoes.
        if len(gauge.strays) < 2 or not self.before or self.believed > self.before[0] + SETTLED:
            return False
        _, depth, deepest, spread = self.before
        if (y - depth) ** 2 > 9 * gauge.variance(depth):
            return False
        self.particles.reset(DEEPEST, deepest, spread)
        self.particles.reset(GUST, 0.0, 0.0)
        self._jump(depth, gauge.variance(depth))
        self.before = []
        return True

    def _relocate(self, depth: float, variance: float, expected: float) -> None:
        if depth > expected:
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
