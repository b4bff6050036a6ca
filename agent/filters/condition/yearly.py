"""Every element of a network, year by year: smoothed up to its last record, then forecast."""

from collections.abc import Iterator

import numpy as np

from agent.filters.condition.arrays import ARRAYS, Array
from agent.filters.condition.kalman import State
from agent.filters.condition.model import Model, Step, begin, step
from agent.filters.condition.network import Records, first_of, intervals, rounds
from agent.filters.condition.outlook import (
    Reach,
    Reading,
    chance_of,
    forecast,
    is_repair,
    lift,
    look_back,
    reach,
    read,
)
from agent.filters.condition.rows import Rows, Years, rows_by_year

_BLOCK = 8000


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

    def now(self) -> Reading:
        return read(ARRAYS, self._model, forecast(ARRAYS, self._p, self.filtered(self.last), 0.0))

    def reach(self, threshold: float) -> Reach:
        return reach(ARRAYS, self._model, self.filtered(self.last), threshold)

    def chance(self, threshold: float, ahead: Array) -> Array:
        state = forecast(ARRAYS, self._p, self.filtered(self.last), ahead.astype(float))
        found: Array = chance_of(ARRAYS, self._model, state, threshold)
        return found

    def years(self, ahead: Array | int, threshold: float | None = None) -> Iterator[Years]:
        for rows in rows_by_year(self._records, self.repairs, ahead):
            yield self._fill(rows, threshold)

    def _fill(self, rows: Rows, threshold: float | None) -> Years:
        records, at, dt, past = self._records, rows.at, rows.dt, rows.past
        parts = np.array(forecast(ARRAYS, self._p, self.filtered(at), dt))
        gap = records.year[at[past] + 1] - records.year[at[past]]
        parts[:, past] = self._between(at[past], np.minimum(dt[past], gap))
        state = State(*parts)
        begins = (rows.repair > 0) | (np.diff(rows.element, prepend=-1) > 0)
        known, stretch = past | (dt == 0), np.cumsum(begins)
        state = lift(state, _level(state.x, past, known, stretch))
        now = read(ARRAYS, self._model, state)
        # Near an end of the scale, the mean also moves with the spread.
        scale, mean = self._model.scale, now.condition
        if self._p.usual_damage < 1:
            # The band allows for an unusual year. That must not pull the forecast from the top.
            falls = self._p.damage_rate * self._p.usual_damage
            p = self._p._replace(damage_rate=falls, usual_damage=1.0)
            usual = read(ARRAYS, self._model, forecast(ARRAYS, p, self.filtered(at), dt))
            mean = np.where(known, mean, usual.condition)
        condition = scale.outward(_level(scale.inward(mean), past, known, stretch))
        chance = None if threshold is None else chance_of(ARRAYS, self._model, state, threshold)
        return rows.with_results(now._replace(condition=condition), chance)


def _level(x: Array, past: Array, known: Array, stretch: Array) -> Array:
    """Smoothing knows nothing of the constraint, so what still rises between two repairs is
    levelled: the past up to the present, and the future down to it.
    """
    offset = 1e3 * stretch  # which keeps each to itself
    lifted = np.maximum.accumulate((np.where(known, x, -np.inf) - offset)[::-1])[::-1] + offset
    level: Array = np.minimum.accumulate(np.where(past, lifted, x) - offset) + offset
    return level
