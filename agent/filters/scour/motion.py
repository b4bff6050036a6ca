"""How the particles move: depth' = depth + correction × rate × Δt + process noise."""

import math

import numpy as np

from agent.filters.arrays import Array
from agent.filters.random_stream import RandomStream
from agent.filters.scour import law
from agent.filters.scour.flow import Water
from agent.filters.scour.particles import Particles
from agent.filters.scour.rates import Rates

# A particle's Gaussian states. GAIN is the log of the correction to the predicted rate. SIZE to
# SUPPLY are the soil's. GUST is a passing rate, in m/h, that the model does not explain.
DEPTH, DEEPEST, GAIN, SIZE, ONSET, REFILL, POWER, SUPPLY, GUST = range(9)
# Its traits: the level of process noise, its guess at a missing flow, and the shape of its law.
NOISE, GUESS, SLOWING, OPENING = range(4)

_SOIL, _PRIOR = slice(GAIN, GUST), law.Soil()
# The prior's mean and sd, the limits, and the share of the sd that returns in an hour of flood.
_MEAN, _SD, _LOWEST, _HIGHEST, _WANDER = np.array(
    [
        (0.0, 1.0, -6, 5, 0.09),
        (_PRIOR.size, 0.6, -4, 3, 0.04),
        (_PRIOR.onset, 0.45, -3.5, 2, 0.025),
        (0.01, 0.025, 0, 2, 0.08),
        (_PRIOR.power, 0.8, -2, 4, 0.05),
        (_PRIOR.supply, 1.0, 0, 5, 0.05),
    ]
).T[:, :, None]
_FORGET = _WANDER**2 / 2
_OWN = 0.7  # the share of the prior variance within a particle; the rest is between them
_GUST_H, _YEAR_H = 3.0, 8766.0
_TRAITS_H = np.array([[24.0], [8.0]])
# A gust's sd as shares: of the GP's sd; of the rate; of the depth an hour, in flood and always.
_OF_GP, _OF_RATE, _IN_FLOOD, _ALWAYS = 0.2, 0.26, 0.0015, 2e-4


