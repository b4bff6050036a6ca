"""Runs the river monitor over recorded fixes, and prints a row of CSV for each time."""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from typing import Any

from agent.base.errors import UserError
from agent.base.output import number, say, when
from agent.base.times import format_time
from agent.commands.reporting import write_report
from agent.config.site import load_site
from agent.filters.river.model import Fix
from agent.history.job import progress
from agent.history.keys import assign, bind_keys
from agent.monitors.river.fixes import Fixes, FixRow
from agent.monitors.river.monitor import Monitor
from agent.monitors.river.settings import LENGTHS_M, RECORDED, SECTION_COLUMNS
from agent.tables.options import table_options

_COLUMNS = ("discharge", "discharge_sd", "stage", "stage_sd")
_GAUGES = ("gauge", "inflow_gauge")
_MOST_AT_ONCE = 1000


def main(args: argparse.Namespace) -> int:
    table = _table(args)
    with ExitStack() as stack:
        gauges = {key: str(table[key]) for key in _GAUGES if table.get(key)}
        fixes = Fixes(args.files, table_options(args), gauges, stack)
        if fixes.by_latitude and "centre_line" not in table:
            bind_keys({"length": LENGTHS_M.high} | table)  # the width, before the line is known
            table["centre_line"] = _centre_line(fixes, table["width"])
        monitor = Monitor(args.monitor or "river", bind_keys(table).settings, "")
        sections, report = monitor.settings.sections, None
        if args.report:
            from agent.web.replayed_river import RiverReport

            report = RiverReport(monitor, (time_s for time_s, _ in fixes.by_time()))
        named = [f"{name}_{column}" for name in sections for column in SECTION_COLUMNS]
        print(",".join(("time", *_COLUMNS, "alarm", *named)))
        times, active, verdicts = fixes.by_time(), dict[str, Any](), Counter[str]()
        for time_s, rows in (
            times if sys.stdout.isatty() else progress(times, "replay", fixes.total)
        ):
            seen, stage, inflow = _seen(monitor, rows)
            see = report.see if report else monitor.see
            verdicts.update(see(time_s, seen, stage, inflow) + ["in excess" for _ in rows])
            conditions = list(monitor.conditions())
            for c in conditions:
                if active.get(c.kind) not in (c.severity, "critical"):
                    say(f"{when(time_s)} {c.kind}: {c.text}")
            active = {c.kind: c.severity for c in conditions}
            mid, *others = monitor.sections([monitor.reach.length_m / 2, *sections.values()])
            cells = [format_time(time_s), *(number(mid[column], 7) for column in _COLUMNS)]
            cells.append(";".join(active))
            cells += [number(at[column], 7) for at in others for column in SECTION_COLUMNS]
            print(",".join(cells))
    lines = _sum_up(monitor, verdicts)
    for line in lines:
        say(line)
    if report:
        write_report(args.report, report.page(args.files, lines))
    return 0


def _table(args: argparse.Namespace) -> dict[str, Any]:
    """The monitor's keys, with the file in place of the radio."""
    for flag in ("value", "temperature", "flow_depth", "velocity"):
        if getattr(args, flag, None):
            raise UserError(f"--{flag.replace('_', '-')} does not apply to the river model")
    table: dict[str, Any] = {}
    if args.monitor:
        given = load_site(args.config, args.data_dir).source.table["monitors"][args.monitor]
        # Its gauges are channels of the station, which a file of fixes need not have.
        table = {key: value for key, value in given.items() if key not in _GAUGES}
        gauge_at = table.pop("gauge_at", None)
        if gauge_at is not None and args.level:
            table["gauge_at"] = gauge_at
    for assignment in args.set:
        assign(table, assignment)
    if args.level:
        table["gauge"] = args.level
    return table | {"model": "river", "drifters": [RECORDED]}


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


def _sum_up(monitor: Monitor, verdicts: Counter[str]) -> list[str]:
    used = verdicts.pop("afloat", 0)
    words = {"": "repeated or wild", "waiting": "before a release", "outside": "outside the reach"}
    left = ", ".join(f"{count} {words.get(why, why)}" for why, count in verdicts.most_common())
    lines = [f"used {used} fixes" + (f"; left out: {left}" if left else "")]
    return lines + ["nothing was measured, so every row is the first guess"] * (
        not monitor.readings
    )
