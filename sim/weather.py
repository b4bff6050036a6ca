"""Weather at a temperate northern site on the Greenwich meridian. Times are UTC seconds."""

import math

from sim.randomness import Wander

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
YEAR_S = 365.2425 * DAY_S
MEAN_C = 10.0


class Weather:
    def __init__(self, seed: int) -> None:
        self._spells = Wander(seed, "spells", 9 * DAY_S)
        self._fronts = Wander(seed, "fronts", 2.3 * DAY_S)
        self._cloud = Wander(seed, "cloud", 1.1 * DAY_S)
        self._gusts = Wander(seed, "gusts", 0.7 * HOUR_S)

    def daily_mean_c(self, t: float) -> float:
        return MEAN_C + 9 * _summer(t) + 2 * self._spells(t) + 2 * self._fronts(t)

    def daily_swing_c(self, t: float) -> float:
        """The departure from the day's mean: highest about 15:00, and small under cloud."""
        angle = math.tau * (t % DAY_S - 15 * HOUR_S) / DAY_S
        shape = math.cos(angle) + 0.15 * math.cos(2 * angle + 0.6)
        clear = 0.6 - 0.4 * math.tanh(self._cloud(t))
        return (5.5 + 2 * _summer(t)) * clear * shape

    def air_c(self, t: float) -> float:
        return self.daily_mean_c(t) + self.daily_swing_c(t) + 0.25 * self._gusts(t)

    def humidity_percent(self, t: float) -> float:
        damp = 1.1 + 0.5 * self._cloud(t) - 0.18 * self.daily_swing_c(t) - 0.3 * _summer(t)
        return 98 / (1 + math.exp(-damp))

    def pressure_hpa(self, t: float) -> float:
        return 1013 - 6 * self._fronts(t) - 4 * self._cloud(t)

    def wind_m_s(self, t: float) -> float:
        return 3 * math.exp(0.4 * self._fronts(t) + 0.3 * self._gusts(t))


def _summer(t: float) -> float:
    """1 in late July, -1 in late January."""
    return math.cos(math.tau * (t - 203 * DAY_S) / YEAR_S)
