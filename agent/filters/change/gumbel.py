"""Gumbel's distribution, which the largest value in each of many periods tends to."""

from collections.abc import Sequence
from math import pi, sqrt

_EULER = 0.5772


def fit_gumbel(largest: Sequence[float]) -> list[float]:
    """Location and scale, by moments. A small chance p is passed at location - scale · ln p."""
    mean = sum(largest) / len(largest)
    square = sum((value - mean) * (value - mean) for value in largest)
    scale = sqrt(6 * square / max(len(largest) - 1, 1)) / pi
    return [mean - _EULER * scale, scale]
