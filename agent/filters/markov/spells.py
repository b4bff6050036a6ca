"""The spell that each record of a network leaves its element in."""

import numpy as np

from agent.filters.condition.arrays import ARRAYS
from agent.filters.condition.network import Records, rounds
from agent.filters.condition.scale import Scale
from agent.filters.markov.chain import REPAIR, Spell, grade_of, step

_BLOCK = 8000


def spells_of(records: Records, scale: Scale) -> Spell:
    rated = ~np.isnan(records.rating)
    grades = np.where(rated, grade_of(scale, np.where(rated, records.rating, scale.worst)), REPAIR)
    found, gaps = np.zeros((len(Spell._fields), len(grades))), records.gaps()
    found[0] = grades
    for block in rounds(*records.spans(), _BLOCK):
        for at in block[1:]:
            found[:, at] = step(ARRAYS, Spell(*found[:, at - 1]), gaps[at], grades[at])
    return Spell(found[0].astype(int), *found[1:])
