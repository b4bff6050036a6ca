"""Ratings and repairs as they are journalled: events of the kind `rating`."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from agent.base.log import log
from agent.base.records import Event
from agent.base.times import EARLIEST_S, LATEST_S
from agent.inspections.saved import scale_problem
from agent.store.reader import Records


class Entry(NamedTuple):
    time_s: float
    seq: int
    doubt: int  # of the clock, if that gave the time
    rating: float | None  # None for a repair alone
    repair: bool  # just before the rating
    by: str


class Filed(NamedTuple):
    element: str
    scale: tuple[float, float]  # worst and best
    entry: Entry


def entry_of(event: Event, fixes: Mapping[int, float]) -> Entry:
    body = event.body
    if body["date_s"] is not None:
        time_s, doubt = float(body["date_s"]), 0
    elif event.doubt in fixes:
        time_s, doubt = event.time_s + fixes[event.doubt], 0
    else:
        time_s, doubt = event.time_s, event.doubt
    rating = None if body["rating"] is None else float(body["rating"])
    return Entry(time_s, event.seq, doubt, rating, bool(body["repair"]), str(body["by"]))


def read_entries(stores: Iterable[Records]) -> list[Filed]:
    """All of one station's that stand. A restored journal repeats some, which count once."""
    found: dict[tuple[int, float], Filed] = {}
    withdrawn = set()
    for store in stores:
        fixes, own = store.clock_fixes(), {}
        for event in store.events(kind="rating"):
            own[event.seq] = key = event.seq, event.time_s
            try:
                if "withdraws" in event.body:
                    withdrawn.add(own.get(event.body["withdraws"]))
                else:
                    found[key] = _filed(event, fixes)
            except (KeyError, TypeError, ValueError, OverflowError) as error:
                log(f"rating {event.seq} cannot be read, and is left out: {error!r}")
    return [filed for key, filed in found.items() if key not in withdrawn]


def _filed(event: Event, fixes: Mapping[int, float]) -> Filed:
    entry, (worst, best) = entry_of(event, fixes), map(float, event.body["scale"])
    rating = worst if entry.rating is None else entry.rating
    on_scale = min(worst, best) <= rating <= max(worst, best) and not scale_problem([worst, best])
    if not (on_scale and EARLIEST_S <= entry.time_s < LATEST_S):
        raise ValueError("it is out of range")
    return Filed(str(event.body["element"]), (worst, best), entry)


def records_of(entry: Entry) -> list[float]:
    """As the filter takes it: NaN for a repair, then the rating."""
    return [math.nan] * entry.repair + ([] if entry.rating is None else [entry.rating])
