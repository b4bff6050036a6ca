"""The pictures that are not charts against time: a pier in its scour hole, and a reach."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agent.base.records import BAND_SD
from agent.base.words import duration, figure, stamp
from agent.filters.arrays import Array
from agent.monitors.river.centre_line import CentreLine
from agent.web.charts import Chart, Frame, Label, Shape, padded
from agent.web.series import Series

# Across the pier's picture, which is not to scale that way.
_PIER, _FOOTING, _RIM = 0.07, 0.13, 0.72
_ACROSS = np.linspace(-1, 1, 81)


def outlook(now: Mapping[str, Any]) -> tuple[Series, Series] | None:
    """A scour monitor's forecast: its band, and its line."""
    if not now.get("outlook"):
        return None
    times, mean, sd = (
        np.array([p[k] for p in now["outlook"]]) for k in ("time_s", "estimate", "sd")
    )
    return Series(times, mean - BAND_SD * sd, mean + BAND_SD * sd), Series(times, mean, mean)


def _hole(depth_m: float) -> Array:
    """The bed's height across the picture. Only the depth at the pier is known."""
    out = ((np.abs(_ACROSS) - _FOOTING) / (_RIM - _FOOTING)).clip(0, 1)
    return np.asarray(-depth_m * (1 + np.cos(np.pi * out)) / 2)


def pier(settings: Mapping[str, Any], now: Mapping[str, Any]) -> Chart:
    scour_m, half_m = now["estimate"], BAND_SD * (now.get("estimate_sd") or 0)
    critical_m, water_m = settings.get("critical_depth"), now.get("flow_depth")
    tags, ahead = now.get("tags", ()), (now.get("outlook") or [None])[-1]
    depths = [scour_m + half_m, now.get("deepest") or 0, critical_m or 0, 0.5]
    depths += [tag["depth"] for tag in tags] + ([ahead["estimate"]] if ahead else [])
    deepest_m = max(depths)
    frame = Frame(-1, 1, -1.2 * deepest_m, max(water_m or 0, -scour_m) + 0.3 * deepest_m)

    def under(heights: Array) -> str:
        return frame.line([-1, *_ACROSS, 1], [frame.bottom, *heights, frame.bottom]) + "z"

    shapes = [
        Shape("water", frame.box(-1, 1, frame.bottom, frame.top if water_m is None else water_m))
    ]
    shapes.append(Shape("soil", under(_hole(scour_m))))
    doubt = np.append(_hole(scour_m - half_m), _hole(scour_m + half_m))
    shapes.append(Shape("band reading filled", frame.line([*_ACROSS, *-_ACROSS], doubt) + "z"))
    lines = [("reading", scour_m, "bed now")]
    if (now.get("deepest") or 0) > scour_m + half_m:
        lines.append(("faint", now["deepest"], "deepest so far"))
    if ahead:
        lines.append(
            ("lasting ahead", ahead["estimate"], f"in {duration(now['horizon_s'])} at this flow")
        )
    shapes.append(Shape("level note", frame.line([-1, 1], [0, 0])))
    shapes += [Shape(style, frame.line(_ACROSS, _hole(depth))) for style, depth, _ in lines[::-1]]
    legend = [(style, f"{text}, {figure(depth, 'm', 0.1)}") for style, depth, text in lines]
    base_m = -critical_m if critical_m else frame.bottom
    shapes.append(Shape("concrete", frame.box(-_PIER, _PIER, base_m, frame.top)))
    labels = [Label(1, frame.y(0), "unscoured bed", "above")]
    if water_m:
        labels.append(Label(99, frame.y(water_m), f"water {figure(water_m, 'm', 1)}", "above end"))
    if critical_m:
        shapes.append(Shape("level critical", frame.line([-1, 1], [base_m] * 2)))
        shapes.append(Shape("concrete", frame.box(-_FOOTING, _FOOTING, base_m, 0.75 * base_m)))
        labels.append(Label(99, frame.y(base_m), "critical depth", "below end critical"))
        legend.append(("concrete", "pier, with its footing drawn at the critical depth"))
    for state in dict.fromkeys(tag["state"] for tag in tags):
        dots = (frame.line([-0.2], [-tag["depth"]]) for tag in tags if tag["state"] == state)
        shapes.append(Shape(f"dots large {state}", "".join(dots)))
        legend.append((f"dots large {state}", f"tag: {state}"))
    remark = "heights to scale; the hole's shape is a sketch"
    return Chart("The pier", "m", "tall", shapes, labels, [], frame.y_ticks(), legend, remark)


