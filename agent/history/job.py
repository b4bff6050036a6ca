"""A monitor and the recorded rows to run it over, for `replay` and `fit`."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import takewhile

from agent.base.errors import UserError
from agent.base.output import number, say
from agent.base.progress import bar, progress
from agent.base.records import Estimate, Figures, MonitorEntry
from agent.base.times import format_time
from agent.monitors.checks import Checks
from agent.monitors.contract import FEWEST_READINGS
from agent.monitors.keys import ROLES, assign, bind_keys, flag_of
from agent.monitors.models import model_class
from agent.monitors.office import Fitted, Replay, ReplayedRow, ReplayRequest, Training
from agent.monitors.runner import MonitorRunner
from agent.monitors.scores import Scores
from agent.tables.series import Row, Series, open_series


def open_replay(request: ReplayRequest, stack: ExitStack) -> Replay:
    return model_class(request.section["model"]).replay(request, stack) or Job(request, stack)


def _bind(request: ReplayRequest, series: Series) -> MonitorEntry:
    table = dict(request.section)
    for assignment in request.assignments:
        assign(table, assignment)
    table |= request.flags
    if "value" in table or table.keys().isdisjoint(model_class(table["model"]).in_place_of_value):
        given = None if "value" not in table else str(table["value"])
        table["value"] = series.column(given, "--value").name
    # Once more with the columns' own names, so that two spellings of one are seen as one.
    for key, name in bind_keys(table).settings.channels()[1:]:
        if key in ROLES:
            found, named = series.column(name, flag_of(key)).name, table[key]
            table[key] = (
                [found if n == name else n for n in named] if type(named) is list else found
            )
    return bind_keys(table)


class Job:
    """A Replay of files that have a row of inputs for each time."""

    def __init__(self, request: ReplayRequest, stack: ExitStack, fitting: bool = False) -> None:
        self._request, self._fitting = request, fitting
        self._series = series = stack.enter_context(open_series(request.files, request.options))
        self.entry = _bind(request, series)
        self._inputs = [series.column(n, flag_of(key)) for key, n in self.entry.settings.channels()]
        model_class(self.entry.model).check_columns(self._inputs)
        self.name = request.monitor or self._inputs[0].name
        self.runner = runner = MonitorRunner(self.name, self.entry, self._inputs[0].unit)
        self.total = sum(1 for _ in series.rows(self._inputs))
        if fitting or request.train_until_s is not None:
            with bar("tuning", " rows"):
                runner.start(runner.model.tune(self.entry.settings, self._training_rows))
            runner.monitor.training = True
        self.units: Mapping[str, str] = {column.name: column.unit for column in self._inputs}
        self._places = list({column.name: i for i, column in enumerate(self._inputs)}.values())
        self.columns: Sequence[str] = runner.monitor.columns
        self.header: Sequence[str] = (
            "time",
            "value",
            "forecast",
            "sd",
            "alarm",
            "spike",
            *self.columns,
        )
        self.checks, self._scores, self._watched = Checks(FEWEST_READINGS), Scores(), False

    def _training_rows(self) -> Iterator[Row]:
        rows, until_s = self._series.rows(self._inputs), self._request.train_until_s
        return rows if until_s is None else takewhile(lambda row: row.time_s < until_s, rows)

    def _is_fitted(self, row: Row) -> bool:
        return self.runner.model.fits_blank_rows or not math.isnan(row.values[0])

    def times(self) -> Iterator[float]:
        if self._fitting:
            return (row.time_s for row in self._training_rows() if self._is_fitted(row))
        return (row.time_s for row in self._series.rows(self._inputs))

    def _step(self, row: Row, checked: bool) -> ReplayedRow:
        runner, y = self.runner, row.values[0]
        estimate = runner.step(
            row.time_s, dict(zip(runner.channels, row.values, strict=True)), True
        )
        assert estimate is not None
        if checked and not math.isnan(y):
            runner.monitor.check(self.checks, y, estimate)
        inputs = [row.values[i] for i in self._places]
        return ReplayedRow(row.time_s, inputs, estimate, runner.conditions())

    def rows(self) -> Iterator[ReplayedRow]:
        runner, until_s = self.runner, self._request.train_until_s
        for row in self._series.rows(self._inputs):
            if runner.monitor.training and until_s is not None and row.time_s >= until_s:
                runner.monitor.finish_training()
                if not runner.watching:
                    say(f"under {FEWEST_READINGS} readings precede --train-until; learning goes on")
            self._watched = self._watched or runner.watching
            checked = self._request.reported and self._watched and not runner.monitor.training
            y, (time_s, inputs, estimate, found, _) = row.values[0], self._step(row, checked)
            self._scores.add(y, estimate, self._watched)
            cells = [format_time(time_s), "" if math.isnan(y) else repr(y)]
            cells += [number(estimate.forecast, 12), number(estimate.sd, 7)]
            cells += [";".join([c.kind for c in found]), "1" if estimate.spike else "0"]
            cells += [number(estimate.more.get(column, math.nan)) for column in self.columns]
            yield ReplayedRow(time_s, inputs, estimate, found, cells)

    def summary(self) -> list[str]:
        if self._scores.count:
            return [f"after learning, {self._scores.sentence(self.runner.unit)}"]
        learning = "the monitor was still learning at the last row, so it could raise no alarm"
        return [] if self._watched else [learning]

    def outcome(self) -> tuple[Figures, list[str]]:
        told = f"After learning, {self._scores.sentence(self.runner.unit)}."
        return self.runner.describe(), [told] if self._scores.count else []

    def fit(self, new_zero: bool, observe: Callable[[ReplayedRow], None] | None = None) -> Fitted:
        runner = self.runner

        def steps() -> Iterator[tuple[float, Estimate]]:
            for row in progress(self._training_rows(), "training", self.total):
                if not self._is_fitted(row):  # its inputs count, and no forecast is wanted
                    inputs = dict(zip(runner.channels[1:], row.values[1:], strict=True))
                    runner.step(row.time_s, inputs, True)
                    continue
                stepped = self._step(row, True)
                if observe:
                    observe(stepped._replace(conditions=()))
                yield row.values[0], stepped.estimate

        given = steps(), self._training_rows, self.checks, runner.describe
        try:
            return runner.monitor.fit(Training(self.name, runner.unit, new_zero, *given))
        except UserError as error:
            raise UserError(f"{self._request.files[0]}: {error}") from None
