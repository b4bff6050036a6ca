"""Ratings, forecasts and drifters on public records, and the loop on a simulated flat river.

python -m tests.benchmarks.river_records [PART...]
"""

import random
import sys
from itertools import product
from unittest.mock import patch

import numpy as np

from agent.filters.river import rating
from tests import real_rivers as real
from tests.benchmarks.printing import row
from tests.benchmarks.river import head
from tests.conftest import SHARED

TRIED = {  # the constants that were chosen on these gaugings
    "_EXPONENT": (1.8, 2.1),
    "_EXPONENT_SD": (0.35, 0.6),
    "_BEND_LENGTH": (0.6, 1.0),
    "_BENDS": ((0.04, 0.15), (0.05, 0.25)),
}


def shares(values):
    return [f"{value:.1%}" for value in np.ravel(values)]


def scores(seed=1):
    return np.array([real.between_and_floods(each, seed) for each in real.sites().values()])


def ratings():
    head("River", "Between", "In band", "Power law", "Floods", "In band", "Power law")
    for name, each in zip(real.sites(), chosen := scores()):
        row(name, *shares(each))
    row("Mean", *shares(chosen.mean(axis=0)))
    others = np.mean([scores(seed) for seed in (2, 3, 4, 5)], axis=(0, 1))
    row("Mean, in four other orders", *shares(others))
    trials = []
    for values in product(*TRIED.values()):
        with patch.multiple(rating, **dict(zip(TRIED, values))):
            trials.append(scores())

    def cost(trial, left_out):
        means = np.delete(trial, left_out, axis=0).mean(axis=0)
        return (means[:, 0] / means[:, 2]).sum()

    blind = [min(trials, key=lambda trial: cost(trial, k))[k] for k in range(len(chosen))]
    row("Mean, each with constants chosen on the others", *shares(np.mean(blind, axis=0)))


def thompson():
    rows = [(float(r["depth"]), float(r["q"])) for r in real.read("river/thompson_creek.csv")]
    top, high = np.percentile([stage for stage, _ in rows], (75, 90))
    shape = {"length": 100, "width": 0.6, "side_slope": 2.91, "datum": -0.154, "slope": 0.00041}
    head("Thompson Creek", "Mean error", "Bias", "In band", "Power law", "Its bias")
    for count, (name, keys) in product((8, 40), {"no geometry": {}, "geometry": shape}.items()):
        found = []
        for seed in range(5):
            given = random.Random(seed).sample([r for r in rows if r[0] < top], count)
            found += real.rating_scores(given, [r for r in rows if r[0] >= high], **keys)
        size, bias = np.abs(found).mean(axis=0), np.mean(found, axis=0)
        row(f"{count} gaugings, {name}", *shares([size[0], *bias[:2], size[2], bias[2]]))


def forecasts():
    head("Record", "Hours", "RMSE ÷ held", "Mean error ÷ held", "In band", "In fast rises")
    flows = real.record("river/hydrograph_menomonee.csv", "q")
    inflow = {"gauge": None, "inflow_gauge": "q", "length": 1000, "width": 12, "slope": 0.002}
    alone, helped = real.upstream_scores()
    for name, found in {
        "Menomonee, stage": real.forecast_scores(real.forecaster(), real.menomonee()),
        "Menomonee, discharge": real.forecast_scores(real.forecaster(**inflow), flows, "discharge"),
        "Thompson Creek, stage": real.forecast_scores(
            real.forecaster(), real.record("river/thompson_creek.csv", "depth")
        ),
        "Simulated, by the trend": alone,
        "Simulated, with a gauge 30 km upstream": helped,
    }.items():
        for hours, each in zip(real.LEADS_H, found):
            row(name, hours, f"{each[0]:.2f}", f"{each[1]:.2f}", *shares(each[2:]))


def drifters():
    head("Reach", "Lowest", "Highest", "Median σ", "Band holds 2,800")
    for along, km in [*product(["71"], (5, 7.5, 10, 12.5, 15)), ("63", 10)]:
        flows, sds = real.drifted(along, length=1000 * km)
        figures = (f"{value:,.0f}" for value in (flows.min(), flows.max(), np.median(sds)))
        row(f"{km} km along {along}", *figures, *shares(np.mean(abs(flows - 2800) <= 1.96 * sds)))


def loop():
    head("Loop", "RMSE", "Worst", "In band")
    for on in (False, True):
        errors, sds = real.loop_errors(loop=on)
        rmse = np.sqrt(np.mean(errors**2))
        row(on, *shares([rmse, abs(errors).max(), np.mean(abs(errors) <= 1.96 * sds)]))


if __name__ == "__main__":
    if not SHARED.is_dir():
        print("skipped: the public data sets are not at ../shared/data")
        sys.exit()
    for part in sys.argv[1:] or ("ratings", "thompson", "forecasts", "drifters", "loop"):
        globals()[part]()
