"""What a simulated instrument measures: the world's signals, matched to its fields by name."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from sim.randomness import stream, white
from sim.world import World

if TYPE_CHECKING:
    from sim.crossing import Crossing

ZERO_HZ = 800.0
ZERO_C = 20.0
GAUGE_FACTOR = 3.304
WIRE_EXPANSION = 12.2  # microstrain per °C

# Each signal, and how a word in a field's name suggests it. The first match counts.
SIGNALS = {
    "piezometer": "piezo.*",
    "weir": "weir",
    "dip": "dip",
    "frequency": "freq.*|hz",
    "resistance": "resistance|ohms?|thermistor",
    "strain": ".*strain",
    "humidity": "humid.*|rh",
    "pressure": "press.*|baro.*",
    "wind": "wind|windspeed",
    "battery": "batt.*|volt.*|supply",
    "stage": "stage",
    "discharge": "discharge|inflow",
    "flow_depth": "depth",
    "surface_velocity": "velocity",
    "water_distance": "distance",
    "sounding": "sounding|sonar",
    "water_level": "level|waterlevel|reservoir",
    "deck_temperature": "deck|concrete|steel",
    "air_temperature": "air|temp.*|t|ta",
    "steady": ".*",
}
RADAR_HEIGHT_M = 8.0  # above the bed at the gauge
STRAINED = ("frequency", "strain")


def match_signals(fields: Sequence[str], chosen: Mapping[str, str]) -> dict[str, str]:
    signals = {field: chosen.get(field) or _suggested(field) for field in fields}
    if any(signal in STRAINED for signal in signals.values()):
        # A strain gauge's own thermometer is in the deck.
        for field, signal in signals.items():
            if signal == "air_temperature" and field not in chosen and "air" not in field.lower():
                signals[field] = "deck_temperature"
    if "water_distance" in signals.values():  # a radar's level is the river's
        signals |= {
            f: "stage" for f, s in signals.items() if s == "water_level" and f not in chosen
        }
    return signals


def _suggested(field: str) -> str:
    words = re.findall("[a-z]+", field.lower()) or [""]
    return next(
        signal
        for signal, pattern in SIGNALS.items()
        if any(re.fullmatch(pattern, word) for word in words)
    )


def wire_hz(microstrain: float, celsius: float) -> float:
    """Warming slackens the wire. A slack wire does not ring."""
    stretch = microstrain - WIRE_EXPANSION * (celsius - ZERO_C)
    return math.sqrt(max(ZERO_HZ**2 + 1000 * stretch / GAUGE_FACTOR, 0))


def thermistor_ohms(celsius: float) -> float:
    """A 3 kΩ YSI 44005: the Steinhart-Hart cubic in ln R, solved by Cardano's formula."""
    a, b, c = 1.4051e-3, 2.369e-4, 1.019e-7
    half = (a - 1 / (celsius + 273.2)) / (2 * c)
    root = math.sqrt((b / (3 * c)) ** 3 + half**2)
    return math.exp(math.cbrt(root - half) - math.cbrt(root + half))


class Sensors:
    """The sensors of one device."""

    def __init__(self, device: str, signals: Mapping[str, str], world: World) -> None:
        self._device, self._world = device, world
        lone = sum(signal in STRAINED for signal in signals.values()) == 1
        self._sources = [
            self._source(signal, device if lone and signal in STRAINED else f"{device}.{field}")
            for field, signal in signals.items()
        ]

    def measure(self, t: float) -> list[float]:
        return [source(t) for source in self._sources]

    def _source(self, signal: str, place: str) -> Callable[[float], float]:
        world = self._world
        bridge, weather, bank = world.bridge, world.bridge.weather, world.embankment
        key = stream(world.seed, f"sensor/{place}")

        def strain(t: float) -> float:
            return bridge.strain(place, t) + world.script.damage(self._device, t)

        sources: dict[str, Callable[[float], float]] = {
            "frequency": lambda t: wire_hz(strain(t), bridge.deck_temperature(t)),
            "resistance": lambda t: thermistor_ohms(bridge.deck_temperature(t)),
            "strain": strain,
            "humidity": lambda t: weather.humidity_percent(t) + 0.2 * white(key, t),
            "pressure": lambda t: weather.pressure_hpa(t) + 0.05 * white(key, t),
            "wind": lambda t: weather.wind_m_s(t) * math.exp(0.1 * white(key, t)),
            "battery": lambda t: 12.8 + 0.08 * weather.daily_swing_c(t) + 0.01 * white(key, t),
            "water_level": lambda t: world.dam.level_m(t) + 0.005 * white(key, t),
            "piezometer": lambda t: (
                bank.piezometer_hz(place, t, weather.pressure_hpa(t)) + 0.05 * white(key, t)
            ),
            "weir": lambda t: bank.weir_mm(t) + 0.2 * white(key, t),
            "dip": lambda t: bank.dip_m(place, t) + 0.01 * white(key, t),
            "deck_temperature": bridge.deck_temperature,
            "air_temperature": bridge.air_temperature,
            "steady": lambda t: 10 + 0.1 * white(key, t),
        }
        return sources.get(signal) or _of_the_river(world.crossing, signal, key)


def _of_the_river(crossing: "Crossing", signal: str, key: int) -> Callable[[float], float]:
    river, gauge_m = crossing.river, crossing.plan.gauge_at_m

    def depth(t: float) -> float:
        return river.depth(gauge_m, t) + 0.005 * white(key, t)

    sources: dict[str, Callable[[float], float]] = {
        "stage": lambda t: crossing.stage_m(t) + 0.005 * white(key, t),
        "discharge": lambda t: river.discharge(0, t) * (1 + 0.03 * white(key, t)),
        "flow_depth": depth,
        "surface_velocity": lambda t: crossing.surface_m_s(t) * (1 + 0.03 * white(key, t)),
        "water_distance": lambda t: max(RADAR_HEIGHT_M - depth(t), 0),
        "sounding": lambda t: crossing.sounding_m(key, t),
    }
    return sources[signal]
