"""Finds, in the first records of a file, where the titles end, the header is and the data start."""

import re
from collections import Counter
from typing import NamedTuple

from agent.tables.cells import Kind, is_comment, kind_of, usual_kind
from agent.tables.names import is_unit, matches, names_a_time, split_unit, tidy_unit
from agent.tables.separators import Record

_LIST_LABEL = re.compile(
    r"(?i)^(?:data )?(?:field|col(?:umn)?|variable|name|unit|header|format)s?(?: names)? ?[:=] *"
)


class Header(NamedTuple):
    names: list[str]
    units: list[str]
    titles: list[Record]
    rows: list[Record]  # The names first, then units and the like. Empty where there is no header.


class _Body(NamedTuple):
    """What the data rows look like."""

    width: int
    kinds: list[Kind]
    key: int | None  # The column that best tells a data row: dates, or else the first of numbers.

    def holds(self, cells: list[str]) -> bool:
        if self.key is None or self.key >= len(cells):
            return False
        if is_comment(cells) and self.kinds[0] is not Kind.TEXT:
            return False
        if kind_of(cells[self.key]) is not self.kinds[self.key] or len(cells) < min(2, self.width):
            return False
        if self.kinds[self.key] is Kind.DATE:
            return True
        found = self.under_values(cells)
        return found.count(Kind.TEXT) < len(found) / 2

    def under_values(self, cells: list[str]) -> list[Kind]:
        pairs = zip(cells, self.kinds, strict=False)
        return [kind_of(cell) for cell, usual in pairs if usual not in (Kind.TEXT, Kind.BLANK)]

    def could_be_named_by(self, cells: list[str]) -> bool:
        filled = sum(map(bool, cells))
        # An index written by pandas has no name.
        unnamed_index = not cells[0] and filled == self.width - 1
        wide = filled > self.width / 2 or unnamed_index
        return wide and any(kind_of(cell) is Kind.TEXT and re.search(r"\w", cell) for cell in cells)


def find_header(records: list[Record], heading: str | None = None) -> Header:
    """`heading` is one that the user has named, which settles a table of few numbers."""
    for top, record in enumerate(records[:5], 1):
        if record.cells[0] in ("TOA5", "TOACI1") and records[top:]:
            # The rows are fixed, unless someone has put a title between them.
            near = range(top, min(top + 10, len(records)))
            top = next((i for i in near if "TIMESTAMP" in map(str.upper, records[i].cells)), top)
            rows = records[top : top + 3]
            rows = rows[:1] + [r for r in rows[1:] if Kind.DATE not in map(kind_of, r.cells)]
            return _header(records[:top], rows, records[top + len(rows) :])
    if records[0].cells[0] == "LabVIEW Measurement":
        for top, record in enumerate(records):
            if record.cells[0] == "X_Value":
                return _header(records[:top], [record], records[top + 1 :])
    body = _describe(records)
    start = _first_data_row(records, body)
    at = _names_row(records[:start], body)
    # Text alone, or a wide table whose headings are years, has its header first.
    wide = next((i for i, r in enumerate(records) if body.could_be_named_by(r.cells)), None)
    if wide is not None and (body.key is None or _names_years(records[wide].cells)):
        at, start = wide, wide + 1
    for i, (_, cells) in enumerate(records if heading else ()):
        if heading and body.could_be_named_by(cells) and matches(heading, cells):
            at, start = i, i + 1 if body.key is None else len(records)
            break
    if at is None:
        return _header(records[:start], [], records[start:])
    # A row with values under the header is data, however spoilt, and must not vanish here.
    end = at + 1
    while end < start and not {Kind.NUMBER, Kind.DATE} & set(map(kind_of, records[end].cells)):
        end += 1
    return _header(records[:at], records[at:end], records[end:])


