"""Older Campbell loggers mix kinds of row, each an array's number, the year and so on."""

import re
from collections import Counter
from typing import NamedTuple


class MainArray(NamedTuple):
    number: str
    width: int
    others: frozenset[str]  # Rarer arrays among its rows, which may be as wide by chance.

    def excludes(self, cells: list[str]) -> bool:
        """A new number over the same width is an edited program, and stays."""
        number = cells[0].strip() if cells else ""
        if not number.isdigit() or number == self.number:
            return False
        return number in self.others or len(cells) != self.width


def main_array(rows: list[list[str]]) -> MainArray | None:
    starts = [
        c for c in rows if len(c) > 3 and re.fullmatch(r"\d{1,3} (19|20)\d\d", " ".join(c[:2]))
    ]
    if len(starts) <= len(rows) / 2:
        return None
    (number, width), count = Counter((c[0], len(c)) for c in starts).most_common(1)[0]
    if count <= len(rows) / 5:
        return None
    numbers = [cells[0] for cells in starts]
    among = numbers[numbers.index(number) : len(numbers) - numbers[::-1].index(number)]
    rarer = (other for other, times in Counter(among).items() if times < count / 2)
    return MainArray(number, width, frozenset(rarer))
