"""The report of `replay` and `fit`: a monitor's panel, gathered row by row in fixed memory."""

import math
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from agent.alarms.conditions import Condition
from agent.base.records import Estimate
from agent.base.words import duration, figure, period, spread, stamp
from agent.history.job import Job
from agent.monitors.checks import Checks
from agent.monitors.regression.monitor import FEWEST_READINGS, RegressionMonitor
from agent.store.columns import EstimateColumns, bounds
from agent.tables.series import Row
from agent.web.charts import Mark
from agent.web.consistency import checks_panel
from agent.web.panels import Subject, monitor_panel
from agent.web.render import render
from agent.web.series import Thinner

_MOST_FINDINGS = 500


class Table(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    remark: str = ""


def document(command: str, files: Sequence[str], **context: Any) -> str:
    """`context` has the style and the words of the verdict, and sentences, panels and tables."""
    names = ", ".join("standard input" if f == "-" else os.path.basename(f) for f in files)
    frame = {"live": False, "made_s": time.time(), "command": command, "files": names}
    return render("results.html", frame | context)


class Replayed:
    def __init__(
        self,
        name: str,
        model: str,
        settings: Any,
        units: Mapping[str, str],
        columns: Sequence[str],
        times: Iterable[float],
    ) -> None:
        """`units` are the inputs', `columns` the model's own, and `times` those of all rows."""
        self.name, self._units, self._columns = name, units, EstimateColumns(columns)
        self._more = columns
        self._settings = {"model": model, **_plain(settings)}
        first_s, last_s = math.inf, -math.inf
        for time_s in times:
            first_s, last_s = min(first_s, time_s), max(last_s, time_s)
        self._span = (first_s, max(last_s, first_s + 1)) if first_s <= last_s else (0.0, 1.0)
        names = [*units, *(f"{name}.{column}" for column in self._columns.names)]
        self._thinner = Thinner(names, *self._span)
        self.checks = Checks(FEWEST_READINGS)
        self.marks: list[Mark] = []
        self._open: dict[str, Mark] = {}
        self._findings: list[tuple[str, str, str]] = []
        self._raised, self._reading = 0, math.nan

    def add(
        self, time_s: float, inputs: Sequence[float], estimate: Estimate, found: Iterable[Condition]
    ) -> None:
        lows, highs = list(inputs), list(inputs)
        more = (estimate.more.get(column, math.nan) for column in self._more)
        self._columns.extend([estimate.forecast, estimate.sd, *more], lows, highs)
        self._thinner.add(time_s, bounds(lows, highs))
        self._reading = inputs[0] if inputs and not math.isnan(inputs[0]) else self._reading
        holding = {condition.kind: condition for condition in found}
        for kind, mark in list(self._open.items()):
            if kind not in holding or holding[kind].severity != mark.style:
                self.marks.append(self._open.pop(kind)._replace(until_s=time_s))
                del self.marks[:-_MOST_FINDINGS]
        for kind, condition in holding.items():
            if kind not in self._open:
                self._open[kind] = Mark(time_s, math.inf, kind, condition.severity or "warning")
                self._raised += 1
                if len(self._findings) < _MOST_FINDINGS:
                    self._findings.append((stamp(time_s), kind, condition.text))

    def html(
        self,
        command: str,
        files: Sequence[str],
        now: Mapping[str, Any],
        sentences: Sequence[str] = (),
        tables: Sequence[Table] = (),
    ) -> str:
        """`now` is what the monitor says of itself."""
        drawn = self._thinner.result(), self._span, [*self.marks, *self._open.values()]
        now = {**now, "reading": self._reading}
        panel = monitor_panel(Subject(self.name, self._settings, self._units, now, *drawn))
        panel = panel._replace(checks=checks_panel(self.checks.result()), state="")
        if self._findings:
            more = f"The first {_MOST_FINDINGS}." if self._raised > _MOST_FINDINGS else ""
            tables = [Table("Alarms", ("Raised", "Kind", "What"), self._findings, more), *tables]
        style, word = self._verdict(now.get("state") == "learning")
        from_s, until_s = self._span
        return document(
            command,
            files,
            style_of_verdict="unknown" if command == "fit" else style,
            word="Fitted" if command == "fit" else word,
            scope=f"{duration(until_s - from_s)}, {stamp(from_s)} to {stamp(until_s)}",
            sentences=sentences,
            panels=[panel],
            elements=[],
            tables=tables,
        )

    def _verdict(self, learning: bool) -> tuple[str, str]:
        if self._open:
            style = min(mark.style for mark in self._open.values())
            return style, f"Still active: {', '.join(self._open)}"
        if self._raised:
            return "unknown", f"{self._raised} alarm{'s' * (self._raised > 1)}, now cleared"
        return ("unknown", "Still learning") if learning else ("normal", "No alarm")


class JobReport(Replayed):
    """For a job that has been tuned, if it is to be, and the rows that it will be given."""

    def __init__(self, job: Job, rows: Iterable[Row]) -> None:
        self._runner = runner = job.runner
        self._places = {column.name: index for index, column in enumerate(job.columns)}
        units = {column.name: column.unit for column in job.columns}
        times = (row.time_s for row in rows)
        entry = job.entry
        super().__init__(
            runner.name, entry.model, entry.settings, units, runner.monitor.columns, times
        )

    def note_training(self, until_s: float | None) -> None:
        if until_s is not None:
            self.marks.append(Mark(until_s, until_s, "training ends", "note"))

    def add_row(self, row: Row, estimate: Estimate, checked: bool) -> None:
        monitor, inputs = self._runner.monitor, [row.values[i] for i in self._places.values()]
        self.add(
            row.time_s, inputs, estimate, () if monitor.training else self._runner.conditions()
        )
        if not checked or (inputs and math.isnan(inputs[0])):
            return
        if isinstance(monitor, RegressionMonitor):
            self.checks.add(monitor.main)
        elif self._settings.get("value"):
            self.checks.add_reading(row.values[0], estimate)


def fit_tables(report: Mapping[str, Any], settings: Mapping[str, Any]) -> list[Table]:
    """From what `fit --json` prints."""
    monitor, office = report["monitor"], report.get("least_squares")
    rows = [
        (key, ", ".join(map(str, v)) if type(v) is list else str(v)) for key, v in settings.items()
    ]
    tables = [Table("Tuned settings", ("Key", "Value"), rows)]
    cycles = [
        (period(each["period_s"]), figure(each["amplitude"], monitor["unit"]), f"{each['p']:.2g}")
        for each in monitor.get("harmonics", ())
    ]
    tables.append(Table("Harmonics", ("Period", "Amplitude", "p"), cycles))
    fits = [monitor.get("coefficients", ())]
    fits += [office["coefficients"]] if office and office["same_terms"] else []
    terms = [
        (each[0]["term"], *(spread(c["value"], c["sd"]) for c in each))
        for each in zip(*fits, strict=True)
    ]
    headings = ("Term", "Filter", "Least squares")[: 1 + len(fits)]
    return [table for table in (*tables, Table("Coefficients", headings, terms)) if table.rows]


def _plain(settings: Any) -> Any:
    """As its section of the configuration would be."""
    if not hasattr(settings, "_asdict"):
        return settings
    return {key: _plain(value) for key, value in settings._asdict().items() if value is not None}
