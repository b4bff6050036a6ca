"""A stock of rated elements, from a table or from journals, as the arrays that the method takes."""

import math
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from agent.base.times import to_year
from agent.filters.condition.arrays import Array
from agent.filters.condition.model import Model, inspector_key
from agent.filters.condition.network import Records, arrange
from agent.filters.condition.scale import Scale, find_step
from agent.filters.condition.yearly import YearlyEstimates
from agent.filters.markov.chain import Chain
from agent.filters.markov.yearly import ChainEstimates
from agent.inspections.entries import Filed, records_of
from agent.tables.register import Register

Row = tuple[str, float, float, str]  # element, year, rating (NaN for a repair), inspector


class Inventory(NamedTuple):
    records: Records
    elements: list[str]  # by their numbers, in the order of first mention
    inspectors: list[str]  # "" stands for all who are not named
    bridges: list[str]  # that each element is part of; "" where that is not known

    def rated(self) -> Array:
        """Which records are ratings."""
        rated: Array = ~np.isnan(self.records.rating)
        return rated

    def scale(self, worst: float, best: float) -> Scale:
        values, counts = np.unique(self.records.rating[self.rated()], return_counts=True)
        often = dict(zip(values.tolist(), counts.tolist(), strict=True))
        inner = {value: count for value, count in often.items() if value not in (worst, best)}
        return Scale(worst, best, find_step(inner or often, abs(best - worst)))

    def follow(self, model: Model | Chain) -> YearlyEstimates | ChainEstimates:
        if isinstance(model, Chain):
            return ChainEstimates(model, self.records)
        return YearlyEstimates(
            model, self.records, np.array([model.sigma(n) for n in self.inspectors])
        )


class _Names:
    """Numbers them. Spellings with the same key are one name, and the first is kept."""

    def __init__(self, key: Callable[[str], str]) -> None:
        self.names: list[str] = []
        self._key = key
        self._numbers: dict[str, int] = {}

    def number(self, name: str) -> int:
        plain = name if name.isascii() else unicodedata.normalize("NFKC", name)
        number = self._numbers.setdefault(self._key(plain), len(self.names))
        if number == len(self.names):
            self.names.append(name)
        return number


def gather(rows: Iterable[Row], register: Register | None = None) -> Inventory:
    """`register` is complete once the rows have been read."""
    elements = _Names(str)
    inspectors = _Names(inspector_key)
    which, who, years, ratings = array("q"), array("q"), array("d"), array("d")
    for element, year, rating, inspector in rows:
        which.append(elements.number(element))
        who.append(0 if math.isnan(rating) else inspectors.number(inspector))
        years.append(year)
        ratings.append(rating)
    records = arrange(*map(np.asarray, (which, years, ratings, who)))
    register = register or Register({}, {})
    if len(records.year):
        records = records._replace(age=_ages(records, elements.names, register))
    bridges = [register.bridges.get(name, "") for name in elements.names]
    return Inventory(records, elements.names, inspectors.names, bridges)


def _ages(records: Records, names: list[str], register: Register) -> Array:
    """A bridge that is replaced keeps its name, so the latest year built before a record counts."""
    if records.in_ages():
        return records.year
    ages = records.age.copy()
    for start, count in zip(*records.spans(), strict=True) if register.built else ():
        own = slice(start, start + count)
        for built in sorted(register.built.get(names[records.element[start]], ())):
            ages[own] = np.where(records.year[own] >= built, records.year[own] - built, ages[own])
    return ages


def rows_of(entries: Iterable[Filed]) -> Iterator[Row]:
    for element, _, entry in entries:
        for rating in records_of(entry):
            yield element, to_year(entry.time_s), rating, entry.by
