"""Any table as a header and rows of text cells. It needs no times, and ids stay as written."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain, compress
from operator import itemgetter
from typing import NamedTuple

from agent.base.errors import UserError
from agent.tables.arrays import main_array
from agent.tables.cells import Kind, is_comment, kind_of, usual_kind
from agent.tables.damage import DamagedRow
from agent.tables.decimals import settle_decimal
from agent.tables.header import find_header
from agent.tables.missing import Stated
from agent.tables.names import find_name
from agent.tables.notes import Unclear, quote
from agent.tables.numbers import NumberReader
from agent.tables.options import DECIMAL_MARKS, TableOptions
from agent.tables.separators import (
    OPEN_QUOTE,
    SPACES,
    Batch,
    Record,
    batches,
    find_separator,
    split,
    trimmed,
)
from agent.tables.source import WORKBOOK, Source, Text, open_source
from agent.tables.totals import Totals

MAX_COLUMNS = 4096
HEAD_LINES = 1000
_HEAD_CHARACTERS = 2**19
_SAMPLE_CELLS = 3000
_GSI_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:\*\d\d[\d.]{4}[+-].{16}|\d\d[\d.]{4}[+-].{8})\s")


OnDamage = Callable[[int, UserError], None]


class Block(NamedTuple):
    """Rows that have a cell for each column. The cells may have spaces around them."""

    lines: Sequence[int]
    rows: list[list[str]]

    def column(self, index: int) -> list[str]:
        return list(map(str.strip, map(itemgetter(index), self.rows)))

    def only(self, kept: list[bool]) -> "Block":
        return Block(list(compress(self.lines, kept)), list(compress(self.rows, kept)))


@contextmanager
def open_table(
    path: str,
    options: TableOptions = TableOptions(),  # noqa: B008
    heading: str | None = None,
) -> Iterator["Table"]:
    """`heading` is that of any column, if one is known."""
    with ExitStack() as stack:
        yield Table(path, options, stack, heading)


class Table:
    """`names`, `units` and `kinds` have an entry for each column, as has every record."""

    def __init__(
        self,
        path: str | Source,
        options: TableOptions,
        stack: ExitStack,
        heading: str | None = None,
        growing: bool = False,
    ) -> None:
        """Of a `growing` file only the head is given, and further lines come one by one."""
        self.missing, self.date_order = Stated(options.missing), options.date_order
        self._decimal = DECIMAL_MARKS.get((options.decimal or "").lower())
        if options.decimal and not self._decimal:
            raise UserError(f"--decimal {options.decimal!r} is neither point nor comma")
        source = open_source(path, stack) if isinstance(path, str) else path
        self.notes = source.notes
        self._from_sheet = source.start.startswith(WORKBOOK)
        if self._from_sheet:
            from agent.tables.workbook import sheet_as_csv

            source = sheet_as_csv(source, options.sheet, self._decimal or ".", stack)
        elif _GSI_START.match(source.start):
            from agent.tables.gsi import gsi_as_csv, is_gsi

            if is_gsi(source):
                if growing:
                    raise self.notes.error(None, "is a GSI file, which cannot be followed")
                source, self._from_sheet, self._decimal = gsi_as_csv(source, stack), True, "."
        self._text = Text(source, "utf-8" if self._from_sheet else options.encoding)
        lines = self._head()
        self._separator = "," if self._from_sheet else find_separator(lines)
        head = split(lines, self._separator, by_line=growing)
        self._growing = growing
        if not head:
            raise self.notes.error(None, "is empty")
        for line, cells in head:
            if any(cells[MAX_COLUMNS:]):
                raise self.notes.error(line, f"has more than {MAX_COLUMNS} columns")
            del cells[MAX_COLUMNS:]
        self.names, self.units, self.titles, self.header_rows = find_header(head, heading)
        if not self.names:
            raise self.notes.error(None, "holds no table: found no header and no rows of values")
        self._above = self.titles + self.header_rows
        self.last_header_line = self._above[-1].line if self._above else 0
        rows = [cells for line, cells in head if line > self.last_header_line]
        self.array = None if self.header_rows else main_array(rows)
        if self.array:
            rows = [cells for cells in rows if not self.array.excludes(cells)]
            self.names = [f"column {i + 1}" for i in range(self.array.width)]
            self.units = [""] * self.array.width
        width = len(self.names)
        self._usual_length = max(
            lengths := Counter(map(len, rows)), key=lengths.__getitem__, default=0
        )
        self._ragged = self._from_sheet or any(1 < len(cells) < width for cells in rows[:-1])
        above = [cells for _, cells in self._above]
        rows = [c for c in rows if not is_comment(c) and c not in above and c[0] != "TOA5"] or rows
        self.sample = [(c + [""] * width)[:width] for c in rows[: max(20, _SAMPLE_CELLS // width)]]
        self.kinds = [usual_kind(cells[i] for cells in self.sample) for i in range(width)]
        key = next((i for i, k in enumerate(self.kinds) if k in (Kind.DATE, Kind.NUMBER)), 0)
        self._totals = Totals(self.sample, self.kinds, key)
        self.sample = [cells for cells in self.sample if not self._totals.has(cells)] or self.sample
        # A digit at the start of this column shows a row of data, unless the header has one too.
        numbered = any(cells[key][:1].isdigit() for cells in above if key < len(cells))
        self._key = None if numbered else key
        for line, cells in self.titles:
            self.missing.add_declared(" ".join(cells), self.notes)
            if not is_comment(cells) and not re.match("TOA|Plot Title|sep=", cells[0]):
                self.notes.tally("passed over titles above the table", line)

    def _head(self) -> list[str]:
        lines, size = [], 0
        for line in self._text.lines():
            lines.append(line)
            size += len(line)
            if len(lines) == HEAD_LINES or size > _HEAD_CHARACTERS:
                break
        start = "".join(lines[:20])[:4000]
        if len(re.findall("[\x01-\x08\x0e-\x1a]", start)) > len(start) / 25:
            raise self.notes.error(None, "is not text; export it as CSV or xlsx")
        return lines

    def index(self, name: str, flag: str) -> int:
        return find_name(name, self.names, flag, self.notes.name)

    def is_unfinished(self, line: int) -> bool:
        """Whether this is the last line and lacks its line end, as after a power cut."""
        return line == self._text.unfinished_line

    def blocks(self, on_damage: OnDamage | None = None) -> Iterator[Block]:
        """The rows under the header, less comments, totals and repeats of the header.

        Footers stay. A damaged row is refused, unless `on_damage` takes it.
        """
        for batch in self._batches():
            if self._is_plain(batch):
                yield Block(*batch)
                continue
            block = Block(lines := [], [])
            for record in trimmed(batch):
                try:
                    if self.is_unfinished(record.line) and self._is_cut(record.cells):
                        self.notes.tally("passed over a line that was cut short", record.line)
                    elif self._is_plain(([0], [record.cells])) or self.admit(record):
                        lines.append(record.line)
                        block.rows.append(record.cells)
                except DamagedRow as error:
                    if on_damage is None:
                        raise
                    on_damage(record.line, error)
            if lines:
                yield block

    def records(self, on_damage: OnDamage | None = None) -> Iterator[Record]:
        return chain.from_iterable(map(trimmed, self.blocks(on_damage)))

    def glance(self) -> Iterator[Record]:
        """The sound records, for a look ahead that leaves no notes."""
        blocks = self.blocks(lambda line, error: None)
        while True:
            with self.notes.untallied():
                block = next(blocks, None)
            if block is None:
                return
            yield from trimmed(block)

    def _batches(self) -> Iterator[Batch]:
        for lines, rows in batches(self._text.blocks, self._separator, self._growing):
            if (top := bisect(lines, self.last_header_line)) < len(lines):
                yield lines[top:], rows[top:]

    def _is_plain(self, batch: Batch) -> bool:
        """Whether all rows are plainly data, so that none needs a closer look."""
        lines, rows = batch
        if (
            self._key is None
            or (self.array and any(map(self.array.excludes, rows)))
            or set(map(len, rows)) != {len(self.names)}
            or self.is_unfinished(lines[-1])
        ):
            return False
        keys = list(map(itemgetter(self._key), rows))
        if not (min(keys)[:1].isdigit() and max(keys)[:1].isdigit()):
            return False
        if OPEN_QUOTE in "".join(map(itemgetter(-1), rows)):
            return False
        if self._key and any(cells[0][:1] == "#" for cells in rows):
            return False
        return not self._totals.may_have(rows)

    def _is_cut(self, cells: list[str]) -> bool:
        """Whether a last line with no line end has less than the lines before it."""
        if len(cells) != len(self.names):
            return len(cells) < len(self.names) and not self._ragged
        if self.kinds[-1] is Kind.TEXT or kind_of(cells[-1]) is Kind.BLANK:
            return False
        begun = cells[-1].strip("+-.,eE0123456789").upper() in ("", "N")
        if begun and kind_of(cells[-1]) is Kind.TEXT and len(self.sample) > 1:
            return True
        # Where every value is written like 1234.56, a final 12 is what is left of one.
        forms = {_form(row[-1]) for row in self.sample[:-1]}
        if len(forms) != 1 or len(self.sample) < (20 if self.kinds[-1] is Kind.NUMBER else 3):
            return False
        usual, last = forms.pop(), _form(cells[-1])
        return usual != last and usual.startswith(last)

    def admit(self, record: Record) -> bool:
        """Whether an unusual record is a row. If so, it is brought to the table's width."""
        line, cells = record
        width = len(self.names)
        if self._repeats_header(record):
            self.notes.tally("passed over a repeated header", line)
            return False
        if is_comment(cells) and (self.kinds[0] is not Kind.TEXT or len(cells) != width):
            self.notes.tally("passed over comments", line)
            return False
        if self._totals.has(cells):
            self.notes.tally("passed over totals", line)
            return False
        if self.array and self.array.excludes(cells):
            self.notes.tally(f"passed over rows of array {cells[0]}, which has other columns", line)
            return False
        if cells[-1].startswith(OPEN_QUOTE):
            if len(cells) != width or self.kinds[-1] not in (Kind.TEXT, Kind.BLANK):
                raise self._damaged(line, "a quotation mark is opened and not closed")
            cells[-1] = cells[-1][1:]
        has_values = len(cells) != width and any(kind_of(c) is not Kind.TEXT for c in cells if c)
        if len(cells) < width and has_values and not self._from_sheet:
            if self._separator == SPACES and Kind.DATE in map(kind_of, cells):
                raise self._damaged(
                    line,
                    f"has {len(cells)} cells for {width} headings, and spaces do not show "
                    "which is missing; save the file with commas or tabs",
                )
            self.notes.tally("took the missing cells of short rows as blank", line)
        if len(cells) > width and has_values and not self._from_sheet:
            if self._is_shifted(cells):
                raise self._damaged(
                    line,
                    f"has {len(cells)} cells but the table has {width} columns; "
                    f"is {quote(self._separator[0].join(cells[width - 1 :]))} meant as one cell?",
                )
            if any(cells[width:]):
                cells[width - 1] = self._separator[0].join(cells[width - 1 :])
        cells[:] = (cells + [""] * width)[:width]
        return True

    def _is_shifted(self, cells: list[str]) -> bool:
        """Of a row with too many cells. A separator in or after a last remark shifts nothing."""
        last, width = kind_of(cells[len(self.names) - 1]), len(self.names)
        if any(cells[width:]) and (last is not Kind.TEXT or self.kinds[-1] is Kind.NUMBER):
            return True
        if len(cells) == self._usual_length and not any(cells[width:]):
            return False
        if last is Kind.NUMBER and self.kinds[-1] is not Kind.NUMBER:
            return True
        pairs = zip(cells, self.kinds, strict=False)
        return any(usual is Kind.NUMBER and kind_of(cell) is Kind.TEXT for cell, usual in pairs)

    def record_of(self, raw: bytes, line: int) -> Record | None:
        """A further line of a growing file, to be checked with `admit`."""
        found = split([self._text.line_of(raw, line)], self._separator, by_line=True)
        return Record(line, found[0].cells) if found else None

    def begins_header(self, record: Record) -> bool:
        try:
            return self._repeats_header(record)
        except UserError:
            return True

    def _damaged(self, line: int, text: str) -> DamagedRow:
        return DamagedRow(*self.notes.error(line, text).args)

    def blame(self, line: int, index: int, cell: str, error: ValueError) -> UserError:
        name = self.names[index]
        what = f"{quote(cell)} in column {name!r} {error}" if cell else f"{name!r} is blank"
        return (self.notes.error if isinstance(error, Unclear) else self._damaged)(line, what)

    def _repeats_header(self, record: Record) -> bool:
        line, cells = record
        filled = [cell for cell in cells if cell]
        if any(filled == [cell for cell in above if cell] for _, above in self._above):
            return True
        # The titles of a joined file keep their labels but change their values.
        labelled = self.kinds[0] is not Kind.TEXT and kind_of(cells[0]) is Kind.TEXT
        if labelled and any(cells[0] == above[0] for _, above in self.titles):
            return True
        kinds = {kind_of(cell) for cell in filled}
        if len(filled) > 1 and Kind.TEXT in kinds and not kinds & {Kind.NUMBER, Kind.DATE}:
            typed = (Kind.DATE, Kind.NUMBER)
            for _, above in self.header_rows[:2]:
                if any(c in filled for c, k in zip(above, self.kinds, strict=False) if k in typed):
                    raise self.notes.error(
                        line,
                        "the header changes here; split the file and give the parts separately",
                    )
        return False

    def number_reader(self, index: int) -> NumberReader:
        return NumberReader(self._decimal, partial(self._settle_decimal, index), self.missing)

    def plain_reader(self, index: int) -> NumberReader:
        """For numbers to which --missing does not apply."""
        return NumberReader(self._decimal, partial(self._settle_decimal, index))

    def _settle_decimal(self, index: int, doubtful: str) -> str:
        columns = [index] + [i for i, k in enumerate(self.kinds) if k is Kind.NUMBER and i != index]
        rows = (cells for _, cells in self.glance())
        return settle_decimal(doubtful, columns, self.sample, rows, self._separator[0], self.notes)


def _form(cell: str) -> str:
    return re.sub(r"\d", "0", cell.lstrip("+-0123456789"))
