"""The river monitor on public records, and on a long flat simulated river."""

import csv
import math
import random
from collections import defaultdict
from functools import cache
from itertools import groupby

import numpy as np

from agent.base.times import DAY_S, HOUR_S, parse_time
from agent.filters.river.model import Fix
from sim.river import River
from tests.conftest import SHARED
from tests.river_trials import monitor

LEADS_H = (1, 3, 6)


def read(name):
    with open(SHARED / name, newline="") as file:
        return list(csv.DictReader(file))


def gauged(**keys):
    return monitor(**{"gauge": "g", "discharge": "q", "drifters": None} | keys)


def gauging(river, time_s, stage, discharge):
    river.note(time_s, [discharge])
    return river.step(time_s, stage, True).more


def power_law(gaugings):
    """Q = a (h - h0)^b by least squares on logarithms, as is usual."""
    h, logs = np.array(gaugings)[:, 0], np.log(np.array(gaugings)[:, 1])

    def fit(zero):
        b, a = np.polyfit(np.log(h - zero), logs, 1)
        return ((a + b * np.log(h - zero) - logs) ** 2).sum(), zero, a, b

    _, zero, a, b = min(map(fit, h.min() - np.ptp(h) * 0.01 * 1.15 ** np.arange(42)))
    return lambda stage: math.exp(a) * max(stage - zero, 0) ** b


@cache
def sites():
    found = defaultdict(list)
    for row in read("river/gaugings.csv"):
        found[row["site"]] += [(float(row["stage"]), float(row["q"]))] * (float(row["q"]) > 0)
    return found


def rating_scores(given, tried, **keys):
    """For each of `tried`: the error, whether the band holds it, and the power law's error."""
    river, rival, found = gauged(**keys), power_law(given), []
    river.gauge.rating.replace([(30 * DAY_S * k, *each) for k, each in enumerate(given)])
    for k, (stage, flow) in enumerate(tried, len(given)):
        at = gauging(river, 30 * DAY_S * k, stage, math.nan)
        miss = at["discharge"] - flow
        found.append((miss / flow, abs(miss) <= 1.96 * at["discharge_sd"], rival(stage) / flow - 1))
    return found


def between_and_floods(gaugings, seed=1, stride=1):
    """The next gauging, from the ninth on; and the top quarter, from the rest."""
    random.Random(seed).shuffle(gaugings := gaugings[:])
    del gaugings[60:]
    top = sorted(gaugings)[len(gaugings) * 3 // 4][0]
    between = []
    for count in range(8, len(gaugings), stride):
        between += rating_scores(gaugings[:count], gaugings[count : count + stride])
    floods = rating_scores(*([g for g in gaugings if (g[0] >= top) == high] for high in (0, 1)))
    return np.abs(between).mean(axis=0), np.abs(floods).mean(axis=0)


def record(name, column):
    return [(parse_time(row["time"]), float(row[column])) for row in read(name) if row[column]]


def forecast_scores(river, readings, what="stage", upstream=None):
    """For each lead: RMSE and mean error over those of holding the present value, and the share
    in the band, in all and while the value is in its fastest 1 % of rises."""
    made = {}
    for k, (time_s, value) in enumerate(readings):
        river.note(time_s, [upstream[k]] if upstream else [math.nan])
        made[time_s] = value, river.step(time_s, value, True).more
    found = []
    for hours in LEADS_H:
        now, then, forecast, sd = np.array(
            [
                (value, later[0], more[f"{what}_{hours}h"], more[f"{what}_{hours}h_sd"])
                for time_s, (value, more) in made.items()
                if (later := made.get(time_s + hours * HOUR_S))
            ]
        ).T
        ours, held = abs(forecast - then), abs(now - then)
        inside = ours <= 1.96 * sd
        ratios = math.sqrt((ours @ ours) / (held @ held)), ours.sum() / held.sum()
        rises = np.diff(now, prepend=now[0])
        found.append((*ratios, inside.mean(), inside[rises >= np.percentile(rises, 99)].mean()))
    return np.array(found)


def forecaster(**keys):
    return gauged(**{"discharge": None, "ahead": [f"{hours}h" for hours in LEADS_H]} | keys)


def menomonee():
    """The record is of discharge. This stage is that of a channel 12 m wide, near enough."""
    return [(t, 0.3 * q**0.5) for t, q in record("river/hydrograph_menomonee.csv", "q")]


@cache
def chao_phraya():
    return [
        (parse_time(row["time"]), name, float(row["latitude"]), float(row["longitude"]))
        for row in read("drifters/chao_phraya_flood.csv")
        if "2022-10-11 11:15" <= row["time"] <= "2022-10-11 16:00"
        and (name := row["drifter"][-2:]) in ("63", "64", "66", "71", "75", "76")
    ]


def drifted(along="71", **keys):
    """The discharge and its σ in each row, on a centre line along one drifter's track."""
    line = [[lat, lon] for _, name, lat, lon in chao_phraya() if name == along]
    river, rows = monitor(centre_line=line, width=250, inflow=2800, stage=12, **keys), []
    for time_s, fixes in groupby(chao_phraya(), lambda fix: fix[0]):
        river.see(time_s, [Fix(f[1], *river.line.project(*f[2:]), math.nan) for f in fixes])
        at = river.section_columns()
        rows.append((at["discharge"], at["discharge_sd"]))
    return np.array(rows).T


FLAT = {"length": 60_000, "width": 40, "slope": 1e-4, "manning": 0.03}


def flood(time_s):
    return 40 + 260 * math.exp(-(((time_s / HOUR_S - 20) / 6) ** 2))


@cache
def flat_river(inflow=flood, hours=60, slope=1e-4):
    """Each quarter of an hour: the time, and stage and discharge at 0, 10 and 30 km."""
    river = River(1, 0, inflow, length_m=60_000, width_m=40, slope=slope, manning=0.03, cells=40)
    return [
        (t, {km: (river.stage(km * 1e3, t), river.discharge(km * 1e3, t)) for km in (0, 10, 30)})
        for t in np.arange(0, hours * HOUR_S, 900).tolist()
    ]


def loop_errors(**keys):
    """The discharge at 10 km through a flood, from the stage and one gauging before it."""
    river, errors = gauged(**FLAT | {"gauge_at": 10_000} | keys), []
    for time_s, at in flat_river():
        stage, flow = at[10]
        more = gauging(river, time_s, stage, math.nan if time_s else flow)
        errors.append((more["discharge"] / flow - 1, more["discharge_sd"] / flow))
    return np.array(errors).T


def storms(time_s):
    chance = random.Random(5)
    peaks = [(30 * k + chance.uniform(0, 20), chance.uniform(50, 300)) for k in range(1, 12)]
    return 40 + sum(size * math.exp(-(((time_s / HOUR_S - at) / 3) ** 2)) for at, size in peaks)


def upstream_scores(hours=360):
    """Of the stage at 30 km, without and with the gauge at the upstream end."""
    rows = flat_river(storms, hours, 3e-4)
    readings, above = [(t, at[30][0]) for t, at in rows], [at[0][0] for _, at in rows]
    helped = forecaster(upstream_gauge="up")
    return forecast_scores(forecaster(), readings), forecast_scores(
        helped, readings, upstream=above
    )
