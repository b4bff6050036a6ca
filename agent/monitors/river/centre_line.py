"""A river's centre line, which turns latitude and longitude into metres along and across."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

_RADIUS_M, _ECCENTRICITY_2 = 6378137.0, 0.00669437999014  # WGS 84


class _Leg(NamedTuple):
    """A straight piece, on a flat map of its own so that a long river gathers no distortion."""

    lat: float
    lon: float
    north_m: float  # in a degree of latitude
    east_m: float  # in a degree of longitude
    east: float  # the unit vector downstream
    north: float
    start_m: float
    length_m: float


class CentreLine:
    def __init__(self, points: Iterable[Sequence[float]]) -> None:
        """`points` are (latitude, longitude) in degrees, from upstream. Raises ValueError."""
        points = list(points)
        for number, point in enumerate(points, 1):
            if len(point) != 2 or not (abs(point[0]) < 90 and abs(point[1]) <= 360):
                raise ValueError(f"point {number} is not a latitude and a longitude in degrees")
        self.length_m = 0.0
        self._legs: list[_Leg] = []
        for (lat, lon), (next_lat, next_lon) in pairwise(points):
            north_m, east_m = _metres_per_degree((lat + next_lat) / 2)
            east, north = _wrap(next_lon - lon) * east_m, (next_lat - lat) * north_m
            if (length_m := math.hypot(east, north)) > 0.001:
                heading = east / length_m, north / length_m
                self._legs.append(
                    _Leg(lat, lon, north_m, east_m, *heading, self.length_m, length_m)
                )
                self.length_m += length_m
        if not self._legs:
            raise ValueError("a centre line needs at least two different points")

    def project(self, lat: float, lon: float) -> tuple[float, float]:
        """Metres along the line, and to the left of it looking downstream. NaN gives NaN.

        Beyond its ends the line goes straight on, so x may be negative or exceed `length_m`.
        """
        if not (math.isfinite(lat) and math.isfinite(lon)):
            return math.nan, math.nan
        places = []
        for index, leg in enumerate(self._legs):
            east, north = _wrap(lon - leg.lon) * leg.east_m, (lat - leg.lat) * leg.north_m
            along, left = east * leg.east + north * leg.north, north * leg.east - east * leg.north
            past = along - min(max(along, 0), leg.length_m)
            places.append((math.hypot(past, left), index, along, left, past))
        distance_m, index, along, left, past = min(places)
        leg, neighbour = self._legs[index], index + (1 if past > 0 else -1)
        if not past or not 0 <= neighbour < len(self._legs):
            return leg.start_m + along, left
        # The nearest point is a corner, so this lies on the outside of the bend.
        other = self._legs[neighbour]
        turn_left = (leg.east * other.north - leg.north * other.east) * past
        side = -turn_left if abs(turn_left) > abs(past) / 2 else left
        return leg.start_m + along - past, math.copysign(distance_m, side)


def _wrap(degrees: float) -> float:
    return (degrees + 180) % 360 - 180


def _metres_per_degree(lat: float) -> tuple[float, float]:
    """Northward and eastward, from the ellipsoid's two radii of curvature."""
    w2 = 1 - _ECCENTRICITY_2 * math.sin(math.radians(lat)) ** 2
    across_m = math.radians(_RADIUS_M / math.sqrt(w2))
    return across_m * (1 - _ECCENTRICITY_2) / w2, across_m * math.cos(math.radians(lat))
