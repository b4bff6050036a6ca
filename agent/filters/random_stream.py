"""Random arrays for the particle filters, from a generator whose whole state is one integer.

It is SplitMix64, which is a function of a counter. Importing numpy.random would cost 6.5 MiB.
"""

import math

import numpy as np
from numpy.typing import NDArray

from agent.filters.arrays import Array

_GAMMA, _MASK = 0x9E3779B97F4A7C15, (1 << 64) - 1
_U = np.uint64
_ROUNDS = ((_U(30), _U(0xBF58476D1CE4E5B9)), (_U(27), _U(0x94D049BB133111EB)))


class RandomStream:
    def __init__(self, seed: int = 0) -> None:
        self._counter = seed & _MASK

    def uniform(self, shape: int | tuple[int, ...]) -> Array:
        """Strictly between 0 and 1."""
        count = shape if isinstance(shape, int) else math.prod(shape)
        z = np.arange(1, count + 1, dtype=_U) * _U(_GAMMA) + _U(self._counter)
        self._counter = (self._counter + count * _GAMMA) & _MASK
        for shift, factor in _ROUNDS:
            z ^= z >> shift
            z *= factor
        z ^= z >> _U(31)
        return (((z >> _U(12)).astype(np.float64) + 0.5) * 2.0**-52).reshape(shape)

    def normal(self, shape: int | tuple[int, ...]) -> Array:
        """Standard normal, by the Box-Muller transform."""
        count = shape if isinstance(shape, int) else math.prod(shape)
        u, v = self.uniform((2, (count + 1) // 2))
        radius, angle = np.sqrt(-2 * np.log(u)), 2 * math.pi * v
        pairs = np.concatenate((radius * np.cos(angle), radius * np.sin(angle)))
        return pairs[:count].reshape(shape)

    def picks(self, weights: Array, count: int) -> NDArray[np.intp]:
        """Systematic resampling: indices into `weights`, which sum to 1."""
        marks = (np.arange(count) + self.uniform(1)) / count
        return np.searchsorted(np.cumsum(weights)[:-1], marks)

    def save(self) -> str:
        """As text, since not every reader of JSON keeps 64 bits."""
        return f"{self._counter:016x}"

    def restore(self, saved: str) -> None:
        self._counter = int(saved, 16)
