"""The rate of an event, by regression with its own coefficients at each grade.

They are tied together by a normal prior, so a grade with few events borrows from its neighbours.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.filters.condition.arrays import Array

_ALIKE_OVER = 1 / 3  # of the scale
_MOST_STEPS = 40


class Prior(NamedTuple):
    mean: float
    common_sd: float  # of what all grades share
    own_sd: float  # of one grade's departure from that


class Trials(NamedTuple):
    """The event has the chance 1 - exp(-h), where h = besides + exposure exp(terms · b) cycle."""

    grade: Array
    terms: Array
    happened: Array
    weight: Array
    exposure: Array
    besides: Array
    phase: Array  # cycle = 1 + phase tanh(b), with the one coefficient after those of `terms`


class Regression(NamedTuple):
    coefficients: Array  # a row for each grade
    evidence: float  # the log of the marginal likelihood, by Laplace's approximation


def regress(trials: Trials, grades: int, priors: Sequence[Prior]) -> Regression:
    """Fisher's scoring, with steps halved until they gain."""
    means, common, own = np.array(priors).T
    apart = abs(np.arange(grades)[:, None] - np.arange(grades)) / (grades * _ALIKE_OVER)
    covariance = np.kron(np.ones_like(apart), np.diag(common**2))
    covariance += np.kron(np.exp(-apart), np.diag(own**2))
    precision, centre = np.linalg.inv(covariance), np.tile(means, grades)
    groups = [Trials(*(column[trials.grade == g] for column in trials)) for g in range(grades)]

    def judge(point: Array) -> tuple[float, Array, Array]:
        gradient, information = precision @ (centre - point), precision.copy()
        height = float(gradient @ (point - centre)) / 2
        for g, group in enumerate(groups):
            at = slice(g * len(priors), (g + 1) * len(priors))
            value, slope, curvature = _likelihood(group, point[at])
            height += value
            gradient[at] += slope
            information[at, at] += curvature
        return height, gradient, information

    point, (height, gradient, information) = centre, judge(centre)
    move = np.linalg.solve(information, gradient)
    for _ in range(_MOST_STEPS):
        if gradient @ move < 1e-4:
            break
        move /= max(abs(move).max() / 2, 1.0)
        trial = judge(point + move)
        if trial[0] > height:
            point, (height, gradient, information) = point + move, trial
            move = np.linalg.solve(information, gradient)
        else:
            move /= 2
    evidence = height - np.linalg.slogdet(information @ covariance)[1] / 2
    return Regression(point.reshape(grades, -1), float(evidence))


def _likelihood(t: Trials, b: Array) -> tuple[float, Array, Array]:
    """Its logarithm, that one's gradient, and the expected information."""
    swing = np.tanh(b[-1])
    cycle = 1 + t.phase * swing
    own = t.exposure * np.exp(t.terms @ b[:-1]) * cycle
    hazard = np.clip(own + t.besides, 1e-12, 200)
    odds = np.expm1(hazard)
    slopes = own[:, None] * np.column_stack([t.terms, t.phase * (1 - swing**2) / cycle])
    value = t.weight @ (t.happened * np.log(odds) - hazard)
    gradient = slopes.T @ (t.weight * (t.happened * (1 + 1 / odds) - 1))
    return float(value), gradient, (slopes.T * (t.weight / odds)) @ slopes
