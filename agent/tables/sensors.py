"""Long tables, with a row for each time and sensor: which columns name the sensor."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import combinations, pairwise
from operator import itemgetter
from typing import NamedTuple

from agent.tables.cells import Kind
from agent.tables.names import (
    Column,
    fold,
    matches,
    names_a_counter,
    names_a_sensor,
    split_unit,
    tidy_unit,
    words,
)
from agent.tables.table import MAX_COLUMNS, Block, Table
from agent.tables.timecolumn import TimeColumn
from agent.tables.timeparts import is_part, mostly

_REMARK = (
    "remarks?|comments?|notes?|flags?|status|state|quality|qc|qualifiers?|grade|approval|weather"
    "|inspector|technician|surveyor|observer|operator|by|initials|event|alarm"
    "|bemerkung|kommentar"
)
_UNIT = "units?|uom|einheit|unité|unidad"
_VALUE = "val(?:ue)?|reading|result|measurement|wert|messwert|valeur|valor|valore|waarde"
_MOST_CANDIDATES = 8
_ROWS_COMPARED = 5000
_NAMES_SAMPLED, _ROWS_SAMPLED, _VALUES_SAMPLED = 20, 100, 3


def _has_word(pattern: str, heading: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(split_unit(heading)[0]))


def stated_keys(table: Table, sensor: str) -> list[int]:
    if matches(sensor, table.names):
        return [table.index(sensor, "--sensor")]
    names = [] if sensor.casefold() in ("none", "") else sensor.split(",")
    return [table.index(name.strip(), "--sensor") for name in names]


def candidates(table: Table, time: TimeColumn) -> list[int]:
    """The columns that could name a sensor, the likeliest first."""
    found, shared = [], len(set(map(time.text, table.sample))) <= 0.7 * len(table.sample)
    for index, (heading, kind) in enumerate(zip(table.names, table.kinds, strict=True)):
        named = names_a_sensor(heading)
        other = not named and _has_word(f"{_REMARK}|{_UNIT}|{_VALUE}", heading)
        if index in time.indexes or other or is_part(table, index):
            continue
        if kind is Kind.NUMBER:
            # The depths of a string of thermistors come again at each time.
            few = shared and len({row[index] for row in table.sample}) <= len(table.sample) / 2
            labels = (named or _has_word("id|no|nr|number", heading)) and not table.units[index]
            whole = (shared or labels) and mostly(table, index, str.isdigit)
            if (few or whole) and (named or not names_a_counter(heading)):
                found.append(index)
        elif kind is Kind.TEXT:
            filled = sum(bool(row[index]) for row in table.sample)
            found += [index] if filled > 0.8 * len(table.sample) else []
    found.sort(key=lambda i: (not names_a_sensor(table.names[i]), table.kinds[i] is Kind.NUMBER))
    return found[:_MOST_CANDIDATES]


class Survey:
    """How the candidates' cells vary over the rows, in bounded memory."""

    def __init__(self, table: Table, indexes: list[int], values: Sequence[int]) -> None:
        """`values` are the columns of numbers."""
        self._table, self._indexes, self._values, self._rows = table, indexes, values, 0
        # For each name in each column, its first and last time.
        self._spans: list[dict[str, list[float]]] = [{} for _ in indexes]
        self._at_time: dict[float, list[tuple[str, ...]]] = {}
        self._compared = 0
        self._sampled = [index for index in values if index not in indexes][:_VALUES_SAMPLED]
        self._samples: list[dict[str, list[tuple[float, list[str]]]]] = [{} for _ in indexes]

    def add(self, times: Iterable[float], block: Block) -> None:
        columns = zip(*map(block.column, self._indexes), strict=True)
        for time_s, names, cells in zip(times, columns, block.rows, strict=True):
            self._rows += 1
            for name, spans, samples in zip(names, self._spans, self._samples, strict=True):
                if name in samples or (name and len(samples) < _NAMES_SAMPLED):
                    own = samples.setdefault(name, [])
                    if len(own) < _ROWS_SAMPLED:
                        own.append((time_s, [cells[index] for index in self._sampled]))
                if span := spans.get(name):
                    if time_s > span[1]:
                        span[1] = time_s
                    elif time_s < span[0]:
                        span[0] = time_s
                elif name and len(spans) <= MAX_COLUMNS:
                    spans[name] = [time_s, time_s]
            # A table that is sorted by sensor comes back to its first times much later.
            known = time_s in self._at_time
            if self._compared < _ROWS_COMPARED * (2 if known else 1):
                self._at_time.setdefault(time_s, []).append(names)
                self._compared += 1

    def keys(self) -> list[int]:
        """The columns that name the sensor. Empty for a wide table."""
        table, values, keys = self._table, self._values, []
        named = [at for at, i in enumerate(self._indexes) if names_a_sensor(table.names[i])]
        usable = [
            at
            for at, (index, spans) in enumerate(zip(self._indexes, self._spans, strict=True))
            if len(spans) > 1 and set(values) - {index}
            # Record numbers never come again, and readings in whole numbers make no full grid.
            if len(spans) < self._rows or (at in named and table.kinds[index] is Kind.TEXT)
            if table.kinds[index] is Kind.TEXT
            or at in named
            or self._is_grid(at)
            or self._alternates(at)
        ]
        shared = self._told_apart(usable)
        if shared >= max(1, self._compared / 10):
            groups = (g for size in (1, 2, 3) for g in combinations(usable, size))
            keys = list(next((g for g in groups if self._told_apart(g) >= 0.95 * shared), ()))
        numbers = [index for index in values if index not in self._indexes]
        if not keys:
            keys = [at for at in named if at in usable and self._overlap(at)]
            # A historian's tag has one value. In a log of RFID tags, the tag is what was read.
            tags = [at for at in keys if words(table.names[self._indexes[at]])[0] == "tag"]
            keys = [at for at in keys if at not in tags or len(numbers) == 1]
            keys = [at for at in keys if not self._could_be_reading(at)]
            keys = (keys or [at for at in usable if self._alternates(at)])[:1]
        if not keys and len(numbers) == 1 and _has_word(_VALUE, table.names[numbers[0]]):
            keys = [at for at in named if table.kinds[self._indexes[at]] is Kind.TEXT][-1:]
            keys = [at for at in keys if len(self._spans[at]) == 1]
        return sorted(self._indexes[at] for at in keys)

    def _told_apart(self, group: Sequence[int]) -> int:
        """How many rows that share a time these columns tell apart."""
        rows = self._at_time.values()
        return sum(
            len({tuple(n[at] for at in group) for n in row}) - 1 for row in rows if len(row) > 1
        )

    def _is_grid(self, at: int) -> bool:
        """Whether most times have every name, and each as often as the others."""
        counts = (Counter(names[at] for names in row) for row in self._at_time.values())
        full = sum(len(c) == len(self._spans[at]) and len(set(c.values())) == 1 for c in counts)
        return full > 1 and full >= len(self._at_time) / 2

    def _could_be_reading(self, at: int) -> bool:
        """Whole numbers under 'gauge' or 'probe', but not under 'gauge no'."""
        index = self._indexes[at]
        bare = re.fullmatch("gau?ge|probe|piezo(meter)?|weir|drain", fold(self._table.names[index]))
        return bool(bare) and self._table.kinds[index] is Kind.NUMBER

    def _alternates(self, at: int) -> bool:
        """Whether the names take turns, and the values jump with them, whatever the heading."""
        samples = self._samples[at]
        full = [[t for t, _ in own] for own in samples.values() if len(own) == _ROWS_SAMPLED]
        start, end = max(map(min, full), default=-math.inf), min(map(max, full), default=math.inf)
        rows = sorted(
            (time_s, name, cells)
            for name, own in samples.items()
            for time_s, cells in own
            if start <= time_s <= end
        )
        turns = sum(a[1] != b[1] for a, b in pairwise(rows))
        if len(rows) < 3 * len(samples) or turns < 0.8 * len(rows):
            return False
        for place in range(len(self._sampled)):
            values = []
            for _, name, cells in rows:
                with suppress(ValueError):
                    values.append((name, float(cells[place].replace(",", "."))))
            if _usual_step(values) > 5 * _usual_step(sorted(values, key=itemgetter(0))):
                return True
        return False

    def _overlap(self, at: int) -> bool:
        """Sensors that are read in turn overlap in time. One that replaces another does not."""
        spans = sorted(self._spans[at].values())
        if self._table.kinds[self._indexes[at]] is Kind.NUMBER and len(spans) > self._rows / 5:
            return False
        return any(later[0] < span[1] for span, later in pairwise(spans))

    def changing(self) -> list[int]:
        """The columns that are named like a sensor, and hold several names."""
        table = self._table
        return [
            index
            for index, spans in zip(self._indexes, self._spans, strict=True)
            if len(spans) > 1 and names_a_sensor(table.names[index])
            if table.kinds[index] is Kind.TEXT or len(spans) < self._rows / 5
        ]


