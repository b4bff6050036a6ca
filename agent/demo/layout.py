"""Lays out the simulated site as its monitors' keys describe it; the first of each model counts."""

from agent.config.site import Site
from agent.monitors.models import model_class
from sim.layout import Layout


def layout_of(site: Site) -> Layout:
    def source(name: str) -> str:
        return site.channels[name].source if name in site.channels else name

    plan = Layout()
    for section in reversed(site.source.table.get("monitors", {}).values()):
        facts = model_class(section["model"]).site_layout(section, source)
        plan = plan._replace(
            **{k: getattr(Layout(), k) if v is None else v for k, v in facts.items()}
        )
    return plan
