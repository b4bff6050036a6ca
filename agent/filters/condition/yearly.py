"""Every element of a network, year by year: smoothed up to its last record, then forecast."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent.filters.condition.arrays import ARRAYS, Array
from agent.filters.condition.kalman import State
from agent.filters.condition.model import Model, Step, begin, step
from agent.filters.condition.network import Records, first_of, intervals, rounds
from agent.filters.condition.outlook import Reading, forecast, is_repair, lift, look_back, read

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


class YearlyEstimates:
    """The filter and the smoother, run over every record."""

    def __init__(self, model: Model, records: Records, sigmas: Array) -> None:
        """`sigmas` has one for each inspector's number."""
        p = model.parameters
        self._model, self._p, self._records = model, p, records
        self._starts, self._counts = records.spans()
        low, high = intervals(records, model.scale, model.n)
        gaps, reported = records.gaps(), np.isnan(records.rating).astype(float)
        sigma = sigmas[records.inspector]
        self._filtered, self._smoothed = np.empty((2, len(State._fields), len(gaps)))
        self._odds = np.zeros((3, len(gaps)))
        for block in rounds(self._starts, self._counts, _BLOCK):
            at = block[0]
            state = first_of(begin(ARRAYS, p, low[at], high[at], sigma[at]), len(at))
            self._filtered[:, at] = self._smoothed[:, at] = state
            for at in block[1:]:
                state = first_of(state, len(at))
                taken = step(ARRAYS, p, state, gaps[at], low[at], high[at], sigma[at], reported[at])
                self._filtered[:, at] = self._smoothed[:, at] = state = taken.state
                self._odds[:, at] = taken[1:]
            for at in block[:0:-1]:
                self._smoothed[:, at - 1] = self._between(at - 1, np.zeros(len(at)))
        self.last = self._starts + self._counts - 1
        self.repairs = is_repair(self._step(slice(None))) + reported.astype(int)

    def filtered(self, at: Array | slice) -> State:
        return State(*self._filtered[:, at])

    def _step(self, at: Array | slice) -> Step:
        return Step(self.filtered(at), *self._odds[:, at])

    def _between(self, at: Array, dt: Array) -> State:
        gap = self._records.year[at + 1] - self._records.year[at]
        later = State(*self._smoothed[:, at + 1])
        return look_back(ARRAYS, self._p, self.filtered(at), dt, gap, self._step(at + 1), later)

    def years(self, ahead: int) -> Iterator[Years]:
        """To `ahead` years past each element's last rating, some elements at a time."""
        year = np.floor(self._records.year).astype(int)
        rated = np.where(np.isnan(self._records.rating), 0, year)
        end = np.maximum.reduceat(rated, self._starts) + ahead
        rows = np.maximum(end, year[self.last]) - year[self._starts] + 1  # a repair may be later
        cuts = np.flatnonzero(np.diff(np.cumsum(rows) // _BLOCK)) + 1
        for chosen in np.split(np.arange(len(rows)), cuts):
            *columns, now = found = self._rows(chosen, rows[chosen], year)
            kept = found.year <= np.repeat(end[chosen], rows[chosen])
            yield Years._make([*(c[kept] for c in columns), Reading(*(c[kept] for c in now))])

    def _rows(self, chosen: Array, rows: Array, years: Array) -> Years:
        records, starts, top = self._records, self._starts[chosen], np.cumsum(rows) - rows
        own = np.arange(starts[0], self.last[chosen[-1]] + 1)
        row_of = np.repeat(top - years[starts], self._counts[chosen]) + years[own]
        year = np.arange(rows.sum()) + np.repeat(years[starts] - top, rows)
        at = own[np.searchsorted(row_of, np.arange(len(year)), "right") - 1]
        rated = ~np.isnan(records.rating[own])
        latest, repair = np.full(len(year), -1), np.zeros(len(year), int)
        np.maximum.at(latest, row_of[rated], own[rated])
        np.maximum.at(repair, row_of, self.repairs[own])
        dt = (year - years[at]).astype(float)
        past = at < np.repeat(self.last[chosen], rows)
        parts = np.array(forecast(ARRAYS, self._p, self.filtered(at), dt))
        gap = records.year[at[past] + 1] - records.year[at[past]]
        parts[:, past] = self._between(at[past], np.minimum(dt[past], gap))
        state = State(*parts)
        begins = repair > 0
        begins[top] = True
        known, stretch = past | (dt == 0), np.cumsum(begins)
        now = read(ARRAYS, self._model, lift(state, _level(state.x, past, known, stretch)))
        # Near an end of the scale, the mean also moves with the spread.
        scale = self._model.scale
        condition = scale.outward(_level(scale.inward(now.condition), past, known, stretch))
        rating = np.where(latest < 0, np.nan, records.rating[latest])
        return Years(records.element[at], year, rating, repair, now._replace(condition=condition))


def _level(x: Array, past: Array, known: Array, stretch: Array) -> Array:
    """Smoothing knows nothing of the constraint, so what still rises between two repairs is
    levelled: the past up to the present, and the future down to it.
    """
    offset = 1e3 * stretch  # which keeps each to itself
    lifted = np.maximum.accumulate((np.where(known, x, -np.inf) - offset)[::-1])[::-1] + offset
    level: Array = np.minimum.accumulate(np.where(past, lifted, x) - offset) + offset
    return level
