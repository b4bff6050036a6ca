"""Numbers that loggers and archives write for "no reading", and telling them from readings."""

import math
import re
from collections.abc import Iterable, Sequence

_MAGNITUDES = (
    *(float("9" * whole + "." + "9" * part) for whole in range(2, 11) for part in range(7)),
    *(6999.0, 7999.0),  # Campbell
    *(8888.0, 88888.0, 999.25),
    *(32767.0, 32768.0, 65535.0, 3276.7, 3276.8, 6553.5, 2.0**31 - 1, 2.0**31, 2.0**32 - 1),
    *(1e20, 1e30, 1e31, 1e34, 1e35, 1e36, 1e37, 1e38, 9.9e37, 9.91e37, 9.99e37),
    *(9.96921e36, 9.969209968386869e36),  # netCDF
    *(3.4e38, 3.40282e38, 3.402823e38, 3.4028235e38, 3.4028234663852886e38),
)
CODES = frozenset(sign * magnitude for magnitude in _MAGNITUDES for sign in (1, -1))


class Stated:
    """What --missing gives. A number or "none" among it ends the search for other codes."""

    def __init__(self, marks: Sequence[str]) -> None:
        # A comma parts a list, unless it is the decimal mark of -999,9.
        parts = [p.strip() for mark in marks for p in re.split(r",(?!\d\d?$)", str(mark))]
        self.words = frozenset(part.casefold() for part in parts)
        numbers = (p for p in parts if re.fullmatch(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?", p))
        self.numbers = frozenset(float(number.replace(",", ".")) for number in numbers)
        self.overrides = bool(self.numbers or self.words & {"none", ""})


class Surroundings:
    """How a column's other values lie around a number that may be a code."""

    def __init__(self, code: float) -> None:
        self._code = code
        self._below = self._above = math.inf  # The distance to the nearest on either side.
        self._low, self._high = math.inf, -math.inf

    def add(self, values: Iterable[float]) -> None:
        code = self._code
        others = [v for v in values if v == v and v not in CODES]
        if others:
            self._low, self._high = min(self._low, *others), max(self._high, *others)
            self._below = min([self._below, *(code - v for v in others if v < code)])
            self._above = min([self._above, *(v - code for v in others if v > code)])

    def is_far(self, count: int) -> bool:
        """`count` is how often the number occurs. The shorter it is, the further it must stand."""
        code, size = self._code, abs(self._code)
        gap = min(self._below, self._above)
        if gap == math.inf:
            return not 0 < code < 100
        if gap < size / 20 or max(self._below, self._above) < size / 2:
            return False
        if code <= -999 or code > 1000:
            return True
        if 0 < code < 100:
            return count > 1 and gap > size / 2 and gap > 2 * (self._high - self._low)
        return gap > size / 2 or gap > max(size / 5, 5 * (self._high - self._low))


def code_note(code: float, column: str) -> str:
    return f"took {code:.12g} in {column!r} as a missing value; --missing says otherwise"
