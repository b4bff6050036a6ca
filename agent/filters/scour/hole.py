"""The scour filter: from flow, depth readings and tags to the depth of the hole. Time is hours."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from agent.filters import state
from agent.filters.random_stream import RandomStream
from agent.filters.scour.belief import LAGGING, SETTLED, Belief, lagged
from agent.filters.scour.echoes import Echoes
from agent.filters.scour.flow import NEVER_MEASURED, Water
from agent.filters.scour.gauge import Gauge
from agent.filters.scour.motion import DEEPEST, DEPTH, GUST, ONSET, Motion
from agent.filters.scour.particles import Particles
from agent.filters.scour.rates import Rates, Stretch
from agent.filters.scour.readings import UNRELATED_H, Readings
from agent.filters.scour.still_bed import LONGEST_H, StillBed
from agent.filters.scour.tags import Tags

_STEP_H, _MOST_STEPS = 0.5, 48
_TRAITS_STEP_H, _FLOOD_PAUSE_H = 0.5, 0.05
_RESUME_SD = 3.3  # standard deviations
_SLOWEST_M_S = 0.3  # below this, no rate is worth adding to the training set


class Hole:
    SAVED = (
        ("hours", "hours"), ("stirred_h", "traits_h"), ("last_water", "last_water"),
        ("steps", "steps"), ("belief", "belief"), ("motion", "motion"), ("stretch", "stretch"),
        ("rest", "still_bed"),
    )  # fmt: skip

    def __init__(
        self,
        rates: Rates,
        gauges: int,
        tags: Tags,
        count: int = 100,
        correct: bool = True,
        echoes: Echoes | None = None,
    ) -> None:
        self.rates, self.tags, self.rng, self.echoes = rates, tags, RandomStream(), echoes
        self.motion = Motion(rates, correct)
        self.particles = self.motion.start(count, self.rng)
        self.belief = Belief(self.particles, self.motion, tags, self.rng)
        self.gauges, self.dunes = [Gauge() for _ in range(gauges)], self.belief.dunes
        self.stretch, self.still_bed = Stretch(), StillBed(gauges)
        self.readings = Readings(self.gauges, echoes, self.belief, self.still_bed)
        self.hours = self.traits_h = 0.0
        self.last_water: list[float] = []
        self.steps = 0  # of the particles
        self._summarise(None)

    def step(
        self, hours: float, water: Water, readings: Sequence[float], tags_told: bool
    ) -> tuple[float, float, bool]:
        """Returns the first gauge's forecast and its variance, and whether it was passed over."""
        dt = max(hours - self.hours, 0.0) if self.last_water else 0.0
        before, self.hours, self.last_water = self.last_water or water, hours, list(water)
        reached = self.tags.confirm(self.belief.chance_of) if tags_told else None
        self.belief.borne_out = False
        taken = [(i, y) for i, y in enumerate(readings) if not math.isnan(y)]
        still_bed, particles, made = self.still_bed, self.particles, None
        surveys = [i for i, _ in taken if self.gauges[i].surveyed(hours)]
        if still_bed.allows(dt, water) and not surveys:
            mean, variance = still_bed.estimate(dt)
            made = mean, variance + sum(still_bed.noise[:1])
            if reached is None and self._accumulate(dt, water, taken, mean, variance):
                return *made, False
        self._resume(hours - dt)
        # Between surveys, a hole dug by a flow that nobody measured would be an invention.
        unmeasured = dt >= UNRELATED_H or (water.doubt >= NEVER_MEASURED and not self.tags.tags)
        followed = not (unmeasured and self.readings.surveys_only(hours))
        moved = self.travel(particles, dt * followed, Water(*before), water, hours - dt)
        if not 0 <= hours - self.traits_h < _TRAITS_STEP_H:
            self.motion.drift_traits(particles, abs(hours - self.traits_h), self.rng)
            self.traits_h = hours
        mean, variance = prior = particles.moments(DEPTH)
        still_bed.noise = [gauge.expect(math.sqrt(mean**2 + variance)) for gauge in self.gauges]
        still_bed.alike = [gauge.autocorrelation.alike() for gauge in self.gauges]
        if self.belief.measured_h is None and self.gauges:
            variance += self.rates.width**2 / 4
        expected = self.readings.bed(hours, mean, variance, sum(still_bed.noise[:1]))
        made, passed = made or expected, False
        if taken and self.echoes and (echo := self.echoes.repeated()) is not None:
            made = echo, made[1] + (echo - made[0]) ** 2 / 100
        for k, (i, y) in enumerate(taken):
            if not i and self.readings.is_echo(hours, y, *expected):
                passed = True
            elif i in surveys:
                self.readings.survey(hours, i, y, followed)
            elif not self._read(i, y, particles.moments(DEPTH) if k else prior, moved, water):
                passed = passed or not i
        if self.dunes.passing and (passed or not taken):
            self.belief.doubt_trough()
        if tags_told:
            self.belief.bound(hours, reached)
        particles.resample(self.rng)
        self._summarise(water if dt and followed else None)
        return *made, passed

    def _read(
        self, i: int, y: float, prior: tuple[float, float], moved: float, water: Water
    ) -> bool:
        self.readings.see(self.hours, i, y, water.velocity)
        strays, dunes = len(self.gauges[i].strays), None
        if self.dunes.passing and not i:
            dunes, self.stretch.sums = self.dunes.bed(self.hours), []
        believed = self.belief.read(self.hours, self.gauges[i], y, prior, moved, dunes)
        if believed and not i and not dunes:
            self._learn_rate(y, water, afresh=strays > 1)
        return believed

    def _learn_rate(self, y: float, water: Water, afresh: bool) -> None:
        if afresh:
            self.stretch.sums = []
        if self.motion.correct and not water.doubt and self.belief.believed > 3:
            noise = self.still_bed.noise[0] * self.still_bed.alike[0]
            point = self.stretch.add(self.hours, y, noise, water.depth, water.velocity)
            if point and point[1] > _SLOWEST_M_S:
                self.rates.add(point, *self.motion.soil(self.particles))

    def _accumulate(
        self, dt: float, water: Water, taken: list[tuple[int, float]], mean: float, variance: float
    ) -> bool:
        """Takes the readings without moving the particles, unless they are a surprise."""
        still_bed, belief, lag = self.still_bed, self.belief, self.belief.lag
        for i, y in taken:
            z = (y - mean) / math.sqrt(variance + still_bed.noise[i])
            lag = lagged(lag, z, still_bed.alike[i])
            if abs(z) > _RESUME_SD or max(lag) > LAGGING or self.gauges[i].count < SETTLED:
                return False
        if taken and belief.measured_h is None:
            return False
        still_bed.wait(dt, water)
        for i, y in taken:
            if not i:  # it is none, but the next reading is judged by it
                self.readings.is_echo(self.hours, y, mean, variance + still_bed.noise[0])
            self.readings.see(self.hours, i, y, water.velocity)
            still_bed.take(i, y - still_bed.line())
            belief.measured_h, belief.believed = self.hours, belief.believed + 1
        belief.lag = lag
        return True

    def _resume(self, hours: float) -> None:
        """Brings the particles up to the end of their pause."""
        still_bed = self.still_bed
        if not still_bed.waters[0] and not any(sums[0] for sums in still_bed.sums):
            return
        self._catch_up(self.particles, hours)
        for gauge, (n, _, squares, _) in zip(self.gauges, still_bed.sums):
            if n:
                gauge.last = []
            if n > 1:
                gauge.learn(squares / (n - 1), int(n) - 1, still_bed.mean, 0.0)
        if still_bed.waters[0] > 1:
            self.stretch.sums = []
        still_bed.clear()
        self.belief.uphold()

    def _catch_up(self, particles: Particles, hours: float) -> None:
        still_bed, (t, *integrals) = self.still_bed, self.still_bed.waters
        water = Water(*(part / t for part in integrals)) if t else None
        # The mean of the readings tells of the middle of the pause.
        for half in (0, 1):
            if water:
                self.motion.move(particles, t / 2, water, hours - t / 2)
            for (n, total, _, _), noise, alike in zip(
                still_bed.sums, still_bed.noise, still_bed.alike
            ):
                if n and not half:
                    particles.measure(DEPTH, still_bed.line(-t / 2) + total / n, noise * alike / n)

    def present(self) -> Particles:
        """A copy of the particles as of now, to forecast from."""
        particles = self.particles.copy()
        self._catch_up(particles, self.hours)
        return particles

    def travel(
        self, particles: Particles, dt: float, start: Water, end: Water, hours: float
    ) -> float:
        """Moves particles through a flow that changes evenly. Returns the variance of the move."""
        steps, sd = min(math.ceil(dt / (_STEP_H + 1e-6)), _MOST_STEPS), 0.0
        for k in range(steps):
            part = (k + 0.5) / steps
            h, v, doubt = (a + part * (b - a) for a, b in zip(start, end))
            unseen = dt * min(part, 1 - part) - 1.0  # hours from the nearest known flow
            if unseen > 0 and particles is self.particles:
                doubt = max(doubt, min(0.05 * unseen**0.7, 0.4))
            self.motion.move(particles, dt / steps, Water(h, v, doubt), hours + part * dt)
            sd += math.sqrt(self.motion.rate_variance) * dt / steps
        return sd * sd

    def _summarise(self, water: Water | None) -> None:
        """Notes where the particles stand, and for how long they may pause in this water."""
        particles, still_bed = self.particles, self.still_bed
        self.steps += 1
        still_bed.mean, still_bed.variance = particles.moments(DEPTH)
        still_bed.deepest, still_bed.deepest_variance = particles.moments(DEEPEST)
        still_bed.span = 0.0
        if water is None:
            return
        still_bed.rate, still_bed.rate_variance = self.motion.rate, self.motion.rate_variance
        if self.readings.unsettled() or self.rates.changes_with_time(self.hours):
            return
        onset, spread = particles.moments(ONSET)
        still = math.exp(onset - 2 * math.sqrt(spread))
        still_bed.fast, still_bed.doubt = max(1.15 * water.velocity, still), water.doubt + 0.1
        still_bed.slow = 0.85 * water.velocity if water.velocity > math.exp(onset) else 0.0
        pace = abs(still_bed.rate) + math.sqrt(still_bed.rate_variance) + 1e-12
        still_bed.span = min(0.7 * math.sqrt(still_bed.variance + 4e-6) / pace, LONGEST_H)
        if still_bed.slow and still_bed.span < 2:
            still_bed.span = min(still_bed.span, _FLOOD_PAUSE_H)
        # The longer that nothing has happened, the longer the pause. A surprise ends it anyway.
        if (
            (still_bed.slow and still_bed.span < 2)
            or self.motion.surprise > 1e-3
            or still_bed.busy_h > self.hours
        ):
            still_bed.busy_h = self.hours
        elif abs(still_bed.rate) < math.sqrt(still_bed.rate_variance):
            still_bed.span = max(
                still_bed.span, min((self.hours - still_bed.busy_h) / 10, LONGEST_H)
            )

    def estimate(self) -> tuple[float, float, float, float]:
        """The present depth and the deepest so far, each followed by its standard deviation."""
        readings = self.readings
        mean, variance = readings.bed(self.hours, *self.still_bed.estimate())
        variance += min((gauge.rounding for gauge in self.gauges), default=0.0)
        deepest, spread = self.still_bed.deepest, self.still_bed.deepest_variance
        if mean > deepest:
            deepest, spread = mean, variance
        spread += self.belief.between_tags**2 + max(self.dunes.possible - deepest, 0.0) ** 2 / 3
        sd = math.sqrt(variance + readings.doubt(mean) + readings.bias(mean))
        deepest_sd = math.sqrt(spread + readings.bias(deepest))
        return mean, sd, max(deepest, self.tags.reached()), deepest_sd

    def forget_deepest(self) -> None:
        self._resume(self.hours)
        self.belief.proven, self.belief.before, self.dunes.possible = None, [], 0.0
        self.particles.equate(DEEPEST, DEPTH)
        self._summarise(None)

    def begin_again(self, keep_deepest: bool) -> None:
        """Time starts anew, and the next reading sets the depth."""
        self._resume(self.hours)
        self.hours = self.traits_h = 0.0
        self.last_water, self.belief.measured_h, self.stretch.sums = [], None, []
        self.particles.reset(GUST, 0.0, 0.0)
        for gauge in self.gauges:
            gauge.last, gauge.strays, gauge.seen_h = [], [], 0.0
        self.dunes.stop()
        self.belief.before = []
        if self.echoes:
            self.echoes.begin(0.0, 0.0)
        if not keep_deepest:
            self.belief.proven, self.dunes.possible = None, 0.0
            self.particles.reset(DEPTH, 0.0, (0.05 * self.rates.width) ** 2)
            self.particles.equate(DEEPEST, DEPTH)
        self._summarise(None)

    def save(self) -> dict[str, object]:
        parts = {"chance": self.rng.save(), "cloud": self.particles.save()}
        parts |= {"dunes": self.dunes.save(), "echoes": state.save(self.echoes)}
        gauges = [gauge.save() for gauge in self.gauges]
        return {**state.save(self), **parts, "rates": self.rates.save(), "gauges": gauges}

    def restore(self, saved: Mapping[str, Any]) -> None:
        state.restore(self, saved)
        self.rng.restore(saved["chance"])
        self.particles.restore(saved["cloud"])
        self.rates.restore(saved["rates"])
        if "dunes" in saved:
            self.dunes.restore(saved["dunes"])
        if self.echoes and saved.get("echoes"):
            state.restore(self.echoes, saved["echoes"])
        for gauge, each in zip(self.gauges, saved["gauges"]):
            gauge.restore(each)
