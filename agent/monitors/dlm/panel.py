"""A `dlm` monitor on the page."""

from agent.base.words import figure
from agent.monitors.dlm.reliability import ReliabilitySettings
from agent.monitors.panel import Curve, Level, PanelData, Subject, TimeChart
from agent.monitors.regression import office


def panel(s: Subject) -> PanelData:
    common = office.panel(s)
    facts, charts = common.facts, list(common.charts)
    if given := s.settings.get("reliability"):
        target = given.get("target", ReliabilitySettings._field_defaults["target"])
        facts.append(("Reliability index", figure(s.now.get("beta"), sd=0.1)))
        if "lowest_beta" in s.now and s.now["state"] != "learning":  # or it is only doubt
            facts.append(("Lowest ahead", figure(s.now["lowest_beta"], sd=0.1)))
        level, beta = (
            Level(target, "target", "critical", kept=True),
            Curve("", "model", s.own("beta")),
        )
        charts.append(TimeChart("Reliability index β", "", [beta], [level], lesser=True))
    subtitle = f"Watches {s.input('value')} for shifts and drifts"
    return PanelData(subtitle, facts, charts, common.remarks)
