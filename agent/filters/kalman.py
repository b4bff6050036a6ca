"""A Gaussian state and the few O(n²) operations that every linear model here is made of.

This file and those built on it (dlm, the change detector and its parts) also run on MicroPython.
"""

import sys
from math import sqrt

from agent.filters import loops

if sys.implementation.name == "cpython":
    from agent.filters.unrolled import unrolled
else:
    unrolled = None  # type: ignore[assignment]

# With 32-bit floats this is just 1, and a model needs modest priors instead.
_ROUNDED_UP = 1.0 + 1e-14


class Gaussian:
    """Mean m and covariance C. Every operation leaves C symmetric to the last bit."""

    SAVED = (("m", "m"), ("C", "C"))

    def __init__(self, mean: "list[float]", variance: "list[float]") -> None:
        self.m = list(mean)
        self.C = [[v if i == j else 0.0 for j in range(len(mean))] for i, v in enumerate(variance)]
        self.loops = loops  # for vectors as long as m
        if unrolled is not None:
            self.loops = unrolled(len(mean))  # type: ignore[assignment]

    def mix(self, i: int, keep: float, j: int, add: float) -> None:
        """The transition x[i] <- keep x[i] + add x[j]."""
        C, loops = self.C, self.loops
        self.m[i] = keep * self.m[i] + add * self.m[j]
        row = C[i] if keep == 1.0 else loops.scale(keep, C[i])
        if add:
            row = loops.add(row, add, C[j])
        row[i] = keep * row[i] + add * row[j]
        C[i] = row
        loops.set_column(C, i, row)

    def project(self, F: "list[float]") -> "list[float]":
        """C F: the covariance of each state with F'x."""
        return self.loops.project(self.C, F)

    def sum_of(self, weights: "dict[int, float]") -> "tuple[float, float]":
        """Mean and variance of a weighted sum of a few states."""
        mean = variance = 0.0
        for i, p in weights.items():
            mean += p * self.m[i]
            for j, q in weights.items():
                variance += p * q * self.C[i][j]
        return mean, max(variance, 0.0)

    def condition(self, CF: "list[float]", Q: float, e: float) -> None:
        """Takes in an innovation e of variance Q:  m += CF e / Q;  C -= CF CF' / Q."""
        C, loops = self.C, self.loops
        self.m = loops.add(self.m, e / Q, CF)
        # Just more than the subtraction can lose to rounding: C stays positive definite.
        loops.scale_diagonal(_ROUNDED_UP, C)
        loops.subtract_square(C, loops.scale(1.0 / sqrt(Q), CF))

    def displace(self, direction: "list[float]", size: float, variance: float) -> None:
        """Adds an independent amount, of this mean and variance, along a direction."""
        self.m = self.loops.add(self.m, size, direction)
        u = self.loops.scale(sqrt(variance), direction)
        self.loops.subtract_outer(self.C, self.loops.scale(-1.0, u), u)

    def discount(self, factor: float, caps: "list[float]") -> None:
        """Multiplies the covariance of the first len(caps) states by a factor of 1 or more.

        A direction that no reading informs would grow for ever. A state past its cap is told its
        own mean, just firmly enough to bring it back, which leaves informed directions alone.
        """
        C, count = self.C, len(caps)
        scale = self.loops.scale
        for i in range(count):
            row, C[i] = C[i], scale(factor, C[i])
            if count < len(C):
                C[i][count:] = row[count:]
        for i, cap in enumerate(caps):
            variance = C[i][i]
            if variance > 1.1 * cap:
                self.condition(list(C[i]), variance * variance / (variance - cap), 0.0)