class Motion:
    SAVED = (("surprise", "surprise"),)

    def __init__(self, rates: Rates, correct: bool) -> None:
        self.rates, self.width, self.correct = rates, rates.width, correct
        self._mean, self._sd = _MEAN.copy(), _SD * correct
        self._mean[ONSET - GAIN] = rates.prior.onset
        if len(rates.table):
            self._sd[0] /= 2
        self.surprise = 0.0  # added to a gust's sd for a while after the model proved wrong
        self.rate = self.rate_variance = 0.0  # of the last move, in m/h

    def start(self, count: int, rng: RandomStream) -> Particles:
        x, P = np.zeros((GUST + 1, count)), np.zeros((GUST + 1, GUST + 1, count))
        particles = Particles(x, P, rng.normal((OPENING + 1, count)), np.full(count, 1 / count))
        self.doubt_soil(particles, 1.0, rng)
        particles.reset(DEPTH, 0.0, (0.05 * self.width) ** 2)
        particles.equate(DEEPEST, DEPTH)
        return particles

    def doubt_soil(self, particles: Particles, share: float, rng: RandomStream) -> None:
        """Forgets this share of what was learned of the soil."""
        self._fade(particles, np.full_like(_SD, math.sqrt(1 - share)), 1.0, _OWN)
        draws = rng.normal((len(_SD), len(particles.w)))
        particles.x[_SOIL] += draws * self._sd * math.sqrt(share * (1 - _OWN))

    def _fade(self, particles: Particles, soil: Array, gust: float, own: float) -> None:
        """Keeps these shares of the soil's departures from the prior, and of the gust."""
        keep = np.empty((GUST + 1, 1))
        keep[:GAIN], keep[_SOIL], keep[GUST] = 1.0, soil, gust
        particles.P *= keep[:, None] * keep
        particles.x *= keep
        particles.x[_SOIL] += (1 - soil) * self._mean
        particles.variances()[_SOIL] += (own - own * soil * soil) * self._sd**2

    def soil(self, particles: Particles) -> tuple[law.Soil, float]:
        """The particles' mean law, and their correction to it."""
        x = particles.x @ particles.w
        x[_SOIL] = np.clip(x[_SOIL], _LOWEST[:, 0], _HIGHEST[:, 0])
        return law.Soil(*map(float, _soil(x, particles.traits @ particles.w))), math.exp(x[GAIN])

    def move(self, particles: Particles, dt: float, water: Water, hours: float) -> None:
        x, P, w = particles.x, particles.P, particles.w
        x[_SOIL] = np.minimum(np.maximum(x[_SOIL], _LOWEST), _HIGHEST)
        soil, depth = _soil(x, particles.traits), float(x[DEPTH].dot(w))
        learned = self.rates.predict(water.depth, water.velocity, depth, hours)
        guess = np.exp(water.doubt * particles.traits[GUESS]) if water.doubt else 1.0
        velocity, gain = water.velocity * guess, np.exp(x[GAIN])
        p = law.flow_effect(self.width, water.depth, velocity, x[DEPTH], soil)

        # Steps of hyperbolas, which cannot overshoot the full depth however long they are.
        free = gain * p.erosion * (learned.share * dt)
        brake = p.gap / (p.gap + free)
        dug = free * brake
        supply = p.supply * (learned.share * dt)
        left = 1 / (1 + soil.refill * supply)
        filled = (1 - left) * (p.over > 0)
        lever = gain * (dt * guess**2)
        if learned.slope < 0:
            lever /= 1 - learned.slope / 2 * lever
        extra = lever * (learned.rate + min(learned.slope, 0.0) * (x[DEPTH] - depth))
        if learned.rate < 0:
            extra = np.maximum(extra, np.minimum(-x[DEPTH], 0.0))
        expected = dug + extra - filled * p.over
        fade = math.exp(-dt / _GUST_H)
        lasts = _GUST_H * (1 - fade) * self.correct
        change = expected + lasts * x[GUST]

        slopes = np.zeros(x.shape)  # of the change
        by_rate = dug * brake
        by_shape = by_rate * soil.slowing
        by_depth = (by_shape + dug - by_rate) / p.gap + filled
        slopes[DEPTH] = np.maximum(lever * min(learned.slope, 0.0) - by_depth, -1.0)
        slopes[GAIN] = by_rate + extra
        slopes[SIZE] = by_size = by_depth * p.full - by_shape
        slopes[ONSET] = (by_rate + soil.opening * by_size) * (p.calm < 0.98) * (2 - 2 / p.excess)
        # Refill ends at the full depth, so the doubt that it adds has an end too.
        room = np.maximum(p.over - 3 * np.sqrt(np.abs(P[DEPTH, DEPTH])), 0.0)
        slopes[REFILL] = by_refill = room * supply * left * -left
        slopes[POWER] = by_rate * np.log(velocity / law.BRISK)
        by_supply = by_refill * soil.refill
        slopes[SUPPLY] = by_supply * p.slack
        slopes[ONSET] -= 2 * by_supply * soil.supply * (p.slack < 0)
        slopes[GUST] = lasts
        own = particles.shift(DEPTH, change, slopes)

        flood = p.excess / np.maximum(p.calm * p.calm, 0.25)
        scale, noise_scale = max(depth, 0.0) + 0.1 * self.width, np.exp(particles.traits[NOISE])
        gust = (_OF_RATE / dt * np.abs(expected) + learned.sd * _OF_GP * gain) * noise_scale**0.4
        always = scale * _ALWAYS + self.surprise
        gust += (scale * _IN_FLOOD * flood + always) * noise_scale
        gust *= gust
        spent = min(float(flood.dot(w)), 1.0) * dt * _FORGET + dt / _YEAR_H
        self._fade(particles, np.exp(-spent), fade, 1.0)
        # The gust is an Ornstein-Uhlenbeck process; these are its integrals over the step. The
        # bed also jitters by itself, by half an hour's gust in an hour.
        within = 2 * _GUST_H * max(dt - _GUST_H * (1 - fade) * (3 - fade) / 2, 0.0)
        added = gust * (within + dt / 2)
        P[DEPTH, DEPTH] += added
        P[GUST, GUST] += gust * (1 - fade * fade)
        P[DEPTH, GUST] = P[GUST, DEPTH] = P[DEPTH, GUST] + gust * (_GUST_H * (1 - fade) ** 2)
        # A depth that is merely uncertain must not spread its doubt to the deepest.
        apart = P[DEPTH, DEPTH] + P[DEEPEST, DEEPEST] - 2 * P[DEPTH, DEEPEST]
        particles.equate(DEEPEST, DEPTH, x[DEPTH] - x[DEEPEST] >= 0.25 * np.sqrt(np.abs(apart)))

        mean = float(change.dot(w))
        self.rate = mean / dt
        self.rate_variance = (
            max(float((change * change + own + added).dot(w)) - mean**2, 0.0) / dt**2
        )

    def drift_traits(self, particles: Particles, dt: float, rng: RandomStream) -> None:
        """Lets the traits that change with time do so."""
        keep = np.exp(-dt / _TRAITS_H)
        self.surprise *= float(keep[1, 0])
        draws = rng.normal((2, len(particles.w)))
        particles.traits[:2] = keep * particles.traits[:2] + np.sqrt(1 - keep * keep) * draws


def _soil(x: Array, traits: Array) -> law.Soil:
    bent = 0.65 * np.tanh(0.8 * traits[SLOWING:])
    shape = _PRIOR.slowing + bent[0], _PRIOR.opening + bent[1]
    return law.Soil(x[SIZE], x[ONSET], x[REFILL], x[POWER], x[SUPPLY], *shape)
