"""A particle filter whose particles each carry a small Kalman filter (Rao-Blackwellised).

A hundred bare points cannot cover a depth and the unknowns of its law: a few readings leave one
survivor. A hundred Gaussians can. Particles run along the last axis of every array.
"""

import math
from typing import Any

import numpy as np

from agent.filters.arrays import Array, pack, unpack
from agent.filters.random_stream import RandomStream
from agent.filters.scour.normal import cdf, quantile

_SPLIT = 0.12  # the share of a particle's covariance that resampling turns into spread
_KEPT = 0.97  # the correlation of a copy's traits with its parent's


class Particles:
    def __init__(self, x: Array, P: Array, traits: Array, w: Array) -> None:
        self.x, self.P, self.w = x, P, w  # means, covariances, weights
        self.traits = traits  # what is sampled outright; standard normal before any reading

    def copy(self) -> "Particles":
        return Particles(self.x.copy(), self.P.copy(), self.traits.copy(), self.w)

    def variances(self) -> Array:
        """The diagonal of P, as a view."""
        size = len(self.x)
        return self.P.reshape(size * size, -1)[:: size + 1]

    def moments(self, i: int) -> tuple[float, float]:
        """The mean and variance of state i."""
        x, w = self.x[i], self.w
        mean = float(x.dot(w))
        apart = x - mean
        return mean, max(float((apart * apart + self.P[i, i]).dot(w)), 0.0)

    def beyond(self, i: int, level: float) -> float:
        """The probability that state i is over the level."""
        return float(cdf((self.x[i] - level) / np.sqrt(self.P[i, i] + 1e-12)) @ self.w)

    def shift(self, i: int, by: Array, slopes: Array) -> Array:
        """x[i] += by, given the derivatives of `by` by each state. Returns its variance."""
        row = np.einsum("ijn,jn->in", self.P, slopes)
        variance: Array = np.einsum("in,in->n", row, slopes)
        row[i] += row[i] + variance
        row += self.P[i]
        self.P[i] = self.P[:, i] = row
        self.x[i] += by
        return variance

    def reset(self, i: int, mean: Array | float, variance: Array | float) -> None:
        self.P[i] = self.P[:, i] = 0.0
        self.x[i], self.P[i, i] = mean, variance

    def equate(self, i: int, j: int, where: Any = True) -> None:
        """State i becomes state j."""
        np.copyto(self.P[i], self.P[j], where=where)
        np.copyto(self.P[:, i], self.P[:, j], where=where)
        np.copyto(self.x[i], self.x[j], where=where)

    def measure(self, i: int, y: float, variance: float) -> None:
        """y = x[i] + normal noise"""
        e, S = y - self.x[i], self.P[i, i] + variance
        misfit = e * e / S
        self._weigh(np.exp((misfit.min() - misfit) / 2) / np.sqrt(S))
        self._correct(i, e, S, 1.0)

    def bound(self, i: int, level: float, sign: int, blur: float, rng: RandomStream) -> None:
        """sign (x[i] + noise - level) > 0, with noise of standard deviation `blur`.

        The noisy value is drawn from what the bound leaves, and taken as a reading. Matching
        moments instead would narrow the band each time that the same bound is seen.
        """
        S = self.P[i, i] + blur * blur
        sd = np.sqrt(S)
        inside = cdf(sign * (self.x[i] - level) / sd)
        self._weigh(inside)
        near = inside < 0.98
        e = -sign * sd * quantile(inside * rng.uniform(len(sd)))
        self._correct(i, e * near, S, near)

    def _weigh(self, likelihood: Array) -> None:
        w = self.w * likelihood + 1e-300
        self.w = w / w.sum()

    def _correct(self, i: int, e: Array, S: Array, share: Any) -> None:
        self.x += self.P[i] * (e / S)
        u = self.P[i] * np.sqrt(share / S)
        self.P -= u[:, None] * u

    def resample(self, rng: RandomStream) -> None:
        """Systematic, once half the weight is wasted. Copies part by Gaussian draws."""
        size, count = self.x.shape
        if self.w.dot(self.w) * count < 2:
            return
        picks = rng.picks(self.w, count)
        self.x, self.P = self.x.take(picks, 1), self.P.take(picks, 2)
        self.w = np.full(count, 1 / count)
        draws = rng.normal((size + len(self.traits), count))
        self.traits = _KEPT * self.traits.take(picks, 1) + math.sqrt(1 - _KEPT**2) * draws[size:]
        P = self.P.transpose(2, 0, 1) * (1 + 1e-6 * np.eye(size)) + 1e-14 * np.eye(size)
        self.x += math.sqrt(_SPLIT) * np.einsum("nij,jn->in", np.linalg.cholesky(P), draws[:size])
        self.P *= 1 - _SPLIT

    def save(self) -> list[str]:
        upper = self.P[np.triu_indices(len(self.x))]
        return [pack(part) for part in (self.x, upper, self.traits, self.w)]

    def restore(self, saved: list[str]) -> None:
        self.x, upper, self.traits, w = (unpack(part, -1, len(self.w)) for part in saved)
        rows, columns = np.triu_indices(len(self.x))
        self.P[rows, columns] = self.P[columns, rows] = upper
        self.w = w[0]
