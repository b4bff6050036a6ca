"""Rows that sum up other rows. They may carry a date, and must not pass for readings."""

import re
from collections import Counter
from collections.abc import Iterable

from agent.tables.cells import Kind

_MOST_COLUMNS = 3
_PERIOD = (
    r"(?:grand|sub|overall|daily|day|annual|period|(?:week|month|quarter|year)(?:ly)?|\d{4}"
    r"|(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)(?:r?uary|ch|il|e|y|ust|t|(?:t?em|o)ber)?)"
)
_LABEL = (
    rf"(?:{_PERIOD}[ -]?)?(?:totals?|sum|average|avg|mean|median|min(?:imum)?|max(?:imum)?|count"
    r"|st(?:d|andard)\.? ?(?:dev(?:iation)?)?|summary|summe|gesamt|mittel(?:wert)?|moyenne|somme"
    rf"|totale|totaal|media|promedio|suma)\.?(?: for .*|(?: {_PERIOD})+)?:?"
)


def _is_total(label: str) -> bool:
    return len(label) < 30 and bool(re.fullmatch(_LABEL, label.casefold()))


class Totals:
    """A total's label stands before the first number or date, or in a later column of names."""

    def __init__(self, sample: list[list[str]], kinds: list[Kind], key: int) -> None:
        self._key = key
        names = (
            index
            for index, kind in enumerate(kinds)
            if kind is Kind.TEXT and sum(not cells[index] for cells in sample) < len(sample) / 5
        )
        later = [index for index in names if index > key]
        self._regular = {
            i: _regular_labels(cells[i] for cells in sample) if kinds[i] is Kind.TEXT else ()
            for i in [*range(min(key + 1, _MOST_COLUMNS)), *later[:_MOST_COLUMNS]]
        }

    def has(self, cells: list[str]) -> bool:
        return any(self._marks(i, cells[i]) for i in self._regular if i < len(cells))

    def may_have(self, rows: list[list[str]]) -> bool:
        """Quick, for whole rows whose key starts with a digit."""
        labels = {(i, cells[i]) for i in self._regular if i != self._key for cells in rows}
        return any(self._marks(i, cell.strip()) for i, cell in labels if not cell.isdigit())

    def _marks(self, index: int, cell: str) -> bool:
        # Further on, Max may be who took the reading, and "average" how the weather was.
        strict = index > self._key and not re.search("(?i)total|sum|gesamt", cell)
        return not strict and _is_total(cell) and cell not in self._regular[index]


def _regular_labels(cells: Iterable[str]) -> frozenset[str]:
    """Those that come about as often as the others, as where `Total` is one of the gauges."""
    counts = Counter(cells)
    others = sorted(count for label, count in counts.items() if not _is_total(label))
    usual = others[len(others) // 2] if others else 0
    return frozenset(label for label, n in counts.items() if n > min(1, usual) and n >= usual / 2)
