"""Forecasts a station's scour, for the present flow or a given hydrograph, and prints CSV."""

import argparse
import math
from typing import Any

from agent.base.errors import Failure, UserError, nearest
from agent.base.output import number, print_json, say, when
from agent.base.times import DAY_S
from agent.commands.location import data_dir
from agent.commands.options import add_json
from agent.filters.scour.flow import DEEPEST_M, FASTEST_M_S
from agent.filters.scour.outlook import hours_until
from agent.history.job import refuse_other_units
from agent.station.recovery import recover
from agent.store.reader import open_store
from agent.tables.options import add_table_arguments, table_options
from agent.tables.series import open_series

_MOST_ROWS, _LONGEST_DAYS = 5000, 60
_COLUMNS = ("estimate", "sd", "p_critical")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("monitor", metavar="MONITOR", help="a scour monitor")
    parser.add_argument(
        "--hydrograph", dest="file", metavar="FILE", help="default: the present flow lasts"
    )
    parser.add_argument("--flow-depth", metavar="COL", help="the hydrograph's, in metres")
    parser.add_argument("--velocity", metavar="COL", help="the hydrograph's, in m/s")
    add_table_arguments(parser)
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    if bool(args.file) != bool(args.flow_depth or args.velocity):
        raise UserError("--hydrograph FILE goes with --flow-depth COL, --velocity COL or both")
    monitor = _monitor(args)
    now_s, critical = monitor.last[0], monitor.settings.critical_depth
    outlook = monitor.forecast(_hydrograph(args, monitor) if args.file else None)
    rows: list[dict[str, Any]] = [
        {"time": when(round(now_s + ahead.hours * 3600))}
        | dict(zip(_COLUMNS, ahead[1:], strict=True))
        for ahead in outlook
    ]
    until_h = hours_until(outlook, 0.5)
    due = None if math.isnan(until_h) else when(now_s + until_h * 3600)
    if args.json:
        print_json({"critical_depth": critical, "critical_time": due, "forecast": rows})
        return 0
    print(",".join(("time", *_COLUMNS)))
    for row in rows:
        print(",".join((row["time"], *(number(round(row[key], 4)) for key in _COLUMNS))))
    if critical:
        chance = f"{outlook[-1].chance:.0%} chance that {critical:g} m is passed"
        say(f"{chance} by {rows[-1]['time']}" + (f"; as likely as not by {due}" if due else ""))
    return 0


def _monitor(args: argparse.Namespace) -> Any:
    with open_store(data_dir(args)) as store:
        recovered = recover(store)
    runners = recovered.engine.runners if recovered else {}
    piers: dict[str, Any] = {n: p.monitor for n, p in runners.items() if p.entry.model == "scour"}
    if args.monitor not in piers:
        advice = nearest(args.monitor, piers)
        raise UserError(f"the station has run no scour monitor {args.monitor!r}; {advice}")
    if not piers[args.monitor].last:
        raise Failure(f"monitor {args.monitor} has had no reading yet")
    return piers[args.monitor]


def _hydrograph(args: argparse.Namespace, monitor: Any) -> list[tuple[float, float, float]]:
    if not args.velocity and not monitor.settings.flow_depth:
        raise UserError(f"monitor {args.monitor} knows no flow depth; give --velocity")
    now_s, found = monitor.last[0], []
    named = {"--flow-depth": args.flow_depth, "--velocity": args.velocity}
    with open_series([args.file], table_options(args)) as series:
        columns = [series.column(name, flag) for flag, name in named.items() if name]
        refuse_other_units(columns)
        for row in (row for row in series.rows(columns) if row.time_s > now_s):
            depth = row.values[0] if args.flow_depth else math.nan
            velocity = row.values[-1] if args.velocity else math.nan
            if depth < 0 or depth >= DEEPEST_M or abs(velocity) >= FASTEST_M_S:
                raise UserError(
                    f"{args.file}: at {when(row.time_s)}: expected 0 to {DEEPEST_M:g} m of water "
                    f"and under {FASTEST_M_S:g} m/s"
                )
            if not (math.isnan(depth) and math.isnan(velocity)):
                found.append((row.time_s, depth, velocity))
            if len(found) > _MOST_ROWS or row.time_s > now_s + _LONGEST_DAYS * DAY_S:
                raise UserError(
                    f"{args.file}: a hydrograph has at most {_MOST_ROWS} rows, within "
                    f"{_LONGEST_DAYS} days of the monitor's last reading at {when(now_s)}"
                )
    if not found:
        raise UserError(f"{args.file}: no flow after the monitor's last reading at {when(now_s)}")
    return found
