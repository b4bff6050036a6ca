"""Healthy channels with known truth, and a monitor run over them. For tests and benchmarks."""

import math
import random
from typing import NamedTuple

from agent.monitors.models import bind_monitor
from agent.monitors.runner import MonitorRunner
from sim.bridge import Bridge
from sim.dam import Dam

START_S = 1_780_000_000.0
DAY_S = 86400.0
YEAR_S = 365.25 * DAY_S


def bridge_rows(seed, step_s, count, thermometer="deck_temperature"):
    start_s = START_S + seed % 12 * 30 * DAY_S
    bridge = Bridge(seed, start_s)
    for i in range(count):
        t = start_s + i * step_s
        yield t, bridge.strain("g", t), *([getattr(bridge, thermometer)(t)] if thermometer else [])


def dam_rows(seed, years, point="P2"):
    """Level and air each day; the radial displacement, with 0.6 mm of noise, each week."""
    dam, chance = Dam(seed, START_S), random.Random(seed)
    for day in range(int(years * 365.25)):
        t = START_S + day * DAY_S
        y = dam.displacement_mm(point, t)[0] + chance.gauss(0, 0.6) if day % 7 == 0 else math.nan
        yield t, y, dam.level_m(t), dam.air_temperature(t)


def plain_rows(seed, step_s, count, residual=0.0, time_s=6 * 3600.0, dof=None):
    """A daily wave, an AR(1) residual and white noise of size 1: Gaussian, or Student's."""
    chance, r, phi = random.Random(seed), 0.0, math.exp(-step_s / time_s)
    for i in range(count):
        t = START_S + i * step_s
        r = phi * r + residual * math.sqrt(1 - phi * phi) * chance.gauss(0, 1)
        noise = chance.gauss(0, 1)
        if dof:
            noise /= math.sqrt(chance.gammavariate(dof / 2, 2) / dof)
        yield t, 100 + 5 * math.sin(2 * math.pi * t / DAY_S) + r + noise


def make_runner(inputs=0, model="dlm", /, **settings):
    table = {"model": model, "value": "y", **settings}
    if inputs:
        table["temperature"] = [f"t{i}" for i in range(inputs)]
    return MonitorRunner("m", bind_monitor(table), "")


class Step(NamedTuple):
    time_s: float
    y: float
    forecast: float
    sd: float
    spike: bool
    alarms: set
    more: dict


def feed(runner, rows, time_known=True):
    steps = []
    for t, *values in rows:
        e = runner.step(t, dict(zip(runner.channels, values)), time_known)
        kinds = {c.kind for c in runner.conditions()}
        steps.append(Step(t, values[0], e.forecast, e.sd, e.spike, kinds, e.more))
    return steps


def added(rows, change):
    """`change(index, time)` is added to the value."""
    return [(t, y + change(i, t), *rest) for i, (t, y, *rest) in enumerate(rows)]


def raisings(steps):
    return sum(len(b.alarms - a.alarms) for a, b in zip(steps, steps[1:]))  # noqa: RUF007


def count_false_alarms(runner, rows):
    """Alarms and years of watching. Each alarm is accepted at once, so it cannot hide the next."""
    alarms, watched_s, last_s = 0, 0.0, None
    for t, *values in rows:
        runner.step(t, dict(zip(runner.channels, values)), True)
        if runner.monitor.main.armed:
            watched_s += t - (last_s or t)
            last_s = t
            if any(True for _ in runner.conditions()):
                alarms += 1
                runner.rebaseline()
    return alarms, watched_s / YEAR_S
