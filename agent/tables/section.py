"""The part of a followed file that lies under one header: turns single lines into numbers."""

import io
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import chain

from agent.base.errors import UserError
from agent.tables.cells import Kind, kind_of
from agent.tables.damage import damage_note
from agent.tables.dates import Day, split_stamp
from agent.tables.growing import HEAD_BYTES, GrowingFile
from agent.tables.missing import CODES, Surroundings, code_note
from agent.tables.names import Column, names_a_counter
from agent.tables.notes import Notes, Unclear
from agent.tables.options import TableOptions
from agent.tables.sensors import LongLayout, Survey, candidates, long_layout, stated_keys
from agent.tables.separators import Record
from agent.tables.source import Source
from agent.tables.table import MAX_COLUMNS, Block, Table
from agent.tables.timecolumn import find_time_column, note_unused
from agent.tables.timereader import NotATime, TimeReader


class Section:
    def __init__(self, table: Table, options: TableOptions, orders: dict[str, str]) -> None:
        """`orders` holds the date orders that are settled, and is added to."""
        self.table = table
        self._time = find_time_column(table, options.time)
        self._times = TimeReader(table, self._time, options, self._days, orders)
        note_unused(table, self._time)
        self._readers = {
            index: table.number_reader(index)
            for index, kind in enumerate(table.kinds)
            if index not in self._time.indexes and (kind is not Kind.TEXT or len(table.sample) < 20)
            if kind not in (Kind.DATE, Kind.CLOCK)
        }
        self._wide = {table.names[index]: index for index in self._readers}
        self.look_at(())
        self.long = self._long_layout(options.sensor)
        self._columns: dict[str, Column] = {}
        for cells in table.sample:
            self._places(cells)

    @property
    def columns(self) -> list[Column]:
        if self.long:
            return list(self._columns.values())
        return [Column(self.table.names[i], self.table.units[i]) for i in self._readers]

    def _long_layout(self, sensor: str | None) -> LongLayout | None:
        table = self.table
        numbers = [i for i in self._readers if table.kinds[i] is Kind.NUMBER]
        numbers = [i for i in numbers if not names_a_counter(table.names[i])]
        if sensor is not None:
            return long_layout(table, stated_keys(table, sensor), numbers)
        if not (indexes := candidates(table, self._time)):
            return None
        survey = Survey(table, indexes, numbers)
        for cells in table.sample:
            with suppress(ValueError):
                time_s = self._times.read_next(self._time.text(cells), -math.inf)
                survey.add([time_s], Block([0], [cells]))
        return long_layout(table, survey.keys(), numbers)

    def _places(self, cells: list[str]) -> dict[str, int]:
        """Of the values in a row, by their names."""
        if not self.long:
            return self._wide
        found = {self.long.column(self.table, cells, index): index for index in self.long.values}
        if len(self._columns) < MAX_COLUMNS:
            self._columns |= {column.name: column for column in found}
        return {column.name: index for column, index in found.items()}

    def look_at(self, lines: Iterable[bytes]) -> None:
        """Gives lines near those to come. They are read only to settle a date order or a code."""
        self._lines = lines
        self._rows: list[list[str]] | None = None
        self._far: dict[tuple[str, int, float], bool] = {}

    def _nearby(self) -> list[list[str]]:
        if self._rows is None:
            self._rows = list(self.table.sample)
            with self.table.notes.untallied():
                for raw in self._lines:
                    with suppress(UserError):
                        record = self.table.record_of(raw, 0)
                        if record and self.table.admit(record):
                            self._rows.append(record.cells)
        return self._rows

    def _days(self) -> Iterator[Day]:
        stamps = (split_stamp(self._time.text(cells)) for cells in self._nearby())
        return (stamp.day for stamp in stamps if stamp)

    def nearby_times(self) -> list[float]:
        times = []
        for cells in self._nearby():
            with suppress(ValueError):
                times.append(self._times.read_next(self._time.text(cells), -math.inf))
        return times

    def time_of(self, record: Record, previous_s: float) -> float | None:
        """None for a remark. Raises DamagedRow, or UserError where an option must settle it."""
        table, (line, cells) = self.table, record
        if not table.admit(record):
            return None
        text = self._time.text(cells)
        try:
            return self._times.read_next(text, previous_s, ties=bool(self.long))
        except ValueError as error:
            if isinstance(error, NotATime) and Kind.NUMBER not in map(kind_of, cells):
                table.notes.tally("passed over rows with neither a time nor a value", line)
                return None
            raise table.blame(line, self._time.indexes[0], text, error) from None

    def values_of(self, record: Record) -> dict[str, float]:
        places = self._places(record.cells).items()
        return {name: self._value(record, index, name) for name, index in places}

    def _value(self, record: Record, index: int, name: str) -> float:
        table, (line, cells) = self.table, record
        try:
            value = self._readers[index].read(cells[index])
        except ValueError as error:
            if isinstance(error, Unclear):
                raise table.blame(line, index, cells[index], error) from None
            if table.kinds[index] is Kind.NUMBER:
                table.notes.tally(damage_note(name), line)
            return math.nan
        if value in CODES and not table.missing.overrides and self._is_far(cells, index, value):
            table.notes.tally(code_note(value, name), line)
            return math.nan
        return value

    def _is_far(self, row: list[str], index: int, code: float) -> bool:
        sensor = self.long.sensor(row) if self.long else ""
        if (sensor, index, code) not in self._far:
            values = []
            for cells in self._nearby():
                if not self.long or self.long.sensor(cells) == sensor:
                    with suppress(ValueError):
                        values.append(self._readers[index].read(cells[index]))
            around = Surroundings(code)
            around.add(values)
            self._far[sensor, index, code] = around.is_far(1)
        return self._far[sensor, index, code]


def read_head(file: GrowingFile, start: int) -> bytes:
    """The finished lines from which a section's layout is found."""
    lines = [line for _, line in file.lines(start)]
    if len(lines) < 20 or lines[-1].startswith(b"#"):
        lines = [line for _, line in file.lines(start, HEAD_BYTES)][: len(lines) + 500]
    return b"".join(lines)


def open_section(
    head: bytes, options: TableOptions, notes: Notes, orders: dict[str, str]
) -> Section | None:
    """None while there is no row under the header."""
    if not head.strip(b"\r\n\0\xef\xbb\xbf\xff\xfe \t"):
        return None
    table = Table(Source(notes, io.BytesIO(head)), options, ExitStack(), growing=True)
    kinds = set(map(kind_of, chain.from_iterable(table.sample)))
    if not kinds & {Kind.NUMBER, Kind.DATE} or table.sample[0][0] == "TOA5":
        return None
    return Section(table, options, orders)
