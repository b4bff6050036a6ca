"""Watches for gross steps with no model at all, for the times when no model can."""

import math
from collections.abc import Callable

_TIMES_USUAL, _TIMES_LARGEST = 8.0, 1.5


class GrossStepTest:
    SAVED = (
        ("recent", "recent"), ("step_s", "step_s"), ("square", "square"), ("largest", "largest"),
        ("count", "count"),
    )  # fmt: skip

    def __init__(self) -> None:
        self.recent: list[list[float]] = []  # time and value of the last readings
        self.step_s = self.square = 0.0  # means, of the interval and of the squared step
        self.largest = 0.0
        self.count = 0

    def step(self, time_s: float, y: float) -> tuple[float, float] | None:
        """The onset of a step that the last three readings all show, and the value before it."""
        recent = self.recent
        recent.append([time_s, y])
        if len(recent) < 4:
            return None
        (before_s, before), (onset_s, first), (_, second), _ = recent[-4:]
        del recent[:-3]
        low, _, high = sorted((first, second, y))
        size = low - before if low > before else before - high if high < before else 0.0
        dt_s, step_s = onset_s - before_s, self.step_s
        if dt_s > step_s > 0:
            size, dt_s = size * step_s / dt_s, min(dt_s, 3 * step_s)
        large = size > _TIMES_LARGEST * self.largest > 0 and self.count >= 15
        if large and high - low < size and size > _TIMES_USUAL * math.sqrt(self.square):
            del recent[:-1]
            return onset_s, before
        self.count += self.count < 1000
        self.step_s += (dt_s - step_s) / self.count
        self.square += (size * size - self.square) / self.count
        self.largest = size if size > self.largest else self.largest * 0.9995
        return None

    def move_clock(self, move: Callable[[float], float]) -> None:
        self.recent = [[move(time_s), y] for time_s, y in self.recent]
