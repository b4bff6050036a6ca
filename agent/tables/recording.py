"""One file of a time series: checks every row and turns it into numbers."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain

from agent.base.errors import UserError
from agent.tables.cells import Kind, kind_of, usual_kind
from agent.tables.dates import Day, split_stamp
from agent.tables.names import names_a_counter
from agent.tables.notes import quote
from agent.tables.options import TableOptions
from agent.tables.spool import Numbers, Spool
from agent.tables.table import Table
from agent.tables.timecolumn import find_time_column
from agent.tables.timereader import NotATime, TimeReader

MAX_FOOTER_LINES = 50
_NO_VALUE = frozenset({-9999.0, -99999.0})


class Recording:
    def __init__(self, table: Table, options: TableOptions) -> None:
        self.table = table
        self._options = options
        self._time = find_time_column(table, options.time)
        self._forward = 0

    def is_time(self, index: int) -> bool:
        return index in self._time.indexes

    def measurements(self) -> list[str]:
        """The columns of numbers that are neither the time nor a record number."""
        table = self.table
        kinds = list(table.kinds)
        # A sparse column may be blank all through the sample.
        if blank := [i for i, kind in enumerate(kinds) if kind is Kind.BLANK]:
            for _, cells in table.records():
                for index in blank:
                    if kinds[index] is Kind.BLANK:
                        kinds[index] = usual_kind([cells[index]]) if cells[index] else Kind.BLANK
        return [
            name
            for index, name in enumerate(table.names)
            if kinds[index] is Kind.NUMBER and not self.is_time(index) and not self._counts(index)
        ]

    def _counts(self, index: int) -> bool:
        name = self.table.names[index]
        cells = [row[index] for row in self.table.sample if kind_of(row[index]) is Kind.NUMBER]
        if name == "column 1":  # The unnamed index of pandas or R.
            return cells in ([str(i + first) for i in range(len(cells))] for first in (0, 1))
        return names_a_counter(name) and all(cell.isdigit() for cell in cells)

    def days(self) -> Iterator[Day]:
        for record in self.table.records():
            if stamp := split_stamp(self._time.text(record.cells)):
                yield stamp.day

    def load(
        self, indexes: Sequence[int | None], spool: Spool, others: Sequence["Recording"]
    ) -> None:
        """Appends all rows in the file's order. An index of None gives NaN."""
        # Downloads from one logger share a date order, and the last may end before the 13th.
        alike = [self] + [o for o in others if o is not self and o.table.names == self.table.names]
        times = TimeReader(
            self.table,
            self._time,
            self._options,
            lambda: chain.from_iterable(recording.days() for recording in alike),
        )
        start = len(spool)
        spool.extend(self._rows(indexes, times))
        if shifts := times.finish(newest_first=self._forward < 0):
            spool.shift(start, shifts)
        self.table.notes.flush()

    def _rows(self, indexes: Sequence[int | None], times: TimeReader) -> Iterator[Numbers]:
        table, notes = self.table, self.table.notes
        readers = [(i, table.number_reader(i or 0).read) for i in indexes]
        timeless: list[tuple[int, UserError | None]] = []
        previous_s, forward = math.nan, 0
        for line, cells in table.records():
            text = self._time.text(cells)
            column: int | None = None
            try:
                time_s = times.read(text, line)
                row = [time_s, line]
                for column, read in readers:
                    value = math.nan if column is None else read(cells[column])
                    if value in _NO_VALUE:
                        notes.tally(f"took {value:.0f} as a missing value", line)
                        value = math.nan
                    row.append(value)
            except NotATime as error:
                # Harmless as a footer, or where it holds none of the values that are wanted.
                blame = self._blame(line, self._time.indexes[0], text, error)
                loses = any(kind_of(cells[i]) is Kind.NUMBER for i in indexes if i is not None)
                timeless.append((line, blame if loses else None))
                if len(timeless) > MAX_FOOTER_LINES:
                    raise next((e for _, e in timeless if e), blame) from None
                continue
            except ValueError as error:
                if table.is_unfinished(line) and self._could_be_cut(column, cells):
                    notes.tally("passed over a line that was cut short", line)
                    continue
                index = self._time.indexes[0] if column is None else column
                raise self._blame(
                    line, index, text if column is None else cells[index], error
                ) from None
            if timeless:
                self._pass_over(timeless)
            forward += (time_s > previous_s) - (time_s < previous_s)
            previous_s = time_s
            yield tuple(row)
        if math.isnan(previous_s):
            self._pass_over(timeless)
            raise notes.error(None, "has no rows with a time")
        for line, _ in timeless:
            notes.tally("passed over a footer", line)
        self._forward = forward

    def _could_be_cut(self, column: int | None, cells: list[str]) -> bool:
        index = max(self._time.indexes) if column is None else column
        begun = column is None or cells[index].strip("+-.,eE0123456789").upper() in ("", "N")
        return begun and index == len(cells) - 1 and len(self.table.sample) > 1

    def _pass_over(self, timeless: list[tuple[int, UserError | None]]) -> None:
        for line, error in timeless:
            if error:
                raise error
            self.table.notes.tally("passed over rows with neither a time nor a value", line)
        timeless.clear()

    def _blame(self, line: int, index: int, cell: str, error: ValueError) -> UserError:
        name = self.table.names[index]
        what = f"{quote(cell)} in column {name!r} {error}" if cell else f"{name!r} is blank"
        return self.table.notes.error(line, what)