def _describe(records: list[Record]) -> _Body:
    rows = [record.cells for record in records if not is_comment(record.cells)]
    rows = [cells for cells in rows if any(cell[:1].isdigit() for cell in cells)] or rows
    dated = [cells for cells in rows[-200:] if Kind.DATE in map(kind_of, cells[:50])]
    # In a short file the titles can outnumber the data.
    rows = dated if len(dated) >= len(rows[-200:]) / 4 else rows
    rows = rows[len(rows) // 2 :][-60:] or [records[-1].cells]
    size = Counter(map(len, rows)).most_common(1)[0][0]
    columns = [[cells[i] for cells in rows if i < len(cells)] for i in range(size)]
    kinds = [usual_kind(column) for column in columns]
    dense = [i for i, column in enumerate(columns) if sum(map(bool, column)) > len(rows) / 2]
    keys = [i for kind in (Kind.DATE, Kind.NUMBER) for i in dense if kinds[i] is kind]
    width = sum(any(column) for column in columns)
    return _Body(width, kinds, keys[0] if keys else None)


def _first_data_row(records: list[Record], body: _Body) -> int:
    """A title such as 'Start,2024-01-01' can pass for data, but has no header over it."""
    first, run, sound = None, 0, 0
    for at, record in enumerate(records):
        run = run + 1 if body.holds(record.cells) else 0
        sound = sound + 1 if run and Kind.TEXT not in body.under_values(record.cells) else 0
        if run == 1:
            named = _names_row(records[:at], body)
            if named is not None and (first is None or _could_replace(first, named, records, body)):
                names = records[named].cells
                later = [r.cells for r in records[at + 1 : at + 6] if r.cells != names]
                if _is_time_heading(names, body) or _is_header_of_words(names):
                    return at
                if not any(_is_time_heading(cells, body) for cells in later):
                    return at
            first = at if first is None else first
        if sound == 3:
            break
    return len(records) if first is None else first


def _could_replace(first: int, named: int, records: list[Record], body: _Body) -> bool:
    """Rows that pass for data become titles only above a header that holds no values."""
    return named > first and not {Kind.NUMBER, Kind.DATE} & set(
        body.under_values(records[named].cells)
    )


def _is_time_heading(cells: list[str], body: _Body) -> bool:
    if body.key is None or body.key >= len(cells):
        return False
    words = all(kind_of(cell) in (Kind.TEXT, Kind.BLANK) for cell in cells)
    return words and body.could_be_named_by(cells) and names_a_time(cells[body.key])


def _names_row(above: list[Record], body: _Body) -> int | None:
    if body.key is None:
        return None
    wide = [i for i in reversed(range(len(above))) if body.could_be_named_by(above[i].cells)]
    plain = [i for i in wide if not _is_remark(above[i].cells)]
    if wide and not plain:
        return _commented_names(above, wide, body)
    wide = plain
    named = [i for i in wide[:6] if not _is_units(above[i].cells)] or wide[:6][::-1]
    for at in named[:3]:
        if _is_time_heading(above[at].cells, body):
            return at
    for at in named[:3]:
        cells = above[at].cells
        # Sensors may be named by numbers, as in 'time,1,2'.
        if Kind.NUMBER not in body.under_values(cells) or any(map(names_a_time, cells)):
            return at
        if sum(kind_of(cell) is Kind.TEXT for cell in cells) > max(1, len(cells) / 3):
            return at
    return named[0] if named else None


def _commented_names(above: list[Record], wide: list[int], body: _Body) -> int:
    """Among comments, the nearest with a cell for each column, unless that one holds the units."""
    fitting = [i for i in wide if _used(_uncommented(above[i].cells)) == len(body.kinds)]
    if len(fitting) > 1 and fitting[1] == fitting[0] - 1:
        units = [sum(map(is_unit, _uncommented(above[i].cells))) for i in fitting[:2]]
        if units[0] > max(units[1], (len(body.kinds) - 1) / 2):
            return fitting[1]
    timed = [i for i in fitting if any(map(names_a_time, above[i].cells))]
    return (timed or fitting or wide)[0]


def _uncommented(cells: list[str]) -> list[str]:
    """Without the comment mark, and without a label such as 'Fields:'."""
    first = re.sub(r"^(?:#+|//|%+) *(?=[\w(\[]|$)", "", cells[0]) if cells[0] != "#" else "#"
    if first == cells[0]:
        return cells
    bare = _LIST_LABEL.sub("", first)
    return [bare, *cells[1:]] if bare else cells[1:] or [""]


def _is_header_of_words(cells: list[str]) -> bool:
    return all(kind_of(cell) is Kind.TEXT for cell in cells) and any(map(names_a_time, cells))


def _is_remark(cells: list[str]) -> bool:
    return is_comment(cells) and cells[0] != "#"


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return sum(map(is_unit, filled)) > len(filled) / 2


def _names_years(cells: list[str]) -> bool:
    values = [cell for cell in cells if kind_of(cell) not in (Kind.TEXT, Kind.BLANK)]
    return len(values) > max(1, len(cells) / 2) and all(
        re.fullmatch(r"(19|20)\d\d", cell) for cell in values
    )


def _header(titles: list[Record], rows: list[Record], data: list[Record]) -> Header:
    if not rows:
        width = max((_used(record.cells) for record in data[:50]), default=0)
        return Header([f"column {i + 1}" for i in range(width)], [""] * width, titles, [])
    names = [" ".join(cell.split()) for cell in _uncommented(rows[0].cells)]
    if data and all(
        len(r.cells) == len(names) + 1 and r.cells[0] == str(i) for i, r in enumerate(data[:20], 1)
    ):
        names.insert(0, "")  # R gives its row numbers no heading.
    # A blank heading counts only over data: a header may end in a separator.
    width = max([_used(names), *(min(_used(r.cells), len(names)) for r in data[:200])])
    names = names[:width]
    # OpenBDLM gives the name of the series and its first date, each over the other's column.
    if width == 2 and not any(map(names_a_time, names)):
        if kind_of(names[1]) is Kind.DATE:
            names = ["time", names[0]]
        elif kind_of(names[0]) is Kind.DATE:
            names = [names[1], "time"]
    under = [
        r.cells for r in rows[1:] if not is_comment(r.cells) or _is_units(_uncommented(r.cells))
    ]
    under = [_uncommented(cells) for cells in under]
    under += [["", *cells[1:]] for _, cells in titles if cells[0] == "Y_Unit_Label"]  # LabVIEW
    under = [cells for cells in under if len(cells) > 1 or width == 1]
    stated = next(filter(_is_units, under), under[0] if under else [])
    stated = [re.sub(r"^(\d+[sdn]|-+|=+)$", "", cell) for cell in stated] + [""] * width
    units = [split_unit(name)[1] for name in names]
    units = [tidy_unit(cell) or unit for cell, unit in zip(stated, units, strict=False)]
    groups = titles[-1].cells if titles and titles[-1].line == rows[0].line - 1 else []
    return Header(_distinct(names, groups), units, titles, rows)


def _used(cells: list[str]) -> int:
    return max((i for i, cell in enumerate(cells, 1) if cell), default=0)


def _distinct(names: list[str], groups: list[str]) -> list[str]:
    """Tells equal headings apart by the merged cells above them, or else by their position."""
    if sum(map(bool, groups)) > 1 and groups[0] != "TOA5":
        counts, group, joined = Counter(names), "", []
        for name, above in zip(names, groups + [""] * len(names), strict=False):
            group = above or group
            joined.append(f"{group} {name}".strip() if counts[name] > 1 and name else name or above)
        names = joined
    counts = Counter(names)
    return [
        f"column {i}" if not name else f"{name} #{i}" if counts[name] > 1 else name
        for i, name in enumerate(names, 1)
    ]
