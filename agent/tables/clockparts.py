"""The time of day, from columns that stand apart from the date."""

import re
from collections.abc import Sequence

from agent.tables.cells import Kind, kind_of
from agent.tables.dates import split_stamp
from agent.tables.names import names_a_sensor, names_a_time, words
from agent.tables.table import Table
from agent.tables.timeparts import (
    CLOCK_HEADING,
    PARTS,
    Piece,
    calendar_date,
    clock_text,
    find_part,
    holds,
    mostly,
    names_another_time,
    number_in,
    ordinal_date,
    plain_clock,
    stem_of,
    whole,
)

_SPAN = re.compile(r"(\d\d?:\d\d) ?[-–] ?(\d\d?:\d\d)")


def clock_of(table: Table, indexes: Sequence[int]) -> Piece:
    """From a column with the hour or the whole clock, then any with minutes and seconds."""
    first, *finer = indexes
    # 09:00-10:00 is an hour's span, unless few ends show them to be zones.
    if len({span[2] for row in table.sample if (span := _SPAN.fullmatch(row[first]))}) > 2:
        table.notes.say(f"took the start of each span in {table.names[first]!r} as its time")
        return Piece((first,), lambda row: _SPAN.sub(r"\1", row[first]))
    cells = [plain_clock(row[first]) for row in table.sample]
    cells = [whole(cell) for cell in cells if kind_of(cell) is Kind.NUMBER]
    heading = (table.names[first] + table.units[first]).lower()
    # 30 is half past midnight in a column that also holds 2330, and 3 is an hour where none does.
    longest = max((len(cell) for cell in cells if cell.isdigit()), default=0)
    digits = 6 if longest > 4 or "hhmmss" in heading else 4
    if longest <= 2 and not re.search("hhm|h(ou)?r.?m", heading):
        digits = 2
    unit_s = 0
    if counted := re.match("(min|sec).*(day|midnight)", stem_of(table.names[first])):
        unit_s = 60 if counted[1] == "min" else 1
    elif not all(cell.isdigit() for cell in cells):
        if re.fullmatch(PARTS["hour"][0], stem_of(table.names[first])):
            unit_s = 3600
        elif max(map(number_in, cells)) <= 1:
            unit_s = 86400  # As a spreadsheet holds it.

    def text(row: Sequence[str]) -> str:
        clock = plain_clock(row[first])
        if unit_s and (number := number_in(clock)) >= 0:
            rough = len(clock) < 8 and unit_s > 60
            clock = clock_text(round(number * unit_s / 60, 1) * 60 if rough else number * unit_s)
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
    return whole(cell).isdigit() and 0 <= number_in(cell) <= 2400 and number_in(cell) % 100 < 60


def _is_bare_clock(table: Table, index: int, after_date: bool) -> bool:
    """915 under 'Inspection time', or 0915 after the date under any heading but a sensor's."""
    heading = table.names[index]
    if table.kinds[index] is not Kind.NUMBER or table.units[index] or names_a_sensor(heading):
        return False
    cells = [row[index] for row in table.sample[:200] if kind_of(row[index]) is Kind.NUMBER]
    if not all(map(is_hhmm, cells)) or max(map(number_in, cells), default=0) < 600:
        return False
    padded = all(len(cell) == 4 for cell in cells) and min(cells) < "1"
    if words(heading)[-1:] in (["time"], ["at"]):
        return padded or len(set(cells)) > 5  # So many counts would hardly all end below 60.
    return padded and after_date and len(set(cells)) > 2 and max(cells) >= "1200"


def find_clock(table: Table, used: Sequence[int]) -> Piece | None:
    def is_clock(index: int) -> bool:
        if (
            table.kinds[index] is Kind.CLOCK
            or is_dummy_date(table, index)
            or mostly(table, index, lambda cell: kind_of(plain_clock(cell)) is Kind.CLOCK)
            or _is_bare_clock(table, index, index - 1 in used)
        ):
            return not names_another_time(table.names[index])
        stem = stem_of(table.names[index])
        if not re.fullmatch(CLOCK_HEADING, stem) or stem in ("h", "hr", "hs", "at"):
            return False
        if table.units[index].lower() in ("s", "sec", "ms", "min") and "time" in stem:
            return False  # A duration, such as the time to fill a bucket.
        if table.kinds[index] is Kind.TEXT:
            return mostly(table, index, lambda c: split_stamp(f"2000-01-01 {plain_clock(c)}"))
        return mostly(table, index, lambda cell: 0 <= number_in(cell) <= 240000)

    def merit(index: int) -> tuple[bool, float]:
        distance = abs(index - used[-1] - 0.1)
        return distance < 1.5 or names_a_time(table.names[index]), -distance

    found = [i for i in range(len(table.names)) if i not in used and is_clock(i)]
    found = found or [
        i
        for i, heading in enumerate(table.names)
        if stem_of(heading) == "hr" and i - 1 in used and mostly(table, i, is_hhmm)
        if any(number_in(row[i]) >= 100 for row in table.sample)
    ]
    first = max(found, key=merit) if found else find_part(table, "hour", used)
    if first is None:
        return None
    # With one row a day, "H" is a level and "Hours" is how long a pump ran.
    days = {tuple(row[index] for index in used) for row in table.sample}
    vague = stem_of(table.names[first]) in ("h", "hrs", "hours") and holds(table, first, "hour")
    if vague and len(days) == len(table.sample) > 4:
        return None
    indexes = [first]
    if holds(table, first, "hour"):
        minute = find_part(table, "minute", [*used, first])
        indexes += [] if minute is None else [minute]
    so_far = clock_of(table, indexes).text(table.sample[0])
    if so_far.count(":") == 1 and (len(indexes) > 1 or not holds(table, first, "hour")):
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
            if not (mostly(table, index, is_hhmm) if part == "hhmm" else holds(table, index, part)):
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
