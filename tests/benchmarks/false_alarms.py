"""False alarms on healthy simulated channels, and how soon real damage is found."""

import copy
from multiprocessing import Pool
from statistics import median

from tests.series import (
    DAY_S,
    added,
    bridge_rows,
    count_false_alarms,
    feed,
    make_runner,
    plain_rows,
)

CHANNELS = {
    "Bridge, deck thermometer": lambda *a: (1, bridge_rows(*a)),
    "Bridge, air thermometer": lambda *a: (1, bridge_rows(*a, "air_temperature")),
    "Bridge, no thermometer": lambda *a: (0, bridge_rows(*a, None)),
    "White noise": lambda *a: (0, plain_rows(*a)),
    "AR(1) residual": lambda *a: (0, plain_rows(*a, 3.0, max(6 * 3600, 5 * a[1]))),
    "Student's t, 3 degrees": lambda *a: (0, plain_rows(*a, 1.0, dof=3)),
}
# Interval, readings for each seed, seeds, and false alarms a year as set.
SAMPLINGS = {
    "1 min": (60, 131_500, 4, 6.0),
    "1 h": (3600, 17_500, 5, 1.0),
    "1 d": (DAY_S, 3650, 4, 0.5),
}


def count(case):
    name, (step_s, readings, seeds, rate) = case
    alarms = allowed = 0
    for seed in range(100, 100 + seeds):
        inputs, rows = CHANNELS[name](seed, step_s, readings)
        found, years = count_false_alarms(make_runner(inputs, false_alarms_per_year=rate), rows)
        alarms, allowed = alarms + found, allowed + rate * years
    return f"{alarms} of {allowed:.1f}"


def delays(history_days):
    """Hours until damage is found, at hourly sampling and default settings; median of 5 seeds."""
    split, found = 24 * history_days, {}
    for seed in range(200, 205):
        rows, runner = list(bridge_rows(seed, 3600, split + 1440)), make_runner(1)
        feed(runner, rows[:split])
        runner.rebaseline()
        for name, change in DAMAGE.items():
            steps = feed(copy.deepcopy(runner), added(rows[split:], change))
            found.setdefault(name, []).append(
                next((i for i, s in enumerate(steps) if s.alarms), 1e9)
            )
    return ["over 1440" if median(hours) > 1440 else str(median(hours)) for hours in found.values()]


DAMAGE = {
    "Step, 5 µε": lambda i, t: 5,
    "Step, 10 µε": lambda i, t: 10,
    "Drift, 0.3 µε a day": lambda i, t: 0.3 * i / 24,
    "Drift, 1 µε a day": lambda i, t: i / 24,
    "Drift, 5 µε a day": lambda i, t: 5 * i / 24,
}

if __name__ == "__main__":
    with Pool(2) as pool:
        print("| History |", " | ".join(DAMAGE), "|\n" + "|---" * 6 + "|")
        for days, cells in zip((14, 60, 365), pool.map(delays, (14, 60, 365))):
            print(f"| {days} days |", " | ".join(cells), "|", flush=True)
        print("\n| Channel |", " | ".join(SAMPLINGS), "|\n|---|---|---|---|")
        cells = pool.imap(count, [(name, s) for name in CHANNELS for s in SAMPLINGS.values()])
        for name in CHANNELS:
            print(f"| {name} |", " | ".join(next(cells) for _ in SAMPLINGS), "|", flush=True)
