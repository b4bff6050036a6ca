"""The flow in a reach: an estimator while drifters are heard, and steady flow in between."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from agent.filters.random_stream import RandomStream
from agent.filters.river import profiles
from agent.filters.river.ekf import Ekf
from agent.filters.river.model import Estimator, Model, Observations
from agent.filters.river.particles import Mipf, MipfSvsf, ParticleFilter
from agent.filters.river.reach import DRY_M
from agent.filters.river.scatter import ScatterGauge
from agent.filters.river.solver import DEEPEST_M
from agent.filters.river.steady import MANNING, MANNING_SD, Steady

PARTICLE_FILTERS = {"pf": ParticleFilter, "mipf": Mipf, "mipf-svsf": MipfSvsf}
MOST_DRIFTERS = 32  # in use at once
_SILENCE = 4.0  # crossings without a fix, after which the flow is taken as steady
_STRIDES = (0.008, 0.06)  # the least and the most that an estimator goes at once, in crossings
_SCALE_SD, _HELD_SD = 0.03, 0.012  # errors that no drifter can show: surface ratio and level
_UNEVEN_SD, _UNEVEN_M = 0.08, 5000.0  # no reach this long has one cross section throughout
_MOST_STEPS = 3000  # of the solver, in one call
_ASTRAY_M, _ASTRAY = 0.1, 0.05  # from the gauge: so many metres, and this share of the depth
_MISS, _MOST_MISSES = 2.5, 3  # times the pace of a drifter, either way; and in a row


class Section(NamedTuple):
    discharge: float
    discharge_sd: float
    depth: float
    depth_sd: float
    velocity: float
    velocity_sd: float


class Flow:
    def __init__(
        self,
        steady: Steady,
        method: str = "ekf",
        particles: int = 50,
        imputations: int = 5,
        inflow_gauged: bool = False,
    ) -> None:
        self.model: Model = steady.model
        self._ungauged = not inflow_gauged and self.model.gauge_x is None
        self._speeds_only = self._ungauged and not self.model.held
        self.steady, self.rng, self.noise = steady, RandomStream(), ScatterGauge()
        self.estimator: Estimator | None = None
        # Seconds since the estimator started, so that no change of the station's clock matters.
        self.run_s = self.fix_s = 0.0
        self.heard_s: dict[str, float] = {}
        self.behind_s = 0.0  # drifters that each report at a time of their own share a stride
        self.astray = 0  # the side on which the gauge's last reading was far from the estimator
        self.misses = 0  # drifters' paces in a row that were far from the estimator's
        self.paced: list[float] = []  # the last pace, its place, and the discharge that it implied
        self.lost = False  # an estimator was dropped for going wild; the caller resets this
        self._kind, self._imputations = (method, particles), imputations

    def _make(self, method: str, particles: int) -> Estimator:
        if method == "ekf":
            return Ekf(self.model)
        return PARTICLE_FILTERS[method](self.model, self.rng, particles, self._imputations)

    def advance(self, span_s: float) -> None:
        if span_s <= 0:
            return
        if estimator := self.estimator:
            model, mean = self.model, estimator.mean()
            crossing_s = model.crossing_s(mean)
            longest_s = _MOST_STEPS * model.solver.longest_step_s(mean[model.h], mean[model.Q])
            self.run_s += span_s
            if self.run_s - self.fix_s <= _SILENCE * crossing_s and span_s <= longest_s:
                for name, heard_s in list(self.heard_s.items()):
                    if self.run_s - heard_s > _SILENCE * crossing_s:
                        self.forget(name)
                self.behind_s += span_s
                if self.behind_s >= _STRIDES[0] * crossing_s:
                    strides = math.ceil(self.behind_s / (_STRIDES[1] * crossing_s))
                    stride_s, self.behind_s = self.behind_s / strides, 0.0
                    self._attempt(lambda: estimator.advance(stride_s), strides)
                return
            self.steady.take_over(estimator)
            self._stop()
        self.steady.advance(span_s)

    def update(self, seen: Observations) -> None:
        if not math.isnan(seen.depth):
            seen = seen._replace(depth=max(seen.depth, DRY_M))
        if not self.estimator:
            self._update_steady(seen)
            if not seen.fixes:
                return
            self.estimator, seen = self._make(*self._kind), Observations(seen.fixes)
            self.estimator.start(*self.steady.unsteady())
        fixes, estimator = [], self.estimator
        for fix in seen.fixes:
            if fix.drifter not in self.heard_s and len(self.heard_s) >= MOST_DRIFTERS:
                quietest = min(self.heard_s, key=lambda name: (self.heard_s[name], name))
                if self.run_s - self.heard_s[quietest] < 30:
                    continue
                self.forget(quietest)
            self.heard_s[fix.drifter] = self.fix_s = self.run_s
            self.noise.add(self.run_s, fix)
            fixes.append(fix._replace(age_s=fix.age_s - self.behind_s))
        if fixes or not (math.isnan(seen.depth) and math.isnan(seen.inflow)):
            kept = [fix for fix in fixes if fix.drifter in self.heard_s]
            self._attempt(lambda: estimator.update(seen._replace(fixes=kept), self.noise.scatter()))
        self._heed_gauge(seen.depth)

    def _heed_gauge(self, depth: float) -> None:
        """An estimator takes a sudden rise for wild readings. At the second, it is dropped."""
        if not self.estimator or self.model.gauge_x is None or math.isnan(depth):
            return
        made = self.model.rows(np.array([self.model.gauge_x]))[0][0] @ self.estimator.mean()
        far = abs(depth - made) > _ASTRAY_M + _ASTRAY * depth
        before, self.astray = self.astray, (1 if depth > made else -1) if far else 0
        if far and self.astray == before:
            self.steady.take_over(self.estimator)
            self._stop()
            self.steady.see_depth(depth, self.model.gauge_x)

    def _update_steady(self, seen: Observations) -> None:
        if not math.isnan(seen.inflow):
            self.steady.see_inflow(seen.inflow)
        if self.model.gauge_x is not None and not math.isnan(seen.depth):
            if seen.rated:
                self.steady.see_rated(seen.depth, self.model.gauge_x, *seen.rated)
            else:
                self.steady.see_depth(seen.depth, self.model.gauge_x)
        if seen.rated and seen.fixes:
            self.steady.doubt_rating()
        if moving := sorted((fix.speed, fix.x) for fix in seen.fixes if fix.speed > 0.02):
            (speed, x), length_m = moving[len(moving) // 2], self.model.reach.length_m
            self.steady.see_speed(speed, x if 0 <= x <= length_m else length_m / 4)

    def _attempt(self, work: Callable[[], None], times: int = 1) -> None:
        """An estimator that data has driven wild is dropped. The next fix starts another."""
        assert self.estimator
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                for _ in range(times):
                    work()
                    mean = self.estimator.mean()
                    middle = mean[self.model.Q][self.model.solver.cells // 2]
                    least = self.paced[2] / _MISS if self.paced and self._ungauged else 0.0
                    if not (mean[self.model.h].max() < DEEPEST_M and middle > least):
                        raise FloatingPointError
        except (ArithmeticError, np.linalg.LinAlgError):
            self._lose()

    def check_pace(self, x: float, pace: float) -> None:
        """An estimator discounts fixes that are far off, so once it is astray it may stay so."""
        if not self.estimator:
            return
        x = min(max(x, 0), self.model.reach.length_m)
        at = self.sections([x])[0]
        made = at.velocity * self.model.surface
        self.paced = [pace, x, float(self.model.reach.flowing_area(at.depth)) * pace]
        self.paced[2] /= self.model.surface * profiles.CENTRE
        self.misses = 0 if pace / _MISS < made < pace * _MISS else self.misses + 1
        if self.misses >= _MOST_MISSES:
            self._lose()

    def _lose(self) -> None:
        self.steady.advance(7 * 86400)  # its discharge is as good as unknown
        if self.paced and self._ungauged:
            self.steady.see_speed(*self.paced[:2])
        self._stop()
        self.lost = True

    def _stop(self) -> None:
        self.estimator, self.run_s, self.fix_s, self.behind_s = None, 0.0, 0.0, 0.0
        self.astray, self.misses, self.paced = 0, 0, []
        for name in list(self.heard_s):
            self.forget(name)

    def forget(self, drifter: str) -> None:
        """It is no longer in the water of this reach."""
        self.heard_s.pop(drifter, None)
        self.noise.forget(drifter)
        if self.estimator:
            self.estimator.forget(drifter)

    def sections(self, places: list[float]) -> list[Section]:
        if self.estimator:
            rows, count = np.concatenate(self.model.rows(np.array(places))), len(places)
            mean, P = rows @ self.estimator.mean(), self.estimator.covariance(rows)
            parts = (*mean.reshape(2, -1), *P.diagonal().reshape(2, -1), P.diagonal(count))
            found = np.array(parts).T.tolist()
        else:
            found = self.steady.sections(places)
        manning = self.manning()[0]
        return [self._section(x, manning, *each) for x, each in zip(places, found)]

    def _section(
        self, x: float, manning: float, h: float, Q: float, hh: float, QQ: float, hQ: float
    ) -> Section:
        reach, gauge_x = self.model.reach, self.model.gauge_x
        # One roughness stands for many, so the fall from where the level is known is never exact.
        away_m = abs(x - (reach.length_m if gauge_x is None else gauge_x))
        hh += min(0.2 * away_m * (manning * Q / reach.conveyance(h)) ** 2, 0.06 * h) ** 2
        area, top = reach.flowing_area(h), reach.channel_top(h)
        rise = 0.0  # doubt of the depth at a known speed
        if self.model.held and gauge_x is None:  # a level that was given, and is not measured
            rise = _HELD_SD * h
        elif self._speeds_only and (self.estimator or self.steady.learned_at is not None):
            # No speed tells a deep, rough river from a shallow, smooth one, whatever a filter says.
            least = MANNING_SD * h / max(reach.steepness(h) - h * top / area, 0.2)
            rise = _root(least**2 - hh)
        more = Q * top / area * rise
        hh, QQ, hQ = hh + rise**2, QQ + more**2, hQ + rise * more
        QQ += (_SCALE_SD * Q) ** 2
        if self.estimator or self.steady.learned_at is not None:
            QQ += (_UNEVEN_SD * min(reach.length_m / _UNEVEN_M, 1) ** 2 * Q) ** 2
        per_depth = Q * top / area
        VV = (QQ - 2 * per_depth * hQ + per_depth**2 * hh) / area**2
        return Section(Q, _root(QQ), h, _root(hh), Q / area, _root(VV))

    def manning(self) -> tuple[float, float]:
        """With its standard deviation."""
        if self.estimator:
            row = np.eye(1, self.model.size, self.model.manning)
            log, variance = (row @ self.estimator.mean())[0], self.estimator.covariance(row)[0, 0]
        else:
            log, variance = self.steady.x[MANNING], self.steady.P[MANNING, MANNING]
        return math.exp(log), math.exp(log) * _root(variance + _SCALE_SD**2)

    def save(self) -> dict[str, object]:
        return {
            "steady": self.steady.save(),
            "chance": self.rng.save(),
            "noise": self.noise.save(),
            "estimator": self.estimator.save() if self.estimator else None,
            "clock": [self.run_s, self.fix_s, self.behind_s],
            "astray": self.astray,
            "paces": [self.misses, self.paced[:]],
            "kind": list(self._kind),
            "heard_s": dict(self.heard_s),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.steady.restore(saved["steady"])
        self.rng.restore(saved["chance"])
        self.noise.restore(saved["noise"])
        self.run_s, self.fix_s, self.behind_s = saved["clock"]
        self.heard_s, self.astray = dict(saved["heard_s"]), saved["astray"]
        self.estimator, (self.misses, self.paced) = None, saved.get("paces", (0, []))
        if saved["estimator"]:
            self.estimator = self._make(*saved["kind"])
            self.estimator.restore(saved["estimator"])
            if tuple(saved["kind"]) != self._kind:
                self.steady.take_over(self.estimator)
                self._stop()


def _root(variance: float) -> float:
    return math.sqrt(max(variance, 0))
