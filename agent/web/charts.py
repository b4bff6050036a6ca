"""The geometry of a chart, for templates/chart.html to turn into SVG.

Shapes lie in a square that is stretched to the plot, and text is placed by percentages, so one
drawing suits a phone, a desktop and paper, with its lettering the same size on each.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.base.words import figure
from agent.filters.arrays import Array
from agent.monitors.panel import Level, padded
from agent.web.axes import Ticks, number_ticks, time_ticks
from agent.web.series import STEPS, Series

SIDE = 2 * STEPS  # of the square
_MOST_MARKS = 200


class Trace(NamedTuple):
    label: str  # for the legend; empty for none
    style: str  # classes in page.css. A `band` may be cut off by the scale, unless it is `whole`
    series: Series
    least_range: float = 0.0  # that the scale must have, so that noise does not look like news


class Mark(NamedTuple):
    from_s: float
    until_s: float
    label: str
    style: str  # warning, critical or note


class Shape(NamedTuple):
    style: str
    path: str


class Label(NamedTuple):
    x: float  # percentages, from the left and from the top
    y: float
    text: str
    style: str = ""


class Chart(NamedTuple):
    title: str
    unit: str
    size: str  # a class in page.css
    shapes: list[Shape]
    labels: list[Label]
    x_ticks: Ticks  # at percentages
    y_ticks: Ticks
    legend: list[tuple[str, str]]  # style and text
    remark: str = ""
    x_title: str = ""


class Frame(NamedTuple):
    """What the plot's edges stand for."""

    left: float
    right: float
    bottom: float
    top: float

    def x(self, value: float) -> float:
        return round(float(100 * (value - self.left) / (self.right - self.left)), 2)

    def y(self, value: float) -> float:
        return round(float(100 * (self.top - value) / (self.top - self.bottom)), 2)

    def line(self, xs: Sequence[float] | Array, ys: Sequence[float] | Array) -> str:
        """With round caps, a line of one point shows as a dot."""
        across = (np.asarray(xs, float) - self.left) / (self.right - self.left)
        down = (self.top - np.asarray(ys, float)) / (self.top - self.bottom)
        points = np.rint(SIDE * np.column_stack([across, down]).clip(-2, 3)).astype(int)
        moves = np.diff(points, axis=0).ravel().tolist() or [0, 0]
        return f"M{points[0, 0]} {points[0, 1]}l" + " ".join(map(str, moves)).replace(" -", "-")

    def box(self, left: float, right: float, bottom: float, top: float) -> str:
        return self.line([left, right, right, left], [bottom, bottom, top, top]) + "z"

    def x_ticks(self, ticks: Ticks | None = None) -> Ticks:
        ticks = number_ticks(self.left, self.right, 8) if ticks is None else ticks
        return [(self.x(value), text) for value, text in ticks]

    def y_ticks(self, most: int = 6) -> Ticks:
        ticks = number_ticks(min(self.bottom, self.top), max(self.bottom, self.top), most)
        return [(self.y(value), text) for value, text in ticks]


def time_chart(
    title: str,
    unit: str,
    span: tuple[float, float],
    traces: Sequence[Trace],
    levels: Sequence[Level] = (),
    marks: Sequence[Mark] = (),
    size: str = "",
    remark: str | None = None,
    ticks: Ticks | None = None,
    downwards: bool = False,
) -> Chart:
    """The traces are drawn in order. The last one gets the remark, unless another is given."""
    traces = [trace for trace in traces if len(trace.series.time_s)]
    if not traces:
        return Chart(title, unit, size, [], [], [], [], [], "Nothing is stored for this time.")
    least, most = _scale(traces, levels)
    frame = Frame(*span, most, least) if downwards else Frame(*span, least, most)
    shapes, labels = _marks(frame, marks)
    shapes += [shape for trace in traces for shape in _shapes(frame, trace)]
    legend = [(trace.style, trace.label) for trace in reversed(traces) if trace.label]
    beyond = []
    for level in levels:
        text = f"{level.label} {figure(level.value, unit)}"
        if least <= level.value <= most:
            shapes.append(Shape(f"level {level.style}", frame.line(span, [level.value] * 2)))
            legend.append((f"level {level.style}", text))
        else:
            beyond.append(text)
    legend += [("", f"off the chart: {', '.join(beyond)}")] * bool(beyond)
    if remark is None:
        _, low, high = traces[-1].series
        sd = (most - least) / 30
        remark = f"lowest {figure(low.min(), '', sd)}, highest {figure(high.max(), unit, sd)}"
    axes = frame.x_ticks(ticks or time_ticks(*span)), frame.y_ticks(4 if size == "low" else 6)
    return Chart(title, unit, size, shapes, labels, *axes, legend, remark)


def _scale(traces: Sequence[Trace], levels: Sequence[Level]) -> tuple[float, float]:
    firm = [trace.series for trace in traces if "band" not in trace.style or "whole" in trace.style]
    firm = firm or [trace.series for trace in traces]
    low, high = min(s.low.min() for s in firm), max(s.high.max() for s in firm)
    values = [low, high, *(level.value for level in levels if level.kept)]
    for trace in traces:
        # A model that is still learning has a band many times the readings' range.
        _, lows, highs = trace.series
        reach = max((high - low) / 4, float(np.median(highs - lows)))
        values += [lows[lows >= low - reach].min(initial=low)]
        values += [highs[highs <= high + reach].max(initial=high)]
    half = max(trace.least_range for trace in traces) / 2
    values += [(low + high) / 2 - half, (low + high) / 2 + half]
    reach = (max(values) - min(values)) / 2
    values += [each.value for each in levels if low - reach <= each.value <= high + reach]
    return padded(map(float, values))


def _shapes(frame: Frame, trace: Trace) -> list[Shape]:
    times, low, high = trace.series
    steps = np.diff(times)
    # A step much longer than those on both sides of it is a gap in the record.
    beside = (
        np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1])) if len(steps) > 1 else steps
    )
    least = 8 * (frame.right - frame.left) / STEPS
    cuts = np.flatnonzero((steps > 3.5 * beside) & (steps > least)) + 1
    if "dots" in trace.style:
        cuts = np.arange(1, len(times))
    thick, parts = bool((high > low).any()), []
    for x, bottom, top in zip(*(np.split(each, cuts) for each in trace.series), strict=True):
        if thick:
            parts.append(frame.line(np.append(x, x[::-1]), np.append(top, bottom[::-1])) + "z")
        else:
            parts.append(frame.line(x, top))
    return [Shape(trace.style + " filled" * thick, "".join(parts))]


def _marks(frame: Frame, marks: Sequence[Mark]) -> tuple[list[Shape], list[Label]]:
    """Where labels would collide, the later mark keeps its own."""
    shapes, labels, free = [], [], math.inf
    inside = [m for m in marks if m.until_s >= frame.left and m.from_s <= frame.right]
    for mark in sorted(inside, reverse=True)[:_MOST_MARKS]:
        left, right = max(mark.from_s, frame.left), min(mark.until_s, frame.right)
        shapes.append(Shape(f"span {mark.style}", frame.box(left, right, frame.bottom, frame.top)))
        if left == mark.from_s:
            edge = frame.line([left, left], [frame.bottom, frame.top])
            shapes.append(Shape(f"edge {mark.style}", edge))
        x, width = frame.x(left), 2.6 * len(mark.label)  # on a phone
        start = min(x, 100 - width)
        if mark.label and start + width <= free:
            labels.append(Label(x, 0, mark.label, f"flag {mark.style}" + " end" * (start < x)))
            free = x - width if start < x else x
    return shapes, labels
