"""The `scour` alarm: the chance that the hole passes the critical depth within the horizon."""

import math

from agent.alarms.conditions import Condition
from agent.base.records import BAND_SD
from agent.base.times import format_duration, format_time
from agent.filters.scour.hole import Hole
from agent.filters.scour.outlook import (
    POINTS,
    ForecastPoint,
    at_present_flow,
    from_still_bed,
    hours_until,
)
from agent.monitors.scour.settings import Settings

_OFF_DELAY_H = 1.0
_REFRESH = 1 / 40  # of the horizon
_REMOTE, _STRIDE_H = 1 / 20, 6.0  # a chance under this share of the threshold needs no finer step


class Footing:
    SAVED = (
        ("asked", "asked"), ("level", "level"), ("chance", "chance"), ("until_h", "until_h"),
        ("looked", "looked"), ("likely_h", "likely_h"),
    )  # fmt: skip

    def __init__(self, settings: Settings) -> None:
        self.critical, self.horizon_h = settings.critical_depth, settings.horizon / 3600
        self.threshold = settings.alarm_probability
        self.asked = [self.critical, self.horizon_h, self.threshold]
        self.level = 0  # 1 if it may be passed within the horizon, 2 if it probably has been
        self.chance = 0.0
        self.until_h: float | None = None  # until it is as likely passed as not
        self.looked: list[float] = []  # hour, depth, deepest and velocity of the last forecast
        self.likely_h = 0.0  # when the chance was last high

    def watch(self, hole: Hole) -> None:
        if self.critical is None:
            return
        now = [hole.hours, hole.still_bed.mean, hole.still_bed.deepest, hole.last_water[1]]
        same = (self.horizon_h * _REFRESH, 0.02 * self.critical, 0.02 * self.critical, 0.1 * now[3])
        # The first readings have not yet shown their noise, nor that they are not strays.
        unproven = hole.gauges and 0 < hole.belief.believed < 4 and hole.steps < 10
        doubted = unproven or (self.level == 1 and hole.steps <= 10)
        if (
            self.looked
            and not doubted
            and all(abs(a - b) < most for a, b, most in zip(now, self.looked, same, strict=True))
        ):
            return
        self.looked, outlook = now, self._look(hole, self.critical)
        until_h = hours_until(outlook, 0.5)
        self.chance, self.until_h = outlook[-1].chance, None if math.isnan(until_h) else until_h
        if unproven:
            if outlook[0].chance >= max(0.5, self.threshold):  # past it from the start
                self.level, self.likely_h = max(self.level, 1), hole.hours
            return
        if self.chance >= self.threshold / (2 if self.level else 1):
            self.likely_h = hole.hours
            passed = outlook[0].chance >= (0.2 if self.level == 2 else max(0.5, self.threshold))
            self.level = 2 if passed else 1
        elif hole.hours - self.likely_h >= _OFF_DELAY_H:
            self.level = 0

    def _look(self, hole: Hole, critical: float) -> list[ForecastPoint]:
        if hole.still_bed.span >= max(2, self.horizon_h / 3):
            return from_still_bed(hole, self.horizon_h, critical)
        strides, remote = math.ceil(self.horizon_h / _STRIDE_H), _REMOTE * self.threshold
        if self.chance < remote and strides < POINTS:
            rough = at_present_flow(hole, self.horizon_h, critical, strides)
            if rough[-1].chance < remote:
                return rough
        return at_present_flow(hole, self.horizon_h, critical)

    def risk(self) -> tuple[float, float]:
        return round(self.chance, 6), math.nan if self.until_h is None else self.until_h

    def condition(self, source: str, hole: Hole, start_s: float) -> Condition:
        depth, sd, deepest, deepest_sd = hole.estimate()
        critical = f"the critical depth of {self.critical:g} m"
        if self.level == 2:
            text = (
                f"scour has probably passed {critical}: the deepest so far is {deepest:.2f} "
                f"± {BAND_SD * deepest_sd:.2f} m, and the hole is now {depth:.2f} "
                f"± {BAND_SD * sd:.2f} m"
            )
        else:
            text = (
                f"scour has a {self.chance:.0%} chance of passing {critical} within "
                f"{format_duration(self.horizon_h * 3600)} at the present {hole.last_water[1]:.1f} "
                f"m/s: the hole is {depth:.2f} ± {BAND_SD * sd:.2f} m deep"
            )
            if self.until_h is not None:
                due_s = start_s + (self.looked[0] + self.until_h) * 3600
                text += f", and is expected there at {format_time(int(due_s // 60 * 60))}"
        measured_h = hole.belief.measured_h
        if measured_h is not None and hole.hours - measured_h > 1:
            text += f"; last measured at {format_time(int(start_s + measured_h * 3600))}"
        return Condition(source, "scour", "critical" if self.level == 2 else "warning", text)
