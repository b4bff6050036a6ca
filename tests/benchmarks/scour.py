"""The scour monitor on simulated floods. Arguments name the sections to run; the default is all.

Errors are mean absolute errors, as a share of the deepest true scour. No seed here was used to
choose the filter's constants.
"""

import copy
import json
import random
import sys
import time
from collections import Counter
from statistics import median

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from agent.filters.scour import law
from sim.pier import HOUR_S, Floods, Pier
from sim.randomness import Wander
from sim.soundings import FAULTS
from tests.floods import (
    SHARED,
    START_S,
    feed,
    gauged,
    last_reading,
    make_runner,
    montana,
    other_case,
    pier_case,
    random_walk,
    ranged,
    rate_table,
    sounded,
    steepest,
    survey,
    tagged,
    watch,
)

SEEDS = range(51)
FEW = SEEDS[:18]


def table(*heads):
    print("\n| " + " | ".join(heads) + " |\n" + "|---" * len(heads) + "|")


def row(name, results):
    cells = [f"{100 * value:.1f} %" for value in np.mean(results, 0)]
    print("| " + " | ".join((name, *cells)) + " |", flush=True)


def error(case, estimate, rows=slice(None)):
    return abs(estimate - case.scour)[rows].mean() / case.deepest[-1]


def held(case, found, rows=None, column="estimate"):
    """How often the 95 % band holds the truth; by default, once there is a hole."""
    truth = case.scour if column == "estimate" else case.deepest
    rows = case.deepest > 0.02 * case.deepest[-1] if rows is None else rows
    return (abs(found[column] - truth) <= 1.96 * found[f"{column}_sd"])[rows].mean()


def tracking():
    table("Piers, noise", "Error", "Raw readings", "Random walk", "In band", "Deepest in band")
    for name, make, seeds, share, fixed, step_s, rho in (
        ("sim.pier, 10 % of depth", pier_case, SEEDS, 0.1, 0, 600, 0),
        ("Other laws, 10 % of depth", other_case, SEEDS, 0.1, 0, 600, 0),
        ("sim.pier, 10 % of the deepest", pier_case, FEW, 0, 0.1, 600, 0),
        ("sim.pier, 2 % of depth", pier_case, FEW, 0.02, 0, 600, 0),
        ("sim.pier, 20 % of depth", pier_case, SEEDS, 0.2, 0, 600, 0),
        ("sim.pier, 35 % of depth", pier_case, FEW, 0.35, 0, 600, 0),
        ("sim.pier, 10 % of depth, hourly", pier_case, SEEDS, 0.1, 0, 3600, 0),
        ("sim.pier, 10 % of depth, AR(1) 0.7", pier_case, SEEDS, 0.1, 0, 600, 0.7),
    ):
        results = []
        for case in (make(seed, step_s) for seed in seeds):
            fixed_m = fixed * case.deepest[-1]
            y = sounded(case, share, fixed_m, rho)
            variance = (share * case.scour) ** 2 + fixed_m**2
            found, walks = watch(case, y), random_walk(y, variance, np.geomspace(1e-6, 1, 25))
            errors = error(case, found["estimate"]), error(case, y)
            bands = held(case, found), held(case, found, column="deepest")
            results.append((*errors, min(error(case, walk) for walk in walks.T), *bands))
        row(f"{name} ({len(seeds)})", results)


