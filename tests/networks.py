"""Networks that obey none of the condition model's equations, on the scales that owners use."""

import csv
from typing import NamedTuple

import numpy as np

from agent.filters.condition.fit import fit
from agent.inspections.inventory import gather
from agent.inspections.results import yearly

AHEAD = 10


class Kind(NamedTuple):
    worst: float
    best: float
    step: float
    decay: str  # straight, bending, slowing, or jumps (a gamma process)
    sigma: float  # of the middle inspector, as a share of the scale
    inspectors: int = 0  # named in the file; without, twelve go unnamed
    repairs: float = 0.0  # a year, for elements in the worse two thirds
    gaps: tuple = (2, 3)
    ratings: tuple = (3, 7)


KINDS = {
    "25-100, inspectors": Kind(25, 100, 0.1, "bending", 0.04, inspectors=12),
    "0-100, straight": Kind(0, 100, 1, "straight", 0.03),
    "0-100, repairs": Kind(0, 100, 1, "straight", 0.025, inspectors=12, repairs=0.04),
    "0-100, jumps": Kind(0, 100, 0.1, "jumps", 0.015, repairs=0.02),
    "0-9, yearly": Kind(0, 9, 1, "slowing", 0.03, repairs=0.02, gaps=(1, 2), ratings=(8, 16)),
    "0-9, inspectors": Kind(0, 9, 1, "bending", 0.055, inspectors=12),
    "1-5, high is bad": Kind(5, 1, 1, "straight", 0.08, repairs=0.02, gaps=(0, 4)),
}


class Made(NamedTuple):
    rows: list  # element, year, rating, inspector
    truth: dict  # (element, year) -> condition, to AHEAD years past the last rating
    later: dict  # (element, year) -> a further rating, for the years past the last
    repaired: set  # (element, year)


def make(kind, elements, seed):
    rng = np.random.default_rng(seed)
    sigmas = kind.sigma * rng.uniform(0.4, 1.6, kind.inspectors or 12)
    length, made = kind.best - kind.worst, Made([], {}, {}, set())

    def rate(health):
        who = rng.integers(len(sigmas))
        seen = kind.worst + length * np.clip(health + rng.normal(0, sigmas[who]), 0, 1)
        rating = round(float(round(seen / kind.step) * kind.step), 6)
        return rating, f"I{who}" if kind.inspectors else ""

    for number in range(elements):
        name, count = f"E{number}", rng.integers(kind.ratings[0], kind.ratings[1] + 1)
        years = 1985 + np.cumsum(rng.integers(kind.gaps[0], kind.gaps[1] + 1, count))
        health, speed = rng.uniform(0.6, 1.0), rng.lognormal(np.log(0.009), 0.5)
        bend = rng.uniform(0, 0.0008)
        for year in range(years[0], years[-1] + AHEAD + 1):
            if years[0] < year <= years[-1] and health < 0.67 and rng.random() < kind.repairs:
                health = min(1.0, health + rng.uniform(0.2, 0.5))
                made.repaired.add((name, year))
            made.truth[name, year] = kind.worst + length * health
            made.rows.extend((name, year, *rate(health)) for _ in range(np.sum(years == year)))
            if year > years[-1]:
                made.later[name, year] = rate(health)[0]
            speed += bend * (kind.decay == "bending")
            loss = {"slowing": 1.5 * speed * health**2, "jumps": rng.gamma(0.3, speed / 0.3)}
            health = max(0.0, health - loss.get(kind.decay, speed))
    return made


def forecasts(rows, worst, best, plain=False, ahead=AHEAD):
    """(element, year) -> that row of `gaugehouse condition`."""
    inventory, table = gather(rows), {}
    model = fit(inventory.records, inventory.scale(worst, best), inventory.inspectors, plain)
    for block in yearly(inventory, inventory.follow(model), ahead):
        for cells in zip(*(column.tolist() for column in block.values())):
            table[cells[:2]] = dict(zip(block, cells))
    return table


def scores(made, table, ahead):
    """The RMSE as a share of that of repeating the last rating, and the share in the band."""
    errors = []
    for name, year, rating, _ in {row[0]: row for row in made.rows}.values():
        row, truth = table[name, year + ahead], made.truth[name, year + ahead]
        errors.append(
            (row["condition"] - truth, rating - truth, row["low"] <= truth <= row["high"])
        )
    ours, naive, inside = np.mean(np.square(errors), axis=0)
    return (ours / naive) ** 0.5, inside


class Scored(NamedTuple):
    count: int
    rmse: float
    naive_rmse: float
    covered: float


def ontario(shared, plain=False):
    """Each bridge's last rating is removed, and is scored if it is the fourth or later and rose
    by 5 at most.
    """
    histories = {}
    with open(shared / "inspection" / "ontario_long.csv", newline="") as file:
        for bridge, year, rating in list(csv.reader(file))[1:]:
            histories.setdefault(bridge, []).append((int(year), float(rating)))
    histories = {bridge: sorted(history) for bridge, history in histories.items()}
    rows = [(bridge, *rated, "") for bridge, h in histories.items() for rated in h[:-1]]
    table, errors = forecasts(rows, 0, 100, plain, 13), []
    for bridge, history in histories.items():
        if len(history) >= 4 and history[-1][1] - history[-2][1] <= 5:
            row, (_, before), (_, last) = table[bridge, history[-1][0]], *history[-2:]
            error = row["condition"] - last
            errors.append((error, before - last, abs(error) < 1.645 * row["rating_sd"]))
    ours, naive, inside = np.mean(np.square(errors), axis=0)
    return Scored(len(errors), ours**0.5, naive**0.5, inside)
