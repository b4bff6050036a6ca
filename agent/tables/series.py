"""One or more files as a time series: columns by name, and rows of numbers in time order."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from agent.base.errors import UserError
from agent.base.times import format_time
from agent.tables.names import Column as Column
from agent.tables.names import find_name, fold, listing, matches, split_unit
from agent.tables.notes import Notes
from agent.tables.options import DATE_ORDERS, TableOptions
from agent.tables.recording import Recording
from agent.tables.spool import Spool
from agent.tables.table import Table


class Row(NamedTuple):
    line: int
    time_s: float  # UTC Unix seconds.
    values: tuple[float, ...]  # NaN where missing.


@contextmanager
def open_series(paths: Sequence[str], options: TableOptions = TableOptions()) -> Iterator["Series"]:  # noqa: B008
    """The path "-" is standard input."""
    if options.date_order not in (None, *DATE_ORDERS):
        raise UserError(f"--date-order {options.date_order!r} is not one of {listing(DATE_ORDERS)}")
    with ExitStack() as stack:
        tables = [Table(str(path), options, stack) for path in paths]
        for table in tables:
            # A logger that was read out twice leaves a download with no rows.
            if not table.sample and any(other.sample for other in tables):
                table.notes.say("has no data rows")
            elif not table.sample:
                raise table.notes.error(None, "has a header but no data rows")
        if not tables:
            raise UserError("no file was given")
        yield Series([Recording(table, options) for table in tables if table.sample], stack)


class Series:
    def __init__(self, recordings: list[Recording], stack: ExitStack) -> None:
        self._recordings = recordings
        self._stack = stack
        self._spools: dict[tuple[Column, ...], Spool] = {}
        first, more = recordings[0].table.notes, len(recordings) - 1
        self._notes = Notes(f"{first.name} and {more} more") if more else first
        # Each column, with its place in each file.
        self._places: dict[Column, list[int | None]] = {}
        for at, recording in enumerate(recordings):
            self._add_columns(at, recording.table)

    def _add_columns(self, at: int, table: Table) -> None:
        known = {_identity(column.name): column for column in self._places}
        exact = {column.name: column for column in self._places}
        identities = [_identity(name) for name in table.names]
        for index, name in enumerate(table.names):
            alone = bool(known) and identities.count(identities[index]) == 1
            column = exact.get(name) or (known.get(identities[index]) if alone else None)
            column = column or Column(name, table.units[index])
            self._places.setdefault(column, [None] * len(self._recordings))[at] = index

    def measurements(self) -> list[Column]:
        """Every column of numbers that is neither the time nor a record number."""
        found = {(at, n) for at, r in enumerate(self._recordings) for n in r.measurements()}
        return [c for c in self._places if not found.isdisjoint(self._headings(c))]

    def column(self, name: str | None, flag: str) -> Column:
        """The column of that name, or for None the only one of measurements."""
        columns = list(self._places)
        if name is None:
            columns = self.measurements()
            if len(columns) == 1:
                return columns[0]
            if columns:
                choices = listing([column.name for column in columns])
                raise self._notes.error(None, f"choose a column with {flag}: {choices}")
            choices = listing([column.name for column in self._places])
            raise self._notes.error(None, f"found no column of numbers for {flag} among {choices}")
        names = [column.name for column in columns]
        if not matches(name, names):
            # Under the heading that a later file gives it, or with the unit from a second row.
            for column in columns:
                known = [heading for _, heading in self._headings(column)]
                if name in known or _identity(name) == _identity(f"{column.name} ({column.unit})"):
                    return column
        return columns[find_name(name, names, flag, self._notes.name)]

    def _headings(self, column: Column) -> list[tuple[int, str]]:
        places = enumerate(self._places[column])
        return [(at, self._recordings[at].table.names[i]) for at, i in places if i is not None]

    def rows(self, columns: Sequence[Column]) -> Iterator[Row]:
        """Every data row, in stable time order. The whole input is checked before this returns."""
        return (Row(int(row[1]), row[0], row[2:]) for row in self._spool(columns).rows())

    def count(self, columns: Sequence[Column]) -> int:
        """How many `rows` gives."""
        return len(self._spool(columns))

    def _spool(self, columns: Sequence[Column]) -> Spool:
        key = tuple(columns)
        if key not in self._spools:
            self._spools[key] = self._load(key)
        return self._spools[key]

    def _load(self, columns: tuple[Column, ...]) -> Spool:
        for column in columns:
            self._check(column)
        spool = Spool(len(columns), self._stack)
        for at, recording in enumerate(self._recordings):
            indexes = [self._places[column][at] for column in columns]
            if columns and all(index is None for index in indexes):
                recording.table.notes.say("has none of the columns asked for; its rows are blank")
            recording.load(indexes, spool, self._recordings)
        repeats = _count_repeats(spool)
        if repeats is None:
            spool.sort()
            several = len(self._recordings) > 1
            self._notes.say("merged the rows by time" if several else "sorted the rows by time")
            repeats = _count_repeats(spool)
        if repeats:
            self._notes.say(f"rows that repeat an earlier time, all kept: {repeats}")
        self._compare_spans(columns, spool)
        return spool

    def _check(self, column: Column) -> None:
        units: dict[str, str] = {}
        for recording, index in zip(self._recordings, self._places[column], strict=True):
            if index is None:
                continue
            table = recording.table
            if recording.is_time(index):
                raise table.notes.error(None, f"{column.name!r} is the time, not a measurement")
            if unit := table.units[index]:
                units.setdefault(fold(unit).replace("deg", "°"), f"{unit} in {table.notes.name}")
        if len(units) > 1:
            raise UserError(f"column {column.name!r} is in {' but '.join(units.values())}")

    def _compare_spans(self, columns: tuple[Column, ...], spool: Spool) -> None:
        """Points out an empty column, and files that miss each other through a wrong date order."""
        spans = []
        for at, column in enumerate(columns, 2):
            times = (row[0] for row in spool.rows() if not math.isnan(row[at]))
            if (first_s := next(times, None)) is None:
                self._notes.say(f"column {column.name!r} has no values")
            elif None in self._places[column]:
                spans.append((first_s, max(times, default=first_s), column.name))
        if spans and (late := max(spans))[0] > (early := min(spans, key=lambda s: s[1]))[1]:
            self._notes.say(
                f"{early[2]!r} ends at {format_time(early[1])}, before {late[2]!r} starts at "
                f"{format_time(late[0])}; check --date-order and --timezone"
            )


def _identity(heading: str) -> tuple[str, str]:
    """Equal for the headings that two downloads give one column."""
    name, unit = split_unit(heading)
    return fold(name), unit.replace(" ", "")


def _count_repeats(spool: Spool) -> int | None:
    """None if the rows are out of order."""
    previous_s, repeats = -math.inf, 0
    for row in spool.rows():
        if row[0] < previous_s:
            return None
        repeats += row[0] == previous_s
        previous_s = row[0]
    return repeats
