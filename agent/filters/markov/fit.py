"""Finds the chain under which a network's ratings are most likely."""

import math
from typing import NamedTuple

import numpy as np

from agent.filters.condition.arrays import ARRAYS, Array
from agent.filters.condition.network import Records
from agent.filters.condition.scale import Scale
from agent.filters.markov.chain import (
    Chain,
    Grade,
    Spell,
    history_terms,
    is_a_year,
    maturity,
    phase,
)
from agent.filters.markov.regression import Prior, Regression, Trials, regress
from agent.filters.markov.spells import spells_of

HALF_LIFE_YEARS = 5.0  # of a rating's weight, since inspectors' practice changes
LASTING_YEARS = 6.0  # a fall counts by its chance of not being undone for so long
LEAST_WEIGHT = 2 / 3  # of a fall, for each of its steps
_SHORTEST_GAP = 0.25  # two ratings of one date may differ
_USUAL_LOSS = 0.008  # of the scale, a year
_USUAL_RISES = 0.02  # a year
_USUAL_SHARE = 0.6
# For the terms of a Grade after the first, with `cycle` last.
_TERMS = (
    *[Prior(0.0, 0.7, 0.3)] * 2,
    *[Prior(0.0, 0.2, 0.1)] * 2,
    Prior(0.0, 0.9, 0.5),
    Prior(0.0, 1.0, 0.3),
)
_FURTHER = (Prior(-2.3, 1.2, 0.2), Prior(1.0, 1.2, 0.2), Prior(0.0, 1.0, 1.0))


class _Moves(NamedTuple):
    """From one rating to the next, with no reported repair between."""

    grade: Array
    to: Array
    gap: Array
    terms: Array
    phase: Array
    weight: Array

    def take(self, chosen: Array) -> "_Moves":
        return _Moves(*(column[chosen] for column in self))


def fit_chain(records: Records, scale: Scale) -> Chain:
    spells, top = spells_of(records, scale), scale.steps
    moves, usual_ages = _moves(records, spells, top)
    # A forecast is for an element that stays unrepaired. A fall that is soon undone, such as a
    # closure for rebuilding or a rating that is taken back, is less often seen in one of those.
    rises = _yearly(moves, moves.to > moves.grade, top)
    lasting = np.exp(-LASTING_YEARS * (rises[moves.to] - rises[moves.grade]))
    lasting = np.clip(lasting, LEAST_WEIGHT ** abs(moves.grade - moves.to), 1.0)
    moves = moves._replace(weight=moves.weight * lasting).take(moves.to <= moves.grade)
    starts, further = _falls(moves, top, _USUAL_LOSS * top)
    going = -np.expm1(-np.exp(np.cumsum(further.coefficients[:, :2], axis=1)))
    table = np.column_stack([starts.coefficients[:, [0, 1, 2, 3, 4, 6, 5]], usual_ages, going])
    return Chain(scale, [Grade(*row) for row in table.tolist()], _share(records, spells, top))


def evidence(records: Records, scale: Scale) -> float:
    """The log of the marginal likelihood of each rating after an element's first, rises too."""
    top = scale.steps
    moves, _ = _moves(records, spells_of(records, scale), top)
    moves = moves._replace(weight=np.ones(len(moves.grade)))
    rises = _falls(moves._replace(grade=top - moves.grade, to=top - moves.to), top, _USUAL_RISES)
    falls = _falls(moves.take(moves.to <= moves.grade), top, _USUAL_LOSS * top)
    return sum(each.evidence for each in (*rises, *falls))


def _moves(records: Records, spells: Spell, top: int) -> tuple[_Moves, Array]:
    """Also gives the usual maturity at each grade."""
    rated = spells.repaired == 0
    at = np.flatnonzero((np.diff(records.element) == 0) & rated[:-1] & rated[1:])
    s, gap = Spell(*(column[at] for column in spells)), records.year[at + 1] - records.year[at]
    known = records.age[at] >= 0
    mature = known * maturity(ARRAYS, records.age[at] + gap / 2)
    usual = np.bincount(s.grade, mature, top + 1) / (np.bincount(s.grade, known, top + 1) + 1e-9)
    terms = np.broadcast_arrays(
        *history_terms(ARRAYS, s.entry, s.years + gap / 2), mature - known * usual[s.grade]
    )
    # One rating that is dated far ahead must not make all the others old.
    latest = np.quantile(records.year[at + 1], 0.95, method="lower") if len(at) else 0.0
    moves = _Moves(
        s.grade,
        spells.grade[at + 1],
        np.maximum(gap, _SHORTEST_GAP),
        np.column_stack(terms),
        phase(s.entry, s.years, s.listed * is_a_year(gap)),
        0.5 ** (np.maximum(latest - records.year[at + 1], 0) / HALF_LIFE_YEARS),
    )
    if records.in_ages():
        moves = moves._replace(weight=np.ones(len(at)))
    return moves, usual


def _yearly(moves: _Moves, events: Array, top: int) -> Array:
    """At each grade, drawn towards the network's mean by ten years' worth of that."""
    counts, years = (np.bincount(moves.grade, each, top + 1) for each in (events, moves.gap))
    rates: Array = (counts + 10 * counts.sum() / (years.sum() + 1)) / (years + 10)
    return rates


def _falls(moves: _Moves, top: int, usual_rate: float) -> tuple[Regression, Regression]:
    """Whether a fall begins, and whether it goes on past each grade that it comes to."""
    m = moves.take(moves.grade > 0)
    trials = Trials(m.grade, m.terms, m.to < m.grade, m.weight, m.gap, 0 * m.gap, m.phase)
    starts = regress(trials, top + 1, (Prior(math.log(usual_rate), 1.2, 0.8), *_TERMS))
    which, passed = np.nonzero(
        (np.arange(top + 1) < m.grade[:, None]) & (np.arange(top + 1) >= np.fmax(m.to, 1)[:, None])
    )
    # In a gap of several years, the next step may be another year's fall.
    again = _yearly(m, np.maximum(m.grade - m.to, 0), top)[passed]
    m, ones = m.take(which), np.ones(len(which))
    terms, besides = (
        np.column_stack([ones, passed < m.grade - 1]),
        again * np.fmax(m.gap - 1, 0) / 2,
    )
    trials = Trials(passed, terms, m.to < passed, m.weight, ones, besides, 0 * ones)
    return starts, regress(trials, top + 1, _FURTHER)


def _share(records: Records, spells: Spell, top: int) -> float:
    """Of the lost steps, that the ratings after reported repairs had won back."""
    at = np.flatnonzero((np.diff(records.element) == 0) & (np.diff(spells.repaired) < 0))
    won = np.maximum(spells.grade[at + 1] - spells.grade[at], 0).sum()
    return float((won + 10 * _USUAL_SHARE) / ((top - spells.grade[at]).sum() + 10))
