"""Finds what separates a file's cells, and splits its lines into records."""

import csv
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from itertools import accumulate, chain, islice
from typing import NamedTuple

from agent.tables.cells import Kind, kind_of
from agent.tables.source import MAX_LINE

SPACES = " "
APOSTROPHES = ",'"  # Commas, with text in apostrophes that may hold more of them undoubled.
OPEN_QUOTE = "\0"  # Put before a cell whose quotation mark is not closed on its line.
_IN_APOSTROPHES = re.compile(r"(?<![^,])'(.{0,300}?)'(?![^,])")
# A date stays with its clock, "Date Time" is one heading, and a unit stays with its name.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|((?:\d+[-/.]\w+[-/.]\d+ +\d\d?:\d\d\S*(?: [AP]M)?(?: UTC| [-+]\d\d:\d\d)?'
    r"|date +time(?!\S)|(?:# *)?\S+)(?: (?:\([^()]{0,40}\)|\[[^][]{0,40}\]))?)",
    re.IGNORECASE,
)


class Record(NamedTuple):
    line: int
    cells: list[str]


Batch = tuple[Sequence[int], list[list[str]]]  # The lines that rows start on, and their raw cells.


def find_separator(lines: list[str]) -> str:
    """The one that gives most dates and numbers: a comma inside 1,5;2,5 gives few."""
    if lines and (stated := re.fullmatch(r'"?sep=([^\w"\n])"?[,;\t]*\s*', lines[0], re.IGNORECASE)):
        return stated[1]
    filled = [line for line in lines if line.strip()]
    tried = filled[:: 1 + len(filled) // 40] + filled[-10:]
    scores = {separator: _score(tried, separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    dates, values, split = scores[best]
    if (
        best == ","
        and sum(bool(_IN_APOSTROPHES.search(t.rstrip())) for t in tried) >= len(tried) / 2 > 0
    ):
        return APOSTROPHES
    if dates or _ends_in_table(filled, best):
        return best
    spaced_dates, spaced_values, _ = _score(tried, SPACES)
    more = spaced_values > (1 if spaced_dates else 2) * values > 0
    return SPACES if more or split < len(tried) / 2 else best


def _ends_in_table(lines: list[str], separator: str) -> bool:
    """A header and a few rows, under titles that outnumber them."""
    rows = [[cell.strip() for cell in _cells(line, separator)] for line in lines[-30:]]
    kinds = [set(map(kind_of, cells[:50])) for cells in rows if len(cells) == len(rows[-1])]
    if not kinds or kinds[0] != {Kind.TEXT} or Kind.NUMBER not in kinds[-1]:
        return False
    return Kind.DATE in kinds[-1] or len(rows[-1]) > 3


def _score(lines: list[str], separator: str) -> tuple[bool, int, int]:
    dates = values = split = 0
    for line in lines:
        cells = _cells(line, separator)
        if len(cells) > 1:
            kinds = [kind_of(cell.strip()) for cell in cells[:50]]
            dates += Kind.DATE in kinds
            values += sum(kind not in (Kind.TEXT, Kind.BLANK) for kind in kinds)
            split += 1
    return dates >= len(lines) / 4 > 0, values, split


def _cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [quoted.strip() or bare for quoted, bare in _SPACED_CELL.findall(line)]
    if separator == APOSTROPHES:
        masked = _IN_APOSTROPHES.sub(lambda cell: cell[1].replace(",", "\0"), line.rstrip())
        cells = masked.split(",")
        return [cell.replace("\0", ",") for cell in cells] if "\0" in masked else cells
    cells = next(csv.reader([line[:MAX_LINE]], delimiter=separator, skipinitialspace=True), [])
    if cells and cells[-1].endswith("\n"):
        cells[-1] = OPEN_QUOTE + cells[-1]
    return cells


def batches(
    read: Callable[[], Iterable[list[str]]], separator: str, by_line: bool = False
) -> Iterator[Batch]:
    """`read` gives the lines, in blocks. `by_line` lets no cell span lines."""
    done = 0
    if not by_line and separator not in (SPACES, APOSTROPHES):
        stray = yield from _csv_batches(read(), separator)
        if stray is None:
            return
        done = stray
    count = 0
    for block in read():
        count += len(block)
        if block := block[max(0, done - count + len(block)) :]:
            lines = range(count - len(block) + 1, count + 1)
            yield lines, [_cells(line, separator) for line in block]


def _csv_batches(blocks: Iterable[list[str]], separator: str) -> Generator[Batch, None, int | None]:
    """Stops before a stray quotation mark swallows rows, and then returns the lines done."""
    fed = done = 0

    def feed() -> Iterator[list[str]]:
        nonlocal fed
        for block in blocks:
            fed += len(block)
            yield block

    reader = csv.reader(chain.from_iterable(feed()), delimiter=separator, skipinitialspace=True)
    while True:
        try:
            rows = list(islice(reader, 1))
            rows += islice(reader, fed - reader.line_num)
        except csv.Error:
            return done
        if not rows:
            return None
        lines: Sequence[int] = range(done + 1, reader.line_num + 1)
        if len(lines) != len(rows):
            if any(_swallowed_rows(cells, separator) for cells in rows):
                return done
            heights = (1 + "".join(cells).count("\n") for cells in rows[:-1])
            lines = list(accumulate(heights, initial=done + 1))
        done = reader.line_num
        yield lines, rows


def trimmed(batch: Batch) -> Iterator[Record]:
    """The records that hold anything."""
    for line, raw in zip(*batch, strict=True):
        if any(cells := list(map(str.strip, raw))):
            yield Record(line, cells)


def split(lines: list[str], separator: str, by_line: bool = False) -> list[Record]:
    return [r for batch in batches(lambda: [lines], separator, by_line) for r in trimmed(batch)]


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    """A cell may hold line breaks, but not the rows that follow it."""
    for cell in cells:
        for inner in cell.split("\n")[1:]:
            parts = [part.strip(' "') for part in inner.split(separator)]
            kinds = {kind_of(part) for part in parts}
            if len(parts) >= max(2, len(cells)) and kinds & {Kind.DATE, Kind.NUMBER}:
                return True
            if re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", parts[0]):
                return True  # Its opening quotation mark closed the stray one.
    return False
