"""The keys of the `river` monitor."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple

from agent.monitors.river.centre_line import CentreLine
from agent.monitors.river.flood import FloodSettings
from drivers.settings import Between, SettingError

QUANTITIES = ("discharge", "stage", "depth", "velocity")
SECTION_COLUMNS = tuple(name + end for name in QUANTITIES for end in ("", "_sd"))
FIX_FIELDS = ("lat", "lon", "speed", "age")
LENGTHS_M = Between(20, 100_000)
_MOST_SECTIONS = 16


class Settings(NamedTuple):
    width: Annotated[float, Between(0.1, 10_000)]
    length: Annotated[float, LENGTHS_M] | None = None
    centre_line: tuple[tuple[float, ...], ...] = ()
    side_slope: Annotated[float, Between(0, 20)] = 0.0
    slope: Annotated[float, Between(0, 0.05)] = 0.0
    datum: Annotated[float, Between(-1e4, 1e4)] = 0.0
    manning: Annotated[float, Between(0.005, 0.5)] = 0.035
    inflow: Annotated[float, Between(0, 1e6)] | None = None
    stage: float | None = None
    gauge: str = ""
    gauge_at: float | None = None
    inflow_gauge: str = ""
    drifters: tuple[str, ...] = ()
    surface_ratio: Annotated[float, Between(0.5, 2)] = 1.25
    sections: Mapping[str, float] = {}
    flood: FloodSettings | None = None
    estimator: Literal["ekf", "pf", "mipf", "mipf-svsf"] = "ekf"
    particles: Annotated[int, Between(10, 2000)] = 50
    imputations: Annotated[int, Between(1, 50)] = 5

    def check(self) -> None:
        if not self.channels():
            raise SettingError("give a gauge, an inflow_gauge or drifters")
        self._check_reach()
        places = {("sections", name): x for name, x in self.sections.items()}
        for key, x in (*places.items(), (("gauge_at",), self.gauge_at or 0)):
            if not 0 <= x <= self.length_m():
                raise SettingError(f"must be from 0 to the length, {self.length_m():.6g} m", *key)
        if len(self.sections) > _MOST_SECTIONS:
            raise SettingError(f"there may be at most {_MOST_SECTIONS}", "sections")
        for name in self.sections:
            if not re.fullmatch(r"\w[\w-]{0,39}", name):
                raise SettingError("a name is 1 to 40 letters, digits, _ or -", "sections", name)
        if self.flood and self.flood.section and self.flood.section not in self.sections:
            raise SettingError(f"{self.flood.section!r} is not in sections", "flood", "section")
        if self.gauge_at is not None and not self.gauge:
            raise SettingError("there is no gauge", "gauge_at")
        for index, name in enumerate(self.drifters):
            if "." not in name or name in self.drifters[:index]:
                raise SettingError("name each drifter once, as DEVICE.DRIFTER", "drifters", index)
        if self.drifters and not self.centre_line and self.drifters != (RECORDED,):
            raise SettingError("drifters need a centre_line = [[latitude, longitude], ...]")

    def _check_reach(self) -> None:
        if self.centre_line:
            try:
                CentreLine(self.centre_line)
            except ValueError as error:
                raise SettingError(str(error), "centre_line") from None
        elif self.length is None:
            raise SettingError("give the reach's length, or its centre_line")
        if not LENGTHS_M.low <= self.length_m() <= LENGTHS_M.high:
            problem = f"is {self.length_m():.0f} m long; a reach is from 20 m to 100 km"
            raise SettingError(problem, "centre_line")
        if self.stage is None and self.slope < 1e-6:
            raise SettingError("give the bed's slope, or the stage held at the downstream end")
        if self.stage is not None and not 0.05 <= self.stage - self.datum <= 100:
            problem = f"must be 0.05 to 100 m above the bed, whose stage is datum = {self.datum:g}"
            raise SettingError(problem, "stage")

    def length_m(self) -> float:
        return self.length or CentreLine(self.centre_line).length_m

    def channels(self) -> list[tuple[str, str]]:
        gauges = [(key, getattr(self, key)) for key in ("gauge", "inflow_gauge")]
        fixes = [("drifters", f"{name}_{field}") for name in self.drifters for field in FIX_FIELDS]
        return [(key, channel) for key, channel in gauges if channel] + fixes

    def stored(self) -> tuple[str, ...]:
        named = (f"{name}_{column}" for name in self.sections for column in SECTION_COLUMNS)
        return (*SECTION_COLUMNS, "drifters", *named)


RECORDED = "file.rows"
"""Stands for the drifters where their fixes come from a file, which may give x and y."""
