"""A reach of river with drifters on it. Times are UTC seconds; all values are true, without noise.

x runs downstream and y to the left of the centre line. Stage is the height of the water above the
bed at the downstream end. The Saint-Venant equations are solved by Richtmyer's two-step scheme,
with characteristics at the ends. A jump of the clock lands on steady flow.
"""

import math
import threading
from bisect import bisect_left
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.randomness import Wander, stream, uniform

G = 9.81
_LONGEST_RUN = 400  # time steps; any further is a jump
_KEPT = 256  # moments, for a thread that asks a little late
_LEAST_FLOW = 0.01
Array = NDArray[np.float64]


class _Moment(NamedTuple):
    t: float
    depth: Array
    flow: Array
    drifters: dict[str, tuple[float, float, float]]  # x, its lane's y, and when it was released


class River:
    def __init__(
        self,
        seed: int,
        start_s: float,
        inflow: Callable[[float], float],
        *,
        length_m: float = 300.0,
        width_m: float = 10.0,
        side_slope: float = 0.0,
        slope: float = 0.0005,
        manning: float | None = None,
        outlet_stage: Callable[[float], float] | None = None,
        centre_ratio: float = 1.2,
        surface_ratio: float = 1.25,
        cells: int = 150,
    ) -> None:
        """Without `outlet_stage` the water leaves at normal depth, which needs a slope.

        The roughness varies along the reach about `manning`, by default from 0.026 to 0.038.
        """
        if outlet_stage is None and slope <= 0:
            raise ValueError("a river needs a slope or an outlet stage")
        self.length_m, self.width_m, self.side_slope = length_m, width_m, side_slope
        self.slope, self.centre_ratio, self.surface_ratio = slope, centre_ratio, surface_ratio
        self.manning = manning or 0.026 + 0.012 * uniform(stream(seed, "river/roughness"), 0)
        self._seed, self._inflow, self._outlet = seed, inflow, outlet_stage
        self._x, self._dx = np.linspace(0, length_m, cells + 1), length_m / cells
        patches = Wander(seed, "river/patches", length_m / 5)
        self._n = self.manning * np.exp([0.1 * patches(x) for x in self._x])
        self._n[-1] = self.manning
        self._n_between = (self._n[1:] + self._n[:-1]) / 2
        self._waiting: dict[str, tuple[float, float, float]] = {}
        self._sways: dict[str, Wander] = {}
        self._lock = threading.Lock()
        self._moments = [self._steady(start_s)]

    def discharge(self, x: float, t: float) -> float:
        return self._at(x, t)[1]

    def depth(self, x: float, t: float) -> float:
        return self._at(x, t)[0]

    def stage(self, x: float, t: float) -> float:
        return self.depth(x, t) + self.slope * (self.length_m - x)

    def velocity(self, x: float, t: float) -> float:
        """The mean over the section."""
        depth, flow = self._at(x, t)
        return float(flow / self._area(depth))

    def release(self, name: str, t: float, x: float = 0.0, y: float = 0.0) -> None:
        """`t` may lie ahead. A later release of the same name takes the place of this one."""
        with self._lock:
            self._waiting[name] = (x, y, t)
            self._sways[name] = Wander(self._seed, f"river/sway/{name}", 90.0)

    def drifter(self, name: str, t: float) -> tuple[float, float, float] | None:
        """Its x, y and speed; None before its release, and once it has left the reach."""
        with self._lock:
            moment = self._around(t)[0]
            since_s, found = moment.t, moment.drifters.get(name)
            if name in self._waiting and self._waiting[name][2] <= t:
                since_s, found = self._waiting[name][2], self._waiting[name]
            elif not found:
                found = self._around(t)[1].drifters.get(name)
                since_s = self._around(t)[1].t
            if not found or t < found[2]:
                return None
            x = self._carry(name, found[0], found[1], moment, t - since_s)
            if x > self.length_m:
                return None
            y = self._sway(name, found[1], t)
            return x, y, self._speed(y, *self._read(x, t))

    def _at(self, x: float, t: float) -> tuple[float, float]:
        with self._lock:
            return self._read(x, t)

    def _read(self, x: float, t: float) -> tuple[float, float]:
        before, after = self._around(t)
        share = (t - before.t) / (after.t - before.t) if after.t > before.t else 0.0
        (h0, q0), (h1, q1) = self._local(before, x), self._local(after, x)
        return h0 + share * (h1 - h0), q0 + share * (q1 - q0)

    def _local(self, moment: _Moment, x: float) -> tuple[float, float]:
        depth, flow = (float(np.interp(x, self._x, part)) for part in (moment.depth, moment.flow))
        return depth, flow

    def _around(self, t: float) -> tuple[_Moment, _Moment]:
        moments = self._moments
        if t < moments[0].t:
            return (long_ago := self._steady(t)), long_ago
        if t > moments[-1].t and t - moments[-1].t > _LONGEST_RUN * self._step_s(moments[-1]):
            moments[:] = [self._with_drifters(moments[-1], self._steady(t))]
        while moments[-1].t < t:
            moments.append(self._with_drifters(moments[-1], self._step(moments[-1])))
            del moments[:-_KEPT]
        index = bisect_left(moments, t, key=lambda moment: moment.t)
        return moments[index - (moments[index].t > t)], moments[index]

    def _with_drifters(self, old: _Moment, new: _Moment) -> _Moment:
        starts = {name: (*place, old.t) for name, place in old.drifters.items()}
        for name in [name for name, place in self._waiting.items() if place[2] <= new.t]:
            starts[name] = (*self._waiting[name], self._waiting.pop(name)[2])
        for name, (x, lane, released_s, since_s) in starts.items():
            if (x := self._carry(name, x, lane, new, new.t - since_s)) <= self.length_m:
                new.drifters[name] = (x, lane, released_s)
        return new

    def _carry(self, name: str, x: float, lane: float, moment: _Moment, span_s: float) -> float:
        y, steps = self._sway(name, lane, moment.t), min(math.ceil(abs(span_s) / 5), 50)
        for _ in range(steps):
            x += span_s / steps * self._speed(y, *self._local(moment, x))
        return x

    def _sway(self, name: str, lane: float, t: float) -> float:
        return lane + 0.015 * self.width_m * self._sways[name](t)

    def _speed(self, y: float, depth: float, flow: float) -> float:
        s2, a = min((2 * y / self._top(depth)) ** 2, 1.0), self.centre_ratio
        across = (1 - s2) * (a + (7.5 - 5 * a) * s2)
        return float(self.surface_ratio * across * flow / self._area(depth))

    def _area(self, depth: Any) -> Any:
        return depth * (self.width_m + self.side_slope * depth)

    def _top(self, depth: Any) -> Any:
        return self.width_m + 2 * self.side_slope * depth

    def _depth(self, area: Any) -> Any:
        return 2 * area / (self.width_m + (self.width_m**2 + 4 * self.side_slope * area) ** 0.5)

    def _friction(self, depth: Any, flow: Any, n: Any) -> Any:
        area, wetted = self._area(depth), self.width_m + 2 * depth * math.hypot(1, self.side_slope)
        return n * n * flow * abs(flow) * (wetted / area) ** (4 / 3) / (area * area)

    def _outlet_depth(self, t: float, flow: float) -> float:
        return self._outlet(t) if self._outlet else self.uniform_flow(flow)[0]

    def settle(self, t: float) -> None:
        """Starts again from steady flow."""
        with self._lock:
            self._moments = [self._steady(t)]

    def uniform_flow(self, flow: float) -> tuple[float, float]:
        """Manning's normal depth, and the velocity at it."""
        depth = 1.0
        for _ in range(25):
            depth *= (self._friction(depth, flow, self.manning) / self.slope) ** 0.25
        return depth, flow / self._area(depth)

    def _steady(self, t: float) -> _Moment:
        """The backwater curve, in strides of a few cells."""
        flow = max(self._inflow(t), _LEAST_FLOW)
        depths, stride = [self._outlet_depth(t, flow)], 5
        places, roughness = self._x[::-stride], self._n[::-stride].tolist()
        for n in roughness[1:]:
            h, span_m = depths[-1], stride * self._dx
            calm = max(1 - flow * flow * self._top(h) / (G * self._area(h) ** 3), 0.1)
            friction = self._friction(h, flow, n)
            depths.append(h + span_m * (friction - self.slope) / (calm + 2 * span_m * friction / h))
        depth = np.interp(self._x, places[::-1], depths[::-1])
        return _Moment(t, depth, np.full_like(depth, flow), {})

    def _step_s(self, now: _Moment) -> float:
        area = self._area(now.depth)
        fastest = (abs(now.flow) / area + np.sqrt(G * area / self._top(now.depth))).max()
        braking = (G * area * self._friction(now.depth, 1.0, self._n) * abs(now.flow)).max()
        return float(min(0.9 * self._dx / fastest, 0.5 / max(braking, 1e-9)))

    def _terms(self, h: Array, q: Array, n: Array) -> tuple[Array, Array, Array]:
        """Area, the flux of momentum, and its source."""
        area = self._area(h)
        thrust = G * h * h * (self.width_m / 2 + self.side_slope * h / 3)
        return area, q * q / area + thrust, G * area * (self.slope - self._friction(h, q, n))

    def _step(self, now: _Moment) -> _Moment:
        dt, h, q = self._step_s(now), now.depth, now.flow
        t, ratio = now.t + dt, dt / self._dx
        area, flux, source = self._terms(h, q, self._n)
        half_area = (area[1:] + area[:-1] - ratio * (q[1:] - q[:-1])) / 2
        half_q = (q[1:] + q[:-1] - ratio * (flux[1:] - flux[:-1])) / 2
        half_q += dt / 4 * (source[1:] + source[:-1])
        _, flux, push = self._terms(self._depth(half_area), half_q, self._n_between)
        new_area, new_q = area.copy(), q.copy()
        new_area[1:-1] -= ratio * (half_q[1:] - half_q[:-1])
        new_q[1:-1] += dt / 2 * (push[1:] + push[:-1]) - ratio * (flux[1:] - flux[:-1])
        # Along the characteristic that leaves at each end, dQ - (V ∓ c) dA = source dt.
        for end, inner, sign in ((0, 1, -1), (-1, -2, 1)):
            v, c = q[end] / area[end], math.sqrt(G * area[end] / self._top(h[end]))
            share, other = abs(v + sign * c) * ratio, v - sign * c
            foot_q = q[end] + share * (q[inner] - q[end]) + source[end] * dt
            foot_area = area[end] + share * (area[inner] - area[end])
            if end == 0:
                new_q[0] = max(self._inflow(t), _LEAST_FLOW)
                new_area[0] = foot_area + (new_q[0] - foot_q) / other
            elif self._outlet:
                new_area[-1] = self._area(self._outlet(t))
                new_q[-1] = foot_q + other * (new_area[-1] - foot_area)
            else:  # where it meets the tangent to the rating curve
                rated = math.sqrt(self.slope / self._friction(h[-1], 1.0, self.manning))
                rise = (foot_q - rated + other * (area[-1] - foot_area)) / (1.6 * v - other)
                new_area[-1], new_q[-1] = area[-1] + rise, rated + 1.6 * v * rise
        return _Moment(t, self._depth(new_area), new_q, {})
