"""A prismatic channel, rectangular or trapezoidal, and steady flow in it.

x runs downstream from 0 to the length. Functions of a depth take numbers or arrays.
"""

import math
from typing import Any

G = 9.81
DRY_M = 0.01  # no depth goes below this
_BACKWATER_STEPS = 6


class Reach:
    def __init__(
        self, length_m: float, width_m: float, side_slope: float = 0.0, slope: float = 0.0
    ) -> None:
        """The width is the bed's. The side slope is metres across for each metre up."""
        self.length_m, self.width_m = length_m, width_m
        self.side_slope, self.slope = side_slope, slope

    def area(self, depth: Any) -> Any:
        return depth * (self.width_m + self.side_slope * depth if self.side_slope else self.width_m)

    def top(self, depth: Any) -> Any:
        return self.width_m + 2 * self.side_slope * depth if self.side_slope else self.width_m

    def channel_top(self, depth: Any) -> Any:
        """The width of the water, without flood plains."""
        return self.top(depth)

    def flowing_area(self, depth: Any) -> Any:
        """The discharge over the mean velocity in the main channel."""
        return self.area(depth)

    def wetted(self, depth: Any) -> Any:
        return self.width_m + 2 * math.hypot(1, self.side_slope) * depth

    def depth(self, area: Any) -> Any:
        if not self.side_slope:
            return area / self.width_m
        return 2 * area / (self.width_m + (self.width_m**2 + 4 * self.side_slope * area) ** 0.5)

    def bed(self, x: float) -> float:
        """Its height above the downstream end."""
        return self.slope * (self.length_m - x)

    def celerity(self, depth: Any) -> Any:
        return (G * self.area(depth) / self.top(depth)) ** 0.5

    def conveyance(self, depth: Any) -> Any:
        """A R^(2/3), so that the friction slope is (n Q / this)²."""
        area = self.area(depth)
        return area * (area / self.wetted(depth)) ** (2 / 3)

    def steepness(self, depth: float) -> float:
        """d ln conveyance / d ln depth."""
        banks = 1 - self.width_m / self.wetted(depth)
        return float(5 * depth * self.top(depth) / self.area(depth) - 2 * banks) / 3

    def wave_speed(self, depth: float, flow: float) -> float:
        """Of a flood wave: dQ / dA."""
        return float(flow * self.steepness(depth) / (depth * self.top(depth)))

    def normal_depth(self, flow: float, manning: float) -> float:
        wanted = flow * manning / math.sqrt(self.slope)
        depth: float = (wanted / self.width_m) ** 0.6
        for _ in range(20):
            ratio = wanted / self.conveyance(depth)
            depth *= ratio ** (1 / self.steepness(depth))
            if abs(ratio - 1) < 1e-5:
                break
        return depth

    def upstream(self, depth: float, flow: float, manning: float, span_m: float) -> float:
        """The depth so much further up, in one step that is stable at any length."""
        calm = max(1 - flow * flow * self.top(depth) / (G * self.area(depth) ** 3), 0.2)
        friction = (manning * flow / self.conveyance(depth)) ** 2
        stiff = span_m * friction * 2 * self.steepness(depth) / depth
        if friction < self.slope:  # a pool, which gets no shallower than the normal depth
            pool = depth - span_m * (self.slope - friction) / (calm + stiff)
            return float(max(pool, self.normal_depth(flow, manning)))
        return float(depth + span_m * (friction - self.slope) / (calm + 0.7 * stiff))

    def steady_depth(self, x: float, flow: float, manning: float, outlet_m: float | None) -> float:
        """`outlet_m` is the depth held at the downstream end; None leaves it at normal depth."""
        if outlet_m is None:
            return self.normal_depth(flow, manning)
        for _ in range(_BACKWATER_STEPS if x < self.length_m else 0):
            span_m = (self.length_m - x) / _BACKWATER_STEPS
            outlet_m = self.upstream(outlet_m, flow, manning, span_m)
        return outlet_m
