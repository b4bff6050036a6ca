"""The bed at a bridge pier, scoured by a flow that the caller supplies. Times are UTC seconds.

Each soil has its own law, and none is the agent's:

- clay erodes by excess shear stress towards a depth set by the pier's Reynolds number (after
  Briaud and others, 1999), and does not refill;
- sand and gravel deepen with the logarithm of time (after Melville and Chiew, 1999). Once the
  whole bed moves, dunes pass through the hole, and it refills as the flood falls.

The bed lies in layers that erode at different rates, and erosion comes in gusts.
"""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Literal, NamedTuple

from sim.randomness import Wander, stream, uniform

Flow = Callable[[float], tuple[float, float]]  # time -> depth in m, velocity in m/s
Soil = Literal["sand", "gravel", "clay"]
SOILS: tuple[Soil, ...] = ("sand", "gravel", "clay")
HOUR_S = 3600.0
_STEP_S = 120.0
_REMEMBERED = 720  # steps
_VISCOSITY = 1e-6


class _Knot(NamedTuple):
    t: float
    hole_m: float
    bed_m: float  # the hole with its dunes
    deepest_m: float


class Pier:
    def __init__(
        self,
        seed: int,
        start_s: float,
        flow: Flow,
        *,
        width_m: float = 2.0,
        soil: Soil = "sand",
        dunes: bool = False,
    ) -> None:
        """The bed is level at `start_s`. Under 0.55 m/s no soil erodes.

        With `dunes`, a train of them 0.4 to 1 m high passes in a flood, one in 1.5 to 6 hours.
        """
        self.width_m, self.soil, self._flow = width_m, soil, flow
        key = stream(seed, "pier")
        low, high = {"sand": (0.55, 0.75), "gravel": (0.8, 1.15), "clay": (0.7, 1.1)}[soil]
        self.onset_m_s = low + (high - low) * uniform(key, 0)
        self._size = 0.6 + 0.4 * uniform(key, 1)
        self._speed = 4 ** (uniform(key, 2) - 0.5)
        self._refill_h = {"sand": 10.0, "gravel": 60.0, "clay": math.inf}[soil]
        self._refill_h *= 4 ** uniform(key, 3)
        self._layers = Wander(seed, "pier/layers", 0.3 * width_m)  # over depth, not time
        self._gusts = Wander(seed, "pier/gusts", HOUR_S)
        self._dunes = Wander(seed, "pier/dunes", 1.5 * HOUR_S)
        self._train_m = (0.4 + 0.6 * uniform(key, 4)) * dunes
        self._train_s = 1.5 * HOUR_S * 4 ** uniform(key, 5)
        self._lee = 0.1 + 0.4 * uniform(key, 6)  # the steep face's share of a dune's length
        self._spacing = Wander(seed, "pier/dune spacing", 2 * self._train_s)
        self._heights = Wander(seed, "pier/dune heights", 1.5 * self._train_s)
        self._knots = deque([_Knot(start_s, 0.0, 0.0, 0.0)], _REMEMBERED)
        self._lock = threading.Lock()

    def scour_m(self, t: float) -> float:
        """Below the first bed. Times over a day before the latest asked for are not kept."""
        return self._at(t)[0]

    def deepest_m(self, t: float) -> float:
        return self._at(t)[1]

    def rate_m_h(self, depth_m: float, velocity_m_s: float, hole_m: float) -> float:
        """Without layers, gusts and dunes: what a perfect table of rates would say."""
        excess = velocity_m_s / self.onset_m_s
        if depth_m <= 0 or velocity_m_s <= 0:
            return 0.0
        if self.soil == "clay":
            full_m = self._size * 0.18e-3 * (velocity_m_s * self.width_m / _VISCOSITY) ** 0.635
            initial = 0.02 * self._speed * max(excess * excess - 1, 0.0)
            return initial * max(1 - hole_m / full_m, 0.0) ** 2
        # Shallow water limits the hole; the whole bed moves from twice the onset at the pier.
        room_m = min(2.4 * self.width_m, 2 * math.sqrt(depth_m * self.width_m), 4.5 * depth_m)
        full_m = 0.6 * self._size * room_m * min(max(excess - 1, 0.0), 1.0)
        if hole_m >= full_m:
            supply = min(max(excess - 0.6, 0.0), 1.0)
            return -supply * (hole_m - full_m) / self._refill_h
        hours = (10 if self.soil == "sand" else 20) * self.width_m / excess**2 / self._speed
        return full_m / hours * (math.exp(-3 * hole_m / full_m) - math.exp(-3))

    def _at(self, t: float) -> tuple[float, float]:
        with self._lock:
            while self._knots[-1].t < t:
                self._knots.append(self._next(self._knots[-1]))
            after = self._knots[-1]
            for before in reversed(self._knots):
                if before.t <= t:
                    break
                after = before
        part = (t - before.t) / (after.t - before.t) if after.t > before.t else 0.0
        bed_m = before.bed_m + part * (after.bed_m - before.bed_m)
        return bed_m, max(before.deepest_m, bed_m)

    def _next(self, last: _Knot) -> _Knot:
        depth_m, velocity = self._flow(last.t)
        excess = velocity / self.onset_m_s
        step_s = _STEP_S if excess > 0.9 else HOUR_S / 2
        rate = self.rate_m_h(depth_m, velocity, last.hole_m)
        if rate > 0:
            rate *= math.exp(0.25 * self._layers(last.hole_m) + 0.25 * self._gusts(last.t))
        hole_m = bed_m = max(last.hole_m + rate * step_s / HOUR_S, 0.0)
        if self.soil != "clay" and excess > 2:
            bed_m *= 1 + 0.025 * min(excess - 2, 1.0) * self._dunes(last.t)
        if self._train_m:
            bed_m += self._train(last.t) * min(max(excess - 1.2, 0.0) / 0.6, 1.0)
        return _Knot(last.t + step_s, hole_m, bed_m, max(last.deepest_m, bed_m))

    def _train(self, t: float) -> float:
        """The bed sinks slowly along a dune's back, and rises quickly as the next one arrives."""
        part = (t / self._train_s + 0.25 * self._spacing(t)) % 1
        down = min(part / (1 - self._lee), (1 - part) / self._lee)
        return -self._train_m / 2 * math.exp(0.2 * self._heights(t)) * math.cos(math.pi * down)


