"""A radio that hears GPS drifters, and loses, delays and repeats what they send."""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from random import Random
from typing import NamedTuple

from drivers.nmea.drifters import Settings
from sim.devices.device import Reply
from sim.devices.nmea import checked, sentence

Fixes = Callable[[], tuple[float, Mapping[str, tuple[float, float, float]]]]
"""The world's UTC time, and the latitude, longitude and speed in m/s that the receiver of each
drifter in the water now shows. A NaN position is a receiver without a fix."""


class Losses(NamedTuple):
    lost: float = 0.15  # each of these is a share of the fixes
    no_speed: float = 0.05
    late: float = 0.05
    repeated: float = 0.05
    silent: float = 0.1  # the share of the time, in bursts that silence every drifter
    burst_s: float = 30.0  # their mean length


USUAL_LOSSES = Losses()
_MAX_HELD = 32


class RadioDevice:
    """Drifters send once in each second of the world's time in which `talk` is called."""

    def __init__(
        self,
        settings: Settings,
        timeout_s: float,
        fixes: Fixes,
        seed: int | str,
        losses: Losses = USUAL_LOSSES,
    ) -> None:
        self._names, self._fixes, self._losses = settings.drifters, fixes, losses
        self._random = Random(f"{seed}/radio")
        self._second = -math.inf
        self._sentence = partial(sentence, checksum=settings.checksum)
        self._silent = False
        self._held: list[tuple[str, str]] = []  # drifter and text
        self.talks_every_s: float | None = min(timeout_s / 10, 0.1)

    def hear(self, data: bytes) -> list[Reply]:
        return []

    def talk(self) -> Reply:
        """Often empty."""
        time_s, places = self._fixes()
        second, last = math.floor(time_s), self._second
        if second == last:
            return Reply(b"")
        self._second = second
        if not places:
            self._held = []
        if not places or self._in_burst(abs(second - last)):
            return Reply(b"")
        losses, draw = self._losses, self._random.random
        fresh, held = {}, []
        for name, (lat, lon, speed) in places.items():
            speed = math.nan if draw() < losses.no_speed else speed
            text = self._packet(name, time_s, lat, lon, speed)
            if draw() < losses.lost:
                continue
            late = draw() < losses.late
            if not late:
                fresh[name] = text
            if late or draw() < losses.repeated:
                held.append((name, text))
        # Old packets get through when the channel is good: for their drifter, or for several.
        good = [name for name in fresh if math.isfinite(places[name][0])]
        old = [entry for entry in self._held if entry[0] in good or len(good) > 1]
        self._held = [*(entry for entry in self._held if entry not in old), *held][-_MAX_HELD:]
        return Reply("".join([*fresh.values(), *(text for _, text in old)]).encode())

    def _in_burst(self, passed_s: float) -> bool:
        """A two-state Markov chain in continuous time, so that any pace gives the same share."""
        share = self._losses.silent
        memory = math.exp(-passed_s / (self._losses.burst_s * (1 - share))) if share < 1 else 0
        self._silent = self._random.random() < share + (self._silent - share) * memory
        return self._silent

    def _packet(self, name: str, time_s: float, lat: float, lon: float, speed: float) -> str:
        whole, hundredths = divmod(round(time_s * 100), 100)
        utc = time.gmtime(whole)
        clock, day = f"{time.strftime('%H%M%S', utc)}.{hundredths:02}", time.strftime("%d%m%y", utc)
        if math.isfinite(lat) and math.isfinite(lon):
            place = f"{_angle(lat, 2, 'NS')},{_angle(lon, 3, 'EW')}"
            knots = f"{abs(speed) * 3600 / 1852:.3f}" if math.isfinite(speed) else ""
            lines = [
                self._sentence("GPGGA", clock, place, "1,09,1.0,12.0,M,47.0,M,,"),
                self._sentence("GPRMC", clock, "A", place, knots, "", day, ",,A"),
            ]
        else:
            lines = [self._sentence("GPRMC", clock, "V", ",,,,,", day, ",,N")]
        label = f"\\{checked(f's:{name}')}\\" if self._names != (name,) else ""
        return "".join(label + line for line in lines)


def _angle(degrees: float, digits: int, sides: str) -> str:
    whole, minutes = divmod(round(abs(degrees) * 6_000_000), 6_000_000)
    return f"{whole:0{digits}}{minutes / 100_000:08.5f},{sides[degrees < 0]}"
