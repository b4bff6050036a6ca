"""Readings of a total station as vectors. x is at Hz = 100 gon, y at Hz = 0, and z is up."""

import math
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

GON = math.pi / 200
ARCSEC = math.pi / 648_000
Vector = tuple[float, float, float]


class Polar(NamedTuple):
    hz_rad: float  # clockwise
    v_rad: float  # from the zenith; over π in the second face
    distance_m: float  # along the slope

    def vector(self) -> Vector:
        level_m = self.distance_m * math.sin(self.v_rad)
        up_m = self.distance_m * math.cos(self.v_rad)
        return level_m * math.sin(self.hz_rad), level_m * math.cos(self.hz_rad), up_m

    def turned(self, angle_rad: float) -> "Polar":
        return Polar((self.hz_rad + angle_rad) % math.tau, self.v_rad, self.distance_m)

    def other_face(self) -> "Polar":
        return Polar((self.hz_rad + math.pi) % math.tau, math.tau - self.v_rad, self.distance_m)

    def first_face(self) -> "Polar":
        return self.other_face() if self.v_rad > math.pi else self

    def axes(self) -> tuple[Vector, Vector, Vector]:
        """The directions in which an error in distance, in Hz and in V moves the target."""
        sin_hz, cos_hz = math.sin(self.hz_rad), math.cos(self.hz_rad)
        sin_v, cos_v = math.sin(self.v_rad), math.cos(self.v_rad)
        along = sin_v * sin_hz, sin_v * cos_hz, cos_v
        return along, (cos_hz, -sin_hz, 0.0), (cos_v * sin_hz, cos_v * cos_hz, -sin_v)


def polar(vector: Sequence[float]) -> Polar:
    x, y, z = vector
    return Polar(math.atan2(x, y) % math.tau, math.atan2(math.hypot(x, y), z), math.hypot(x, y, z))


def signed(angle_rad: float) -> float:
    return math.remainder(angle_rad, math.tau)


def mean(readings: Sequence[Polar]) -> Polar:
    """Of readings in one face, which may lie either side of Hz = 0."""
    first, count = readings[0].hz_rad, len(readings)
    return Polar(
        (first + sum(signed(each.hz_rad - first) for each in readings) / count) % math.tau,
        sum(each.v_rad for each in readings) / count,
        sum(each.distance_m for each in readings) / count,
    )


def dot(a: Sequence[float], b: Sequence[float]) -> float:
    return float(sum(map(mul, a, b)))


def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def apart_m(a: Polar, b: Polar) -> float:
    return math.dist(a.vector(), b.vector())
