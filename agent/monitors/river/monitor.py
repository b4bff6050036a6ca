"""The `river` monitor: discharge, stage and velocity along a reach, from gauges and drifters."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from agent.alarms.conditions import Condition, amount
from agent.base.records import Estimate, Figures, Section
from agent.base.stored import StoredKeys
from agent.base.times import DAY_S
from agent.filters.river import flow
from agent.filters.river.model import GAUGE_SD_M, INFLOW_GAUGE_SD, Fix, Model, Observations
from agent.filters.river.reach import Reach
from agent.filters.river.steady import Steady
from agent.monitors import contract
from agent.monitors.contract import State, deferred
from agent.monitors.river.centre_line import CentreLine
from agent.monitors.river.drifters import Drifters
from agent.monitors.river.flood import Floods, FloodSettings
from agent.monitors.river.settings import FIX_FIELDS, SECTION_COLUMNS, Settings

_RELEASE_POLL_S, _RELEASE_LASTS_S = 2.0, 600.0
_OLDEST_FIX_S = 60.0
_SECTION = StoredKeys(
    flow.Section, "discharge", "discharge_sd", "depth", "depth_sd", "velocity", "velocity_sd"
)
_DEPTHS_M = (-0.5, 100.0)


class Monitor(contract.Monitor):
    Settings = Settings
    free_keys = ("sections", "flood", "drifters", "estimator", "particles", "imputations")
    plotted_keys = ("gauge",)
    flags = ("level",)
    reads_devices = own_units = True
    metrics = ("discharge", "stage")
    panel = staticmethod(deferred("agent.monitors.river.panel", "panel"))
    replay = staticmethod(deferred("agent.monitors.river.replay", "FixReplay"))
    needs_no_fit = "a river monitor needs no fit; it calibrates itself from its drifters"
    watching = True

    def __init__(self, name: str, settings: Any, unit: str) -> None:
        super().__init__(name, settings, unit)
        s, self.columns = settings, settings.stored()
        self.reach = reach = Reach(s.length_m(), s.width, s.side_slope, s.slope)
        self.line = CentreLine(s.centre_line) if s.centre_line else None
        self._gauge_x = reach.length_m if s.gauge_at is None else s.gauge_at
        model = Model(
            reach, s.stage is not None, self._gauge_x if s.gauge else None, s.surface_ratio
        )
        depth = min(s.width / 8, 3.0) if s.stage is None else s.stage - s.datum
        steady = Steady(model, s.inflow or None, s.manning, depth)
        self.flow = flow.Flow(steady, s.estimator, s.particles, s.imputations, bool(s.inflow_gauge))
        self.drifters = Drifters(reach.length_m, reach.top(3 * depth))
        self.flood = Floods(s.flood or FloodSettings())
        self._places = {"": reach.length_m / 2, **s.sections}
        self._others: list[float] = []
        # The time of the estimate, of the last usable fix, and of the last measurement of any kind.
        self.time_s: float | None = None
        self.fix_s: float | None = None
        self.measured_s: float | None = None
        self.misfit: float | None = None  # a stage that this reach cannot have
        self.readings, self.made = 0, list[float | None]((None, None))

    @property
    def poll_every_s(self) -> float | None:
        if self.fix_s is None or self.time_s is None or self.time_s - self.fix_s > _RELEASE_LASTS_S:
            return None
        return _RELEASE_POLL_S

    def note(self, time_s: float, values: list[float]) -> None:
        """The radio and the gauges need not be polled together, so what comes is used at once."""
        s, inflow = self.settings, math.nan
        if not (s.gauge or s.inflow_gauge):
            self._others = values  # `step` has the rest of the first fix
            return
        if s.gauge and s.inflow_gauge:
            inflow, *values = values
        if (fixes := self._fixes(values)) or not math.isnan(inflow):
            self.see(time_s, fixes, inflow=inflow)

    def step(self, time_s: float, y: float, time_known: bool) -> Estimate:
        self._advance(time_s)
        forecast = sd = math.nan
        if self.settings.gauge:
            forecast, sd = self._stage_at_gauge()
            self.see(time_s, stage=y)
        elif self.settings.inflow_gauge:
            at = self.sections([0.0])[0]
            forecast = at["discharge"]
            sd = math.hypot(at["discharge_sd"], INFLOW_GAUGE_SD * forecast)
            self.see(time_s, inflow=y)
        else:
            self.see(time_s, self._fixes([y, *self._others]))
        self.made = [None if math.isnan(value) else value for value in (forecast, sd)]
        more = {"drifters": float(len(self.flow.heard_s))}
        # Other monitors may be fed with these, and must not take a guess for a measurement.
        if self.measured_s is not None and time_s - self.measured_s <= DAY_S:
            more |= self.section_columns()
        return Estimate(forecast, sd, more=more)

    def _stage_at_gauge(self) -> tuple[float, float]:
        at = self.sections([self._gauge_x])[0]
        return at["stage"], math.hypot(at["stage_sd"], GAUGE_SD_M)

    def forecast_stage(self, time_s: float) -> tuple[float, float]:
        self.see(time_s)
        return self._stage_at_gauge()

    def section_columns(self) -> dict[str, float]:
        found = zip(self._places, self.sections(self._places.values()), strict=True)
        return {f"{name}_{c}" if name else c: at[c] for name, at in found for c in SECTION_COLUMNS}

    def _fixes(self, values: list[float]) -> list[Fix]:
        fixes, size = [], len(FIX_FIELDS)
        for k, name in enumerate(self.settings.drifters):
            lat, lon, speed, age_s = values[k * size : (k + 1) * size]
            if self.line and not math.isnan(age_s):
                fixes.append(Fix(name, *self.line.project(lat, lon), speed, max(age_s, 0.0)))
        return fixes

    def _advance(self, time_s: float) -> None:
        if self.time_s is not None:
            self.flow.advance(time_s - self.time_s)
            # Ports answer out of turn by a little; a clock that was set back does so by more.
            time_s = self.time_s if 0 < self.time_s - time_s < _OLDEST_FIX_S else time_s
        self.time_s = time_s

    def see(
        self,
        time_s: float,
        fixes: Iterable[Fix] = (),
        stage: float = math.nan,
        inflow: float = math.nan,
    ) -> list[str]:
        """Brings the estimate up to this time. Returns what `Drifters.hear` made of each fix."""
        if not math.isnan(stage) and not math.isnan(inflow):  # the alarm hears each gauge apart
            self.see(time_s, inflow=inflow)
            inflow = math.nan
        self._advance(time_s)
        usable, verdicts = {}, []
        for fix in fixes:
            if math.isnan(fix.x) and math.isnan(fix.speed):
                continue
            verdicts.append(status := self.drifters.hear(time_s, fix))
            if status == "afloat" or (status == "waiting" and math.isnan(fix.speed)):
                self.fix_s = time_s
            if status == "afloat" and fix.age_s <= _OLDEST_FIX_S:
                usable[fix.drifter] = fix
            elif status not in ("", "afloat"):
                self.flow.forget(fix.drifter)
        depth = stage - self.settings.datum - self.reach.bed(self._gauge_x)
        if not math.isnan(depth):
            self.misfit = None if _DEPTHS_M[0] < depth < _DEPTHS_M[1] else stage
            depth = depth if self.misfit is None else math.nan
        inflow = inflow if 0 <= inflow < 1e6 else math.nan
        if usable or not (math.isnan(depth) and math.isnan(inflow)):
            self.flow.update(Observations(list(usable.values()), depth, inflow))
            self.measured_s, self.readings = time_s, self.readings + 1
            if flood := self.settings.flood:
                second = bool(self.settings.gauge) and not math.isnan(inflow)
                self.flood.step(time_s, self.sections([self._places[flood.section]])[0], second)
        return verdicts

    def sections(self, places: Iterable[float]) -> list[dict[str, float]]:
        """For each, its x and SECTION_COLUMNS."""
        xs, found = list(places), []
        for x, at in zip(xs, self.flow.sections(xs), strict=True):
            stage = self.settings.datum + self.reach.bed(x) + at.depth
            found.append({"x": x, **_SECTION.dump(at), "stage": stage, "stage_sd": at.depth_sd})
        return found

    def conditions(self) -> Iterator[Condition]:
        yield from self.flood.conditions(self.name)
        if self.misfit is not None:
            bed = amount(self.settings.datum + self.reach.bed(self._gauge_x), "m")
            text = f"the gauge reads {amount(self.misfit, 'm')} where the bed is at {bed}"
            yield Condition(self.name, "sensor", "warning", f"{text}; check it, and the key datum")

    def move_clock(self, move: Callable[[float], float]) -> None:
        times = (self.time_s, self.fix_s, self.measured_s)
        self.time_s, self.fix_s, self.measured_s = (None if t is None else move(t) for t in times)
        self.drifters.move_clock(move)
        self.flood.move_clock(move)

    def describe(self) -> Figures:
        s, (manning, manning_sd) = self.settings, self.flow.manning()
        mid, *named = self.sections(self._places.values())
        profile = self.sections(self.reach.length_m * k / 10 for k in range(11))
        return {
            "readings": self.readings,
            "forecast": self.made[0],
            "sd": self.made[1],
            "estimator": s.estimator,
            "flow": "unsteady" if self.flow.estimator else "steady",
            "time_s": self.time_s,
            "length_m": self.reach.length_m,
            "width_m": s.width,
            "manning": manning,
            "manning_sd": manning_sd,
            "mid": mid,
            "sections": dict(zip(s.sections, named, strict=True)),
            "drifters": self.drifters.describe(self.time_s or 0.0),
            "profile": [
                {"x": at["x"], "bed": at["stage"] - at["depth"], "stage": at["stage"]}
                for at in profile
            ],
            "flood": s.flood and {k: v for k, v in s.flood._asdict().items() if v is not None},
        }

    @classmethod
    def remarks(cls, figures: Figures) -> Iterator[str]:
        m = figures
        if not m["readings"]:
            return
        mid = m["mid"]
        yield (
            f"mid-reach {mid['discharge']:.3g} ± {mid['discharge_sd']:.2g} m³/s, "
            f"stage {mid['stage']:.2f} ± {mid['stage_sd']:.2f} m"
        )
        for name, at in m["sections"].items():
            yield f"{name} {at['depth']:.2f} m deep at {at['velocity']:.2f} m/s"
        for name, drifter in m["drifters"].items():
            yield f"{name} {drifter['status']}"

    def save(self) -> State:
        return {
            "flow": self.flow.save(),
            "drifters": self.drifters.save(),
            "flood": self.flood.save(),
            "times": [self.time_s, self.fix_s, self.measured_s],
            "readings": self.readings,
            "made": list(self.made),
            "misfit": self.misfit,
        }

    def restore(self, saved: State) -> None:
        self.flow.restore(saved["flow"])
        self.drifters.restore(saved["drifters"])
        if self.settings.flood:
            self.flood.restore(saved["flood"])
        self.time_s, self.fix_s, self.measured_s = saved["times"]
        self.readings, self.made = saved["readings"], list(saved["made"])
        self.misfit = saved["misfit"]

    @staticmethod
    def site_layout(section: Section, source: Callable[[str], str]) -> Section:
        length_m = section.get("length") or CentreLine(section["centre_line"]).length_m
        return {
            "length_m": length_m,
            "width_m": section["width"],
            "side_slope": section.get("side_slope"),
            "slope": section.get("slope") or None,
            "datum_m": section.get("datum"),
            "gauge_at_m": section.get("gauge_at", length_m),
            "centre_line": section.get("centre_line") or None,
            "pier_at_m": section.get("sections", {}).get("pier", length_m / 2),
        }
