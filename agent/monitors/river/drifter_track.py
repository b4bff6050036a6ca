"""Decides, fix by fix, whether one drifter is going with the water.

A circle, wider than the GPS noise, is drawn round the drifter, and a new one whenever it leaves.
How soon it leaves, and which way, tells afloat from stranded and carried at any rate of fixes.
The receiver's own speed, where there is one, tells of a stop or a new start much sooner.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

from agent.filters import state

FASTEST_M_S = 7.0  # more than a river in flood
SLOWEST_M_S = 0.02  # less than this cannot be told from a receiver that wanders
_FIRST_PACE_M_S = 0.3  # assumed until the drifter has left its first circle
_RADIUS_M = (15.0, 40.0)
_SPEED_NOISE_M_S = 0.25  # a receiver at rest seldom shows more
_SMOOTHING_S = 3.0
_CONFIRM_S = 3.0  # a jump that lasts this long is a move


class Track:
    SAVED = (
        ("status", "status"), ("time_s", "time_s"), ("intervals", "intervals"), ("lates", "lates"),
        ("speeds", "speeds"), ("recent", "recent"), ("stray", "stray"), ("place", "place"),
        ("centre", "centre"), ("radius_m", "radius_m"), ("pace", "pace"),
    )  # fmt: skip

    def __init__(self, width_m: float = math.inf) -> None:
        """With the river's width, a drifter well beyond the bank counts as retrieved."""
        self._bank_m = width_m / 2
        self.time_s: float | None = None  # of the newest fix
        self.intervals: list[float] = []
        self.lates = 0  # in a row
        self.radius_m = 20.0
        self._begin()

    def _begin(self) -> None:
        self.status = ""  # or "stranded", or "retrieved"
        self.speeds: list[float] = []
        self.pace = _FIRST_PACE_M_S  # its mean speed through the last circle
        # Points are [time, x, y].
        self.recent: list[list[float]] = []  # the last two that were believed
        self.stray: list[float] = []  # where a jump led
        self.place: list[float] = []  # smoothed
        self.centre: list[float] = []

    def add(self, time_s: float, x: float, y: float, speed: float) -> str:
        """Empty for a usable fix, or else "repeat", "late", "jump", "stranded" or "retrieved"."""
        if why := self._check_time(time_s):
            return why
        if math.isfinite(x):
            if not math.isfinite(y):
                y = self.recent[-1][2] if self.recent else 0.0
            if why := self._check_place([time_s, float(x), float(y)]):
                return why
        return self._check_speed(time_s, float(speed)) if math.isfinite(speed) else self.status

    def _usual_s(self) -> float:
        return sorted(self.intervals)[(len(self.intervals) - 1) // 2] if self.intervals else 0.0

    def _check_time(self, time_s: float) -> str:
        if not math.isfinite(time_s):
            return "late"
        gap_s = math.inf if self.time_s is None else time_s - self.time_s
        if abs(gap_s) < 0.005:
            return "repeat"
        if gap_s < 0:
            self.lates += 1
            if self.lates < 5 or gap_s > -3600:
                return "late"
            self._begin()  # it was the newest fix that had the wrong time
        usual_s = self._usual_s() if len(self.intervals) >= 3 else 0.0
        self.time_s, self.lates = float(time_s), 0
        if 0 < gap_s < math.inf:
            self.intervals = [*self.intervals[-6:], float(gap_s)]
        # A tracker that reports every few minutes sends again when it misses its receipt.
        return "repeat" if usual_s >= 60 and 0 < gap_s < usual_s / 10 else ""

    def _check_place(self, fix: list[float]) -> str:
        if not self.recent:
            self._settle(fix)
        elif fix[1:] == self.recent[-1][1:] and not self.status:
            # A receiver that has lost the sky gives its last position again.
            self._follow(fix)
            return self.status or "repeat"
        elif self._reaches(self.recent[-1], fix, min(3 * self.pace + 1.5, FASTEST_M_S)):
            self._follow(fix)
        elif not self.stray or not self._reaches(self.stray, fix, FASTEST_M_S):
            if self.stray and _apart_m(self.recent[-1], fix) > _apart_m(self.stray, fix):
                self.status = "retrieved"  # ever further off, faster than any water
            self.stray = fix
            return "retrieved" if self.status == "retrieved" else "jump"
        elif fix[0] - self.stray[0] < _CONFIRM_S:
            return "jump"
        else:
            self._settle(self.stray)
            self._follow(fix)
        if abs(self.place[2]) > self._bank_m + self.radius_m:
            self.status = "retrieved"
        return ""

    def _reaches(self, start: list[float], fix: list[float], speed: float) -> bool:
        return _apart_m(start, fix) <= 1.5 * self.radius_m + speed * (fix[0] - start[0])

    def _settle(self, fix: list[float]) -> None:
        """Starts afresh from here."""
        if self.recent:
            self._begin()
        self.recent, self.place, self.centre = [fix], fix, fix

    def _follow(self, fix: list[float]) -> None:
        gap_s = fix[0] - self.recent[-1][0]
        silence = gap_s > max(60, 10 * self._usual_s())
        self._learn_noise(fix)
        self.recent, self.stray = [self.recent[-1], fix], []
        keep = math.exp(-gap_s / _SMOOTHING_S)
        self.place = [fix[0], *(fix[i] + keep * (self.place[i] - fix[i]) for i in (1, 2))]
        moved_m, took_s = _apart_m(self.centre, self.place), fix[0] - self.centre[0]
        down_m, radius_m = self.place[1] - self.centre[1], self.radius_m
        if self.status == "stranded":
            # The longer a receiver lies, the further it may seem to wander.
            radius_m += min(radius_m, SLOWEST_M_S / 2 * took_s)
        if moved_m <= radius_m:
            least = SLOWEST_M_S if self.status else max(self.pace / 4, SLOWEST_M_S)
            if took_s > radius_m / least:
                self.status = "stranded"
            elif self.status == "retrieved" and down_m < 0:
                self.centre = [self.centre[0], *self.place[1:]]  # a release counts from here
            return
        self.centre, self.pace = self.place, moved_m / max(took_s, 0.001)
        if moved_m < min(SLOWEST_M_S * gap_s, 4 * radius_m):
            self.status = "stranded"
        elif silence and (down_m < 0 or self.status):
            self._settle(fix)  # released again
        elif down_m < -0.7 * moved_m or self.pace > FASTEST_M_S + radius_m / max(took_s, 1) / 2:
            self.status = "retrieved"
        elif self.status != "retrieved" or down_m > 0.7 * moved_m:
            self.status = ""

    def _learn_noise(self, fix: list[float]) -> None:
        """Steers the radius to 3.5 times the median distance of a fix from its neighbours' chord.

        For white noise that is five standard deviations.
        """
        if len(self.recent) == 2 and fix[0] > self.recent[0][0]:
            first, middle = self.recent
            share = (middle[0] - first[0]) / (fix[0] - first[0])
            chord = [a + share * (b - a) for a, b in zip(first, fix, strict=True)]
            wider = 3.5 * _apart_m(middle, chord) > self.radius_m
            radius_m = self.radius_m * (1.05 if wider else 1 / 1.05)
            self.radius_m = min(max(radius_m, _RADIUS_M[0]), _RADIUS_M[1])

    def _check_speed(self, time_s: float, speed: float) -> str:
        self.speeds = [*self.speeds[-2:], speed]
        lasting = len(self.speeds) == 3
        if speed > FASTEST_M_S:
            if lasting and min(self.speeds) > FASTEST_M_S:
                self.status = "retrieved"
            return self.status or "jump"
        stopped = min(self.pace / 4, _SPEED_NOISE_M_S)
        if self.status == "stranded" and lasting and min(self.speeds) > _SPEED_NOISE_M_S:
            self.status, self.pace = "", min(self.speeds)
            if self.place:
                self.centre = [time_s, *self.place[1:]]
        elif not self.status and speed < stopped:
            # In slow water a low speed may be noise, and leaving those out would bias the rest.
            if lasting and max(self.speeds) < stopped and stopped > 0.05:
                self.status, self.centre = "stranded", self.place
            elif stopped > 0.1:
                return "stranded"
        return self.status

    def move_clock(self, move: Callable[[float], float]) -> None:
        def moved(point: list[float]) -> list[float]:
            return [move(point[0]), *point[1:]] if point else []

        self.time_s = None if self.time_s is None else move(self.time_s)
        self.recent = [moved(point) for point in self.recent]
        self.stray, self.place, self.centre = map(moved, (self.stray, self.place, self.centre))

    def save(self) -> dict[str, Any]:
        saved: dict[str, Any] = state.save(self)
        return saved

    def restore(self, saved: Mapping[str, Any]) -> None:
        state.restore(self, saved)


def _apart_m(one: list[float], other: list[float]) -> float:
    return math.hypot(one[1] - other[1], one[2] - other[2])
