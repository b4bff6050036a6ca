"""What a cell looks like. The separator and the header are both found by this."""

import re
from collections import Counter
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache

from agent.tables.dates import is_clock, split_stamp
from agent.tables.numbers import is_missing, possible_marks

_PLAIN = re.compile(r"-?\d{1,20}\.?\d{0,20}|(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?Z?)?)")


class Kind(Enum):
    __hash__ = object.__hash__  # Enum's own is slow, and kinds are counted by the thousand.

    BLANK = "blank"
    NUMBER = "number"
    DATE = "date"
    CLOCK = "clock"
    TEXT = "text"


@lru_cache(maxsize=1024)
def kind_of(cell: str) -> Kind:
    if plain := _PLAIN.fullmatch(cell):
        return Kind.DATE if plain[1] else Kind.NUMBER
    if is_missing(cell):
        return Kind.BLANK
    if possible_marks(cell):
        return Kind.NUMBER
    if is_clock(cell):
        return Kind.CLOCK
    return Kind.DATE if split_stamp(cell) else Kind.TEXT


def usual_kind(cells: Iterable[str]) -> Kind:
    """The commonest kind among the filled cells. Text must outnumber it to win."""
    counts = Counter(map(kind_of, cells))
    best = max((Kind.DATE, Kind.NUMBER, Kind.CLOCK, Kind.TEXT), key=counts.__getitem__)
    return best if counts[best] else Kind.BLANK


def is_comment(cells: list[str]) -> bool:
    """A lone # heads a column of record numbers, and #N/A is a value."""
    first = cells[0]
    return first.startswith(("#", "//", "%", "```")) and not is_missing(first)
