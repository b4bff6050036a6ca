"""The DLM on the Nibelungen bridge's real strain, with steps and spikes added."""

import copy
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from agent.base.times import parse_time
from agent.tables.series import open_series
from tests.conftest import SHARED
from tests.series import added, feed, make_runner, raisings

STRAINS = ("E_plus_080DU_HSN-o-_Avg1", "E_plus_080DU_HSN-u-_Avg1")
TEMPERATURES = [f"E_plus_040TU_{place}-_Avg1" for place in ("HS--o", "HSN-m", "HSS-m", "HS--u")]


class Result(NamedTuple):
    mae: float
    naive_mae: float
    rmse: float
    naive_rmse: float
    covered: float
    alarms: int
    caught: float  # share of steps, within six readings
    stayed: float  # to the end of the file
    spikes_ignored: float


def nibelungen(column, onsets, temperatures=TEMPERATURES):
    with open_series([str(SHARED / "bridge" / "nibelungen.csv")]) as series:
        columns = [series.column(name, "") for name in (column, *temperatures)]
        rows = [(row.time_s, *row.values) for row in series.rows(columns)]
    y = np.array([row[1] for row in rows])
    split = sum(row[0] < parse_time("2023-08-25") for row in rows)
    runner = make_runner(len(temperatures))
    history = [SimpleNamespace(time_s=row[0], values=row[1:]) for row in rows[:split]]
    runner.start(runner.model.tune(runner.entry.settings, lambda: history))
    runner.monitor.training = True
    feed(runner, rows[:split])
    runner.monitor.finish_training()
    later, steps, trials = rows[split:], [], []
    for number, onset in enumerate(onsets):
        steps += feed(runner, later[len(steps) : onset])
        size = (-1) ** number * y.std() / 4
        stepped = feed(copy.deepcopy(runner), added(later[onset:], lambda i, t, s=size: s))
        spike = added(later[onset : onset + 100], lambda i, t, s=size: 4 * s * (i == 0))
        quiet = not any(s.alarms for s in feed(copy.deepcopy(runner), spike))
        trials.append((bool(stepped[5].alarms), all(s.alarms for s in stepped[5:]), quiet))
    steps += feed(runner, later[len(steps) :])
    e, naive = np.array([s.y - s.forecast for s in steps]), np.diff(y)[split - 1 :]
    return Result(
        *(np.mean(abs(e)), np.mean(abs(naive)), np.sqrt(np.mean(e**2)), np.sqrt(np.mean(naive**2))),
        np.mean(abs(e) < 1.645 * np.array([s.sd for s in steps])),
        raisings(steps),
        *np.mean(trials, axis=0),
    )


if __name__ == "__main__":
    print("| Column | Thermometers | MAE ÷ last | RMSE ÷ last | In 90 % band | Alarms ", end="")
    print("| Steps caught | Stayed | Spikes ignored |\n" + "|---" * 9 + "|")
    for name in STRAINS:
        for used in (TEMPERATURES, TEMPERATURES[:1], []):
            r = nibelungen(name, range(5, 2400, 60), used)
            print(
                f"| {name[13:18]} | {len(used)} | {r.mae / r.naive_mae:.2f} "
                f"| {r.rmse / r.naive_rmse:.2f} | {r.covered:.1%} | {r.alarms} | {r.caught:.0%} "
                f"| {r.stayed:.0%} | {r.spikes_ignored:.0%} |",
                flush=True,
            )
