"""A total station without motors, left aimed at one prism, that answers GSI Online in GSI-16."""

import math
from itertools import count

from sim.devices.device import Reply
from sim.randomness import normal
from sim.valley import Valley

_ANGLE_SD_RAD, _DISTANCE_SD_M = 5e-6, 0.0006


class GsiDevice:
    def __init__(self, settings: object, valley: Valley) -> None:
        self._valley = valley
        self._draws = count()
        self._heard = b""

    def hear(self, data: bytes) -> list[Reply]:
        *lines, rest = (self._heard + data).split(b"\r\n")
        self._heard = rest[-256:]
        return [Reply(f"{self._answer(line.decode('latin-1'))}\r\n".encode()) for line in lines]

    def _answer(self, request: str) -> str:
        view = self._valley.view()
        ray = view.rays.get(self._valley.prisms[0].name)
        if not request.startswith(("GET/M/", "GET/I/")):
            return "@W127"
        if abs(view.tilt_rad) > 0.0012:
            return "@E158"
        if ray is None or view.foggy:
            return "@E139"
        hz, v, slope_m = (
            value + sd * normal(self._valley.noise_key, next(self._draws))
            for value, sd in zip(ray, (_ANGLE_SD_RAD, _ANGLE_SD_RAD, _DISTANCE_SD_M), strict=True)
        )
        level_m, up_m = slope_m * math.sin(v), slope_m * math.cos(v)
        angles = {21: hz % math.tau, 22: v}
        lengths = {31: slope_m, 32: level_m, 33: up_m, 83: up_m, 87: 0, 88: 0}
        lengths |= {81: level_m * math.sin(hz), 82: level_m * math.cos(hz)}
        words = {f"WI{i}": f"{i}.322{round(a / math.tau * 4e7):+017} " for i, a in angles.items()}
        words |= {f"WI{i}": f"{i}..06{round(m * 1e4):+017} " for i, m in lengths.items()}
        asked = request.split("/")[2:]
        return "*" + "".join(map(words.__getitem__, asked)) if set(asked) <= set(words) else "@W127"
