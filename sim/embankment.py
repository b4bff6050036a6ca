"""An earth embankment that holds the simulated reservoir: pore pressures, seepage, a standpipe."""

import math
from collections.abc import Callable

from sim.randomness import Wander, stream, uniform
from sim.weather import DAY_S

TOE_M = 432.0  # also the level of the piezometers' tips
STANDPIPE_TOP_M = 452.0
KPA_PER_M = 9.807
# The simulated piezometer's sheet. It is sealed, so it feels the barometer too.
GAUGE_FACTOR, ZERO_DIGITS, ZERO_HPA = -0.11, 9000.0, 1013.0
_RISE_M = 1.0  # of the water in the fill, for each l/s that leaks


class Embankment:
    def __init__(
        self, seed: int, level_m: Callable[[float], float], leak_l_s: Callable[[float], float]
    ) -> None:
        self._seed, self._level_m, self._leak_l_s = seed, level_m, leak_l_s
        self._rain = Wander(seed, "embankment/rain", 5 * DAY_S)

    def head_m(self, place: str, t: float) -> float:
        """Each place follows its own share of the reservoir's head, some days late."""
        key = stream(self._seed, f"embankment/{place}")
        share, lag_s = 0.15 + 0.1 * uniform(key, 0), (2 + 6 * uniform(key, 1)) * DAY_S
        held_m = share * max(self._level_m(t - lag_s) - TOE_M, 0)
        return TOE_M + held_m + 0.05 * self._rain(t) + _RISE_M * self._leak_l_s(t)

    def piezometer_hz(self, place: str, t: float, air_hpa: float) -> float:
        kpa = KPA_PER_M * (self.head_m(place, t) - TOE_M) + (air_hpa - ZERO_HPA) / 10
        return math.sqrt(1000 * max(ZERO_DIGITS + kpa / GAUGE_FACTOR, 0))

    def dip_m(self, place: str, t: float) -> float:
        return max(STANDPIPE_TOP_M - self.head_m(place, t), 0)

    def seepage_l_s(self, t: float) -> float:
        usual = 0.5 + 0.06 * max(self._level_m(t) - TOE_M, 0)
        return usual * math.exp(0.04 * self._rain(t)) + self._leak_l_s(t)

    def weir_mm(self, t: float) -> float:
        """The head over a 90° V-notch, where Q = 1.38 H^2.5 in m³/s and metres."""
        return 1000 * math.pow(self.seepage_l_s(t) / 1380, 0.4)
