"""How well a round measures, and how large a misfit chance can explain."""

import math
from typing import NamedTuple

from drivers.survey.geometry import Polar, Vector, dot, minus

EARTH_RADIUS_M = 6_371_000.0
SETS = 2  # in a round
ZERO_ROUNDS = 3
# How far one line's air differs from the air that the references show.
_LINE_REFRACTION_SD = 0.15
_LINE_SCALE_SD = 0.5e-6


class Precision(NamedTuple):
    """Of one set, which is the mean of two faces."""

    angle_rad: float
    distance_m: float

    def of_set_m(self, reading: Polar) -> Vector:
        """σ along each of `Polar.axes`."""
        across_m = self.angle_rad * reading.distance_m
        return self.distance_m, across_m, across_m

    def of_change_m(self, reading: Polar) -> Vector:
        """The same for a round less the zero epoch. The air does not average out in either."""
        share = math.sqrt((1 + 1 / ZERO_ROUNDS) / SETS)
        along, across, up = (share * sd_m for sd_m in self.of_set_m(reading))
        stretch_m = math.sqrt(2) * _LINE_SCALE_SD * reading.distance_m
        bend_m = math.sqrt(2) * _LINE_REFRACTION_SD * lift_m(reading)
        return math.hypot(along, stretch_m), across, math.hypot(up, bend_m)

    def misfit(self, one: Polar, other: Polar) -> float:
        """Between two sets on one target: χ² with 3 degrees of freedom if nothing moved."""
        gap = minus(one.vector(), other.vector())
        parts = zip(one.axes(), self.of_set_m(one), strict=True)
        return sum((dot(gap, axis) / sd_m) ** 2 for axis, sd_m in parts) / 2


def lift_m(reading: Polar) -> float:
    """How far a refraction coefficient of 1 seems to raise the target."""
    return reading.distance_m**2 * math.sin(reading.v_rad) / (2 * EARTH_RADIUS_M)


def chi_square_limit(freedom: int, chance: float) -> float:
    """By Wilson and Hilferty's approximation, which errs high with few degrees of freedom."""
    spread = 2 / (9 * freedom)
    return freedom * (1 - spread + _exceeded_by(chance) * math.sqrt(spread)) ** 3


def _exceeded_by(chance: float) -> float:
    """The normal quantile, by halving: `statistics` would cost the station half a megabyte."""
    low, high = -10.0, 10.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if math.erfc(middle / 2**0.5) > 2 * chance else (low, middle)
    return low
