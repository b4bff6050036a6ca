"""Flow depth and velocity, held between readings and imputed when they drop out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

DEEPEST_M, FASTEST_M_S = 200.0, 15.0  # past these a value is a logger's mark for "none"
NEVER_MEASURED = 0.6  # the doubt of a flow of which nothing is known
_LEAST = 0.01
_TREND_H, _RECESSION_H, _USUAL_H = 2.5, 36.0, 30 * 24.0
_TYPICAL = (math.log(2.0), math.log(0.9), 0.7)  # log depth, log velocity, and the slope between


class Water(NamedTuple):
    depth: float
    velocity: float
    doubt: float = 0.0  # the standard deviation of log velocity, where it is imputed


def along(curve: Sequence[Sequence[float]], x: float) -> float:
    """Linear between points in rising order of x, and on past the ends."""
    i = 1
    while i < len(curve) - 1 and curve[i][0] < x:
        i += 1
    (x0, y0), (x1, y1) = curve[i - 1], curve[i]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)


class _Held:
    """One input, as its logarithm."""

    SAVED = (
        ("log", "log"), ("hours", "hours"), ("step", "step"), ("trend", "trend"),
        ("usual", "usual"), ("count", "count"), ("wild", "wild"),
    )  # fmt: skip

    def __init__(self, typical: float) -> None:
        self.log = self.usual = typical
        self.hours = self.step = self.trend = 0.0
        self.count, self.wild = 0, False

    def note(self, hours: float, value: float, trusted: bool) -> bool:
        log, dt = math.log(max(value, _LEAST)), hours - self.hours
        # One wild value must not dig a hole. The next one bears it out, or does not.
        self.wild = not (trusted or self.wild) and self.count > 0 and value > 3 * self.now() + 1
        if self.wild:
            return False
        if not self.count:
            self.usual = log
        elif dt > 0:
            self.step = min(dt, 2 * self.step or dt, 24.0)
            self.trend += (log - self.log - self.trend * dt) / (dt + 1)
            self.usual += (log - self.usual) * dt / (dt + _USUAL_H)
        self.log, self.hours, self.count = log, hours, self.count + 1
        return True

    def now(self) -> float:
        return math.exp(self.log)

    def age(self, hours: float) -> float:
        """By how much its next reading is overdue."""
        return max(hours - self.hours - 0.99 * self.step, 0.0) if self.count else math.inf

    def guess(self, hours: float) -> tuple[float, float]:
        """Its log, and the doubt: the trend dies away, and then the river falls to its usual."""
        if not self.count:
            return self.log, NEVER_MEASURED
        dt = max(hours - self.hours, 0.0)
        carried = min(max(self.trend * _TREND_H, -0.5), 0.5) * (1 - math.exp(-dt / _TREND_H))
        log = self.usual + (self.log + carried - self.usual) * math.exp(-dt / _RECESSION_H)
        return log, min(0.08 * dt**0.7 + abs(carried) / 2, 0.5)


class Flow:
    SAVED = (("depth", "depth"), ("velocity", "velocity"), ("sums", "sums"))

    def __init__(self, curve: Sequence[Sequence[float]] = ()) -> None:
        self.curve = curve  # velocity against depth, if the user has one
        self.depth, self.velocity = _Held(_TYPICAL[0]), _Held(_TYPICAL[1])
        self.sums = [0.0] * 5  # for the regression of log velocity on log depth

    def note(self, hours: float, depth: float, velocity: float, trusted: bool = False) -> None:
        """NaN for one that has nothing new. The direction of the current does not matter."""
        deep = -1 < depth < DEEPEST_M and self.depth.note(hours, depth, trusted)
        fast = abs(velocity) < FASTEST_M_S and self.velocity.note(hours, abs(velocity), trusted)
        if deep and fast:
            h, v, (n, sh, sv, hh, hv) = self.depth.log, self.velocity.log, self.sums
            self.sums = [n + 1, sh + h, sv + v, hh + h * h, hv + h * v]

    def _velocity_at(self, log_depth: float) -> float:
        if self.curve:
            return math.log(max(along(self.curve, math.exp(log_depth)), _LEAST))
        n, sh, sv, hh, hv = self.sums
        h, v, slope = _TYPICAL
        if n:  # the typical slope stands until the river has risen
            h, v, slope = sh / n, sv / n, (hv - sh * sv / n + slope / 2) / (hh - sh * sh / n + 0.5)
        return v + slope * (log_depth - h)

    def at(self, hours: float) -> Water:
        depth, velocity = self.depth, self.velocity
        depth_age, age = depth.age(hours), velocity.age(hours)
        h, depth_doubt = depth.guess(hours) if depth_age else (depth.log, 0.0)
        if not age:
            v, doubt = velocity.log, 0.0
        elif depth_age < age:
            v = self._velocity_at(h)
            doubt = depth_doubt + (min(0.05 * age, 0.15) if velocity.count else 0.0)
        else:
            v, doubt = velocity.guess(hours)
        return Water(math.exp(h), min(math.exp(v), FASTEST_M_S), doubt)
