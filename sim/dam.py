"""A healthy arch dam and its reservoir. Times are UTC seconds.

Every value is a function of the seed and the time, so any sampling, in any order and from any
thread, sees the same dam.
"""

import math
from collections.abc import Callable
from functools import lru_cache

from sim.randomness import Wander, stream, uniform
from sim.weather import DAY_S, MEAN_C, YEAR_S, Weather

BED_M, CREST_M = 400.0, 480.0
SPILLWAY_M = 478.0
CREEP_DAYS, CREEP_SHARE = 25.0, 0.18
# The modes of heat conduction through a slab: each one's share of the mean, and its days.
_MODES = [(8 / (n * math.pi) ** 2, 50.0 / n**2) for n in (1, 3, 5)]
_BLOCK_DAYS = 512
_SPIN_UP_DAYS = 600  # 12 times the longest memory, so blocks join without a seam


class PointResponse:
    """How one point of the dam responds: radial, tangential and vertical."""

    def __init__(self, seed: int, name: str) -> None:
        key = stream(seed, f"dam/{name}")
        size, side = 0.6 + 0.4 * uniform(key, 0), 2 * uniform(key, 1) - 1
        self.mm_when_full = (32 * size, 6 * side, 1.5 * size)
        # A warm arch lengthens, and so leans upstream and rises.
        warmth = size * (0.8 + 0.4 * uniform(key, 2))
        self.mm_per_degree = (-1.1 * warmth, -0.2 * side, 0.35 * warmth)
        # What neither water nor weather explains: sunshine, joints, the foundation.
        self.residuals = [
            (
                Wander(seed, f"dam/{name}/{axis}/slow", 16 * DAY_S),
                Wander(seed, f"dam/{name}/{axis}/quick", 1.7 * DAY_S),
                sd_mm,
            )
            for axis, sd_mm in enumerate((0.35, 0.15, 0.12))
        ]


class Dam:
    def __init__(
        self, seed: int, start_s: float, drawdown_m: Callable[[float], float] = lambda t: 0.0
    ) -> None:
        """Displacements are counted from `start_s`."""
        self.weather = Weather(seed)
        self._drawdown_m = drawdown_m
        self._plan_key = stream(seed, "reservoir")
        self._inflow = Wander(seed, "inflow", 19 * DAY_S)
        self._demand = Wander(seed, "demand", 3.1 * DAY_S)
        self._block = lru_cache(256)(self._integrate)
        self._response = lru_cache(1024)(lambda name: PointResponse(seed, name))
        self._zero_mm = lru_cache(1024)(lambda name: self._deflection_mm(name, start_s))

    def level_m(self, t: float) -> float:
        """Above the sea."""
        turn = math.floor(2 * t / YEAR_S)
        if t < self._turning_point(turn)[0]:
            turn -= 1
        (from_s, from_m), (to_s, to_m) = self._turning_point(turn), self._turning_point(turn + 1)
        eased = (1 - math.cos(math.pi * (t - from_s) / (to_s - from_s))) / 2
        level = from_m + eased * (to_m - from_m) + 1.8 * self._inflow(t) + 0.4 * self._demand(t)
        level -= _ramp(level - SPILLWAY_M, 0.5)
        return max(level - self._drawdown_m(t), BED_M)

    def air_temperature(self, t: float) -> float:
        return self.weather.air_c(t)

    def displacement_mm(self, point: str, t: float) -> tuple[float, float, float]:
        """Downstream, to the right when looking downstream, and up."""
        now, zero = self._deflection_mm(point, t), self._zero_mm(point)
        return now[0] - zero[0], now[1] - zero[1], now[2] - zero[2]

    def _turning_point(self, turn: int) -> tuple[float, float]:
        """The operator's lowest level, in spring, or highest, in late summer: when and where."""
        when, where = uniform(self._plan_key, 2 * turn), uniform(self._plan_key, 2 * turn + 1)
        if turn % 2:
            return (turn / 2 + 0.02 + 0.3 * when) * YEAR_S, SPILLWAY_M - 12 * where**2
        return (turn / 2 + 0.08 + 0.25 * when) * YEAR_S, 444 + 18 * where

    def _deflection_mm(self, point: str, t: float) -> list[float]:
        day, part = divmod(t / DAY_S, 1)
        block, index = divmod(int(day), _BLOCK_DAYS)
        before, after = self._block(block)[index : index + 2]
        crept, core_c = (a + part * (b - a) for a, b in zip(before, after, strict=True))
        load = _load(self.level_m(t)) + CREEP_SHARE * crept
        # The day's swing reaches only the skin.
        warmth_c = core_c + 0.04 * self.weather.daily_swing_c(t - DAY_S / 8)
        response = self._response(point)
        return [
            full * load + per_degree * warmth_c + sd_mm * (0.85 * slow(t) + 0.53 * quick(t))
            for full, per_degree, (slow, quick, sd_mm) in zip(
                response.mm_when_full, response.mm_per_degree, response.residuals, strict=True
            )
        ]

    def _integrate(self, block: int) -> list[tuple[float, float]]:
        """For each midnight of a block: the load that creep has caught up with, and the warmth."""
        crept, modes = 0.5, [0.0] * len(_MODES)
        states = []
        for day in range(block * _BLOCK_DAYS - _SPIN_UP_DAYS, (block + 1) * _BLOCK_DAYS + 1):
            noon_s = (day - 0.5) * DAY_S
            level_m = self.level_m(noon_s)
            crept += (_load(level_m) - crept) * -math.expm1(-1 / CREEP_DAYS)
            # Water shields the part of the upstream face that it covers.
            wet = (level_m - BED_M) / (CREST_M - BED_M) / 2
            water_c = -2 + 3 * math.cos(math.tau * (noon_s - 245 * DAY_S) / YEAR_S)
            face_c = wet * water_c + (1 - wet) * (self.weather.daily_mean_c(noon_s) - MEAN_C)
            modes = [
                held + (share * face_c - held) * -math.expm1(-1 / days)
                for held, (share, days) in zip(modes, _MODES, strict=True)
            ]
            states.append((crept, sum(modes)))
        return states[_SPIN_UP_DAYS:]


def _load(level_m: float) -> float:
    """About 1 when full. Near the top the heel opens, and the dam is softer."""
    depth = (level_m - BED_M) / (CREST_M - BED_M)
    return math.expm1(3.4 * depth) / math.expm1(3.4) + 0.9 * _ramp(depth - 0.88, 0.012)


def _ramp(x: float, width: float) -> float:
    """max(x, 0) with a rounded corner."""
    return max(x, 0) + width * math.log1p(math.exp(-abs(x) / width))
