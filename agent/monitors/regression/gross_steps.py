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
        self.recent: list[list[float]] = []  # time and value of the last four readings
        self.step_s = self.square = 0.0  # means, of the interval and of the squared step
        self.largest = 0.0
        self.count = 0

    def step(self, time_s: float, y: float) -> tuple[float, float] | None:
        """The onset of a step that the last three readings all show, and the value before it."""
        self.recent = [*self.recent[-3:], [time_s, y]]
        if len(self.recent) < 4:
            return None
        (before_s, before), (onset_s, first), (_, second), _ = self.recent
        low, _, high = sorted((first, second, y))
        size = low - before if low > before else before - high if high < before else 0.0
        dt_s = onset_s - before_s
        size /= max(1.0, dt_s / self.step_s) if self.step_s else 1.0
        bound = max(_TIMES_USUAL * math.sqrt(self.square), _TIMES_LARGEST * self.largest)
        if self.count >= 15 and size > bound > 0:
            self.recent = self.recent[-1:]
            return onset_s, before
        self.count = min(self.count + 1, 1000)
        self.step_s += (min(dt_s, 3 * self.step_s or dt_s) - self.step_s) / self.count
        self.square += (size * size - self.square) / self.count
        self.largest = max(size, self.largest * 0.9995)
        return None

    def move_clock(self, move: Callable[[float], float]) -> None:
        self.recent = [[move(time_s), y] for time_s, y in self.recent]
