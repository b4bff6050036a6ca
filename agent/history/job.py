"""A monitor and the recorded rows to run it over, from the arguments of `replay` and `fit`."""

import argparse
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import takewhile
from typing import Any, TypeVar

from agent.base.errors import UserError, nearest
from agent.base.progress import bar
from agent.base.records import Estimate
from agent.config.site import load_site
from agent.history.keys import ROLES, assign, bind_keys, flag_of
from agent.monitors import MONITORS
from agent.monitors.runner import MonitorRunner
from agent.tables.options import add_table_arguments, table_options
from agent.tables.series import Column, Row, Series, open_series

T = TypeVar("T")
_NOT_METRIC = ("mm", "cm", "ft", "feet", "in", "mm/s", "cm/s", "ft/s", "fps", "kn", "knots", "km/h")


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="tables; - is standard input")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--model", choices=list(MONITORS), help="default: dlm")
    which.add_argument(
        "--monitor", metavar="NAME", help="take model, settings and columns from the configuration"
    )
    parser.add_argument("--value", metavar="COL", help="the column to monitor")
    parser.add_argument(
        "--level", metavar="COL", help="the reservoir's level for hst; a stage gauge for river"
    )
    parser.add_argument(
        "--temperature",
        metavar="COL",
        action="extend",
        nargs="+",
        help="for dlm and hst; may be repeated",
    )
    parser.add_argument("--flow-depth", metavar="COL", help="in metres, for scour")
    parser.add_argument("--velocity", metavar="COL", help="in m/s, for scour")
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="a key of the monitor's configuration section; may be repeated",
    )
    add_table_arguments(parser)


def model_of(args: argparse.Namespace) -> str:
    if args.monitor:
        entry = load_site(args.config, args.data_dir).monitors.get(args.monitor)
        return entry.model if entry else ""
    return str(args.model or "dlm")


class Job:
    def __init__(self, args: argparse.Namespace, series: Series) -> None:
        self.data_dir: str | None = args.data_dir
        table: dict[str, Any] = {"model": args.model or "dlm"}
        if args.monitor:
            site = load_site(args.config, args.data_dir)
            if args.monitor not in site.monitors:
                advice = nearest(args.monitor, site.monitors)
                raise UserError(f"--monitor: there is no monitor {args.monitor!r}; {advice}")
            table, self.data_dir = (
                site.source.table["monitors"][args.monitor],
                site.station.data_dir,
            )
        for assignment in args.set:
            assign(table, assignment)
        if table["model"] != "scour" and (args.flow_depth or args.velocity):
            raise UserError("--flow-depth and --velocity are for --model scour")
        table |= {role: getattr(args, role) for role in ROLES if getattr(args, role)}
        if "value" in table or not table.keys() & {"tags", "signal"}:
            table["value"] = series.column(_text(table.get("value")), "--value").name
        # Once more with the columns' own names, so that two spellings of one are seen as one.
        for key, name in bind_keys(table).settings.inputs()[1:]:
            if key not in ROLES:
                continue
            found, given = series.column(name, flag_of(key)).name, table[key]
            table[key] = (
                [found if n == name else n for n in given] if type(given) is list else found
            )
        self.entry = bind_keys(table)
        self.columns: list[Column] = [
            series.column(name, flag_of(key)) for key, name in self.entry.settings.inputs()
        ]
        if self.entry.model == "scour":
            refuse_other_units(self.columns)
        self._series = series
        self.runner = MonitorRunner(
            args.monitor or self.columns[0].name, self.entry, self.columns[0].unit
        )
        self.total = sum(1 for _ in self.rows())

    def rows(self, until_s: float | None = None) -> Iterator[Row]:
        rows = self._series.rows(self.columns)
        return rows if until_s is None else takewhile(lambda row: row.time_s < until_s, rows)

    def tune(self, until_s: float | None) -> None:
        """Starts the monitor afresh, in training, with settings tuned on the rows before then."""
        module = import_module(MONITORS[self.entry.model])
        with bar("tuning", " rows"):
            self.runner.start(module.tune(self.entry.settings, lambda: self.rows(until_s)))
        self.runner.monitor.training = True

    def note(self, row: Row) -> None:
        """Takes in the row's inputs only."""
        values = dict(zip(self.runner.channels[1:], row.values[1:], strict=True))
        self.runner.step(row.time_s, values, time_known=True)

    def step(self, row: Row) -> Estimate:
        values = dict(zip(self.runner.channels, row.values, strict=True))
        estimate = self.runner.step(row.time_s, values, time_known=True)
        assert estimate is not None
        return estimate


@contextmanager
def open_job(args: argparse.Namespace) -> Iterator[Job]:
    with open_series(args.files, table_options(args)) as series:
        yield Job(args, series)


def refuse_other_units(columns: Iterable[Column]) -> None:
    for column in columns:
        if column.unit.lower() in _NOT_METRIC:
            raise UserError(f"{column.name!r} is in {column.unit}; scour takes metres and m/s")


def progress(rows: Iterable[T], what: str, total: int) -> Iterable[T]:
    shown: Iterable[T] = bar(what, " rows", rows, total)
    return shown


def _text(value: object) -> str | None:
    return None if value is None else str(value)
