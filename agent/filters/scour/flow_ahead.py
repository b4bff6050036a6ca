"""A forecast of the flow at a few lead times, such as a river monitor gives."""

import math
from collections.abc import Sequence

from agent.filters.scour.flow import DEEPEST_M, FASTEST_M_S, Water

Hydrograph = list[tuple[float, Water]]  # hours from now, in rising order
_STALE_H = 1.0
_LEAST = 0.01
_DOUBT, _MOST_DOUBT = 0.05, 0.5  # of log velocity: an hour ahead where none is given, and at most


class FlowAhead:
    SAVED = (("points", "points"),)

    def __init__(self) -> None:
        self.points: list[list[float]] = []  # lead, hour made, depth or 0, velocity, doubt

    def note(self, hours: float, lead: float, depth: float, velocity: float, sd: float) -> None:
        if not abs(velocity) < FASTEST_M_S:
            return
        velocity = max(abs(velocity), _LEAST)
        doubt = math.log1p(sd / velocity) if sd >= 0 else _DOUBT * lead**0.7
        depth = depth if 0 < depth < DEEPEST_M else 0.0
        others = (p for p in self.points if p[0] != lead and 0 <= hours - p[1] <= _STALE_H)
        self.points = sorted([*others, [lead, hours, depth, velocity, min(doubt, _MOST_DOUBT)]])

    def hydrograph(self, hours: float, now: Sequence[float]) -> Hydrograph:
        """Empty if there is no fresh forecast. A depth that is not forecast stays as it is."""
        return sorted(
            (made + lead - hours, Water(depth or now[0], velocity, doubt))
            for lead, made, depth, velocity, doubt in self.points
            if 0 <= hours - made <= _STALE_H and made + lead > hours
        )


def water_at(hydrograph: Hydrograph, now: Water, hours: float) -> Water:
    """Linear from the present flow through the points. The last one lasts."""
    last, before = 0.0, now
    for time, water in hydrograph:
        if hours < time:
            part = (hours - last) / (time - last)
            return Water(*(a + part * (b - a) for a, b in zip(before, water)))
        last, before = time, water
    return before
