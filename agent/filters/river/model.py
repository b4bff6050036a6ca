"""What every estimator shares: the state of the river, how it moves, and what is measured."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from agent.filters.arrays import Array
from agent.filters.river.reach import DRY_M, Reach
from agent.filters.river.solver import Solver

GAUGE_SD_M, INFLOW_GAUGE_SD = 0.01, 0.05
# Standard deviations of what changes while a wave crosses the reach, as shares of the whole.
_INFLOW_WALK, _INFLOW_RAMP = 0.04, 0.12
_OUTLET_WALK = 0.01  # where a gauge shows it
_WAVES = 0.02  # those that the model misses
_RAMP_LASTS = 0.5  # crossings
_PARAMETER_WALKS = (0.005, 0.002)


class Fix(NamedTuple):
    """Any of x, y and speed may be NaN."""

    drifter: str
    x: float
    y: float
    speed: float
    age_s: float = 0.0


class Observations(NamedTuple):
    """All that was measured at one time."""

    fixes: Sequence[Fix] = ()
    depth: float = math.nan  # at the gauge
    inflow: float = math.nan
    rated: tuple[float, float] | None = None  # the rating's discharge, and its σ as a share


class Scatter(NamedTuple):
    """Standard deviations of a fix."""

    x: float
    y: float
    speed: float


class Model:
    """A state is a column: depths, discharges, the inflow's rate of change, and two parameters.

    These are ln(Manning's n) and the transverse profile's centre. The surface ratio is not among
    them: no speed can tell it from the discharge, and a linearised filter would think otherwise.
    """

    def __init__(self, reach: Reach, held: bool, gauge_x: float | None, surface: float) -> None:
        """`held`: something downstream sets the level there. Otherwise it is the normal depth."""
        self.reach, self.held, self.gauge_x, self.surface = reach, held, gauge_x, surface
        self.solver = Solver(reach, min(max(round(reach.length_m / 5), 8), 60))
        places = self.solver.cells + 1
        self.h, self.Q = slice(0, places), slice(places, 2 * places)
        self.outlet, self.inflow = places - 1, places
        self.ramp, self.manning, self.centre = range(2 * places, 2 * places + 3)
        self.size, self._indexes = self.centre + 1, np.arange(float(places))
        # The three longest standing waves that leave the inflow and the outlet's depth alone.
        k = np.arange(0.5, 3) * math.pi / reach.length_m
        self._waves = np.zeros((self.size, 6))
        self._waves[self.h, :3] = np.cos(np.outer(self.solver.depth_x, k)) / (1, 2, 3)
        self._waves[self.Q, 3:] = np.sin(np.outer(self.solver.flow_x, k)) / (1, 2, 3)

    def steady(self, flow: float, manning: float, outlet_m: float) -> Array:
        """With the profile's centre left at zero."""
        reach, state = self.reach, np.zeros(self.size)
        depths = [outlet_m if self.held else reach.normal_depth(flow, manning)]
        for _ in range(self.solver.cells):
            depths.append(reach.upstream(depths[-1], flow, manning, self.solver.dx))
        state[self.h], state[self.Q], state[self.manning] = depths[::-1], flow, math.log(manning)
        return state

    def crossing_s(self, state: Array) -> float:
        """How long a wave takes over the reach: the unit in which a river's pace is judged."""
        return max(float(self.reach.length_m / self.reach.celerity(state[self.outlet])), 60.0)

    def advance(self, states: Array, span_s: float, crossing_s: float) -> None:
        lasts_s = _RAMP_LASTS * crossing_s
        keep = math.exp(-span_s / lasts_s)
        inflow = np.maximum(states[self.inflow] + states[self.ramp] * lasts_s * (1 - keep), 0)
        manning = np.exp(states[self.manning])
        self.solver.advance(states[self.h], states[self.Q], manning, inflow, self.held, span_s)
        states[self.ramp] *= keep

    def waves(self, state: Array, share: float) -> Array:
        """Columns of standing waves, the longest of which carries this share of the discharge."""
        depth = state[self.outlet]
        flow = share * self._scale(state)
        height = min(flow / (self.reach.top(depth) * self.reach.celerity(depth)), 0.1 * depth)
        return np.asarray(self._waves * np.repeat((height, flow), 3))

    def _scale(self, state: Array) -> float:
        flow = (state[self.inflow] + state[self.Q.stop - 1]) / 2
        return float(max(flow, 0.2 * self.reach.area(state[self.outlet])))

    def process_noise(self, state: Array, span_s: float, noise_scale: float) -> Array:
        """A square root of the process noise's covariance."""
        crossing_s, flow = self.crossing_s(state), self._scale(state) * noise_scale
        ramp = flow * _INFLOW_RAMP / crossing_s * math.sqrt(2 / _RAMP_LASTS)
        outlet = _OUTLET_WALK * state[self.outlet] * (self.held and self.gauge_x is not None)
        root = np.zeros((self.size, 11))
        items = (self.inflow, self.ramp, self.outlet, self.manning, self.centre)
        root[items, range(5)] = flow * _INFLOW_WALK, ramp, outlet, *_PARAMETER_WALKS
        root[:, 5:] = self.waves(state, _WAVES * noise_scale)
        root *= math.sqrt(span_s / crossing_s)
        return root

    def confine(self, states: Array) -> None:
        """Takes back what no river does."""
        states[self.h] = np.maximum(states[self.h], DRY_M)
        for index, low, high in (
            (self.inflow, 0, math.inf),
            (self.manning, -5.5, -0.5),
            (self.centre, 0.9, 1.6),
        ):
            states[index] = np.minimum(np.maximum(states[index], low), high)

    def rows(self, places: Array) -> tuple[Array, Array]:
        """The matrices that take a state to the depths, and to the discharges, at these places."""
        both, each = np.zeros((2, len(places), self.size)), np.arange(len(places))
        solver = self.solver
        for rows, grid, part in zip(both, (solver.depth_x, solver.flow_x), (self.h, self.Q)):
            at = np.interp(places, grid, self._indexes)
            left = np.minimum(at.astype(int), solver.cells - 1)
            at -= left
            left += part.start
            rows[each, left], rows[each, left + 1] = 1 - at, at
        return both[0], both[1]

    def gauges(self, seen: Observations) -> list[tuple[Array, float, float]]:
        """For each gauge that was read: its row, its value and its variance."""
        found = []
        if self.gauge_x is not None and not math.isnan(seen.depth):
            found.append((self.rows(np.array([self.gauge_x]))[0][0], seen.depth, GAUGE_SD_M**2))
        if not math.isnan(seen.inflow):
            variance = (INFLOW_GAUGE_SD * seen.inflow) ** 2 + 1e-6
            found.append((self.rows(np.zeros(1))[1][0], seen.inflow, variance))
        return found


class Estimator(Protocol):
    """Follows unsteady flow. Made as `Estimator(model, ...)`, then started or restored."""

    def start(self, mean: Array, root: Array) -> None:
        """From a state and a square root of its covariance."""

    def mean(self) -> Array: ...
    def covariance(self, rows: Array) -> Array:
        """Of `rows @ state`."""

    def advance(self, span_s: float) -> None: ...
    def update(self, seen: Observations, scatter: Scatter) -> None: ...
    def forget(self, drifter: str) -> None: ...
    def save(self) -> dict[str, object]: ...
    def restore(self, saved: Mapping[str, Any]) -> None: ...
