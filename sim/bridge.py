"""A healthy road bridge under weather and traffic. Times are UTC seconds.

Every value is a function of the seed and the time, so any sampling, in any order and from any
thread, sees the same bridge.
"""

import math

from sim.randomness import Wander, stream, uniform, white
from sim.weather import DAY_S, HOUR_S, Weather

THERMISTOR_NOISE_C = 0.03
GAUGE_NOISE_MICROSTRAIN = 0.8
CROSSING_S = 2.0
HEAVY_SHARE = 0.02  # of the time, in the rush hour, a heavy vehicle is over the gauges

# Traffic by the hour, as a share of the rush hour's.
# fmt: off
_WORKDAY = (0.08, 0.05, 0.05, 0.07, 0.15, 0.35, 0.68, 0.94, 1.00, 0.86, 0.74, 0.72,
            0.74, 0.76, 0.82, 0.92, 1.00, 0.98, 0.80, 0.58, 0.42, 0.30, 0.21, 0.13)
_WEEKEND = (0.12, 0.08, 0.05, 0.05, 0.06, 0.09, 0.15, 0.23, 0.33, 0.43, 0.51, 0.56,
            0.58, 0.57, 0.55, 0.54, 0.53, 0.50, 0.44, 0.36, 0.28, 0.22, 0.17, 0.13)
# fmt: on
_WEEK = 5 * _WORKDAY + 2 * _WEEKEND + _WORKDAY[:1]
_FIRST_MONDAY_S = 4 * DAY_S


def traffic(t: float) -> float:
    hour, part = divmod((t - _FIRST_MONDAY_S) / HOUR_S, 1)
    index = int(hour) % 168
    return _WEEK[index] + part * (_WEEK[index + 1] - _WEEK[index])


class Gauge:
    """How one place on the bridge responds, in microstrain."""

    def __init__(self, seed: int, name: str) -> None:
        key = stream(seed, f"gauge/{name}")
        self.dead_load = 60 + 120 * uniform(key, 0)
        self.per_degree = 5 + 5 * uniform(key, 1)
        self.per_traffic = 4 + 4 * uniform(key, 2)
        self.per_heavy_vehicle = 8 + 6 * uniform(key, 3)
        # What no instrument explains: uneven heating, moisture, bearings that stick.
        self.quick = Wander(seed, f"quick/{name}", 0.9 * HOUR_S)
        self.slow = Wander(seed, f"slow/{name}", 7 * HOUR_S)
        self.noise_key = stream(seed, f"noise/{name}")


class Bridge:
    def __init__(self, seed: int, start_s: float) -> None:
        """The gauges show their dead load at the deck temperature of `start_s`."""
        self.weather = Weather(seed)
        self._seed = seed
        self._gauges: dict[str, Gauge] = {}
        self._air_key = stream(seed, "air")
        self._thermistor_key = stream(seed, "thermistor")
        self._vehicle_key = stream(seed, "vehicles")
        self._last_deck = (math.nan, 0.0)
        self._start_c = self._deck_c(start_s)

    def air_temperature(self, t: float) -> float:
        return self.weather.air_c(t) + THERMISTOR_NOISE_C * white(self._air_key, t)

    def deck_temperature(self, t: float) -> float:
        """As a gauge's thermistor sees it."""
        return self._deck_c(t) + THERMISTOR_NOISE_C * white(self._thermistor_key, t)

    def gauge(self, name: str) -> Gauge:
        if name not in self._gauges:
            self._gauges[name] = Gauge(self._seed, name)
        return self._gauges[name]

    def strain(self, gauge: str, t: float) -> float:
        """Total strain as measured, in microstrain, tension positive."""
        place = self.gauge(gauge)
        flow = traffic(t)
        return (
            place.dead_load
            + place.per_degree * (self._deck_c(t) - self._start_c)
            + place.per_traffic * flow
            + place.per_heavy_vehicle * self._heavy_vehicle(t, flow)
            + 0.7 * place.quick(t)
            + 1.2 * place.slow(t)
            + GAUGE_NOISE_MICROSTRAIN * white(place.noise_key, t)
        )

    def _deck_c(self, t: float) -> float:
        when, celsius = self._last_deck
        if when != t:
            # Concrete follows the day's swing late and damped, and slower changes in full.
            celsius = self.weather.daily_mean_c(t - 6 * HOUR_S)
            celsius += 0.55 * self.weather.daily_swing_c(t - 3 * HOUR_S)
            self._last_deck = (t, celsius)
        return celsius

    def _heavy_vehicle(self, t: float, flow: float) -> float:
        """The load of a crossing lorry, 1 for an average one at midspan."""
        # The offset keeps whole seconds from always falling between two crossings.
        slot, part = divmod(t / CROSSING_S + 0.3, 1)
        if uniform(self._vehicle_key, 2 * int(slot)) >= HEAVY_SHARE * flow:
            return 0.0
        weight = 0.5 + uniform(self._vehicle_key, 2 * int(slot) + 1)
        return weight * math.sin(math.pi * part)
