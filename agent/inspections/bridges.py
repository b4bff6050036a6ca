"""Elements rolled up to their bridges: each bridge gets the row of its worst element."""

from collections.abc import Iterator

import numpy as np

from agent.filters.condition.arrays import Array
from agent.filters.condition.rows import Estimates
from agent.filters.condition.scale import Scale
from agent.inspections.inventory import Inventory
from agent.inspections.results import Block, yearly

_BLOCK = 8000


def _numbers(inventory: Inventory) -> tuple[Array, dict[str, int]]:
    """The bridges' names in the order of first mention, and each element's place among them."""
    places: dict[str, int] = {}
    own = [places.setdefault(bridge, len(places)) for bridge in inventory.bridges]
    return np.array(list(places), object), dict(zip(inventory.elements, own, strict=True))


def ranked_bridges(inventory: Inventory, ranked: Block) -> Block:
    """`ranked` has the worst elements first."""
    names, places = _numbers(inventory)
    own = np.array([places[element] for element in ranked["element"]])
    first = np.sort(np.unique(own, return_index=True)[1])
    rest = {key: column[first] for key, column in ranked.items() if key != "rank"}
    return {"rank": np.arange(1, len(first) + 1), "bridge": names[own[first]], **rest}


def yearly_bridges(
    inventory: Inventory, scale: Scale, followed: Estimates, ahead: int, threshold: float | None
) -> Iterator[Block]:
    """The element in the worst condition, with the highest chance that any element has.

    Every element is forecast as far as the bridge's last rated one, so that none drops out.
    """
    names, places = _numbers(inventory)
    records, starts = inventory.records, inventory.records.spans()[0]
    own = np.array(list(places.values()))[records.element[starts]]
    rated = records.year[records.last_ratings()].astype(int)
    first, last = np.full(len(names), rated.max() + ahead + 1), np.zeros(len(names), int)
    np.minimum.at(first, own, records.year[starts].astype(int))
    np.maximum.at(last, own, rated + ahead)
    lengths = np.maximum(last - first + 1, 0)
    origin = np.cumsum(lengths) - lengths - first
    worst, chance = np.full(lengths.sum(), np.inf), np.zeros(lengths.sum())
    table: Block = {"bridge": np.repeat(names, lengths)}
    for block in yearly(inventory, followed, last[own] - rated, threshold):
        row = origin[[places[element] for element in block["element"]]] + block["year"]
        condition = scale.inward(block["condition"])
        np.minimum.at(worst, row, condition)
        np.maximum.at(chance, row, block.get("chance", 0.0))
        wins = np.flatnonzero(condition == worst[row])
        wins = wins[np.unique(row[wins], return_index=True)[1]]
        for key, column in block.items():
            if key not in table:
                table[key] = np.empty(len(worst), column.dtype)
            table[key][row[wins]] = column[wins]
    if threshold is not None:
        table["chance"] = chance
    for at in range(0, len(worst), _BLOCK):
        yield {key: column[at : at + _BLOCK] for key, column in table.items()}
