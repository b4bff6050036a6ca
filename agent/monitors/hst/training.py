"""Tunes and fits an `hst` monitor on history."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from agent.base.records import Section
from agent.base.times import YEAR_S
from agent.base.words import spread
from agent.filters.dlm import Dlm
from agent.monitors.hst import least_squares
from agent.monitors.hst.settings import TREND_RATIO, WANDER_RATIO, Settings
from agent.monitors.office import Fitted, Table, Training
from agent.monitors.regression import office, tuning
from agent.monitors.regression.monitor import RegressionMonitor
from agent.tables.series import Row

_SEARCH_READINGS = 800


def tune(
    make: Callable[[Settings], Any], settings: Settings, history: Callable[[], Iterable[Row]]
) -> Section:
    """`make` gives a new monitor."""
    tuned: dict[str, Any] = {}
    if settings.level is not None and settings.level_range is None:
        monitor = make(settings)
        tuning.prepare(monitor, history())
        if len(set(monitor.learned_range)) == 2:
            tuned["level_range"] = tuple(monitor.learned_range)
            settings = settings._replace(**tuned)
    prepared = tuning.prepare(make(settings), history())
    step_s = tuning.usual_step_s(prepared)
    if step_s is None:
        return tuned

    def model(values: Mapping[str, Any]) -> Dlm:
        made: Dlm = make(settings._replace(**values)).make_model()
        return made

    readings = tuning.thin(prepared, _SEARCH_READINGS)
    noise = tuning.run(model({}), readings)[0].noise
    if settings.form == "lagged":
        ranges = {
            "residual_ratio": (noise.ratio, 0.1, 1e3),
            "residual_time": (noise.time_s, step_s / 2, max(YEAR_S, 4 * step_s)),
            "prior_ratio": (30.0, 3.0, 1e3),
            "wander_ratio": (WANDER_RATIO, WANDER_RATIO, 3.0),
            "trend_ratio": (TREND_RATIO, 0.1, 1e3),
        }
    else:
        sd = math.sqrt(noise.S)
        ranges = {
            "noise_sd": (sd, sd / 1e3, sd * 10),
            "process_noise": (noise.S / 1e3, noise.S / 1e9, noise.S * 10),
        }
    return tuned | tuning.search(model, readings, ranges, settings)


def fit(monitor: RegressionMonitor, training: Training) -> Fitted:
    """With least squares beside it: on its own terms if they are the paper's, else on those."""
    fitted, s = office.fit(monitor, training), monitor.settings
    same, described = s.form != "lagged", fitted.report["monitor"]
    plain = type(monitor)("", s if same else s._replace(form="paper"), "")  # type: ignore[call-arg]
    rival = least_squares.compare(plain, training.rows(), monitor.main.last_s, same)
    lines = list(least_squares.lines(described, fitted.report["scores"]["rmse"], rival))
    fits = [described["coefficients"], *([rival["coefficients"]] if rival and same else [])]
    terms = [
        (each[0]["term"], *(spread(c["value"], c["sd"]) for c in each))
        for each in zip(*fits, strict=True)
    ]
    return Fitted(
        {**fitted.report, "least_squares": rival},
        fitted.lines + lines,
        fitted.sentences + [line for line in lines if not line.startswith(" ")],
        [Table("Coefficients", ("Term", "Filter", "Least squares")[: 1 + len(fits)], terms)],
    )
