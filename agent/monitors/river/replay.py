"""Runs the river monitor over recorded fixes, several to a time, and gives a row for each time."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import islice
from typing import Any

from agent.base.errors import UserError
from agent.base.output import number, say
from agent.base.records import Estimate, Figures
from agent.base.times import format_time
from agent.base.words import stamp
from agent.filters.river.model import Fix
from agent.monitors.checks import Checks
from agent.monitors.contract import FEWEST_READINGS
from agent.monitors.keys import assign, bind_keys
from agent.monitors.office import ReplayedRow, ReplayRequest
from agent.monitors.river.fixes import Fixes, FixRow
from agent.monitors.river.monitor import Monitor
from agent.monitors.river.settings import LENGTHS_M, RECORDED, SECTION_COLUMNS

_COLUMNS = ("discharge", "discharge_sd", "stage", "stage_sd")
_GAUGES = ("gauge", "inflow_gauge")
_MOST_AT_ONCE = 1000


class FixReplay:
    def __init__(self, request: ReplayRequest, stack: ExitStack) -> None:
        table = _table(request)
        gauges = {key: str(table[key]) for key in _GAUGES if table.get(key)}
        self._fixes = fixes = Fixes(request.files, request.options, gauges, stack)
        if fixes.by_latitude and "centre_line" not in table:
            bind_keys({"length": LENGTHS_M.high} | table)  # the width, before the line is known
            table["centre_line"] = _centre_line(fixes, table["width"])
        self.name, self.entry = request.monitor or "river", bind_keys(table)
        settings, self.total, self._reported = self.entry.settings, fixes.total, request.reported
        self._monitor = Monitor(self.name, settings, "")
        self.units: Mapping[str, str] = {settings.gauge: "m"} if settings.gauge else {}
        self.columns: Sequence[str] = self._monitor.columns
        self._named = [f"{name}_{c}" for name in settings.sections for c in SECTION_COLUMNS]
        self.header: Sequence[str] = ("time", *_COLUMNS, "alarm", *self._named)
        self.checks, self._verdicts = Checks(FEWEST_READINGS), Counter[str]()
        self._busiest: tuple[int, float, Figures] = 1, 0.0, {}  # how many, when, and the drifters

    def times(self) -> Iterator[float]:
        return (time_s for time_s, _ in self._fixes.by_time())

    def rows(self) -> Iterator[ReplayedRow]:
        monitor = self._monitor
        for time_s, rows in self._fixes.by_time():
            seen, stage, inflow = _seen(monitor, rows)
            made = math.nan, math.nan
            if self._reported and self.units:
                made = monitor.forecast_stage(time_s)
                self.checks.add_reading(stage, Estimate(*made))
            verdicts = monitor.see(time_s, seen, stage, inflow)
            self._verdicts.update(verdicts + ["in excess" for _ in rows])
            if self._reported and (afloat := verdicts.count("afloat")) >= self._busiest[0]:
                self._busiest = afloat, time_s, monitor.drifters.describe(time_s)
            # Turning critical is news, as a higher stage is.
            found = [c._replace(stage=int(c.severity == "critical")) for c in monitor.conditions()]
            more = monitor.section_columns()
            cells = [format_time(time_s), *(number(more[column], 7) for column in _COLUMNS)]
            cells += [";".join(c.kind for c in found), *(number(more[c], 7) for c in self._named)]
            inputs = [stage] * len(self.units)
            yield ReplayedRow(time_s, inputs, Estimate(*made, more=more), found, cells)

    def summary(self) -> list[str]:
        words = {
            "": "repeated or wild",
            "waiting": "before a release",
            "outside": "outside the reach",
        }
        others = [(why, n) for why, n in self._verdicts.most_common() if why != "afloat"]
        left = ", ".join(f"{count} {words.get(why, why)}" for why, count in others)
        lines = [f"used {self._verdicts['afloat']} fixes" + (f"; left out: {left}" if left else "")]
        if not self._monitor.readings:
            lines.append("nothing was measured, so every row is the first guess")
        return lines

    def outcome(self) -> tuple[Figures, list[str]]:
        now, told = self._monitor.describe(), [f"{line.capitalize()}." for line in self.summary()]
        _, time_s, drifters = self._busiest
        if drifters:
            now = {**now, "drifters": drifters}
            told.append(f"The drifters are drawn as of {stamp(time_s)}, the rest at the end.")
        if not self.units:
            told.append("The consistency checks need a gauge: --level COL.")
        return now, told


def _table(request: ReplayRequest) -> dict[str, Any]:
    """The monitor's keys, with the file in place of the radio."""
    # A configured monitor's gauges are channels of the station, which a file need not have.
    level = request.flags.get("level")
    left_out = _GAUGES if level else (*_GAUGES, "gauge_at")
    table = {key: value for key, value in request.section.items() if key not in left_out}
    for assignment in request.assignments:
        assign(table, assignment)
    return table | {"drifters": [RECORDED]} | ({"gauge": level} if level else {})


def _centre_line(fixes: Fixes, width_m: float) -> list[list[float]]:
    advice = "give --set 'centre_line=[[LAT,LON],[LAT,LON],...]', from upstream"
    line, off_m = fixes.straight_line() or ([], math.inf)
    if off_m > width_m / 2 + 3 or line[0] == line[1]:
        raise UserError(f"the positions do not show a straight reach; {advice}")
    say(f"took the straight line through the positions for the centre line; or else {advice}")
    return line


def _seen(monitor: Monitor, rows: Iterator[FixRow]) -> tuple[list[Fix], float, float]:
    fixes, stage, inflow = [], math.nan, math.nan
    for row in islice(rows, _MOST_AT_ONCE):
        x, y = row.x, row.y
        if monitor.line and not math.isnan(row.latitude):
            x, y = monitor.line.project(row.latitude, row.longitude)
        fixes.append(Fix(f"{row.drifter:.0f}", x, y, row.speed))
        stage = stage if math.isnan(row.gauge) else row.gauge
        inflow = inflow if math.isnan(row.inflow_gauge) else row.inflow_gauge
    return fixes, stage, inflow
