"""Finds what separates a file's cells, and splits its lines into records."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from agent.tables.cells import Kind, kind_of
from agent.tables.notes import Notes
from agent.tables.source import MAX_LINE

SPACES = " "
# A date stays with its clock, "Date Time" is one heading, and a unit stays with its name.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|((?:\d+[-/.]\w+[-/.]\d+ +\d\d?:\d\d\S*(?: [AP]M)?(?: UTC| [-+]\d\d:\d\d)?'
    r"|date +time(?!\S)|(?:# *)?\S+)(?: (?:\([^()]{0,40}\)|\[[^][]{0,40}\]))?)",
    re.IGNORECASE,
)


class Record(NamedTuple):
    line: int
    cells: list[str]


def find_separator(lines: list[str]) -> str:
    """The one that gives most dates and numbers: a comma inside 1,5;2,5 gives few."""
    if lines and (stated := re.fullmatch(r'"?sep=([^\w"\n])"?[,;\t]*\s*', lines[0], re.IGNORECASE)):
        return stated[1]
    filled = [line for line in lines if line.strip()]
    tried = filled[:: 1 + len(filled) // 40] + filled[-10:]
    scores = {separator: _score(tried, separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    dates, values, split = scores[best]
    if dates:
        return best
    spaced_dates, spaced_values, _ = _score(tried, SPACES)
    more = spaced_values > (1 if spaced_dates else 2) * values > 0
    return SPACES if more or split < len(tried) / 2 else best


def _score(lines: list[str], separator: str) -> tuple[bool, int, int]:
    dates = values = split = 0
    for line in lines:
        cells = _cells(line, separator)
        if len(cells) > 1:
            kinds = [kind_of(cell) for cell in cells[:50]]
            dates += Kind.DATE in kinds
            values += sum(kind not in (Kind.TEXT, Kind.BLANK) for kind in kinds)
            split += 1
    return dates >= len(lines) / 4 > 0, values, split


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _spaced(line: str) -> list[str]:
    return [quoted.strip() or bare for quoted, bare in _SPACED_CELL.findall(line)]


def _cells(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return _spaced(line)
    return [cell.strip() for cell in next(_reader([line[:MAX_LINE]], separator), [])]


def split(
    lines: Iterable[str], separator: str, notes: Notes, by_line: bool = False
) -> Iterator[Record]:
    """Records that hold anything, with their cells trimmed. `by_line` lets no cell span lines."""
    if separator == SPACES or by_line:
        records = (Record(number, _cells(line, separator)) for number, line in enumerate(lines, 1))
        yield from (record for record in records if any(record.cells))
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            if reader.line_num > line and _swallowed_rows(raw, separator):
                raise notes.error(line, "a quotation mark is opened and not closed")
            cells = list(map(str.strip, raw))
            if any(cells):
                yield Record(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise notes.error(line, "a quotation mark is opened and not closed") from None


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