def outages():
    """Each starts where the hole deepens most in two hours."""
    spans = [(1, False), (2, False), (5, False), (10, False), (2, True), (5, True)]
    table("Outage", "Error", "Holding the last estimate", "In band", "Band widened")
    for floods, name in ((2, "second flood"), (1, "first flood")):
        results = {span: [] for span in (spans if floods == 2 else spans[1:3])}
        for case in (pier_case(seed, 900, floods) for seed in SEEDS):
            y, runner = sounded(case), make_runner(case.width, value="y")
            start = steepest(case, 2, after=len(y) * (floods - 1) // floods).start
            last = feed(runner, case, {"y": y}, rows=slice(start))
            for (hours, flow_too), each in results.items():
                rows, flow = slice(start, start + 4 * hours), gauged(case)
                flow *= np.nan if flow_too else 1
                found = feed(copy.deepcopy(runner), case, {"y": y * np.nan}, flow, rows)
                miss, sd = abs(found["estimate"] - case.scour[rows]), found["estimate_sd"]
                holding = abs(last["estimate"][-1] - case.scour[rows]).mean()
                errors = np.array([miss.mean(), holding]) / case.deepest[-1]
                each.append((*errors, np.mean(miss <= 1.96 * sd), sd[-1] > last["estimate_sd"][-1]))
        for (hours, flow_too), each in results.items():
            row(f"{hours} h, {name}" + ", flow lost too" * flow_too, each)


def wrong_tables():
    """Readings end when the hole has 40 % of its depth; the next 8 hours are blind."""
    u = random.Random(0).uniform
    table("Rates in the table", "Corrected", "Uncorrected", "Corrected, in band")
    for name, seeds, factor in (
        ("True", FEW, lambda: 1.0),
        ("+10 %", FEW, lambda: 1.1),
        ("+50 %", SEEDS, lambda: 1.5),
        ("-50 %", SEEDS, lambda: 0.5),
        ("+100 %", FEW, lambda: 2.0),
        ("0 to +75 %, at random", SEEDS, lambda: u(1, 1.75)),
        ("0 to -75 %, at random", SEEDS, lambda: u(0.25, 1)),
    ):
        results = []
        for case in (pier_case(seed) for seed in seeds):
            start = int(np.argmax(case.scour > 0.4 * case.deepest[-1]))
            y, rates, blind = sounded(case), rate_table(case, factor), slice(start, start + 48)
            y[blind], misses = np.nan, []
            for correct in (True, False):
                runner = make_runner(case.width, value="y", rates=rates, correct=correct)
                found = feed(runner, case, {"y": y}, rows=slice(blind.stop))
                miss = abs(found["estimate"][blind] - case.scour[blind])
                misses.append((miss, found["estimate_sd"][blind]))
            errors = [miss.mean() / case.deepest[-1] for miss, _ in misses]
            results.append((*errors, np.mean(misses[0][0] <= 1.96 * misses[0][1])))
        row(f"{name} ({len(seeds)})", results)


def tags():
    """A tag every 0.25 m, with 20 % of reads missed and 0.2 % phantoms."""
    table("Tags alone", "Deepest: error", "In band", "Present: error", "In band")
    for kind in ("appears", "vanishes"):
        results = []
        for case in (pier_case(seed) for seed in SEEDS):
            given, columns = tagged(case, kind)
            found = feed(make_runner(case.width, tags=given), case, columns)
            miss = abs(found["deepest"] - case.deepest).mean() / case.deepest[-1]
            deepest = miss, held(case, found, column="deepest")
            results.append((*deepest, error(case, found["estimate"]), held(case, found)))
        row(kind, results)


def warnings():
    table("Critical ÷ deepest", "Warned", "Critical alarm", "Hours of warning: median, least")
    for share in (0.8, 1.25, 1.5, 2.0):
        levels, leads = [], []
        for case in (pier_case(seed, 900) for seed in SEEDS):
            critical = share * case.deepest[-1]
            runner = make_runner(case.width, value="y", critical_depth=critical)
            end = int(np.argmax(case.scour)) + 16
            level = feed(runner, case, {"y": sounded(case)}, rows=slice(end))["level"]
            levels.append(level.max())
            if share < 1 and level.any():
                leads.append((np.argmax(case.deepest >= critical) - np.argmax(level > 0)) / 4)
        warned, critical = (sum(level >= n for level in levels) for n in (1, 2))
        lead = f"{median(leads):.1f}, {min(leads):.1f}" if leads else ""
        print(f"| {share} | {warned} of {len(SEEDS)} | {critical} | {lead} |", flush=True)


def faults():
    """In metres. The critical depth is 0.3 m below the deepest true scour."""
    heads = ("Error", "Last reading", "In band", "Over 1.2 m/s", "Deepest: error at the end")
    more = ("Next value: error", "Repeating the last", "In the 90 % band")
    table("Faults", *heads, "Its bias", "In band", *more, "False critical alarms")
    for name, seeds, dunes, given, reduced in (
        ("All, with dunes", SEEDS, True, FAULTS, False),
        ("The same, datum 0", FEW, True, FAULTS, True),
        ("All, no dunes", FEW, False, FAULTS, False),
        ("Dunes", FEW, True, (), False),
        ("Double echoes", FEW, False, ("double echoes",), False),
    ):
        results = []
        for case in (pier_case(seed, dunes=dunes) for seed in seeds):
            datum, y = ranged(case, given)
            datum, y = (0.0, y - datum) if reduced else (datum, y)
            found = watch(case, y, datum=datum, critical_depth=case.deepest[-1] + 0.3)
            last, short = last_reading(y), found["deepest"][-1] - case.deepest[-1]
            miss = abs(found["forecast"] - y)[1:]
            results.append(
                (
                    abs(found["estimate"] - case.scour).mean(),
                    np.nanmean(abs(last - datum - case.scour)),
                    held(case, found),
                    held(case, found, case.flow[:, 1] > 1.2),
                    *(abs(short), short, held(case, found, column="deepest")),
                    *(np.nanmean(miss), np.nanmean(abs(y[1:] - last[:-1]))),
                    np.mean((miss <= 1.645 * found["sd"][1:])[~np.isnan(miss)]),
                    found["level"].max() == 2,
                )
            )
        means = np.mean(results, 0)[:-1]
        cells = [
            f"{100 * x:.1f} %" if k in (2, 3, 6, 9) else f"{x:.3f}" for k, x in enumerate(means)
        ]
        false = sum(result[-1] for result in results)
        print(f"| {name} ({len(seeds)}) | {' | '.join(cells)} | {false} |", flush=True)


def flow_forecasts():
    """The forecast is the true flow 1, 3 and 6 hours on, out by 5, 10 and 15 % for hours on end."""
    leads = {1: 0.05, 3: 0.1, 6: 0.15}
    ahead = [{"after": f"{h}h", "velocity": f"v{h}", "velocity_sd": f"sd{h}"} for h in leads]
    table("Critical ÷ deepest", "Flow", "Warned", "Hours of warning: median, least")
    for share in (0.8, 1.25, 1.5):
        for name, keys in (("present", {}), ("forecast", {"flow_ahead": ahead})):
            warned, hours = 0, []
            for case in (pier_case(seed, 900) for seed in FEW):
                critical, columns = share * case.deepest[-1], {"y": sounded(case)}
                wrong = np.array([Wander(case.seed, "forecast", 6 * HOUR_S)(t) for t in case.t])
                for h, sd in leads.items():
                    v = np.interp(case.t + h * HOUR_S, case.t, case.flow[:, 1]) * np.exp(sd * wrong)
                    columns |= {f"v{h}": v, f"sd{h}": sd * v}
                runner = make_runner(case.width, value="y", critical_depth=critical, **keys)
                end = int(np.argmax(case.scour)) + 16
                level = feed(runner, case, columns, rows=slice(end))["level"]
                warned += level.any()
                if share < 1 and level.any():
                    hours.append((np.argmax(case.deepest >= critical) - np.argmax(level > 0)) / 4)
            lead = f"{median(hours):.1f}, {min(hours):.1f}" if hours else ""
            print(f"| {share} | {name} | {warned} of {len(FEW)} | {lead} |", flush=True)


def field_data():
    if not SHARED.exists():
        return print(f"\nNo field data at {SHARED}")
    over, within, alarms = [], [], []
    for days, z in montana().values():
        found, deepest = survey(days, z, critical_depth=1.0), z[0] - min(z)
        over.append(found["deepest"][-1] - deepest)
        within += list(abs(found["forecast"] - z)[1:] <= 1.96 * found["sd"][1:])
        alarms.append((deepest > 1.0, bool(found["level"][-1] == 2)))
    print(
        f"\nMontana, {len(over)} bridges: deepest less the deepest survey is {min(over):.3f} to "
        f"{max(over):.3f} m; {np.mean(within):.1%} of {len(within)} next surveys in band; "
        f"passed 1 m and critical at the end: {dict(Counter(alarms))}"
    )
    feet = np.loadtxt(SHARED / "usgs_field_pier_scour.csv", delimiter=",", encoding="utf-8-sig")
    width, velocity, _, depth, _, scour = feet.T * 0.3048
    onset = np.log([law.onset_velocity(a, d50) for a, d50 in zip(width, feet[:, 4])])
    for name, soil in (("Width alone", law.Soil()), ("With d50", law.Soil(onset=onset))):
        full = law.flow_effect(width, depth, np.maximum(velocity, 0.01), 0.0, soil).full
        print(
            f"USGS, {len(full)} piers. {name}: the prior's full hole is out by "
            f"{abs(full - scour).mean():.2f} m, and over 0.3 m short at "
            f"{np.mean(scour - full > 0.3):.1%}"
        )
    return None


def ten_years():
    """Half-hourly sonar with 3 cm of noise, and four floods a year. Then the cost of a step."""
    river = Floods(0, 0.0, 2190 * HOUR_S)
    pier, rng = Pier(0, 0.0, river), random.Random(0)
    runner, sizes, misses, spent = make_runner(2.0, value="y", critical_depth=5.0), [], [], 0.0
    alarms, worst_deepest = 0, 0.0
    for k in range(10 * 17520):
        (h, v), z = river(k * 1800.0), pier.scour_m(k * 1800.0)
        values = {"y": z + rng.gauss(0, 0.03), "h": h, "v": v * rng.gauss(1, 0.02)}
        began = time.process_time()
        more = runner.step(START_S + k * 1800, values, True).more
        spent += time.process_time() - began
        misses.append((abs(more["estimate"] - z), more["estimate_sd"]))
        worst_deepest = max(worst_deepest, abs(more["deepest"] - pier.deepest_m(k * 1800.0)))
        alarms += any(runner.conditions())
        if k % 17520 == 17519:
            sizes.append(round(len(json.dumps(runner.save())) / 1000, 1))
    miss, sd = np.array(misses).T
    print(
        f"\nState in kB, by year: {sizes}; {runner.monitor.hole.steps / k:.1%} of steps were full"
    )
    print(f"Error {miss.mean():.4f} m, {np.mean(miss <= 1.96 * sd):.1%} in band; ", end="")
    print(f"deepest within {worst_deepest:.2f} m; {alarms} readings under an alarm")
    step_cost(runner, spent / k)


def step_cost(trained, mean_s):
    points = trained.monitor.hole.rates.learned
    kernel = ConstantKernel() * RBF([1.0] * 3) + WhiteKernel()
    peer = GaussianProcessRegressor(kernel, optimizer=None).fit(points[:, :3], points[:, 4])
    case, particles = pier_case(0), np.random.default_rng(0).random((100, 3))
    kinds = {
        "full step": {},
        "with a remote critical depth": {"critical_depth": 5},
        "with a critical depth that is passed": {"critical_depth": 0.8 * case.deepest[-1]},
    }
    times = {name: [] for name in ("peer", *kinds)}
    for name, keys in [*kinds.items()] * 5:
        runner = make_runner(case.width, value="y", **keys)
        hole = runner.monitor.hole
        hole.rates.restore(trained.monitor.hole.rates.save())
        for t, y, (h, v) in zip(case.t.tolist(), sounded(case).tolist(), case.flow.tolist()):
            steps, began = hole.steps, time.process_time()
            runner.step(START_S + t, {"y": y, "h": h, "v": v}, True)
            if hole.steps > steps:
                times[name].append(time.process_time() - began)
            if t % 12000 == 0:
                for _ in range(10):
                    began = time.process_time()
                    peer.predict(particles, return_std=True)
                    times["peer"].append(time.process_time() - began)
    peer_s = np.mean(times.pop("peer"))
    print(f"scikit-learn predicts 100 points from {len(points)} in {peer_s * 1e6:.0f} µs. Ratios:")
    for name, each in {"mean step of the ten years": [mean_s], **times}.items():
        print(f"  {name}: {np.mean(each) / peer_s:.2f}")


if __name__ == "__main__":
    simulated = tracking, outages, wrong_tables, tags, warnings, faults, flow_forecasts, ten_years
    for section in (*simulated, field_data):
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            section()
