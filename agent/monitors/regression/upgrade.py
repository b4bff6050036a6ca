"""Takes up a run as release 0.1.0 saved it, with its departure among the filter's states."""

import math
from collections.abc import Mapping
from typing import Any

from agent.filters import state
from agent.filters.change.detector import Detector
from agent.filters.kalman import Gaussian

_WIDEN = 1.5  # that release knew the residual's spread, but not how far the level wanders


def upgrade(detector: Detector, run: Mapping[str, Any]) -> None:
    tracker, model, slow = run["tracker"], detector.model, detector.slow
    episode, n = tracker["episode"], len(model.x.m)
    state.restore(model, tracker["model"])
    state.restore(detector.jumps, {**tracker["jumps"], "recent": []})
    x = Gaussian([0.0] * (n + 2), [0.0] * (n + 2))
    x.m, x.C = model.x.m, model.x.C
    normal, size = x.m[: len(slow.reference.periods_s) + 1], x.m[n]
    trend = x.m[model.slope] if model.slope else 0.0
    x.mix(0, 1.0, n, 1.0)
    if model.slope:
        x.mix(model.slope, 1.0, n + 1, 1.0)
    model.x.m, model.x.C = x.m[:n], [row[:n] for row in x.C[:n]]
    model.last, model.departure_W = model.last[:n], [0.0, 0.0]
    slow.time_s, detector.expected = max(run["last_s"] - run["first_s"], 0.0), run["expected"]
    if not (run["armed"] and detector.settled):
        return
    spread = _WIDEN * math.sqrt(episode["spread"] + model.noise.unit() ** 2)
    slow.reference.inherit(slow.time_s, normal, trend, spread)
    slow.refit(normal[1:], 0.0, model.noise.step_s)
    if episode["findings"] and not episode["quiet"] and size:
        departure, (shift_s, drift_s) = detector.departure, episode["ages_s"]
        departure.kind, departure.age_s = ("shift", shift_s) if shift_s >= 0 else ("drift", drift_s)
        departure.first, departure.peak = (
            math.copysign(episode["first"] or size, size),
            episode["peak"],
        )
        departure.slow = departure.fast = size
        departure.sudden, departure.firm = shift_s >= 0, True
        departure.stepped = size * departure.sudden
