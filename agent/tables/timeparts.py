"""Columns that hold a part of the time, and the date and the clock that they make together."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

from agent.tables.cells import Kind, kind_of
from agent.tables.dates import split_stamp
from agent.tables.names import names_a_time, split_unit, words
from agent.tables.table import Table

_FILLER = frozenset(
    {"of", "the", "in", "du", "de", "del", "des", "im", "no", "nr", "num", "number", "rtm", "obs"}
    | {"utc", "gmt", "local", "lst", "est", "cst", "mst", "pst", "cet", "mez", "standard", "std"}
    | {"sample", "reading", "read", "observation", "record", "logger", "start", "end", "ending"}
)
# Headings without their filler words, and the range of the numbers under them.
_PARTS = {
    "year": ("(date)?year|y|yy|yyyy|yr|jahr|année|annee|año|ano|anno|jaar|år|rok|年", 0, 2200),
    "month": ("(date)?month(year)?|m|mm|mo|mon|mth|monat|mois|m[eê]s|mese|maand|månad|月", 1, 12),
    "day": ("(date)?day(month)?|d|dd|dy|da|dom|mday|date|tag|jour|d[ií]a|giorno|dag|日", 1, 31),
    "day of year": (
        "day(year)?|year ?day|doy|ddd|yday|j(ul(ian)?)?(day|date)?|jd|tag|jour",
        1,
        367,
    ),
    "hour": ("(time)?hours?(day)?|h|hh|hh24|hrs?|he|stunde|heure|hora|ora|uur|timme|時|时", 0, 24),
    "minute": ("(time)?minutes?(hour)?|mins?|m|mi|mn|mm|minuto|minuut|minut|分", 0, 59),
    "second": ("(time)?seconds?|secs?|s|ss|sekunde|seconde|segundo|秒", 0, 60),
    "millisecond": ("milli(s|secs?|seconds?)?|ms|msecs?", 0, 999),
}
_CLOCK = (
    "time(day|hhmm|hhmmss)?|tod|clock(time)?|h(ou)?r?s?|h(ou)?rm(in(ute)?|n)|hhmm(ss)?|hhmn|at"
    "|zeit|uhrzeit|stunde|heure|hora|ora|tijd|tid|klo|aika"
)
_OTHER_CLOCK = "max(imum)?|min(imum)?|peak|high|low|gust|duration|elapsed|run|sun(rise|set)|offset"


class Piece(NamedTuple):
    """A date, a clock or a zone."""

    indexes: tuple[int, ...]
    text: Callable[[Sequence[str]], str]


@lru_cache(maxsize=1024)
def _stem(heading: str) -> str:
    found = words(split_unit(heading)[0])
    return "".join([word for word in found if word not in _FILLER] or found)


def whole(cell: str) -> str:
    """A data frame with a gap in it writes 2023 as 2023.0."""
    number = cell.rstrip("0")
    return number[:-1] if number[-1:] in (".", ",") and number[:-1].isdigit() else cell


def _number(cell: str) -> float:
    """-1 for what is not a plain number."""
    return float(cell.replace(",", ".")) if re.fullmatch(r"(?a)\d+[.,]?\d*|[.,]\d+", cell) else -1


def mostly(table: Table, index: int, fits: Callable[[str], object]) -> bool:
    """Of the first filled cells. A footer or a damaged row may be among them."""
    cells = [row[index] for row in table.sample[:200] if row[index]]
    return bool(cells) and sum(not fits(cell) for cell in cells) <= len(cells) // 5


def _holds(table: Table, index: int, part: str) -> bool:
    _, low, high = _PARTS[part]
    if part == "month" and table.kinds[index] is Kind.TEXT:
        return mostly(table, index, lambda cell: split_stamp(f"1 {cell} 2000"))
    if part in ("day of year", "hour", "second"):
        return mostly(table, index, lambda cell: low <= _number(cell) <= high)
    return mostly(table, index, lambda cell: whole(cell).isdigit() and low <= _number(cell) <= high)


def find_part(table: Table, part: str, used: Sequence[int]) -> int | None:
    for index, heading in enumerate(table.names):
        stem = _stem(heading)
        if index not in used and re.fullmatch(_PARTS[part][0], stem):
            # "Min" is also a daily minimum and "H" a level, but then it is not beside the rest.
            doubtful = len(stem) == 1 or stem in ("min", "mm", "ms", "hr", "he")
            apart = bool(used) and min(abs(index - other) for other in used) > 1
            fraction = doubtful and not mostly(table, index, lambda cell: whole(cell).isdigit())
            if not (doubtful and apart) and not fraction and _holds(table, index, part):
                return index
    return None


def is_part(table: Table, index: int) -> bool:
    """Whether both the heading and the cells suggest a part of the time."""
    stem = _stem(table.names[index])
    if table.kinds[index] is Kind.CLOCK or is_half_day(table, index):
        return True
    if len(stem) < 3 or stem == "min":
        return False
    if re.fullmatch(_CLOCK, stem) and table.kinds[index] is not Kind.BLANK:
        return table.kinds[index] is not Kind.DATE
    return any(re.fullmatch(p[0], stem) and _holds(table, index, n) for n, p in _PARTS.items())


def is_half_day(table: Table, index: int) -> bool:
    pattern = r"(?i)[ap]\.? ?m\.?"
    return table.kinds[index] is Kind.TEXT and mostly(table, index, re.compile(pattern).fullmatch)


def names_another_time(heading: str) -> bool:
    """Such as the time of a daily maximum."""
    found = words(split_unit(heading)[0])
    return any(re.fullmatch(_OTHER_CLOCK, word) for word in found) and "hour" not in found


def _full_year(cell: str) -> str:
    year = whole(cell)
    return (
        str(int(year) + (2000 if int(year) < 69 else 1900))
        if re.fullmatch(r"\d\d?", year)
        else year
    )


def _clock_text(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def calendar_date(year: int, month: int, day: int | None) -> Piece:
    def text(cells: Sequence[str]) -> str:
        parts = [_full_year(cells[year]), whole(cells[month]), "1" if day is None else cells[day]]
        return "-".join(map(whole, parts)) if cells[year] or cells[month] else ""

    return Piece((year, month) if day is None else (year, month, day), text)


def ordinal_date(year: int, day: int) -> Piece:
    def text(cells: Sequence[str]) -> str:
        if (number := _number(cells[day])) < 0:
            return f"{cells[year]} {cells[day]}".strip()
        date = f"{_full_year(cells[year])}-{int(number):03}"
        return f"{date} {_clock_text(number % 1 * 86400)}" if number % 1 else date

    return Piece((year, day), text)


def find_date(table: Table) -> Piece | None:
    """From a year with a month and a day, or with a day of the year."""
    if (year := find_part(table, "year", [])) is None:
        return None
    month = find_part(table, "month", [year])
    day = None if month is None else find_part(table, "day", [year, month])
    if day is None and (ordinal := find_part(table, "day of year", [year])) is not None:
        return ordinal_date(year, ordinal)
    return None if month is None else calendar_date(year, month, day)


def clock_of(table: Table, indexes: Sequence[int]) -> Piece:
    """From a column with the hour or the whole clock, then any with minutes and seconds."""
    first, *finer = indexes
    if table.kinds[first] is Kind.CLOCK and not finer:
        return Piece((first,), itemgetter(first))
    cells = [whole(row[first]) for row in table.sample if kind_of(row[first]) is Kind.NUMBER]
    heading = (table.names[first] + table.units[first]).lower()
    # 30 is half past midnight in a column that also holds 2330, and 3 is an hour where none does.
    longest = max((len(cell) for cell in cells if cell.isdigit()), default=0)
    digits = 6 if longest > 4 or "hhmmss" in heading else 4
    if longest <= 2 and not re.search("hhm|h(ou)?r.?m", heading):
        digits = 2
    unit_s = 0
    if not all(cell.isdigit() for cell in cells):
        if re.fullmatch(_PARTS["hour"][0], _stem(table.names[first])):
            unit_s = 3600
        elif max(map(_number, cells)) <= 1:
            unit_s = 86400  # As a spreadsheet holds it.

    def text(row: Sequence[str]) -> str:
        clock = row[first]
        if unit_s and (number := _number(clock)) >= 0:
            clock = _clock_text(
                round(number * unit_s / 60, 1) * 60 if len(clock) < 8 else number * unit_s
            )
        elif re.fullmatch(r"\d\d?[.,]\d\d", clock) and digits == 2:
            clock = re.sub("[.,]", ":", clock)
        elif (number_text := whole(clock)).isdigit():
            clock = ":".join(re.findall("..?", number_text.zfill(digits)))
        elif table.kinds[first] is Kind.DATE:
            clock = clock.partition(" ")[2] or "00:00"  # On a spreadsheet's day zero.
        clock = ":".join([clock, *(whole(row[index]) for index in finer)])
        return f"{clock}:00" if clock.isdigit() else clock

    return Piece(tuple(indexes), text)


def is_dummy_date(table: Table, index: int) -> bool:
    """A spreadsheet gives a bare clock the day before its first."""
    dummy = re.compile(r"1899-12-3[01]|1900-01-01|3[01][./]12[./]1899|12/3[01]/1899")
    return table.kinds[index] is Kind.DATE and mostly(table, index, dummy.match)


def is_hhmm(cell: str) -> bool:
    return whole(cell).isdigit() and 0 <= _number(cell) <= 2400 and _number(cell) % 100 < 60


def find_clock(table: Table, used: Sequence[int]) -> Piece | None:
    def is_clock(index: int) -> bool:
        if table.kinds[index] is Kind.CLOCK or is_dummy_date(table, index):
            return not names_another_time(table.names[index])
        stem = _stem(table.names[index])
        if not re.fullmatch(_CLOCK, stem) or stem in ("h", "hr", "hs", "at"):
            return False
        if table.kinds[index] is Kind.TEXT:
            return mostly(table, index, lambda cell: split_stamp(f"2000-01-01 {cell}"))
        return mostly(table, index, lambda cell: 0 <= _number(cell) <= 240000)

    def merit(index: int) -> tuple[bool, float]:
        distance = abs(index - used[-1] - 0.1)
        return distance < 1.5 or names_a_time(table.names[index]), -distance

    found = [i for i in range(len(table.names)) if i not in used and is_clock(i)]
    found = found or [
        i
        for i, heading in enumerate(table.names)
        if _stem(heading) == "hr" and i - 1 in used and mostly(table, i, is_hhmm)
        if any(_number(row[i]) >= 100 for row in table.sample)
    ]
    first = max(found, key=merit) if found else find_part(table, "hour", used)
    if first is None:
        return None
    indexes = [first]
    if _holds(table, first, "hour"):
        minute = find_part(table, "minute", [*used, first])
        indexes += [] if minute is None else [minute]
    so_far = clock_of(table, indexes).text(table.sample[0])
    if so_far.count(":") == 1 and (len(indexes) > 1 or not _holds(table, first, "hour")):
        second = find_part(table, "second", [*used, *indexes])
        indexes += [] if second is None else [second]
    return clock_of(table, indexes)


def unnamed_parts(table: Table) -> list[tuple[Piece, Piece | None]]:
    """The ways in which the columns from a year on could give the time, the shortest first."""
    width = len(table.names)
    is_year = re.compile(r"(19|20)\d\d").fullmatch
    year = next((i for i in range(min(4, width)) if mostly(table, i, is_year)), None)
    if year is None:
        return []

    def run(*parts: str) -> int:
        for count, part in enumerate(parts):
            index = year + 1 + count
            if index >= width - 1 or not mostly(table, index, str.isdigit):
                return count
            if not (
                mostly(table, index, is_hhmm) if part == "hhmm" else _holds(table, index, part)
            ):
                return count
        return len(parts)

    ways: list[tuple[Piece, Piece | None]] = []
    for count in range(2, run("month", "day", "hour", "minute", "second") + 1):
        clock = clock_of(table, range(year + 3, year + count + 1)) if count > 2 else None
        ways.append((calendar_date(year, year + 1, year + 2), clock))
    for count in range(2, 0 if ways else run("day of year", "hhmm", "second") + 1):
        ways.append(
            (ordinal_date(year, year + 1), clock_of(table, range(year + 2, year + count + 1)))
        )
    return ways
