"""Any table as a header and rows of text cells. It needs no times, and ids stay as written."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, dropwhile

from agent.base.errors import UserError
from agent.tables.cells import Kind, is_comment, kind_of, usual_kind
from agent.tables.header import find_header
from agent.tables.missing import Stated
from agent.tables.names import find_name
from agent.tables.notes import Unclear, quote
from agent.tables.numbers import NumberReader, possible_marks
from agent.tables.options import DECIMAL_MARKS, TableOptions
from agent.tables.separators import SPACES, Record, find_separator, split
from agent.tables.source import WORKBOOK, Source, Text, open_source

MAX_COLUMNS = 4096
HEAD_LINES = 1000
_HEAD_CHARACTERS = 2**19
_SAMPLE_CELLS = 3000
_GSI_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:\*\d\d[\d.]{4}[+-].{16}|\d\d[\d.]{4}[+-].{8})\s")


class DamagedRow(UserError):
    """Wrong in itself, so that no flag would help. A reader may pass over a few."""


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
        self._missing = Stated(options.missing).words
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
        head = list(split(lines, self._separator, self.notes, by_line=growing))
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
        width = len(self.names)
        rows = [cells for line, cells in head if line > self.last_header_line]
        self._ragged = self._from_sheet or any(1 < len(cells) < width for cells in rows[:-1])
        above = [cells for _, cells in self._above]
        rows = [c for c in rows if not is_comment(c) and c not in above and c[0] != "TOA5"] or rows
        self.sample = [(c + [""] * width)[:width] for c in rows[: max(20, _SAMPLE_CELLS // width)]]
        self.kinds = [usual_kind(cells[i] for cells in self.sample) for i in range(width)]
        for line, cells in self.titles:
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

    def records(self) -> Iterator[Record]:
        """The rows under the header, less comments and repeats of the header. Footers stay."""
        width = len(self.names)
        key = next((i for i, k in enumerate(self.kinds) if k in (Kind.DATE, Kind.NUMBER)), 0)
        records = split(self._text.lines(), self._separator, self.notes, self._growing)
        numbered = any(cells[key][:1].isdigit() for _, cells in self._above if key < len(cells))
        for record in dropwhile(lambda r: r.line <= self.last_header_line, records):
            cells = record.cells
            usual = len(cells) == width and cells[key][:1].isdigit() and not numbered
            if record.line == self._text.unfinished_line and self._is_cut(cells):
                self.notes.tally("passed over a line that was cut short", record.line)
            elif (usual and cells[0][:1] != "#") or self.admit(record):
                yield record
        self.notes.flush()

    def _is_cut(self, cells: list[str]) -> bool:
        """Whether a last line with no line end has less than the lines before it."""
        if len(cells) != len(self.names):
            return len(cells) < len(self.names) and not self._ragged
        if self.kinds[-1] is Kind.TEXT or kind_of(cells[-1]) is Kind.BLANK:
            return False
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
        has_values = len(cells) != width and any(kind_of(c) is not Kind.TEXT for c in cells if c)
        if len(cells) < width and has_values and not self._from_sheet:
            if self._separator == SPACES and Kind.DATE in map(kind_of, cells):
                raise self._damaged(
                    line,
                    f"has {len(cells)} cells for {width} headings, and spaces do not show "
                    "which is missing; save the file with commas or tabs",
                )
            self.notes.tally("took the missing cells of short rows as blank", line)
        if any(cells[width:]) and has_values and not self._from_sheet:
            # A separator in a remark at the end of the row shifts nothing.
            if kind_of(cells[width - 1]) is not Kind.TEXT or self.kinds[-1] is Kind.NUMBER:
                raise self._damaged(
                    line,
                    f"has {len(cells)} cells but the table has {width} columns; "
                    f"is {quote(self._separator.join(cells[width - 1 :]))} meant as one cell?",
                )
            cells[width - 1] = self._separator.join(cells[width - 1 :])
        cells[:] = (cells + [""] * width)[:width]
        return True

    def record_of(self, raw: bytes, line: int) -> Record | None:
        """A further line of a growing file, to be checked with `admit`."""
        found = split([self._text.line_of(raw, line)], self._separator, self.notes, by_line=True)
        return next((Record(line, cells) for _, cells in found), None)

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
        return NumberReader(
            self._decimal, lambda cell: self._settle_decimal(index, cell), self._missing
        )

    def _settle_decimal(self, index: int, doubtful: str) -> str:
        """By the first number that only one mark explains, in this column or else in another."""
        columns = [index] + [i for i, k in enumerate(self.kinds) if k is Kind.NUMBER and i != index]
        sampled = [cells[i] for i in columns for cells in self.sample]
        if self._separator == "," and not any("," in cell for cell in [doubtful, *sampled]):
            return "."
        everything = (record.cells[i] for record in self.records() for i in columns)
        for cell in chain(sampled, everything):
            if ("." in cell or "," in cell) and len(marks := possible_marks(cell)) == 1:
                return marks
        # Three digits after the mark all through a column are a logger's fixed decimals, if the
        # mark is the usual one for the separator or a second column does the same. Whole numbers
        # among them, as in 987 and 1,012, suggest thousands.
        mark = "," if "," in doubtful else "."
        fixed = [i for i in columns if not any(c[i].lstrip("-").isdigit() for c in self.sample)]
        fixed = [i for i in fixed if i == index or any(mark in c[i] for c in self.sample)]
        usual = mark == ("," if self._separator == ";" else ".")
        if index in fixed and (usual or len(fixed) > 1):
            self.notes.say(f"took {mark!r} for the decimal mark; --decimal says otherwise")
            return mark
        raise Unclear(
            "could have a decimal mark or a thousands separator, and no other number shows "
            "which; give --decimal point or --decimal comma"
        )


def _form(cell: str) -> str:
    return re.sub(r"\d", "0", cell.lstrip("+-0123456789"))
