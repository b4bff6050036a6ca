"""Forecasts of the hole under a flow to come, and the chance that it passes a critical depth."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from agent.filters.scour.flow import Water
from agent.filters.scour.flow_ahead import Hydrograph, water_at
from agent.filters.scour.hole import Hole
from agent.filters.scour.motion import DEEPEST, DEPTH

POINTS = 6  # across the horizon


class ForecastPoint(NamedTuple):
    hours: float  # from now
    estimate: float
    sd: float
    chance: float  # that the critical depth has been passed by then


def follow(
    hole: Hole,
    hydrograph: Iterable[tuple[float, Water]],
    critical: float | None,
    even: bool = False,
) -> Iterator[ForecastPoint]:
    """Now, then each time of the hydrograph. With `even`, each span is taken in one step."""
    particles, last, before = hole.present(), 0.0, Water(*hole.last_water)
    chance = float(critical is not None and hole.tags.reached() >= critical)
    for hours, water in ((0.0, before), *hydrograph):
        if even and hours:
            hole.motion.move(particles, hours - last, water, hole.hours + hours)
        else:
            hole.travel(particles, hours - last, before, water, hole.hours + last)
        last, before = hours, water
        mean, variance = particles.moments(DEPTH)
        if critical is not None:
            chance = max(chance, particles.beyond(DEEPEST, critical))
            if hours and hole.dunes.share:
                chance = max(chance, particles.beyond(DEPTH, critical - hole.dunes.trough()))
        variance += hole.dunes.share * hole.dunes.variance
        yield ForecastPoint(
            hours, mean, math.sqrt(variance), math.nan if critical is None else chance
        )


def over_horizon(
    hole: Hole, horizon_h: float, critical: float | None, coming: Hydrograph, points: int = POINTS
) -> list[ForecastPoint]:
    """Under the flow that is coming; without a forecast of it, the present flow lasts."""
    now, times = Water(*hole.last_water), [horizon_h * k / points for k in range(1, points + 1)]
    apart = horizon_h / points / 4
    times += [t for t, _ in coming if t < horizon_h and min(abs(t - u) for u in times) > apart]
    spans = pairwise([0.0, *sorted(set(times))])
    waters = [(end, water_at(coming, now, (start + end) / 2)) for start, end in spans]
    return list(follow(hole, waters, critical, even=True))


def from_still_bed(hole: Hole, horizon_h: float, critical: float) -> list[ForecastPoint]:
    """Now and at the horizon, without moving the particles: for a bed that is all but still."""
    still_bed = hole.still_bed
    now = 1.0 if hole.tags.reached() >= critical else hole.particles.beyond(DEEPEST, critical)
    mean, drift = (
        still_bed.mean + still_bed.rate * horizon_h,
        math.sqrt(still_bed.rate_variance) * horizon_h,
    )
    sd = math.sqrt(still_bed.variance + drift * drift)
    deeper = max(mean + drift - max(still_bed.mean, still_bed.deepest), 0.0)
    then = max(now, hole.particles.beyond(DEEPEST, critical - deeper))
    return [
        ForecastPoint(0.0, still_bed.mean, math.sqrt(still_bed.variance), now),
        ForecastPoint(horizon_h, mean, sd, then),
    ]


def hours_until(outlook: Sequence[ForecastPoint], chance: float) -> float:
    """When the critical depth has been passed with this chance; NaN if not within the outlook."""
    for before, after in zip([outlook[0], *outlook], outlook):
        if after.chance >= chance:
            rise = after.chance - before.chance
            part = (after.chance - chance) / rise if rise else 0.0
            return after.hours - part * (after.hours - before.hours)
    return math.nan
