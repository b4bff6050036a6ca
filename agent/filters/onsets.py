"""Finds small steps and slow drifts by likelihood ratio, after Willsky and Jones (1976).

Each hypothesis says that a step or a ramp began at some past reading. It follows how much of
that change the filter would have learned by now, and matches the rest against the innovations.
So what the filter has learned away still counts. Onsets thin out with age: their number grows
with the logarithm of the history, up to a fixed longest look back.
"""

from math import sqrt

from agent.filters.dlm import YEAR_S, Dlm
from agent.filters.quantiles import normal_square, student_square

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Test = list[Any]

STEP, RAMP = 0, 1
_EVERY = 2  # readings between onsets; closer ones would say nearly the same
_LIFE = 4  # times the largest power of two that divides an onset's number: two live for each
_YOUNGEST = (4, 8)  # readings, for a step and a ramp; fewer cannot tell either from noise
_OLDEST = (256, 1 << 21)  # readings, likewise; these bound the number of hypotheses
_OLDEST_S = 3 * YEAR_S  # a change that is slower still counts as trend
_BANDS = 32  # of age, each twice as long as the last; they reach past _OLDEST_S
_ONE_S_BAND = 4  # the band that ends at one second, so that fast sampling has bands too
_FRESH_BANDS = 2  # a sample counts in full if the last is as old as the band this far down
_PRIOR_DOF = 12.0  # the weight of the model's own variance, against a band's samples
_LEAST_PRIOR_DOF = 2.0  # what is left of that weight, however many samples there are
_FEWEST_SAMPLES = 4  # fewer say too little about a variance
_MOST_SAMPLES = 2000.0  # so that a band goes on adapting
_OVERLAP = 2  # samples to a degree of freedom: neighbouring hypotheses share most readings
_TOLERATED = 3  # younger bands overrule the model's variance of 1 only when this many times off
_MOST_GROWTH = 4.0  # of the variance from band to band: that of a random walk's score
_UNTRIED_GROWTH = 1.5  # assumed for each band that is longer than the history
_LEAST_SQUARE = 4.0  # two standard deviations; a smaller score is not worth weighing
_SLOW_SHARE, _FAST_SHARE = 1 / 5, 1 / 48  # of the rate, for each band: few are slow, many fast
_FEWEST_LOOKS, _MOST_LOOKS = 2.0, 32.0  # fresh looks in a band's span, when old and when young
_LOOK_READINGS = 256  # over the age, gives the looks between those bounds
_MOST_CHANCE = 0.02  # at one look; the quantiles below hold only for small chances
_SUSPICIOUS = 10.0  # times the usual squared score; past this, nothing is learned as normal

# A hypothesis is a list, for speed and plain saving.
KIND, BORN, LIFE, AGE_S, MATCH, WEIGHT, NEXT, BAND, UNSEEN = range(9)


