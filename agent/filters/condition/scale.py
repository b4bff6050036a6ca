"""The rating scale, and the transformation between it and the unbounded space of the filter.

Inside the method the worst rating is -1 and the best +1, whichever way the user's scale runs.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from agent.filters.condition.maths import Maths, Number

UNBOUNDED = 1e3  # stands for infinity in the filter's space
SHAPES = range(1, 7)
FINEST_STEP = 1 / 2000  # of the scale's length
MOST_STEPS = 20  # of a scale whose ratings count as grades
_STEPS = (25, 20, 10, 5, 1, 0.5, 0.25, 0.1, 0.05, 0.01, 0.001)
_SATURATED = 40.0  # exp(-40) is lost beside 1
_TABLE_ENTRIES = 2048


class Scale(NamedTuple):
    worst: float
    best: float
    step: float  # a rating stands for all that rounds to it

    @property
    def half(self) -> float:
        """Ratings to one inner unit. Negative where high is bad."""
        return (self.best - self.worst) / 2

    @property
    def steps(self) -> int:
        return round(abs(self.best - self.worst) / self.step)

    @property
    def is_coarse(self) -> bool:
        """Whether it has a few whole steps, as 0 to 9 has."""
        whole = abs(self.steps * self.step - abs(self.best - self.worst)) < 1e-6 * self.step
        return whole and 2 <= self.steps <= MOST_STEPS

    def steps_to(self, rating: float) -> int:
        """Whole steps from the worst."""
        return int(abs(rating - self.worst) / self.step + 1e-9)

    def inward(self, rating: Number) -> Number:
        return (rating - self.worst) / self.half - 1

    def outward(self, inner: Number) -> Number:
        return self.worst + (inner + 1) * self.half

    def holds(self, rating: float) -> bool:
        return min(self.worst, self.best) <= rating <= max(self.worst, self.best)


def find_step(counts: Mapping[float, int], length: float) -> float:
    """The coarsest grid on which nearly all ratings lie. `counts` says how often each occurs."""
    total = sum(counts.values())
    for step in _STEPS:
        # A few round numbers may be chance.
        if step > length / 2 or (step > 1 and (total < 20 or len(counts) < 3 or length <= 20)):
            continue
        if (
            sum(n for r, n in counts.items() if abs(r / step - round(r / step)) < 1e-6)
            >= 0.95 * total
        ):
            return max(step, length * FINEST_STEP)
    return length * FINEST_STEP


def _reach(n: int) -> float:
    """Beyond this, g is 1 to the last digit."""
    return float(_SATURATED**2.0**-n / math.gamma(1 + 2.0**-n))


def slope(m: Maths, x: Number, n: int) -> Number:
    """g'(x) = exp(-s^(1/α)), with α = 2^-n and s = |x| Γ(1 + α)."""
    return m.exp(-((m.minimum(abs(x), _reach(n)) * math.gamma(1 + 2.0**-n)) ** 2**n))


def bound(m: Maths, x: Number, n: int) -> Number:
    """g(x) = sign(x) P(α, s^(1/α)), with P the regularised lower incomplete gamma function."""
    alpha = 2.0**-n
    x = m.maximum(m.minimum(x, _reach(n)), -_reach(n))
    u = (abs(x) * math.gamma(1 + alpha)) ** 2**n
    # P's series has the factor u^α / Γ(1 + α). That is |x|, which survives where u underflows.
    term = total = 1.0
    k = 0
    while m.any(term > 1e-17 * total):
        k += 1
        term = term * u / (alpha + k)
        total = total + term
    return m.maximum(m.minimum(x * m.exp(-u) * total, 1.0), -1.0)


def unbound(m: Maths, y: Number, n: int) -> Number:
    """The inverse of g. The ends of the scale, and all beyond, give ±UNBOUNDED."""
    inside = abs(y) < 1 - 1e-13
    x = target = m.where(inside, y, 0.0)
    for _ in range(60):  # g bends away from the centre, so Newton's steps never overshoot
        miss = target - bound(m, x, n)
        x = x + miss / slope(m, x, n)
        if not m.any(abs(miss) > 1e-14):
            break
    return m.where(inside, x, m.where(y > 0, UNBOUNDED, -UNBOUNDED))


def interval(m: Maths, scale: Scale, rating: Number, n: int) -> tuple[Number, Number]:
    """What a rating says in the filter's space. One at an end of the scale is open on that side."""
    centre, reach = scale.inward(rating), scale.step / abs(2 * scale.half)
    return unbound(m, centre - reach, n), unbound(m, centre + reach, n)


def level_of(m: Maths, scale: Scale, rating: Number, n: int) -> Number:
    """A rating as one point in the filter's space; the ends are pulled inside."""
    edge = 1 - scale.step / abs(4 * scale.half)
    return unbound(m, m.maximum(m.minimum(scale.inward(rating), edge), -edge), n)


@lru_cache(maxsize=4)
def _table(m: Maths, n: int) -> Any:
    spacing = 2 * _reach(n) / _TABLE_ENTRIES
    return m.tabulate(lambda i: bound(m, i * spacing - _reach(n), n), _TABLE_ENTRIES + 2)


def bound_quickly(m: Maths, x: Number, n: int) -> Number:
    """g from a table, within 1e-5."""
    position = (x / _reach(n) + 1) * (_TABLE_ENTRIES / 2)
    return m.look_up(_table(m, n), m.maximum(m.minimum(position, _TABLE_ENTRIES), 0.0))
