"""One file of a time series: checks every row and turns it into numbers."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from operator import gt, itemgetter, lt
from typing import NamedTuple

from agent.base.errors import UserError
from agent.tables.cells import Kind, kind_of
from agent.tables.damage import Damage
from agent.tables.dates import Day, split_stamp
from agent.tables.missing import CodeSearch
from agent.tables.names import Column, names_a_counter, names_a_sensor
from agent.tables.numbers import NumberReader
from agent.tables.options import TableOptions
from agent.tables.spool import Spool
from agent.tables.table import Block, Table
from agent.tables.timecolumn import find_time_column, note_unused
from agent.tables.timereader import NotATime, TimeReader

MAX_FOOTER_LINES = 50


class Timed(NamedTuple):
    times: list[float]
    block: Block


class Recording:
    def __init__(self, table: Table, options: TableOptions) -> None:
        self.table = table
        self.columns = list(map(Column, table.names, table.units))
        self.time = find_time_column(table, options.time)
        self.options = options
        self._unused = note_unused(table, self.time)

    def is_time(self, index: int) -> bool:
        return index in self.time.indexes

    def could_measure(self, index: int) -> bool:
        """Whether the column is neither the time, nor a record's or a station's number."""
        if self.is_time(index) or index in self._unused:
            return False
        name = self.table.names[index]
        if name != "column 1" and not names_a_counter(name) and not names_a_sensor(name):
            return True
        cells = [row[index] for row in self.table.sample if kind_of(row[index]) is Kind.NUMBER]
        if name == "column 1":  # The unnamed index of pandas or R, or a Campbell array's number.
            counted = ([str(i + first) for i in range(len(cells))] for first in (0, 1))
            return cells not in counted and self.table.array is None
        whole = all(cell.isdigit() for cell in cells)
        return not whole or (not names_a_counter(name) and len(set(cells)) > 1)

    @cached_property
    def measurements(self) -> list[int]:
        kinds = list(self.table.kinds)
        # A sparse column may be blank all through the sample.
        if blank := [i for i, kind in enumerate(kinds) if kind is Kind.BLANK]:
            with self.table.notes.untallied():
                for block in self.table.blocks(lambda line, error: None):
                    for index in blank:
                        found = set(map(kind_of, set(block.column(index)))) - {Kind.BLANK}
                        kinds[index] = Kind.NUMBER if Kind.NUMBER in found else kinds[index]
                    if not (blank := [i for i in blank if kinds[i] is Kind.BLANK]):
                        break
        return [i for i, kind in enumerate(kinds) if kind is Kind.NUMBER and self.could_measure(i)]

    def _days(self) -> Iterator[Day]:
        texts = (self.time.text(cells) for _, cells in self.table.glance())
        return (stamp.day for text in texts if (stamp := split_stamp(text)))

    def time_reader(self, others: Sequence["Recording"]) -> TimeReader:
        # Downloads from one logger share a date order, and the last may end before the 13th.
        alike = [
            o for o in others if o.table is not self.table and o.table.names == self.table.names
        ]
        return TimeReader(
            self.table,
            self.time,
            self.options,
            lambda: chain.from_iterable(recording._days() for recording in [self, *alike]),
        )

    def load(
        self, indexes: Sequence[int | None], spool: Spool, others: Sequence["Recording"]
    ) -> None:
        """Appends all rows in the file's order. An index of None gives NaN."""
        table, start = self.table, len(spool)
        times, damage, forward = self.time_reader(others), Damage(table.notes), 0
        readers = {i: table.number_reader(i) for i in indexes if i is not None}
        codes = CodeSearch([None if i is None else table.names[i] for i in indexes], table.missing)
        for time_s, block in self.timed_blocks(times, damage, list(readers)):
            values = {
                i: self.numbers(block, i, r, table.names[i], damage) for i, r in readers.items()
            }
            columns = [[math.nan] * len(time_s) if i is None else values[i] for i in indexes]
            codes.look(columns)
            spool.extend(zip(time_s, block.lines, *columns, strict=True))
            forward += direction(time_s)
        damage.check()
        if shifts := times.finish(newest_first=forward < 0):
            spool.shift(start, shifts)
        codes.blank(spool, start, table.notes)
        table.notes.flush()

    def numbers(
        self, block: Block, index: int, reader: NumberReader, name: str, damage: Damage
    ) -> list[float]:
        """A damaged cell costs only its own value."""
        cells = block.column(index)
        damage.sound[name] += len(cells) - cells.count("")
        try:
            return reader.read_all(cells)
        except ValueError:
            values = []
        for line, cell in zip(block.lines, cells, strict=True):
            try:
                values.append(reader.read(cell))
            except ValueError as error:
                values.append(math.nan)
                damage.sound[name] -= 1
                damage.add(line, self.table.blame(line, index, cell, error), name)
        return values

    def timed_blocks(self, times: TimeReader, damage: Damage, wanted: list[int]) -> Iterator[Timed]:
        """The rows that have a time. The others are harmless unless they hold a `wanted` value."""
        timeless: list[tuple[int, UserError | None]] = []
        for block in self._with_dates(self.table.blocks(damage.add)):
            if isinstance(self.time.text, itemgetter):
                texts = block.column(self.time.indexes[0])
            else:
                texts = [self.time.text(list(map(str.strip, cells))) for cells in block.rows]
            if (time_s := times.read_all(texts, block.lines)) is None:
                time_s, block = self._one_by_one(texts, block, times, damage, wanted, timeless)
            else:
                self._pass_over(timeless, damage)
            damage.sound[None] += len(time_s)
            if time_s:
                yield Timed(time_s, block)
        if not damage.sound[None]:
            self._pass_over(timeless, damage)
            damage.check()
            raise self.table.notes.error(None, "has no rows with a time")
        for line, _ in timeless:
            self.table.notes.tally("passed over a footer", line)

    def _with_dates(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """A field book gives the date only in each day's first row."""
        table, date = self.table, ""
        at, clock = (*self.time.indexes, self.time.indexes[0])[:2]
        undated = sum(not cells[at] and bool(cells[clock]) for cells in table.sample)
        repeats = table.kinds[at] is Kind.DATE and undated > len(table.sample) / 3
        if repeats:
            table.notes.say(f"where {table.names[at]!r} is blank, took the date of the row above")
        for block in blocks:
            for cells in block.rows if repeats else ():
                if cells[clock].strip():
                    date = cells[at] = cells[at].strip() or date
            yield block

    def _one_by_one(
        self,
        texts: list[str],
        block: Block,
        times: TimeReader,
        damage: Damage,
        wanted: list[int],
        timeless: list[tuple[int, UserError | None]],
    ) -> Timed:
        table, at = self.table, self.time.indexes[0]
        time_s, kept = [], []
        for text, line, cells in zip(texts, block.lines, block.rows, strict=True):
            kept.append(False)
            try:
                time_s.append(times.read(text, line))
            except NotATime as error:
                blame = table.blame(line, at, text, error)
                loses = any(kind_of(cells[i].strip()) is Kind.NUMBER for i in wanted)
                timeless.append((line, blame if loses else None))
                if len(timeless) > MAX_FOOTER_LINES:
                    raise next((e for _, e in timeless if e), blame) from None
            except ValueError as error:
                if table.is_unfinished(line) and max(self.time.indexes) == len(cells) - 1:
                    table.notes.tally("passed over a line that was cut short", line)
                else:
                    damage.add(line, table.blame(line, at, text, error))
            else:
                kept[-1] = True
                if timeless:
                    self._pass_over(timeless, damage)
        return Timed(time_s, block.only(kept))

    def _pass_over(self, timeless: list[tuple[int, UserError | None]], damage: Damage) -> None:
        for line, error in timeless:
            if error:
                damage.add(line, error)
            else:
                self.table.notes.tally("passed over rows with neither a time nor a value", line)
        timeless.clear()


def direction(times: list[float]) -> int:
    """Steps forward less steps back."""
    if times == sorted(times):
        return len(times) - 1 if times[0] < times[-1] else 0
    return sum(map(lt, times, times[1:])) - sum(map(gt, times, times[1:]))
