"""What a total station sees from its pillar: the prisms, through the air, as the script has it.

Plans are complex numbers, north + i east, so that an argument is a bearing.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from drivers.survey.targets import Target
from sim.dam import Dam
from sim.randomness import Wander, stream, uniform
from sim.script import Script
from sim.weather import DAY_S, HOUR_S, MEAN_C

_EARTH_DIAMETER_M = 12_742_000.0
_RAD_PER_GON = math.tau / 400


class Prism(NamedTuple):
    name: str
    plan_m: complex
    height_m: float
    downstream: complex | None  # of length 1; none for a prism on the rock


class Ray(NamedTuple):
    bearing_rad: float  # on the instrument's circle
    zenith_rad: float
    length_m: float  # as timed for standard air


def _on_arch(name: str, angle_rad: float, radius_m: float, height_m: float) -> Prism:
    upstream = cmath.rect(1, angle_rad)
    return Prism(name, 30 + radius_m * upstream, height_m, -upstream)


USUAL_PRISMS = (
    Prism("R1", 95 - 135j, 24, None),
    Prism("R2", 110 + 140j, 27, None),
    Prism("R3", -45 + 70j, 9, None),
    Prism("R4", -150 - 60j, -12, None),
    Prism("R5", 20 - 60j, -15, None),
    _on_arch("P1", -0.55, 121, 18),
    _on_arch("P2", 0.0, 121, 18),
    _on_arch("P3", 0.55, 121, 18),
    _on_arch("P4", 0.03, 118, -17),
)


def prisms_of(targets: Sequence[Target]) -> tuple[Prism, ...]:
    """Prisms that stand where they were taught."""
    return tuple(
        Prism(
            name,
            cmath.rect(length_m * math.sin(zenith_rad), bearing_rad),
            length_m * math.cos(zenith_rad),
            None if radial_rad is None else cmath.rect(1, radial_rad),
        )
        for name, (bearing_rad, zenith_rad, length_m), radial_rad, _ in targets
    )


class View(NamedTuple):
    rays: dict[str, Ray]  # to the prisms that are there
    foggy: bool
    tilt_rad: complex  # the way the standing axis leans, and how far


class Valley:
    def __init__(
        self,
        device: str,
        prisms: Sequence[Prism],
        dam: Dam,
        script: Script,
        seed: int,
        now: Callable[[], float],
    ) -> None:
        self.prisms = prisms
        self.noise_key = stream(seed, f"{device}/noise")
        self._device, self._dam, self._script, self._now = device, dam, script, now
        self._knock_way = cmath.rect(1, math.tau * uniform(stream(seed, f"{device}/knock"), 0))
        self._pillar = [Wander(seed, f"{device}/pillar/{n}", 40 * DAY_S) for n in range(4)]
        self._layering = Wander(seed, f"{device}/layering", 5 * HOUR_S)
        self._lines = {
            prism.name: [Wander(seed, f"{device}/{prism.name}/{n}", 2 * HOUR_S) for n in range(2)]
            for prism in prisms
        }
        self._last: tuple[float, View] | None = None

    def view(self) -> View:
        t = self._now()
        if self._last is None or self._last[0] != t:
            self._last = (t, self._view(t))
        return self._last[1]

    def is_dirty(self, prism: str | None) -> bool:
        events = self._script.in_force(self._device, self._now())
        return any((event.kind, event.target) == ("dirty", prism) for event in events)

    def _view(self, t: float) -> View:
        weather = self._dam.weather
        swing_c, season_c = weather.daily_swing_c(t), weather.daily_mean_c(t) - MEAN_C
        # The sun bends and twists the pillar, and its footing wanders.
        north, east, up, twist = (wander(t) for wander in self._pillar)
        stand_m = complex(north + 0.1 * swing_c, east) / 1000
        rise_m = (0.5 * up + 0.02 * season_c) / 1000
        turn_rad, tilt_rad = 5e-5 * twist + 5e-6 * swing_c, 1e-5 * swing_c + 0j
        # Warm ground bends a ray up by day; a cold layer bends it down at night.
        refraction = 0.13 - 0.2 * swing_c + 0.4 * self._layering(t)
        foggy, lost = False, set()
        for event in self._script.in_force(self._device, t):
            if event.kind == "knock":
                stand_m += self._knock_way * (event.size or 0) / 1000
                rise_m -= 0.3 * (event.size or 0) / 1000
                turn_rad += (event.turn_gon or 0) * _RAD_PER_GON
                tilt_rad += self._knock_way * (event.tilt_gon or 0) * _RAD_PER_GON
            elif event.kind == "refraction":
                refraction += event.size or 0
            elif event.kind == "lost":
                lost.add(event.target)
            foggy |= event.kind == "fog"
        # Light is slower in dense air.
        density = weather.pressure_hpa(t) / 1013.25 * 285.15 / (273.15 + weather.air_c(t))
        rays = {}
        for prism in self.prisms:
            if prism.name not in lost:
                plan_m, height_m = self._position(prism, t)
                level_m, bearing_rad = cmath.polar(plan_m - stand_m)
                length_m, slope_rad = cmath.polar(complex(level_m, height_m - rise_m))
                bend, warmth = (wander(t) for wander in self._lines[prism.name])
                # Each line has air of its own, and more so when the air is strongly layered.
                own = refraction + bend * (0.1 + 0.04 * abs(refraction))
                rays[prism.name] = Ray(
                    (bearing_rad - turn_rad) % math.tau,
                    math.pi / 2 - slope_rad - own * level_m / _EARTH_DIAMETER_M,
                    length_m * (1 + 286e-6 * (density - 1) + 0.4e-6 * warmth),
                )
        return View(rays, foggy, tilt_rad)

    def _position(self, prism: Prism, t: float) -> tuple[complex, float]:
        healthy = self._dam.displacement_mm(prism.name, t) if prism.downstream else (0, 0, 0)
        radial, tangential, vertical = (
            mm + self._script.damage(self._device, t, prism.name, direction)
            for mm, direction in zip(healthy, ("radial", "tangential", "vertical"), strict=True)
        )
        way = prism.downstream or -prism.plan_m / abs(prism.plan_m)
        moved_m = way * complex(radial, tangential) / 1000
        return prism.plan_m + moved_m, prism.height_m + vertical / 1000