def _usual_step(values: list[tuple[str, float]]) -> float:
    steps = [abs(b[1] - a[1]) for a, b in pairwise(values)]
    steps = sorted(step for step in steps if step == step)
    return steps[len(steps) * 2 // 3] if steps else 0.0


class LongLayout(NamedTuple):
    keys: list[int]
    values: list[int]
    main: int | None  # The column of values that goes by the sensor's name alone.
    unit: int | None

    def sensor(self, cells: Sequence[str]) -> str:
        return " ".join([cells[index] for index in self.keys]).strip()

    def column(self, table: Table, cells: Sequence[str], index: int) -> Column:
        if index != self.main:
            return Column(f"{self.sensor(cells)} {table.names[index]}", table.units[index])
        unit = "" if self.unit is None else tidy_unit(cells[self.unit])
        return Column(self.sensor(cells), unit or table.units[index])


def long_layout(table: Table, keys: list[int], numbers: Sequence[int]) -> LongLayout | None:
    values = [i for i in numbers if i not in keys]
    values = [i for i in values if not _has_word(f"{_REMARK}|id", table.names[i])] or values
    if not keys or not values:
        return None
    main = values if len(values) == 1 else [i for i in values if _has_word(_VALUE, table.names[i])]
    unit = next((i for i, heading in enumerate(table.names) if _has_word(_UNIT, heading)), None)
    return LongLayout(keys, values, main[0] if len(main) == 1 else None, unit)
