"""One run of a model and its change detector: its last reading, whether it is armed, its words."""

import math
from collections.abc import Callable, Iterator

from agent.alarms.conditions import Condition, amount
from agent.base.times import DAY_S, YEAR_S, format_time
from agent.filters.screening import wild
from agent.filters.tracker import ChangeDetector

_MOST_EARLY = 100


class ModelRun:
    SAVED = (
        ("tracker", "detector"), ("first_s", "first_s"), ("last_s", "last_s"), ("last_y", "last_y"),
        ("made", "made"), ("expected", "expected"), ("count", "count"), ("armed", "armed"),
        ("early", "early"),
    )  # fmt: skip

    def __init__(self, make: Callable[[], ChangeDetector]) -> None:
        self._make, self.detector = make, make()
        # Time, value and regressors of each reading, until the detector can tell a spike itself.
        self.early: list[list[float]] | None = None if self.detector.model.noise.has_prior else []
        self.first_s = self.last_s = self.last_y = 0.0
        self.made = [math.nan, math.nan]  # the forecast of the last reading
        self.expected = 0.0  # what it would have been under the old normal
        self.count = 0
        self.armed = False

    def step(self, time_s: float, regressors: list[float], y: float) -> tuple[float, float]:
        detector, model = self.detector, self.detector.model
        forecast = detector.step(self._gap_s(time_s), regressors, y, self.armed)
        self.made = list(self._honest(forecast))
        if not self.count:
            self.first_s = time_s
        self.last_s, self.last_y, self.count = time_s, y, self.count + 1
        self.expected = model.x.loops.dot(model.F, model.x.m) - model.x.m[model.departure]
        if not math.isfinite(self.expected + model.Q + model.noise.S):
            raise ArithmeticError("the filter's state is not finite")
        if self.early is not None:
            self.early.append([time_s, y, *regressors])
            if detector.settled or len(self.early) >= _MOST_EARLY:
                self._screen(self.early)
                self.early = None
        return self.made[0], self.made[1]

    def _screen(self, rows: list[list[float]]) -> None:
        """One wild first value would set the noise for years, so start again without it."""
        flags = wild([row[1] for row in rows])
        if any(flags):
            self.detector, last_s = self._make(), None
            for (time_s, y, *regressors), flag in zip(rows, flags, strict=True):
                if not flag:
                    dt_s = 0.0 if last_s is None else max(time_s - last_s, 0.0)
                    self.detector.step(dt_s, regressors, y, armed=False)
                    last_s = time_s

    def forecast(self, time_s: float, regressors: list[float]) -> tuple[float, float]:
        return self._honest(self.detector.model.forecast(self._gap_s(time_s), regressors))

    def _gap_s(self, time_s: float) -> float:
        model = self.detector.model
        if self.count:
            return max(time_s - self.last_s, 0.0)
        # A given prior is discounted once before the first reading, as in West and Harrison.
        return model.discount_s if model.started else 0.0

    def _honest(self, forecast: tuple[float, float]) -> tuple[float, float]:
        """Blank while there is nothing to base it on."""
        known = self.count or self.detector.model.noise.has_prior
        return forecast[0] if known else math.nan, forecast[1] or math.nan

    def arm(self) -> None:
        """All that came before is normal by definition, and must not add up to an alarm."""
        self.armed = True
        self.detector.onsets.tests = []

    def is_repeat(self, time_s: float, y: float) -> bool:
        return self.count > 0 and time_s == self.last_s and y == self.last_y

    def conditions(self, source: str, channel: str, unit: str) -> Iterator[Condition]:
        episode = self.detector.episode
        if episode.quiet or not episode.findings:
            return
        for kind, age_s in zip(("shift", "drift"), episode.ages_s, strict=True):
            if age_s < 0:
                continue
            size, _, rate = self.detector.departure()
            text = f"{channel} has {kind}ed by {amount(size, unit, signed=True)}"
            if kind == "drift":
                per, span_s = ("day", DAY_S) if age_s < 60 * DAY_S else ("year", YEAR_S)
                text += f" ({amount(rate * span_s / YEAR_S, unit, signed=True)} a {per})"
            text += (
                f" since about {format_time(int(self.last_s - age_s))}: measured "
                f"{amount(self.last_y, unit)}, expected {amount(self.expected, unit)}"
            )
            yield Condition(source, kind, "warning", text, episode.stage())

    def move_clock(self, move: Callable[[float], float]) -> None:
        self.first_s, self.last_s = move(self.first_s), move(self.last_s)
        for row in self.early or ():
            row[0] = move(row[0])
