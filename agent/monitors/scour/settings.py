"""The keys of a `scour` monitor. Lengths are metres, and velocities m/s."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

from drivers.settings import Between, Seconds, SettingError

Depth = Annotated[float, Between(0.001, 200)]
Rows = tuple[tuple[Annotated[float, Between(-1e6, 1e6)], ...], ...]
_MOST_ROWS = 200


class TagSettings(NamedTuple):
    source: str
    depth: Depth  # below the unscoured bed
    kind: Literal["appears", "vanishes"]


class SignalSettings(NamedTuple):
    source: str
    curve: Rows

    def check(self) -> None:
        _check_curve(self.curve, "curve", "[signal strength, scour depth]")
        steps = [b[1] - a[1] for a, b in pairwise(sorted(self.curve))]
        if min(steps) <= 0 <= max(steps):
            raise SettingError("the depth must only rise, or only fall, with the signal", "curve")


class Settings(NamedTuple):
    pier_width: Annotated[float, Between(0.01, 100)]
    value: str = ""
    datum: Annotated[float, Between(-1e4, 1e4)] = 0.0
    signal: SignalSettings | None = None
    tags: tuple[TagSettings, ...] = ()
    flow_depth: str = ""
    velocity: str = ""
    velocity_curve: Rows = ()
    critical_depth: Depth | None = None
    horizon: Annotated[Seconds, Between(60, 7 * 86400)] = 6 * 3600.0
    alarm_probability: Annotated[float, Between(0.001, 0.99)] = 0.2
    flood_every: Annotated[Seconds, Between(1, 86400)] = 120.0
    rates: Rows = ()
    rates_by: Literal["depth", "time"] = "depth"
    correct: bool = True
    particles: Annotated[int, Between(20, 5000)] = 100

    def check(self) -> None:
        if not (self.value or self.signal or self.tags):
            raise SettingError("nothing measures the bed; give value, signal or tags")
        names = [name for _, name in self.channels()[0 if self.value else 1 :]]
        for key, name in reversed(self.channels()):
            if names.count(name) > 1:
                raise SettingError(f"{name!r} is given for two things", key)
        if self.velocity_curve:
            _check_curve(self.velocity_curve, "velocity_curve", "[flow depth, velocity]")
            if not self.flow_depth:
                raise SettingError("needs flow_depth", "velocity_curve")
        _check_rows(self.rates, "rates", 4, "[flow depth, velocity, scour depth, rate in m/h]")
        if self.rates_by == "time" and not self.rates:
            raise SettingError("needs rates", "rates_by")
        for index, (depth, velocity, _, rate) in enumerate(self.rates):
            if not (0 <= depth < 200 and 0 <= velocity < 15 and abs(rate) <= 20):
                problem = "expected up to 200 m of water, 15 m/s and 20 m/h, and no negative flow"
                raise SettingError(problem, "rates", index)

    def channels(self) -> list[tuple[str, str]]:
        """The first sets the pace. Without `value`, it is the first of the others, once more."""
        others = [("signal", self.signal.source)] if self.signal else []
        others += [("tags", tag.source) for tag in self.tags]
        others += [
            (key, name) for key in ("flow_depth", "velocity") if (name := getattr(self, key))
        ]
        return [("value", self.value) if self.value else others[0], *others]

    def stored(self) -> tuple[str, ...]:
        risk = ("p_critical", "hours_to_critical") if self.critical_depth else ()
        return ("estimate", "estimate_sd", "deepest", "deepest_sd", *risk)


def _check_rows(rows: Sequence[Sequence[float]], key: str, width: int, form: str) -> None:
    if len(rows) > _MOST_ROWS:
        raise SettingError(f"has {len(rows)} rows; the most is {_MOST_ROWS}", key)
    for index, row in enumerate(rows):
        if len(row) != width:
            raise SettingError(f"each row is {form}", key, index)


def _check_curve(rows: Sequence[Sequence[float]], key: str, form: str) -> None:
    _check_rows(rows, key, 2, form)
    if len({row[0] for row in rows}) < max(len(rows), 2):
        raise SettingError(f"needs two or more rows of {form}, no two starting alike", key)
