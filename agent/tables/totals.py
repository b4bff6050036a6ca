"""Rows that sum up other rows. They may carry a date, and must not pass for readings."""

import re
from collections import Counter
from collections.abc import Iterable

_PERIOD = r"(?:grand|sub|overall|daily|weekly|monthly|month|annual|yearly|year|period)[ -]?"
_LABEL = (
    rf"(?:{_PERIOD})?(?:totals?|sum|average|avg|mean|median|min(?:imum)?|max(?:imum)?|count"
    r"|st(?:d|andard)\.? ?(?:dev(?:iation)?)?|summary|summe|gesamt|mittel(?:wert)?|moyenne|somme"
    r"|totale|totaal|media|promedio|suma)\.?:?"
)


def is_total(label: str) -> bool:
    return len(label) < 30 and bool(re.fullmatch(_LABEL, label.casefold()))


def regular_labels(cells: Iterable[str]) -> frozenset[str]:
    """Those that come about as often as the others, as where `Total` is one of the gauges."""
    counts = Counter(cells)
    others = sorted(count for label, count in counts.items() if not is_total(label))
    usual = others[len(others) // 2] if others else 0
    return frozenset(label for label, n in counts.items() if n > min(1, usual) and n >= usual / 2)
