"""An extended Kalman filter over the river and the drifters on it.

Each drifter adds its x, its y and the lasting error of the velocity profile where it floats. So a
lost position is filled in by dead reckoning with the doubt that this leaves, and positions alone
tell the speed.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from agent.filters.arrays import Array, pack, unpack
from agent.filters.river import profiles
from agent.filters.river.model import Fix, Model, Observations, Scatter

_NUDGE = 1e-6  # for the Jacobian
_ALONG_WALK = 0.15  # m in a second's root: eddies, and GPS errors that last
_ACROSS_WALK = 0.006  # widths in a second's root
_ERROR_LASTS_S = 200.0
# With no gauge to pin the level, more roughness can pass for more discharge, without end.
_PARTIAL, _UNGAUGED_PARTIAL = 0.5, 0.1
_OUTLIER = 3.0  # standard deviations
_NOISE_SCALE = (1.5, 10.0)
_ADAPT_MEMORY, _ADAPT_GAIN = 0.1, 1.5  # in crossings, and for each


class Ekf:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.x, self.P = np.zeros(0), np.zeros((0, 0))
        self.drifters: list[str] = []
        self.noise_scale = 2.5  # scales the inflow's process noise
        self.bias = 0.0  # how far recent corrections agree; standard normal if all is well
        self.since_s = 0.0  # since the last correction

    def start(self, mean: Array, root: Array) -> None:
        self.x, self.P = mean, root @ root.T

    def mean(self) -> Array:
        return self.x[: self.model.size]

    def covariance(self, rows: Array) -> Array:
        return rows @ self.P[: self.model.size, : self.model.size] @ rows.T

    def advance(self, span_s: float) -> None:
        model, size, x = self.model, self.model.size, self.x
        F, noise = np.eye(len(x)), np.zeros(len(x))
        root = model.process_noise(x, span_s, self.noise_scale)
        if self.drifters:
            speeds, rows, _ = self._speeds()
            keep = math.exp(-span_s / _ERROR_LASTS_S)
            x[size::3] += span_s * speeds
            F[size::3] += span_s * rows
            x[size + 2 :: 3] *= keep
            F[size + 2 :: 3] *= keep
            noise[size::3] = _ALONG_WALK**2 * span_s
            noise[size + 1 :: 3] = min(_ACROSS_WALK * model.reach.width_m, 0.3) ** 2 * span_s
            noise[size + 2 :: 3] = 1 - keep * keep
        states = x[:size, None] + _NUDGE * np.eye(size, size + 1)
        model.advance(states, span_s, model.crossing_s(x))
        x[:size], F[:size, :size] = states[:, -1], (states[:, :-1] - states[:, -1:]) / _NUDGE
        P = F @ self.P @ F.T
        P[:size, :size] += root @ root.T
        P.flat[:: len(x) + 1] += noise
        self._set_covariance(P)
        self.since_s += span_s

    def _set_covariance(self, P: Array) -> None:
        self.P = (P + P.T) / 2

    def _speeds(self) -> tuple[Array, Array, Array]:
        """Each drifter's speed, its gradient, and the variance that the gradient misses."""
        model, size, state = self.model, self.model.size, self.mean()
        along, across, error = self.x[size:].reshape(-1, 3).T
        depth_rows, flow_rows = model.rows(along)
        depth, flow = depth_rows @ state, flow_rows @ state
        area, top = model.reach.flowing_area(depth), model.reach.channel_top(depth)
        # The profile bends sharply within a GPS error of the bank, so it is averaged over y.
        y_sd = np.sqrt(self.P.diagonal()[size + 1 :: 3])
        s = profiles.afloat(2 * (across + np.outer(profiles.POINTS, y_sd)) / top)
        shapes = profiles.transverse(s, state[model.centre])
        shape, tilt = profiles.WEIGHTS @ shapes, profiles.WEIGHTS * profiles.POINTS @ shapes
        bend = np.maximum(profiles.WEIGHTS @ shapes**2 - shape**2 - tilt**2, 0)
        doubt = np.sqrt(profiles.WEIGHTS @ profiles.doubt(s) ** 2 + bend)
        per_flow = model.surface / area
        surface, ratio = per_flow * flow, shape + doubt * error
        speeds, each = surface * ratio, np.arange(len(along))
        rows = np.zeros((len(along), len(self.x)))
        rows[:, :size] = (per_flow * ratio)[:, None] * flow_rows
        rows[:, :size] -= (speeds * top / area)[:, None] * depth_rows
        rows[:, model.centre] = surface * (profiles.WEIGHTS @ (1 - 6 * s**2 + 5 * s**4))
        rows[each, size + 3 * each + 1] = surface * tilt / y_sd
        rows[each, size + 3 * each + 2] = surface * doubt
        return speeds, rows, surface**2 * bend

    def update(self, seen: Observations, scatter: Scatter) -> None:
        size = self.model.size
        fixes = [self._admit(fix, scatter) for fix in seen.fixes]
        items = []  # row, innovation, variance
        for row, value, variance in self.model.gauges(seen):
            items.append(
                (np.pad(row, (0, len(self.x) - size)), value - row @ self.mean(), variance)
            )
        if fixes:
            (speeds, rows, missed), unit = self._speeds(), np.eye(len(self.x))
        for fix in fixes:
            k = self.drifters.index(fix.drifter)
            at = size + 3 * k
            then = self.x[at] - fix.age_s * speeds[k]
            items += [
                (unit[at] - fix.age_s * rows[k], fix.x - then, scatter.x**2),
                (unit[at + 1], fix.y - self.x[at + 1], scatter.y**2),
                (rows[k], fix.speed - speeds[k], scatter.speed**2 + missed[k]),
            ]
        if items := [item for item in items if not math.isnan(item[1])]:
            self._correct(*(np.array(part) for part in zip(*items)))

    def _correct(self, H: Array, e: Array, R: Array) -> None:
        PH = self.P @ H.T
        S = H @ PH + np.diag(R)
        # Past the limit, the further off an item is the less it counts.
        S += np.diag(np.maximum((e / _OUTLIER) ** 2 - S.diagonal(), 0))
        K = np.linalg.solve(S, PH.T).T
        change, drop = K @ e, K @ PH.T
        # The parameters take part of their correction (Brink's partial update): the whole would
        # let them soak up the errors of linearising, for good.
        slow = slice(self.model.manning, self.model.size)
        part = _UNGAUGED_PARTIAL if self.model.gauge_x is None else _PARTIAL
        change[slow] *= part
        drop[slow, slow] *= 1 - (1 - part) ** 2
        self.x += change
        self.model.confine(self.x)
        self._set_covariance(self.P - drop)
        at = self.model.inflow
        if (gained := K[at] @ PH[at]) > 0:
            self._adapt(float(K[at] @ e) / math.sqrt(gained))

    def _adapt(self, correction: float) -> None:
        """Corrections that keep to one side show an inflow that changes faster than was assumed."""
        span = min(self.since_s / self.model.crossing_s(self.x), _ADAPT_MEMORY)
        keep, self.since_s = math.exp(-span / _ADAPT_MEMORY), 0.0
        self.bias = keep * self.bias + math.sqrt(1 - keep * keep) * correction
        scale = self.noise_scale * math.exp(_ADAPT_GAIN * span * min(self.bias**2 - 1.2, 15))
        self.noise_scale = min(max(scale, _NOISE_SCALE[0]), _NOISE_SCALE[1])

    def _admit(self, fix: Fix, scatter: Scatter) -> Fix:
        """Places a drifter that is new or was moved. Returns what is left of the fix to use."""
        reach = self.model.reach
        if fix.drifter in self.drifters:
            at = self.model.size + 3 * self.drifters.index(fix.drifter)
            sd = math.sqrt(self.P[at, at] + scatter.x**2)
            moved = abs(fix.x - self.x[at]) > 6 * sd + 10 + 3 * abs(fix.age_s)
            if not moved and (math.isnan(fix.x) or sd < reach.length_m / 3):
                return fix
            self.forget(fix.drifter)
        x, x_sd = fix.x, scatter.x + 2 * abs(fix.age_s)
        if math.isnan(x):
            x, x_sd = reach.length_m / 4, reach.length_m / 3
        y, y_variance = 0.0, float(reach.channel_top(self.x[self.model.outlet]) / 5) ** 2
        if not math.isnan(fix.y):
            gain = y_variance / (y_variance + scatter.y**2)
            y, y_variance = gain * fix.y, gain * scatter.y**2
        self.drifters.append(fix.drifter)
        self.x, self.P = np.append(self.x, (x, y, 0.0)), np.pad(self.P, (0, 3))
        self.P[-3:, -3:] = np.diag((x_sd**2, y_variance, 1.0))
        return fix._replace(x=math.nan, y=math.nan)

    def forget(self, drifter: str) -> None:
        if drifter in self.drifters:
            at = self.model.size + 3 * self.drifters.index(drifter)
            self.drifters.remove(drifter)
            kept = np.delete(np.arange(len(self.x)), slice(at, at + 3))
            self.x, self.P = self.x[kept], self.P[np.ix_(kept, kept)]

    def save(self) -> dict[str, object]:
        return {
            "x": pack(self.x),
            "P": pack(self.P[np.triu_indices(len(self.x))]),
            "drifters": list(self.drifters),
            "pace": [self.noise_scale, self.bias, self.since_s],
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.x, self.drifters = unpack(saved["x"]), list(saved["drifters"])
        self.P, upper = np.zeros((len(self.x), len(self.x))), np.triu_indices(len(self.x))
        self.P[upper] = self.P.T[upper] = unpack(saved["P"])
        self.noise_scale, self.bias, self.since_s = saved["pace"]
