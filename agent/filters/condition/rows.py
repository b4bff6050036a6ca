"""The rows of a network's yearly table, whichever model fills them in."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from agent.filters.condition.arrays import Array
from agent.filters.condition.network import Records
from agent.filters.condition.outlook import Reach, Reading

_BLOCK = 8000


class Years(NamedTuple):
    """A row for each element and year. It stands at the year's last record, if there is one, and
    else at the anniversary of the record before.
    """

    element: Array
    year: Array
    rating: Array  # the year's last; NaN if it has none
    repair: Array  # 0 none, 1 detected, 2 reported
    reading: Reading
    chance: Array | None  # of being at or past the threshold, if there is one


class Estimates(Protocol):
    """A network under a model. `now`, `reach` and `chance` count from each last record."""

    last: Array  # each element's last record
    repairs: Array  # for each record, as in Years

    def now(self) -> Reading: ...

    def reach(self, threshold: float) -> Reach: ...

    def chance(self, threshold: float, ahead: Array) -> Array: ...

    def years(self, ahead: Array | int, threshold: float | None = None) -> Iterator[Years]:
        """To `ahead` years past each element's last rating, some elements at a time."""


class Rows(NamedTuple):
    element: Array
    year: Array
    rating: Array
    repair: Array
    at: Array  # the latest record
    dt: Array  # whole years since then
    past: Array  # whether the element has a later record
    wanted: Array  # not the rows that only lead up to a repair after the forecast's end

    def with_results(self, reading: Reading, chance: Array | None) -> Years:
        kept = self.wanted
        return Years(
            self.element[kept],
            self.year[kept],
            self.rating[kept],
            self.repair[kept],
            Reading(*(column[kept] for column in reading)),
            None if chance is None else chance[kept],
        )


def rows_by_year(records: Records, repairs: Array, ahead: Array | int) -> Iterator[Rows]:
    starts, counts = records.spans()
    years, last = np.floor(records.year).astype(int), starts + counts - 1
    ends = years[records.last_ratings()] + ahead
    lengths = np.maximum(ends, years[last]) - years[starts] + 1  # a repair may be later
    cuts = np.flatnonzero(np.diff(np.cumsum(lengths) // _BLOCK)) + 1
    for chosen in np.split(np.arange(len(lengths)), cuts):
        rows, first = lengths[chosen], starts[chosen]
        top, own = np.cumsum(rows) - rows, np.arange(first[0], last[chosen[-1]] + 1)
        row_of = np.repeat(top - years[first], counts[chosen]) + years[own]
        year = np.arange(rows.sum()) + np.repeat(years[first] - top, rows)
        at = own[np.searchsorted(row_of, np.arange(len(year)), "right") - 1]
        rated = ~np.isnan(records.rating[own])
        latest, repair = np.full(len(year), -1), np.zeros(len(year), int)
        np.maximum.at(latest, row_of[rated], own[rated])
        np.maximum.at(repair, row_of, repairs[own])
        yield Rows(
            records.element[at],
            year,
            np.where(latest < 0, np.nan, records.rating[latest]),
            repair,
            at,
            (year - years[at]).astype(float),
            at < np.repeat(last[chosen], rows),
            year <= np.repeat(ends[chosen], rows),
        )
