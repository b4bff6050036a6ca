"""Carries a hydrograph down a reach, through a cascade of reservoirs (Kalinin and Milyukov)."""

import math
from collections.abc import Iterable, Iterator

from agent.filters.river.reach import Reach

_MOST_RESERVOIRS, _LONGEST_STEP_S = 30, 600.0


def route(
    reach: Reach, manning: float, x: float, flow: float, inflows: Iterable[tuple[float, float]]
) -> Iterator[float]:
    """The discharge at `x` for each of `inflows`: seconds from now, and m³/s. `flow` is now's."""
    inflows = list(inflows)
    depth = reach.normal_depth(max(flow, *(inflow for _, inflow in inflows), 1e-3), manning)
    # Reservoirs of this length flatten a wave as much as the river does.
    count = round(x * reach.slope * reach.steepness(depth) / depth)
    flows, now_s = [flow] * (min(max(count, 1), _MOST_RESERVOIRS) + 1), 0.0
    for time_s, inflow in inflows:
        steps = math.ceil((time_s - now_s) / _LONGEST_STEP_S)
        span_s, now_s = (time_s - now_s) / steps, time_s
        for left in range(steps, 0, -1):
            before, flows[0] = flows[:], flows[0] + (inflow - flows[0]) / left
            for k in range(1, len(flows)):
                mean = max((flows[k - 1] + before[k]) / 2, 1e-3)
                speed = reach.wave_speed(reach.normal_depth(mean, manning), mean)
                stays = max(x / (len(flows) - 1) / speed / span_s, 1e-9)  # in steps
                lag = stays * (flows[k - 1] - before[k - 1])
                left_over = (before[k] - before[k - 1] + lag) * math.exp(-1 / stays)
                flows[k] = flows[k - 1] - lag + left_over
        yield flows[-1]
