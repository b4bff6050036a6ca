"""An `hst` monitor on the page."""

from agent.base.words import figure, spread
from agent.monitors.panel import Curve, PanelData, Subject, TimeChart
from agent.monitors.regression import office


def panel(s: Subject) -> PanelData:
    common, now, unit = office.panel(s), s.now, s.units.get(s.input("value"), "")
    facts, remarks = common.facts, list(common.remarks)
    facts.append(("Irreversible part", figure(now.get("irreversible"), unit, now.get("sd"))))
    if "trend" in now:
        facts.append(("Its trend", spread(now["trend"], now["trend_sd"], f"{unit} a year", "+")))
    if now.get("outside_range"):
        remarks.append("The reservoir is outside the range of levels that the model has learned.")
    lasting = Curve("", "lasting", s.own("irreversible"), 6 * (now.get("sd") or 0))
    band = Curve("95 % band", "band lasting", s.own("irreversible_band"))
    reversible = "Reversible part, from water, season and temperature"
    charts = [
        *common.charts,
        TimeChart("Irreversible part", unit, [band, lasting], lesser=True),
        TimeChart(reversible, unit, s.estimate("reversible", ""), lesser=True),
        s.channel("Reservoir level", "level"),
    ]
    subtitle = f"Watches {s.input('value')} for movement that water and weather do not explain"
    return PanelData(subtitle, facts, charts, remarks)
