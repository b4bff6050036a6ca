"""Times written as one number. Its size tells the kind, since their ranges do not overlap."""

import re
from typing import NamedTuple

from agent.base.times import DAY_S
from agent.tables.numbers import NumberReader


class Serial(NamedTuple):
    name: str
    low: float
    high: float
    at_1970: float
    unit_s: float
    local: bool  # Whether it is wall-clock time, to which a time zone applies.
    doubt_s: float = 0.0  # Half of the last digit written.
    zone: str = ""  # Of a stated start.

    def seconds(self, number: float) -> float:
        if not self.low <= number < self.high:
            raise ValueError(f"is out of range for {self.name}")
        exact = (number - self.at_1970) * self.unit_s
        if self.unit_s != DAY_S:
            return round(exact, 6)
        # Few times of day are short decimal fractions: 0.6667 stands for 16:00, not 16:00:03.
        for step_s in (60, 1):
            near = round(exact / step_s) * step_s
            if abs(exact - near) <= self.doubt_s:
                return float(near)
        return round(exact, 3)


ELAPSED = "time elapsed since 1970-01-01"
_SERIALS = (
    Serial("Excel serial dates", 1e4, 8e4, 25569, DAY_S, True),
    Serial("MATLAB date numbers", 693962, 770000, 719529, DAY_S, True),
    Serial("Julian dates", 2415020, 2490000, 2440587.5, DAY_S, False),
    Serial("Unix seconds", 1e8, 5e9, 0, 1.0, False),
    Serial("Unix milliseconds", 1e11, 5e12, 0, 1e-3, False),
    Serial("Unix microseconds", 1e14, 5e15, 0, 1e-6, False),
    Serial("Unix nanoseconds", 1e17, 5e18, 0, 1e-9, False),
)
_ELAPSED_S = {
    "ms": 1e-3,
    "s|secs?|seconds": 1.0,
    "min|minutes": 60.0,
    "h|hours": 3600.0,
    "d|days": DAY_S,
}


def find_serial(cells: list[str], unit: str) -> Serial | None:
    """By the middle one of some cells, and by the unit of their column."""
    try:
        middle = NumberReader(None, lambda cell: "," if "," in cell else ".").read(
            cells[len(cells) // 2]
        )
    except ValueError:
        return None
    unit_s = next((s for name, s in _ELAPSED_S.items() if re.fullmatch(name, unit.lower())), None)
    decimals = max(len(match[1]) if (match := re.search(r"[.,](\d+)$", c)) else 0 for c in cells)
    doubt_s = 0.501 * DAY_S / 10 ** min(max(decimals, 4), 15)
    for serial in _SERIALS:
        if serial.low <= middle < serial.high and unit_s in (None, serial.unit_s):
            return serial._replace(doubt_s=doubt_s)
    if unit_s:
        return Serial(ELAPSED, -1e9 / unit_s, 5e9 / unit_s, 0, unit_s, False)
    return None
