"""Builds the simulated reach and pier as the site's monitors describe them, roughness apart."""

from typing import Any

from agent.config.site import Site
from agent.monitors.river.centre_line import CentreLine
from sim.layout import Layout


def layout_of(site: Site) -> Layout:
    river, scour = (_first(site, model) for model in ("river", "scour"))
    plan = Layout()

    def source(name: str) -> str:
        return site.channels[name].source if name in site.channels else name

    if river:
        line = river.get("centre_line")
        length_m = river.get("length") or CentreLine(line).length_m
        plan = plan._replace(
            length_m=length_m,
            width_m=river["width"],
            side_slope=river.get("side_slope", 0.0),
            slope=river.get("slope") or plan.slope,
            datum_m=river.get("datum", 0.0),
            gauge_at_m=river.get("gauge_at", length_m),
            centre_line=line or plan.centre_line,
            pier_at_m=river.get("sections", {}).get("pier", length_m / 2),
        )
    if scour:
        signal = scour.get("signal")
        plan = plan._replace(
            pier_width_m=scour["pier_width"],
            sounder_m=scour.get("datum") or plan.sounder_m,
            tags={
                source(tag["source"]): (tag["depth"], tag.get("kind") == "vanishes")
                for tag in scour.get("tags", ())
            },
            curves={source(signal["source"]): signal["curve"]} if signal else {},
        )
    return plan


def _first(site: Site, model: str) -> Any:
    tables = site.source.table.get("monitors", {}).values()
    return next((table for table in tables if table["model"] == model), None)
