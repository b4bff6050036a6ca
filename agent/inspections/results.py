"""The tables that `condition` prints. Each comes as blocks of named columns."""

from collections.abc import Iterator

import numpy as np

from agent.base.stored import StoredKeys
from agent.filters.condition.arrays import ARRAYS, Array
from agent.filters.condition.model import Model
from agent.filters.condition.outlook import Reading, forecast, reach, read
from agent.filters.condition.yearly import YearlyEstimates
from agent.inspections.inventory import Inventory

Block = dict[str, Array]
REPAIRS = np.array(["", "detected", "reported"], object)
_READING = StoredKeys(
    Reading,
    *("condition", "sd", "speed", "rating_sd", "speed_sd", "low", "high"),
    *("acceleration", "acceleration_sd"),
)


def yearly(inventory: Inventory, followed: YearlyEstimates, ahead: int) -> Iterator[Block]:
    names = np.array(inventory.elements, object)
    for years in followed.years(ahead):
        yield {
            "element": names[years.element],
            "year": years.year,
            "rating": years.rating,
            **_READING.dump(years.reading),
            "repair": REPAIRS[years.repair],
        }


def ranking(
    inventory: Inventory, model: Model, followed: YearlyEstimates, threshold: float
) -> Iterator[Block]:
    """The soonest first, and of those that are there already, the worst."""
    records, last = inventory.records, followed.last
    state, since = followed.filtered(last), records.year[last]
    now = read(ARRAYS, model, forecast(ARRAYS, model.parameters, state, 0.0))
    ahead = reach(ARRAYS, model, state, threshold)
    rated = np.maximum.accumulate(np.where(inventory.rated(), np.arange(len(records.year)), 0))[
        last
    ]
    there = ahead.likely == 0
    when = np.where(there, -np.inf, since + ahead.likely)
    order = np.lexsort((model.scale.inward(now.condition), when))
    block = {
        "element": np.array(inventory.elements, object)[records.element[last]],
        "reach_year": np.round(since + ahead.likely, 1),
        "earliest": np.round(since + ahead.earliest, 1),
        "latest": np.round(since + ahead.latest, 1),
        "reached": there.astype(int),
        "year": records.year[rated].astype(int),
        "rating": records.rating[rated],
        "condition": now.condition,
        "sd": now.sd,
        "speed": now.speed,
    }
    yield {"rank": np.arange(1, len(order) + 1), **{k: v[order] for k, v in block.items()}}


def inspectors(inventory: Inventory, model: Model) -> Iterator[Block]:
    names = inventory.inspectors
    order = sorted(range(len(names)), key=names.__getitem__)
    sigmas = np.array([model.sigma(name) for name in names]) * abs(model.scale.half)
    yield {
        "inspector": np.array(names, object)[order],
        "sigma": sigmas[order],
        "ratings": np.bincount(
            inventory.records.inspector[inventory.rated()], minlength=len(names)
        )[order],
    }
