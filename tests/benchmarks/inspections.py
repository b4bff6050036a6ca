"""Condition forecasts: the paper's network, Ontario's bridges, and networks of other kinds."""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from agent.filters.condition.arrays import ARRAYS
from agent.filters.condition.fit import fit
from agent.filters.condition.outlook import BAND_SDS, forecast
from agent.inspections.inventory import gather
from sim.inspections import BEST, FIRST_YEAR, WORST, make_network
from tests.conftest import SHARED
from tests.networks import KINDS, forecasts, make, ontario, scores

HORIZONS = (1, 5, 10)
PEAK = """
import re, sys
from agent.cli import main
main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr)
"""


def rows_of(network, chosen=slice(None)):
    element, year, rating, inspector = (column[chosen].tolist() for column in network[:4])
    return zip(map(str, element), year, rating, map(str, inspector))


def timed_fit(inventory, plain=False):
    started = time.process_time()
    model = fit(inventory.records, inventory.scale(WORST, BEST), inventory.inspectors, plain)
    return model, time.process_time() - started


def filterpy_pass_s(network):
    """The filter alone: no transformation, truncation, smoother or likelihood."""
    from filterpy.kalman import KalmanFilter

    histories = {}
    for element, year, rating, _ in rows_of(network):
        histories.setdefault(element, {})[year] = rating
    kf = KalmanFilter(3, 1)
    kf.F, kf.H = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]]), np.array([[1.0, 0, 0]])
    started = time.process_time()
    for history in histories.values():
        kf.x, kf.P = np.array([[70.0], [0], [0]]), np.eye(3)
        for year in range(min(history), max(history) + 1):
            kf.predict()
            if year in history:
                kf.update(history[year])
    return time.process_time() - started


def held_out(network, plain):
    """Fitted on four fifths. Errors are in the unbounded space, in points of the scale."""
    kept = network.element % 5 != 0
    model, _ = timed_fit(gather(rows_of(network, kept)), plain)
    inventory, half = gather(rows_of(network, ~kept)), model.scale.half
    followed = inventory.follow(model)
    found = [model.sigma(str(i)) for i in range(len(network.sigmas))]
    name = "--plain" if plain else "default"
    print(
        f"\n{name}: n = {model.n}; sigma_w = {model.parameters.sigma_w * half:.4f}; "
        f"inspectors' sigmas correlate at {np.corrcoef(found, network.sigmas)[0, 1]:.3f}\n"
    )
    print("| Years | Condition | In band | Speed | In band | Acceleration | In band |")
    print("|---" * 7 + "|")
    element = np.array(inventory.elements, int)[inventory.records.element[followed.last]]
    year = inventory.records.year[followed.last].astype(int) - FIRST_YEAR
    for ahead in HORIZONS:
        s = forecast(ARRAYS, model.parameters, followed.filtered(followed.last), float(ahead))
        means = model.scale.outward(s.x), s.v * half, s.a * half
        cells = []
        for i, (mean, variance) in enumerate(zip(means, (s.xx, s.vv, s.aa))):
            error = mean - network.truth[element, year + ahead, i]
            inside = np.mean(abs(error) < BAND_SDS * half * np.sqrt(variance))
            cells += [f"{np.sqrt(np.mean(error**2)):.3g}", f"{inside:.1%}"]
        print(f"| {ahead} | {' | '.join(cells)} |", flush=True)


def cost(elements):
    """Of the whole command, with its reading and printing."""
    import resource

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "ratings.csv"
        with path.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(("element", "year", "rating", "inspector"))
            writer.writerows(
                (e, y, f"{r:.2f}", i) for e, y, r, i in rows_of(make_network(elements))
            )
        flags = [f"--{name}={name}" for name in ("element", "rating", "inspector")]
        command = [sys.executable, "-c", PEAK, "condition", path, *flags, "--scale", "25", "100"]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        done = subprocess.run(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True
        )
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    print(
        f"command, {elements} elements: {seconds:.1f} s, {int(done.stderr.split()[-1]) >> 10} MiB"
    )


def paper():
    network = make_network()
    held_out(network, plain=False)
    held_out(network, plain=True)


def speed():
    network = make_network()
    peer_s, (model, fit_s) = filterpy_pass_s(network), timed_fit(gather(rows_of(network)))
    found = [model.sigma(str(i)) for i in range(len(network.sigmas))]
    print(
        f"fit {fit_s:.1f} s = {fit_s / peer_s:.1f} filterpy passes of {peer_s:.1f} s; "
        f"n = {model.n}; correlation {np.corrcoef(found, network.sigmas)[0, 1]:.3f}"
    )
    cost(19_879)


def tenfold():
    cost(198_790)


def real():
    if not SHARED.is_dir():
        print("Ontario: the public data sets are not at ../shared/data")
        return
    for plain in (False, True):
        r = ontario(SHARED, plain)
        print(
            f"Ontario{' --plain' * plain}: {r.count} bridges, RMSE {r.rmse:.3f} "
            f"(last rating {r.naive_rmse:.3f}), {r.covered:.1%} in the 90 % band"
        )


def kinds():
    print("| Network | Elements | " + " | ".join(f"{h} y | In band" for h in HORIZONS) + " |")
    print("|---" * 8 + "|")
    for name, kind in KINDS.items():
        for elements in (30, 1000):
            found = []
            for seed in range(10 if elements == 30 else 1):
                made = make(kind, elements, seed)
                table = forecasts(made.rows, *sorted((kind.worst, kind.best)))
                found.append([scores(made, table, ahead) for ahead in HORIZONS])
            cells = [f"{ratio:.2f} | {inside:.0%}" for ratio, inside in np.mean(found, axis=0)]
            print(f"| {name} | {elements} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    for part in (paper, speed, tenfold, real, kinds):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
