"""Turns the forecast of the stage at the gauge into one of the flow at each section."""

import math
from collections.abc import Sequence

from agent.base.times import HOUR_S
from agent.filters.river.history import LONGEST_GAP_S
from agent.filters.river.reach import DRY_M, Reach
from agent.monitors.river.flood import At
from agent.monitors.river.gauge import Gauge

_UNTOLD_SD = 0.1  # of a discharge that the stage does not tell, in an hour's root


def sections_ahead(
    gauge: Gauge, reach: Reach | None, now: Sequence[At], now_s: float, leads_s: Sequence[float]
) -> list[list[At]]:
    """For each lead time, the sections of `now` as they will be. Empty without a recent stage."""
    last = gauge.last()
    if not (last and leads_s) or abs(now_s - last[0]) > LONGEST_GAP_S:
        return []
    (read_s, stage), found = last, []
    carried = gauge.carried(stage, read_s, gauge.rise(read_s))
    times_s = [now_s + lead_s - back_s for lead_s in leads_s for back_s in (0, 900)]
    stages = gauge.outlook.ahead(times_s)
    for lead_s, (then, sd), (before, _) in zip(leads_s, stages[::2], stages[1::2], strict=True):
        rise = 4 * (then - before)
        flow, higher = (gauge.carried(h, read_s, rise) / carried for h in (then, then + sd))
        if math.isnan(flow):
            flow, higher = 1.0, 1 + _UNTOLD_SD * math.sqrt(lead_s / HOUR_S)
        found.append([_changed(at, reach, then - stage, sd, flow, higher) for at in now])
    return found


def _changed(at: At, reach: Reach | None, up: float, sd: float, flow: float, higher: float) -> At:
    """`flow` and `higher` multiply the discharge: at the forecast stage, and a σ above it."""
    found = {"stage": at["stage"] + up, "stage_sd": math.hypot(at["stage_sd"], sd)}
    ratios = {"discharge": (flow, higher)}
    if reach:
        depth = max(at["depth"] + up, DRY_M)
        found |= {"depth": depth, "depth_sd": found["stage_sd"]}
        found["stage"] = at["stage"] + depth - at["depth"]
        now, then, above = map(reach.flowing_area, (at["depth"], depth, depth + sd))
        ratios["velocity"] = flow * now / then, higher * now / above
    for key, (ratio, other) in ratios.items():
        found[key] = at[key] * ratio
        found[f"{key}_sd"] = math.hypot(at[f"{key}_sd"] * ratio, at[key] * (other - ratio))
    return found