class Onsets:
    SAVED = (("tests", "tests"), ("count", "count"), ("time_s", "time_s"), ("bands", "bands"))

    def __init__(self) -> None:
        self.tests: list[Test] = []
        self.count = 0
        # No model is right at every time scale, so each band of age learns its score's spread.
        # For each kind and band: the mean squared score, its samples, and the time of the last.
        self.bands = [[[0.0, 0.0, 0.0] for _ in range(_BANDS)] for _ in (STEP, RAMP)]
        self.time_s = 0.0
        self.suspicious = False  # evidence is mounting, so the noise should not be fitted to it

    def advance(self, model: Dlm) -> None:
        model.carry([test[UNSEEN] for test in self.tests])
        dt_s = model.years * YEAR_S
        self.time_s += dt_s
        for test in self.tests:
            test[AGE_S] += dt_s

    def observe(self, model: Dlm, e: float, rate: float, armed: bool) -> "Test | None":
        """Call between predict and update. Returns the best hypothesis past its threshold.

        `rate` is how often a year that may happen on a healthy channel.
        """
        self._renew(model)
        loops, Q, S = model.x.loops, model.Q, model.noise.unit() ** 2
        unseen = [test[UNSEEN] for test in self.tests]
        signatures = loops.project(unseen, model.F)
        shares = [g / Q for g in signatures]
        loops.subtract_outer(unseen, shares, model.CF)
        best, best_margin, self.suspicious, ended = None, 1.0, False, []
        for test, g, share in zip(self.tests, signatures, shares):
            kind, born, _, age_s, match, weight, next_s, band, _ = test
            test[MATCH] = match = match + share * e / S
            test[WEIGHT] = weight = weight + share * g / S
            moves_on = age_s >= next_s and _next_band(test)
            age = self.count - born + 1
            if age < _YOUNGEST[kind] or weight <= 0.0:
                continue
            square = match * match / weight
            if square > _LEAST_SQUARE and armed:
                margin = self._weigh(kind, test[BAND], square, _chance(kind, test[BAND], age, rate))
                if margin > best_margin:
                    best, best_margin = test, margin
            if moves_on:
                ended.append((kind, band, square))
        for kind, band, square in () if self.suspicious else ended:
            self._learn(kind, band, square)
        self.count += 1
        return best

    def _weigh(self, kind: int, band: int, square: float, chance: float) -> float:
        """A squared score over its threshold, or 0 if it is plainly under it."""
        if square <= _SUSPICIOUS and square <= normal_square(chance):
            return 0.0
        variance, dof = self._spread(kind, band)
        self.suspicious = self.suspicious or square > _SUSPICIOUS * variance
        return square / (variance * student_square(chance, dof))

    def likeliest(self, sign: float) -> "Test":
        """The hypothesis of this sign that explains the readings best."""
        able = [t for t in self.tests if t[WEIGHT] > 0]
        best: Test = max(able, key=lambda t: sign * t[MATCH] / sqrt(t[WEIGHT]))
        return best

    def _renew(self, model: Dlm) -> None:
        count = self.count
        if count % _EVERY:
            return
        self.tests = [t for t in self.tests if count - t[BORN] < t[LIFE] and t[AGE_S] < _OLDEST_S]
        life = _LIFE * (count & -count) if count else _OLDEST[RAMP]
        for kind in (STEP, RAMP):
            if life > _YOUNGEST[kind]:
                unseen = [0.0] * len(model.F)
                unseen[model.departure + kind] = 1.0
                life_here = min(life, _OLDEST[kind])
                self.tests.append([kind, count, life_here, 0.0, 0.0, 0.0, _end_s(0), 0, unseen])

    def _learn(self, kind: int, band: int, square: float) -> None:
        """A hypothesis leaves a band of age, and its last score is one sample for that band."""
        record = self.bands[kind][band]
        # A spell of frequent readings gives many samples that all say the same.
        weight = min(1.0, (self.time_s - record[2]) / _end_s(band - _FRESH_BANDS))
        if weight > 0:
            record[1] = min(record[1] + weight, _MOST_SAMPLES)
            # Later samples count for more: the first come from a model that had learned little.
            record[0] += (square - record[0]) * 2 * weight / (record[1] + weight)
            record[2] = self.time_s

    def _spread(self, kind: int, band: int) -> "tuple[float, float]":
        """The variance of a band's score on this channel, and its degrees of freedom."""
        variance = expected = 1.0
        dof = 0.0
        for square, samples, _ in self.bands[kind][: band + 1]:
            if samples >= _FEWEST_SAMPLES:
                # The model says 1. Younger bands that are far off that, and growing, overrule it.
                own = samples / _OVERLAP
                prior = max(1.0, expected / _TOLERATED)
                weight = max(_PRIOR_DOF - own, _LEAST_PRIOR_DOF)
                mixed = max((weight * prior + own * square) / (weight + own), square, 1.0)
                expected = mixed * min(max(mixed / variance, 1.0), _MOST_GROWTH)
                variance, dof = mixed, own + weight
            elif dof:  # longer than the history
                variance, dof = max(_UNTRIED_GROWTH * variance, square), _PRIOR_DOF
        return (variance, dof) if dof else (float("inf"), _PRIOR_DOF)


def _next_band(test: "Test") -> bool:
    """Moves a hypothesis to the band of its age. False if it was in the last one already."""
    band: int = test[BAND]
    while test[AGE_S] >= test[NEXT] and test[BAND] < _BANDS - 1:
        test[BAND] += 1
        end_s = 2 * test[NEXT]
        test[NEXT] = end_s if end_s < 1 else int(end_s)  # on the node, an int takes no room
    return bool(test[BAND] != band)


def _chance(kind: int, band: int, readings: int, rate: float) -> float:
    """Of a false alarm at one look. Drifts of half a year or more get most of the rate.

    A band has some fresh looks in a span of its own length. The young ones are counted as having
    more, since they meet the heaviest tails.
    """
    slow = kind == RAMP and _end_s(band) > YEAR_S
    looks = min(max(_LOOK_READINGS / readings, _FEWEST_LOOKS), _MOST_LOOKS)
    share, looks = (_SLOW_SHARE, _FEWEST_LOOKS) if slow else (_FAST_SHARE, looks)
    return min(rate * share * _end_s(band) / YEAR_S / looks, _MOST_CHANCE)


def _end_s(band: int) -> float:
    return float(2.0 ** (band - _ONE_S_BAND))
