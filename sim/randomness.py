"""Randomness that is a function of time, so that no answer depends on what was asked before."""

import hashlib
import math
from statistics import NormalDist

_MASK = (1 << 64) - 1
_quantile = NormalDist().inv_cdf


def stream(seed: int, name: str) -> int:
    """The key of an independent series of draws."""
    return int.from_bytes(hashlib.blake2b(f"{seed}/{name}".encode(), digest_size=8).digest())


def uniform(key: int, index: int) -> float:
    """Draw number `index` of a series, strictly between 0 and 1. The mixing is SplitMix64."""
    z = (key + index * 0x9E3779B97F4A7C15) & _MASK
    z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
    z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & _MASK
    return (((z ^ (z >> 31)) >> 12) + 0.5) / (1 << 52)


def normal(key: int, index: int) -> float:
    return _quantile(uniform(key, index))


def white(key: int, t: float) -> float:
    """Standard normal, and new every millisecond."""
    return _quantile(uniform(key, round(t * 1000)))


class Wander:
    """A continuous curve, standard normal at every moment, that forgets within two `scale_s`."""

    def __init__(self, seed: int, name: str, scale_s: float) -> None:
        self._key = stream(seed, name)
        self._scale_s = scale_s
        # Keeps the knots off round times, where they would fall in step with the sampling.
        self._phase = uniform(stream(seed, f"{name}/phase"), 0)
        self._knots = (math.inf, 0.0, 0.0)  # replaced whole, so threads may share it

    def __call__(self, t: float) -> float:
        index, part = divmod(t / self._scale_s + self._phase, 1)
        held, left, right = self._knots
        if index != held:
            left = right if index == held + 1 else normal(self._key, int(index))
            right = normal(self._key, int(index) + 1)
            self._knots = (index, left, right)
        # Unlike a straight line between the knots, this blend keeps the variance at 1.
        angle = part * math.pi / 2
        return left * math.cos(angle) + right * math.sin(angle)
