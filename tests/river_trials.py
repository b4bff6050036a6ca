"""Releases of drifters on the simulated river, with noise and losses, and the filter's scores."""

import math
import random
import time
from typing import NamedTuple

import numpy as np

from agent.filters.river import profiles
from agent.filters.river.model import Fix
from agent.monitors.models import bind_monitor
from agent.monitors.river.monitor import Monitor
from agent.monitors.river.settings import RECORDED
from sim.river import River

START_S = 1.7e9
PAPER = {"length": 300, "width": 10, "manning": 0.025, "inflow": 5, "stage": 1.2}


def rise(t):
    return 5 + 2 * min(max((t - 60) / 120, 0), 1)


class Release(NamedTuple):
    """Row by row: the time, the true fixes, the noisy ones, and the truth at mid-reach."""

    seed: int
    times: list
    true: list
    fixes: list
    discharge: list
    stage: list


def release(
    seed, inflow=rise, seconds=400, every_s=1, count=6, noise=(0.5, 0.04), lasts_s=0, **river
):
    """`noise` is that of positions and of speeds; that of positions may last for a while."""
    chance = random.Random(seed)
    river = {"slope": 0, "outlet_stage": lambda t: 1.2, "cells": 120} | river
    river = River(seed, START_S - 120, lambda t: inflow(t - START_S), **river)
    for k in range(count):
        x, y = chance.uniform(0, 0.12) * river.length_m, chance.uniform(-0.3, 0.3) * river.width_m
        river.release(f"d{k}", START_S + 0.03 * k * seconds, x, y)
    made, errors = Release(seed, [], [], [], [], []), {}
    keep = math.exp(-every_s / lasts_s) if lasts_s else 0
    for t in np.arange(START_S, START_S + seconds, every_s).tolist():
        true = [Fix(f"d{k}", *at) for k in range(count) if (at := river.drifter(f"d{k}", t))]
        fixes = []
        for name, x, y, speed, _ in true:
            fresh = np.array([chance.gauss(0, noise[0]), chance.gauss(0, noise[0])])
            errors[name] = keep * errors.get(name, fresh) + math.sqrt(1 - keep**2) * fresh
            dx, dy = errors[name].tolist()
            fixes.append(Fix(name, x + dx, y + dy, abs(speed + chance.gauss(0, noise[1]))))
        middle = river.length_m / 2
        row = (t, true, fixes, river.discharge(middle, t), river.stage(middle, t))
        for column, value in zip(made[1:], row):
            column.append(value)
    return made


def lose(made, share, what="both"):
    """Takes this share of the speeds, of the positions, or of both at once."""
    chance, nan = random.Random(f"{made.seed}/{what}"), math.nan
    lost = {"speed": {"speed": nan}, "position": {"x": nan, "y": nan}}
    blank = lost.get(what, lost["speed"] | lost["position"])
    rows = [[f._replace(**blank) if chance.random() < share else f for f in r] for r in made.fixes]
    return made._replace(fixes=rows)


def monitor(**keys):
    table = {"model": "river", "drifters": RECORDED} | keys
    table = {key: value for key, value in table.items() if value is not None}
    return Monitor("river", bind_monitor(table).settings, "m")


class Scores(NamedTuple):
    discharge: np.ndarray  # errors
    discharge_sd: np.ndarray
    stage: np.ndarray
    stage_sd: np.ndarray
    drifter: np.ndarray  # errors in the speed of the one held out
    cpu_s: float


def run(made, held_out="d5", free=False, **keys):
    river, rows, speeds = monitor(**(PAPER | keys)), [], []
    river.flow.rng.restore(f"{made.seed * 7919:x}")
    cpu_s = 0.0
    for t, true, fixes, discharge, stage in zip(*made[1:]):
        began = time.process_time()
        river.see(t, [] if free else [fix for fix in fixes if fix.drifter != held_out])
        at = river.sections([river.reach.length_m / 2])[0]
        cpu_s += time.process_time() - began
        rows.append(
            (at["discharge"] - discharge, at["discharge_sd"], at["stage"] - stage, at["stage_sd"])
        )
        for fix in (fix for fix in true if fix.drifter == held_out):
            at = river.sections([fix.x])[0]
            across = profiles.transverse(2 * fix.y / river.reach.top(at["depth"]))
            speeds.append(at["velocity"] * across * profiles.vertical(1) - fix.speed)
    return Scores(*np.array(rows).T, np.array(speeds), cpu_s)


def pooled(runs):
    return Scores(*map(np.concatenate, list(zip(*runs))[:-1]), np.mean([r.cpu_s for r in runs]))


def rmse(errors):
    return math.sqrt(np.mean(errors**2))


def covered(errors, sds):
    return float(np.mean(abs(errors) <= 1.96 * sds))
