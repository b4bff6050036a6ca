"""Every element of a network under a chain: between its ratings, and forecast."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from agent.filters.condition.arrays import ARRAYS, Array
from agent.filters.condition.network import Records
from agent.filters.condition.outlook import HORIZON_YEARS, Reach, Reading
from agent.filters.condition.rows import Years, rows_by_year
from agent.filters.markov.chain import (
    LOOK_AHEAD,
    MATURE_AGE,
    SETTLED_YEARS,
    Chain,
    Spell,
    chance_of,
    course,
    reach,
    read,
)
from agent.filters.markov.spells import spells_of


class ChainEstimates:
    def __init__(self, chain: Chain, records: Records) -> None:
        self._chain, self._records = chain, records
        self._spells = s = spells_of(records, chain.scale)
        starts, counts = records.spans()
        self.last = starts + counts - 1
        rose = (np.diff(s.grade, prepend=0) > 0) & (np.roll(s.repaired, 1) == 0)
        rose[starts] = False
        self.repairs = rose + 2 * s.repaired.astype(int)
        # In whole years there are only so many cases, however large the network.
        years = np.floor(s.years + 0.5)
        years = np.minimum(years, SETTLED_YEARS + years % 2)
        age = np.minimum(np.floor(records.age + 0.5), MATURE_AGE)
        cases = np.array([*s._replace(years=years), age])
        keys = np.ravel_multi_index(tuple(cases.astype(int) + 1), (MATURE_AGE + 2,) * len(cases))
        _, first, self._case = np.unique(keys, return_index=True, return_inverse=True)
        self._cases = cases[:, first]

    def _courses(self, at: Array, years: int) -> tuple[Array, Array]:
        """The chances by year, grade and case, and the case of each of these records."""
        needed, case = np.unique(self._case[at], return_inverse=True)
        *spell, age = self._cases[:, needed]
        found = course(ARRAYS, self._chain, Spell(*spell), age)
        return np.array(list(islice(found, years + 1))), case

    def now(self) -> Reading:
        table, case = self._courses(self.last, LOOK_AHEAD)
        found = read(ARRAYS, self._chain.scale, table[0], list(table))
        return Reading(*(column[case] for column in found))

    def reach(self, threshold: float) -> Reach:
        needed, case = np.unique(self._case[self.last], return_inverse=True)
        *spell, age = self._cases[:, needed]
        found = reach(ARRAYS, self._chain, Spell(*spell), age, threshold)
        return Reach(*(column[case] for column in found))

    def chance(self, threshold: float, ahead: Array) -> Array:
        table, case = self._courses(self.last, int(ahead.max()))
        found: Array = chance_of(ARRAYS, self._chain.scale, table[ahead, :, case].T, threshold)
        return found

    def years(self, ahead: Array | int, threshold: float | None = None) -> Iterator[Years]:
        records, s, scale = self._records, self._spells, self._chain.scale
        everyone = np.arange(len(records.year))
        gap = int(
            np.max(records.gaps(), where=np.diff(records.element, prepend=-1) == 0, initial=0)
        )
        longest = min(max(int(np.max(ahead)), gap + 1), 2 * HORIZON_YEARS)
        table, cases = self._courses(everyone, longest + LOOK_AHEAD)
        grades = np.eye(len(self._chain.grades))
        for rows in rows_by_year(records, self.repairs, ahead):
            at, dt = rows.at, np.minimum(rows.dt.astype(int), longest)
            coming = [table[dt + k, :, cases[at]].T for k in range(LOOK_AHEAD + 1)]
            # Up to a rating that shows no repair, a fall is as likely in one year as in another.
            then = at + rows.past
            known = rows.past & (self.repairs[then] == 0)
            share = rows.dt / np.maximum(records.year[then] - records.year[at], rows.dt + 1e-9)
            share = np.where(s.repaired[at] == 1, 1.0, share)
            between = grades[:, s.grade[at]] * (1 - share) + grades[:, s.grade[then]] * share
            now = np.where(known, between, coming[0])
            chance = None if threshold is None else chance_of(ARRAYS, scale, now, threshold)
            yield rows.with_results(read(ARRAYS, scale, now, coming), chance)
