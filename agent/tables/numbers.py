"""Numbers as files spell them: either decimal mark, grouped thousands, markers for no value."""

import math
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress

from agent.tables.missing import Stated

_MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "?", "*", "nan", "-nan", "+nan", "nat", "na"}
    | {"n/a", "n.a.", "<na>", "null", "none", "nil", "missing", "no data", "nodata", "\\n"}
    | {"inf", "-inf", "+inf", "infinity", "-infinity"}  # A logger's word for out of range.
    | {"over", "+over", "-over", "overflow", "overrange", "over range", "1.#inf", "-1.#inf"}
    | {"1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan", "nan(ind)", "-nan(ind)"}  # Windows programs
    | {mark * length for mark in "*+-" for length in range(4, 13)}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#wert!", "#num!", "#ref!", "#null!", "#name?"}
)
_AGENCY_MARKS = frozenset({"MM", "M", "Ice", "Eqp", "Ssn", "Bkw", "Mnt", "***"})  # NOAA and USGS
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "D": "e", "d": "e"})


def _spelling(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(
        rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|(?:{grouped})(?:[{mark}]\d*)?)"
    )


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def _tidy(cell: str) -> str:
    if not cell.isascii() and not re.search("[²³¹⁰-⁹]", cell):  # 10² is not 102.
        cell = unicodedata.normalize("NFKC", cell)
    # ="12" and '12 are how people keep a spreadsheet from touching a cell.
    return cell.translate(_SIGNS).lstrip("='").strip('"')


def possible_marks(cell: str) -> str:
    """The decimal marks under which the cell is a number: none, one or both."""
    if len(cell) > 400:
        return ""
    cell = _tidy(cell)
    return "".join(mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell))


def is_doubtful(cell: str) -> bool:
    """Whether the value depends on the decimal mark, as that of 1,234 does."""
    return ("." in cell or "," in cell) and possible_marks(cell) == ".,"


class NumberReader:
    """Reads one column. `settle` gives the mark if a doubtful cell comes before a clear one."""

    def __init__(
        self, mark: str | None, settle: Callable[[str], str], missing: Stated | None = None
    ) -> None:
        self._missing = missing or Stated(())
        self._mark = mark
        self._settle = settle

    def read(self, cell: str) -> float:
        """NaN for a missing value. Raises ValueError with the end of a sentence about the cell."""
        if not cell:
            return math.nan
        if "_" not in cell and (self._mark == "." or "." not in cell):
            try:
                value = float(cell.replace(",", ".") if self._mark == "," else cell)
            except ValueError:
                pass
            else:
                if math.isfinite(value):
                    return math.nan if value in self._missing.numbers else value
        value = self._read_slowly(cell)
        return math.nan if value in self._missing.numbers else value

    def read_all(self, cells: list[str]) -> list[float]:
        """As `read`, and several times as fast where all are plain numbers."""
        if type(self).read is NumberReader.read:
            joined = "\n".join(cells)
            if self._mark is None:  # Only a cell with a mark can settle it.
                self.read(next((cell for cell in cells if "." in cell or "," in cell), ""))
            mark = self._mark
            if "_" not in joined and (mark == "." or "." not in joined):
                plain = joined.replace(",", ".").split("\n") if mark == "," else cells
                with suppress(ValueError):
                    values = list(map(float, [c or "nan" for c in plain] if "" in plain else plain))
                    finite = math.isfinite(sum(values)) or not any(map(math.isinf, values))
                    if finite and len(values) == len(cells):
                        stated = self._missing.numbers
                        return (
                            [math.nan if v in stated else v for v in values] if stated else values
                        )
        return list(map(self.read, cells))

    def _read_slowly(self, cell: str) -> float:
        if is_missing(cell) or cell.casefold() in self._missing.words or cell in _AGENCY_MARKS:
            return math.nan
        marks = possible_marks(cell)
        if not marks:
            raise ValueError("is not a number")
        cell = _tidy(cell)
        if self._mark is None and ("." in cell or "," in cell):
            self._mark = marks if len(marks) == 1 else self._settle(cell)
        mark = self._mark or "."
        if mark not in marks:
            word = "point" if mark == "." else "comma"
            raise ValueError(
                f"is not a number with a decimal {word}, as the column is read; see --decimal"
            )
        value = float(cell.translate(_PLAIN[mark]))
        if math.isinf(value):
            raise ValueError("is too large")
        return value
