"""Seasons as regressors."""

from math import cos, pi, sin


def harmonics(time_s: float, periods_s: "tuple[float, ...]") -> "list[float]":
    """cos ωt and sin ωt for each period, with t from 1970. Whole seconds keep the phase exact."""
    regressors, turn = [], 2 * pi
    for period_s in periods_s:
        phase = turn * (time_s % period_s) / period_s
        regressors.append(cos(phase))
        regressors.append(sin(phase))
    return regressors
