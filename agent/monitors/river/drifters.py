"""The drifters that a river monitor hears: which of their fixes tell of the water in the reach."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from agent.base.times import DAY_S
from agent.filters.river.model import Fix
from agent.monitors.river.drifter_track import Track
from agent.monitors.river.paces import Paces

_MOST = 256  # remembered
_SILENT_S = 120.0
_MOVING_M_S, _MOVED_M = 0.3, 8.0
_SLOW_M_S, _SLOW_FIXES = 0.15, 3  # a receiver at rest shows this now and then, so it must last
_TAKEN_BACK_M = 20.0
_BANK_M, _OFF_LINE_S = 15.0, 6 * 3600.0
_PLACE = ("x", "y", "speed")


class Drifters:
    def __init__(self, length_m: float, width_m: float) -> None:
        self._length_m, self._width_m = length_m, width_m
        self._tracks: dict[str, Track] = {}
        self._last: dict[str, dict[str, Any]] = {}  # _PLACE, time_s, status, from_x, moving
        self._paces = Paces()
        self.pace = math.nan  # of the last fix's drifter, if that fix ended a stretch
        self.off_line_s: float | None = None  # when one was last going with the flow on dry land

    def hear(self, time_s: float, fix: Fix) -> str:
        """Gives "afloat" for a fix to use, "" for one that tells nothing, or else its status."""
        name, time_s = fix.drifter, time_s - fix.age_s
        self.pace = math.nan
        if name not in self._tracks:
            if len(self._tracks) >= _MOST:
                oldest = min(self._last, key=lambda n: (self._last[n]["time_s"], n))
                del self._tracks[oldest], self._last[oldest]
                self._paces.forget(oldest)
            self._tracks[name] = Track(self._width_m)
            self._last[name] = dict.fromkeys((*_PLACE, "from_x", "time_s")) | {"status": "waiting"}
            self._last[name] |= {"time_s": time_s, "moving": 0}
        why, last = self._tracks[name].add(time_s, fix.x, fix.y, fix.speed), self._last[name]
        if why in ("repeat", "late", "jump") or (why and not self._tracks[name].status):
            return ""
        taken_back = last["x"] is not None and fix.x < last["x"] - _TAKEN_BACK_M
        if taken_back or time_s - last["time_s"] > 3600:
            last |= {"status": "waiting", "from_x": None, "moving": 0}
        last |= {key: value for key in _PLACE if not math.isnan(value := getattr(fix, key))}
        last["time_s"], last["status"] = time_s, why or self._status(fix, last)
        if not math.isnan(fix.x):
            self._check_pace(time_s, fix, last)
        slowed = last["status"] == "afloat" and self._paces.slowed(name)
        return "slowed" if slowed else str(last["status"])

    def _check_pace(self, time_s: float, fix: Fix, last: dict[str, Any]) -> None:
        if last["status"] == "waiting":
            self._paces.restart(fix.drifter, time_s, fix.x)
            return
        self.pace = self._paces.add(fix.drifter, time_s, fix.x)
        if self.pace > _MOVING_M_S and _BANK_M < abs(fix.y) - self._width_m / 2 < self._width_m:
            self.off_line_s = time_s

    def placed(self, time_s: float, fix: Fix) -> Fix:
        """Without its y, while the centre line is known not to follow the river."""
        astray = self.off_line_s is not None and abs(time_s - self.off_line_s) < _OFF_LINE_S
        return fix._replace(y=math.nan) if astray else fix

    def _status(self, fix: Fix, last: dict[str, Any]) -> str:
        x, margin_m = last["x"], 5 + 0.02 * self._length_m
        if x is not None and not -margin_m <= x <= self._length_m + margin_m:
            return "outside"
        if last["status"] in ("waiting", "outside"):  # switched on, but perhaps still on the bank
            last["from_x"] = x if last["from_x"] is None else last["from_x"]
            if not math.isnan(fix.speed):
                last["moving"] = last["moving"] + 1 if fix.speed > _SLOW_M_S else 0
            moving = fix.speed > _MOVING_M_S or last["moving"] >= _SLOW_FIXES
            if not moving and (x is None or x - last["from_x"] < _MOVED_M):
                return "waiting"
        return "afloat"

    def describe(self, now_s: float) -> dict[str, Any]:
        found = {}
        for name, last in self._last.items():
            if (age_s := now_s - last["time_s"]) < DAY_S:
                found[name] = {key: last[key] for key in (*_PLACE, "time_s", "status")}
                if last["status"] == "afloat" and self._paces.slowed(name):
                    found[name]["status"] = "slowed"
                if last["status"] in ("afloat", "waiting") and age_s > _SILENT_S:
                    found[name]["status"] = "silent"
        return found

    def move_clock(self, move: Callable[[float], float]) -> None:
        self._paces.move_clock(move)
        self.off_line_s = self.off_line_s and move(self.off_line_s)
        for name, track in self._tracks.items():
            track.move_clock(move)
            self._last[name]["time_s"] = move(self._last[name]["time_s"])

    def save(self) -> dict[str, Any]:
        return {
            name: [track.save(), {**self._last[name], "pace": self._paces.save(name)}]
            for name, track in self._tracks.items()
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._tracks = {name: Track(self._width_m) for name in saved}
        self._last = {name: dict(last) for name, (_, last) in saved.items()}
        for name, (track, _) in saved.items():
            self._tracks[name].restore(track)
            self._paces.restore(name, self._last[name].pop("pace", None))
