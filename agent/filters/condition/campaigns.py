"""How many of a network's sudden falls to expect again.

A new manual or one strict inspector lowers many ratings in the same year. The likelihood takes each
for a fall of its own, and would forecast as many for every year to come.
"""

import numpy as np

from agent.filters.condition.arrays import ARRAYS, Array
from agent.filters.condition.model import Model, begin, step
from agent.filters.condition.network import Records, first_of, intervals, rounds
from agent.filters.condition.scale import bound_quickly

_BLOCK = 8000
_PRIOR_FALLS = 5.0  # that every year is credited with, since a few prove nothing
_CLEAR = 0.5  # a median year may lie somewhat below the mean by chance
_LEAST = 0.05


def usual_damage(model: Model, records: Records, sigmas: Array) -> float:
    """What sudden falls took in the median year, as a share of what they took in the mean.

    1 unless the years clearly differ.
    """
    p, gaps, reported = model.parameters, records.gaps(), np.isnan(records.rating).astype(float)
    (low, high), sigma = intervals(records, model.scale, model.n), sigmas[records.inspector]
    losses, exposure = np.zeros((2, len(gaps)))
    for at, *later in rounds(*records.spans(), _BLOCK):
        state = begin(ARRAYS, p, low[at], high[at], sigma[at])
        for at in later:
            state = first_of(state, len(at))
            taken = step(ARRAYS, p, state, gaps[at], low[at], high[at], sigma[at], reported[at])
            before, after = (bound_quickly(ARRAYS, s.x, model.n) for s in (state, taken.state))
            losses[at] = np.minimum(taken.damage, 1) * (before - after) / p.damage
            exposure[at], state = gaps[at] * (1 - reported[at]), taken.state
    year = (records.year - records.year.min() // 1).astype(int)
    lost, exposed = np.maximum(np.bincount(year, losses), 0), np.bincount(year, exposure)
    expected = exposed * lost.sum() / (exposed.sum() + 1e-9)

    def median(shares: Array) -> float:
        order = np.argsort(shares)
        return float(shares[order[np.searchsorted(np.cumsum(exposed[order]), exposed.sum() / 2)]])

    if median((lost + _PRIOR_FALLS) / (expected + _PRIOR_FALLS)) > _CLEAR:
        return 1.0
    return max(median(lost / (expected + 1e-9)), _LEAST)
