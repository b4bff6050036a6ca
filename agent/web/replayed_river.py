"""The report of `replay --model river`."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from agent.base.records import Estimate
from agent.base.words import stamp
from agent.filters.river.model import GAUGE_SD_M, Fix
from agent.monitors.river.monitor import Monitor
from agent.monitors.river.settings import SECTION_COLUMNS
from agent.web.replayed import Replayed


class RiverReport(Replayed):
    def __init__(self, monitor: Monitor, times: Iterable[float]) -> None:
        self._monitor, settings = monitor, monitor.settings
        units = {settings.gauge: "m"} if settings.gauge else {}
        super().__init__(monitor.name, "river", settings, units, monitor.columns, times)
        self._places = {"": monitor.reach.length_m / 2}
        self._places |= {f"{name}_": x for name, x in settings.sections.items()}
        self._most_afloat, self._busiest, self._busiest_s = 0, dict[str, Any](), 0.0

    def see(
        self,
        time_s: float,
        fixes: Iterable[Fix] = (),
        stage: float = math.nan,
        inflow: float = math.nan,
    ) -> list[str]:
        """In place of the monitor's own."""
        monitor, made = self._monitor, Estimate(math.nan, math.nan)
        if monitor.settings.gauge:
            monitor.see(time_s)
            gauge_x = monitor.settings.gauge_at
            (at,) = monitor.sections([monitor.reach.length_m if gauge_x is None else gauge_x])
            made = Estimate(at["stage"], math.hypot(at["stage_sd"], GAUGE_SD_M))
            self.checks.add_reading(stage, made)
        verdicts = monitor.see(time_s, fixes, stage, inflow)
        found = zip(self._places, monitor.sections(self._places.values()), strict=True)
        more = {prefix + column: at[column] for prefix, at in found for column in SECTION_COLUMNS}
        inputs = [stage] if monitor.settings.gauge else []
        self.add(time_s, inputs, made._replace(more=more), monitor.conditions())
        if (afloat := verdicts.count("afloat")) >= max(self._most_afloat, 1):
            self._most_afloat, self._busiest = afloat, monitor.drifters.describe(time_s)
            self._busiest_s = time_s
        return verdicts

    def page(self, files: Sequence[str], lines: Sequence[str]) -> str:
        now, told = self._monitor.describe(), [f"{line.capitalize()}." for line in lines]
        if self._busiest:
            now["drifters"] = self._busiest
            told.append(
                f"The drifters are drawn as of {stamp(self._busiest_s)}, the rest at the end."
            )
        if not self._monitor.settings.gauge:
            told.append("The consistency checks need a gauge: --level COL.")
        return self.html("replay", files, now, told)