def reach(settings: Mapping[str, Any], now: Mapping[str, Any]) -> list[Chart]:
    """From above if it has drifters, and from the side if the monitor itself was asked."""
    charts = [_plan(settings, now)] if settings.get("drifters") else []
    return charts + ([_profile(settings, now)] if now.get("profile") else [])


def _plan(settings: Mapping[str, Any], now: Mapping[str, Any]) -> Chart:
    length_m = settings.get("length") or CentreLine(settings["centre_line"]).length_m
    half_m = settings["width"] / 2
    frame = Frame(0, length_m, -1.7 * half_m, 1.7 * half_m)
    shapes = [
        Shape("soil", frame.box(0, length_m, frame.bottom, frame.top)),
        Shape("water", frame.box(0, length_m, -half_m, half_m)),
    ]
    labels, legend = _sections(frame, settings, shapes), []
    named: list[Label] = []
    for track in now.get("tracks", {}).values():
        shapes.append(Shape("dots track", "".join(frame.line([x], [y]) for x, y in track)))
    if now.get("tracks"):
        legend.append(("dots track", f"drifters' fixes, up to {stamp(now['released_s'])}"))
    heard = now.get("drifters")  # as a stored column, this is only their number
    for source, drifter in heard.items() if isinstance(heard, dict) else ():
        name, x, status = source.rpartition(".")[2], drifter["x"], drifter["status"]
        doing = "outside the reach" if status == "outside" else status
        doing += f", {figure(drifter['speed'], 'm/s', 0.1)}" * (
            status == "afloat" and bool(drifter["speed"])
        )
        if x is None or not 0 <= x <= length_m:
            legend.append(("", f"{name}: {doing}"))
            continue
        y = min(max(drifter["y"] or 0, frame.bottom), frame.top)
        style = f"dots large {'afloat' if status == 'afloat' else 'unknown'}"
        shapes.append(Shape(style, frame.line([x], [y])))
        legend.append((style, f"{name}: {doing}"))
        label = Label(frame.x(x), frame.y(y), name, "above middle")
        if all(abs(label.x - o.x) > 3 * len(name) or abs(label.y - o.y) > 12 for o in named):
            named.append(label)
    labels, remark = labels + named, "" if legend else "no drifter was heard in this time"
    axes = frame.x_ticks(), frame.y_ticks(4)
    return Chart("The reach from above", "m", "", shapes, labels, *axes, legend, remark, _ALONG)


def _profile(settings: Mapping[str, Any], now: Mapping[str, Any]) -> Chart:
    xs, bed, stage = ([point[key] for point in now["profile"]] for key in ("x", "bed", "stage"))
    frame = Frame(0, now["length_m"], *padded([*bed, *stage], 0.25))
    outline = [xs[0], *xs, xs[-1]]
    shapes = [
        Shape(style, frame.line(outline, [frame.bottom, *heights, frame.bottom]) + "z")
        for style, heights in (("water", stage), ("soil", bed))
    ]
    shapes.append(Shape("reading", frame.line(xs, stage)))
    labels, axes = _sections(frame, settings, shapes), (frame.x_ticks(), frame.y_ticks(4))
    return Chart("Bed and water level", "m", "low", shapes, labels, *axes, [], "", _ALONG)


def _sections(frame: Frame, settings: Mapping[str, Any], shapes: list[Shape]) -> list[Label]:
    labels = []
    for name, at_m in settings.get("sections", {}).items():
        shapes.append(Shape("edge note", frame.line([at_m] * 2, [frame.bottom, frame.top])))
        x = frame.x(at_m)
        labels.append(Label(x, 0, name, "flag note" + " end" * (x > 80)))
    return labels


_ALONG = "metres downstream →"
