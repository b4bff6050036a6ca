"""Each kind of monitor as its engineer would draw it, from a station or from a replayed file."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from agent.base.words import duration, figure, spread, stamp
from agent.monitors.dlm.reliability import ReliabilitySettings
from agent.web import drawings
from agent.web.charts import Chart, Level, Mark, Trace, time_chart
from agent.web.series import NOTHING, Series

Facts = list[tuple[str, str]]


class Panel(NamedTuple):
    name: str
    subtitle: str
    facts: Facts
    charts: list[Chart]
    remarks: Sequence[str] = ()
    state: str = ""  # learning, watching, why it cannot watch, or its worst alarm's severity
    acceptable: bool = False  # it has found something that `rebaseline` would accept as normal
    checks: "Panel | None" = None


class Subject(NamedTuple):
    """A monitor, and what is known of it over a span of time."""

    name: str
    settings: Mapping[str, Any]  # its section of the configuration
    units: Mapping[str, str]  # of the channels
    now: Mapping[str, Any]  # what it says of itself; at a collector, its last stored columns
    series: Mapping[str, Series]  # channels, and NAME.COLUMN as in store/columns.py
    span: tuple[float, float]
    marks: Sequence[Mark] = ()
    limits: Sequence[Level] = ()

    def input(self, key: str) -> str:
        return str(self.settings.get(key) or "")

    def own(self, column: str) -> Series:
        return self.series.get(f"{self.name}.{column}", NOTHING)

    def estimate(self, column: str, label: str, style: str = "model") -> list[Trace]:
        band = Trace("95 % band", f"band {style}", self.own(f"{column}_band"))
        return [band, Trace(label, style, self.own(column))]

    def chart(self, title: str, unit: str, traces: Sequence[Trace], *levels: Level) -> list[Chart]:
        """A lesser chart, which is left out where there is nothing to draw."""
        if not any(len(trace.series.time_s) for trace in traces):
            return []
        marks = [mark._replace(label="") for mark in self.marks]
        return [time_chart(title, unit, self.span, traces, levels, marks, "low")]

    def channel(self, title: str, key: str, unit: str = "") -> list[Chart]:
        name = self.input(key)
        trace = Trace("", "input", self.series.get(name, NOTHING))
        title += "" if name.lower() in title.lower().split() else f": {name}"
        return self.chart(title, self.units.get(name) or unit, [trace])

    def readings(self, key: str = "value", size: str = "", unit: str = "") -> Chart:
        name = self.input(key)
        traces = [
            Trace("forecast, 95 % band", "band", self.own("band")),
            Trace("readings", "reading", self.series.get(name, NOTHING)),
        ]
        title, unit = f"{name} and its forecast", self.units.get(name) or unit
        return time_chart(title, unit, self.span, traces, self.limits, self.marks, size)


def monitor_panel(subject: Subject) -> Panel:
    panel = _MODELS.get(subject.settings.get("model", ""), _stress)(subject)
    now, remarks = subject.now, list(panel.remarks)
    if now.get("state") == "learning":
        remarks.append("It is still learning what is normal. Fixed limits apply meanwhile.")
    if now.get("stand_in"):
        remarks.append("An input or the true time is missing, so a simpler model keeps watch.")
    facts = [(name, text) for name, text in panel.facts if text and not text.startswith("–")]
    return panel._replace(facts=facts, remarks=remarks, state=now.get("state", ""))


def _tracked(s: Subject) -> tuple[str, Facts]:
    unit, now = s.units.get(s.input("value"), ""), s.now
    facts = [
        ("Last reading", figure(now.get("reading"), unit, now.get("sd"))),
        ("Its forecast", spread(now.get("forecast"), now.get("sd"), unit)),
    ]
    if now.get("departure"):
        facts.append(("From normal", spread(now["departure"], now["departure_sd"], unit, "+")))
    return unit, facts


def _stress(s: Subject) -> Panel:
    _, facts = _tracked(s)
    charts = [s.readings()]
    if given := s.settings.get("reliability"):
        target = given.get("target", ReliabilitySettings._field_defaults["target"])
        facts.append(("Reliability index", figure(s.now.get("beta"), sd=0.1)))
        if "lowest_beta" in s.now and s.now["state"] != "learning":  # or it is only doubt
            facts.append(("Lowest ahead", figure(s.now["lowest_beta"], sd=0.1)))
        level = Level(target, "target", "critical", kept=True)
        charts += s.chart("Reliability index β", "", [Trace("", "model", s.own("beta"))], level)
    return Panel(s.name, f"Watches {s.input('value')} for shifts and drifts", facts, charts)


def _dam(s: Subject) -> Panel:
    (unit, facts), now, remarks = _tracked(s), s.now, []
    facts.append(("Irreversible part", figure(now.get("irreversible"), unit, now.get("sd"))))
    if "trend" in now:
        facts.append(("Its trend", spread(now["trend"], now["trend_sd"], f"{unit} a year", "+")))
    if now.get("outside_range"):
        remarks.append("The reservoir is outside the range of levels that the model has learned.")
    charts = [s.readings()]
    lasting = Trace("", "lasting", s.own("irreversible"), 6 * (now.get("sd") or 0))
    band = Trace("95 % band", "band lasting", s.own("irreversible_band"))
    charts += s.chart("Irreversible part", unit, [band, lasting])
    charts += s.chart(
        "Reversible part, from water, season and temperature", unit, s.estimate("reversible", "")
    )
    charts += s.channel("Reservoir level", "level")
    subtitle = f"Watches {s.input('value')} for movement that water and weather do not explain"
    return Panel(s.name, subtitle, facts, charts, remarks)


def _scour(s: Subject) -> Panel:
    now, critical_m, remarks = s.now, s.settings.get("critical_depth"), []
    facts = [
        ("Scour now", spread(now.get("estimate"), now.get("estimate_sd"), "m")),
        ("Deepest so far", spread(now.get("deepest"), now.get("deepest_sd"), "m")),
    ]
    if critical_m:
        facts.append(("Critical depth", figure(critical_m, "m")))
    if critical_m and (now.get("deepest") or 0) >= critical_m:
        remarks.append("The hole has been past the critical depth. Sediment may have refilled it.")
    elif (chance := now.get("p_critical")) is not None:
        within = f" within {duration(now['horizon_s'])}" if "horizon_s" in now else ""
        facts.append((f"Chance of that{within}", f"{100 * chance:.0f} %"))
    if hours := now.get("hours_to_critical"):
        facts.append(("Expected in", duration(round(3600 * hours))))
    if now.get("last_measured_s"):
        facts.append(("Bed last measured", stamp(now["last_measured_s"])))
    if now.get("flow_imputed"):
        remarks.append("The flow is not fully measured, so the forecast is wider.")
    charts = [drawings.pier(s.settings, now)] if now.get("estimate") is not None else []
    ahead, (from_s, until_s) = [], s.span
    if (found := drawings.outlook(now)) and from_s <= found[0].time_s[0] <= until_s + 1:
        s = s._replace(span=(from_s, max(until_s, float(found[0].time_s[-1]))))
        ahead = [
            Trace("", "band lasting", found[0]),
            Trace("at this flow", "lasting ahead", found[1]),
        ]
    charts.append(_scour_history(s, critical_m, ahead))
    charts += [s.readings("value", "low", "m")] if s.input("value") else []
    charts += s.channel("Depth of flow", "flow_depth", "m") + s.channel(
        "Velocity", "velocity", "m/s"
    )
    return Panel(s.name, "Follows the scour hole at a pier", facts, charts, remarks)


def _scour_history(s: Subject, critical_m: float | None, ahead: Sequence[Trace]) -> Chart:
    levels = [Level(critical_m, "critical depth", "critical", kept=True)] if critical_m else []
    traces = [Trace("deepest so far", "faint", s.own("deepest")), *ahead]
    traces += s.estimate("estimate", "scour", "reading")
    return time_chart("Depth of scour", "m", s.span, traces, levels, s.marks, downwards=True)


def _river(s: Subject) -> Panel:
    flood = s.settings.get("flood") or {}
    section = flood.get("section", "")
    prefix, place = (f"{section}_", section) if section else ("", "mid-reach")
    now = s.now.get("sections", {}).get(section) or s.now.get("mid")
    now = now or {key.removeprefix(prefix): v for key, v in s.now.items() if key.startswith(prefix)}
    units = {"discharge": "m³/s", "stage": "m", "depth": "m", "velocity": "m/s"}
    facts = [(q.capitalize(), spread(now.get(q), now.get(f"{q}_sd"), u)) for q, u in units.items()]
    facts.append(("Manning's n", spread(s.now.get("manning"), s.now.get("manning_sd"))))
    charts = drawings.reach(s.settings, s.now)
    for quantity in ("discharge", "stage"):
        keys = ((severity, f"{severity}_{quantity}") for severity in ("warning", "critical"))
        levels = [Level(flood[key], f"{level} above", level) for level, key in keys if key in flood]
        traces = s.estimate(prefix + quantity, "estimate", "reading whole")
        title = f"{quantity.capitalize()} at {place}"
        charts.append(time_chart(title, units[quantity], s.span, traces, levels, s.marks))
    charts += [s.readings("gauge", "low", "m")] if s.input("gauge") else []
    return Panel(
        s.name, f"Estimates the flow of a reach; the figures are for {place}", facts, charts
    )


_MODELS: dict[str, Callable[[Subject], Panel]] = {"hst": _dam, "scour": _scour, "river": _river}