class Floods:
    """A `Flow`: low water, and in each `every_s` one flood, often with a second peak."""

    def __init__(self, seed: int, start_s: float, every_s: float = 72 * HOUR_S) -> None:
        self._key, self._start_s, self._every_s = stream(seed, "floods"), start_s, every_s
        self._low_m = 0.8 + 1.2 * uniform(self._key, 0)
        self._low_m_s = 0.3 + 0.2 * uniform(self._key, 1)
        self._ripple = Wander(seed, "floods/ripple", 2 * HOUR_S)

    def _shape(self, index: int) -> tuple[float, float, float, float]:
        a, b, c, d = (uniform(self._key, 10 + 4 * index + k) for k in range(4))
        return 3 + 4 * a, 6 + 8 * b, 1.6 + 1.4 * c, max(1.5 * d - 0.7, 0.0)

    def __call__(self, t: float) -> tuple[float, float]:
        index, into_s = divmod(t - self._start_s, self._every_s)
        start_h, rise_h, peak_m_s, second = self._shape(int(index))

        def wave(x: float) -> float:
            return (x * math.exp(1 - x)) ** 4 if x > 0 else 0.0

        x = (into_s / HOUR_S - start_h) / rise_h
        share = wave(x) + second * wave(x - 1.5)
        # The water is faster as it rises than as it falls.
        peak_m = self._low_m * min((peak_m_s / self._low_m_s) ** 0.8, 5.0)
        late = wave(x - 0.08) + second * wave(x - 1.58)
        ripple = 1 + 0.03 * self._ripple(t)
        velocity = self._low_m_s + (peak_m_s - self._low_m_s) * share ** (2 / 3)
        return (self._low_m + (peak_m - self._low_m) * late) * ripple, velocity * ripple
