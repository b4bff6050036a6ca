"""A pier in a reach of river, and what a sounder, buried tags and drifters make of them."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sim.layout import Layout
from sim.pier import Pier, Soil
from sim.randomness import Wander, stream, uniform, white
from sim.river import River
from sim.script import Script
from sim.soundings import FAULTS, Soundings

_SURFACE_RATIO = 1 / 0.85
_LOW_M_S = 0.48  # too slow to move sand
_MISSED_READS = 0.1
_HEARD_DBM = -60.0
_APART_S = 20.0  # between the drifters of one release
_EARTH_M = 6_371_000.0
_Fix = tuple[float, float, float]


class Crossing:
    def __init__(
        self, seed: int, start_s: float, script: Script, plan: Layout, soil: Soil, faults: bool
    ) -> None:
        self._faults = FAULTS if faults else ("murk",)
        self._seed, self._script, self.plan = seed, script, plan
        self._wet = Wander(seed, "river/low water", 3 * 86400.0)
        self._low_m3_s = 1.0
        self.river = River(
            seed,
            start_s,
            self._inflow,
            length_m=plan.length_m,
            width_m=plan.width_m,
            side_slope=plan.side_slope,
            slope=plan.slope,
        )
        for _ in range(12):
            self._low_m3_s *= (_LOW_M_S / self.river.uniform_flow(self._low_m3_s)[1]) ** 2
        self.river.settle(start_s)
        self.pier = Pier(
            seed, start_s, self._flow, width_m=plan.pier_width_m, soil=soil, dunes=faults
        )
        self._released: dict[str, float] = {}

    def _inflow(self, t: float) -> float:
        return self._low_m3_s * math.exp(0.1 * self._wet(t)) + self._script.flood_m3_s(t)

    def _flow(self, t: float) -> tuple[float, float]:
        return self.river.uniform_flow(self._inflow(t))

    def stage_m(self, t: float) -> float:
        return self.plan.datum_m + self.river.stage(self.plan.gauge_at_m, t)

    def surface_m_s(self, t: float) -> float:
        return _SURFACE_RATIO * self.river.velocity(self.plan.pier_at_m, t)

    def sounding_m(self, key: int, t: float) -> float:
        range_m = self.plan.sounder_m + self.pier.scour_m(t)
        return Soundings(key, self._faults).read_m(t, range_m, self._flow(t)[1])

    def tag_dbm(self, source: str, rank: int, t: float) -> float | None:
        """None if it does not answer. Tags that the layout does not place lie 0.5 m apart."""
        key = stream(self._seed, f"tag/{source}")
        if uniform(key, round(t)) < _MISSED_READS:
            return None
        if curve := self.plan.curves.get(f"{source}_rssi"):
            depths, levels = zip(*sorted((depth, dbm) for dbm, depth in curve), strict=True)
            return float(np.interp(self.pier.scour_m(t), depths, levels)) + white(key, t)
        depth_m, vanishes = self.plan.tags.get(source, (0.5 * (rank + 1), False))
        if vanishes:
            return _HEARD_DBM if self.pier.deepest_m(t) < depth_m else None
        return _HEARD_DBM if self.pier.scour_m(t) >= depth_m else None

    def fixes(self, device: str, names: Sequence[str], t: float) -> dict[str, _Fix]:
        """Latitude, longitude and speed of the drifters afloat, with a receiver's errors."""
        fixes: dict[str, _Fix] = {}
        thrown_s = self._script.released_s(device, t)
        if thrown_s is None or t - thrown_s > 86400:
            return fixes
        for rank, name in enumerate(names):
            own = f"{device}.{name}"
            if self._released.get(own) != thrown_s:
                self._released[own] = thrown_s
                lane_m = 0.5 * self.plan.width_m * ((rank + 0.5) / len(names) - 0.5)
                self.river.release(own, thrown_s + rank * _APART_S, 0.0, lane_m)
            if place := self.river.drifter(own, t):
                x, y, speed = (
                    true + sd * white(stream(self._seed, f"gps/{own}/{part}"), t)
                    for part, (true, sd) in enumerate(zip(place, (1.0, 1.0, 0.05), strict=True))
                )
                fixes[name] = (*on_the_map(self.plan.centre_line, x, y), speed)
        return fixes


def on_the_map(line: Sequence[Sequence[float]], x: float, y: float) -> tuple[float, float]:
    """The latitude and longitude `x` metres down the line and `y` to its left, on a sphere."""
    legs = [(a, b) for a, b in pairwise(line) if tuple(a) != tuple(b)]
    for index, ((lat, lon), (next_lat, next_lon)) in enumerate(legs):
        north_m = math.radians(_EARTH_M)
        east_m = north_m * math.cos(math.radians(lat))
        east, north = (next_lon - lon) * east_m, (next_lat - lat) * north_m
        length_m = math.hypot(east, north)
        if x <= length_m or index == len(legs) - 1:
            break
        x -= length_m
    east, north = (x * east - y * north) / length_m, (x * north + y * east) / length_m
    return lat + north / north_m, lon + east / east_m
