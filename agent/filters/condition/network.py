"""A network's records, laid out so that all elements take their k-th record in one step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent.filters.condition.arrays import ARRAYS, Array
from agent.filters.condition.kalman import State
from agent.filters.condition.scale import FINEST_STEP, UNBOUNDED, Scale, interval

_FIRST_YEAR = 1000


class Records(NamedTuple):
    """In the order of element and time. An element's first record is a rating."""

    element: Array  # numbered from 0
    year: Array  # with its fraction
    rating: Array  # NaN for a reported repair
    inspector: Array  # numbered from 0
    age: Array  # in years; negative where it is not known

    def take(self, chosen: Array | slice) -> "Records":
        return Records(*(column[chosen] for column in self))

    def spans(self) -> tuple[Array, Array]:
        """Each element's first record, and how many it has."""
        starts = np.flatnonzero(np.diff(self.element, prepend=-1))
        return starts, np.diff(starts, append=len(self.element))

    def last_ratings(self) -> Array:
        """Each element's last record that is a rating."""
        places = np.where(np.isnan(self.rating), 0, np.arange(len(self.rating)))
        found: Array = np.maximum.reduceat(places, self.spans()[0])
        return found

    def in_ages(self) -> bool:
        """Whether the times are each element's own ages, and not calendar years."""
        return bool(self.year.max() < _FIRST_YEAR)

    def gaps(self) -> Array:
        """Years since the record before; meaningless for an element's first."""
        return np.diff(self.year, prepend=0.0)


def arrange(element: Array, year: Array, rating: Array, inspector: Array) -> Records:
    """Sorts, with a repair before a rating of the same time. Drops repairs before any rating."""
    records = Records(element, year, rating, inspector, np.full(len(year), -1.0))
    records = records.take(np.lexsort((~np.isnan(rating), year, element)))
    starts, counts = records.spans()
    rated = ~np.isnan(records.rating)
    so_far = np.cumsum(rated)
    return records.take(so_far > np.repeat((so_far - rated)[starts], counts))


def intervals(records: Records, scale: Scale, n: int) -> tuple[Array, Array]:
    """What each record says in the filter's space."""
    rated = ~np.isnan(records.rating)
    grain = scale.half * FINEST_STEP / 10  # bounds the number of different ratings
    places, which = np.unique(
        np.round((records.rating[rated] - scale.worst) / grain), return_inverse=True
    )
    low, high = np.full(len(rated), -UNBOUNDED), np.full(len(rated), UNBOUNDED)
    ends = interval(ARRAYS, scale, scale.worst + places * grain, n)
    low[rated], high[rated] = ends[0][which], ends[1][which]
    return low, high


def rounds(starts: Array, counts: Array, size: int) -> Iterator[list[Array]]:
    """For each block of `size` elements: their first records, their second, and so on.

    The longest come first, so the elements of each round are the first of the round before.
    """
    order = np.argsort(-counts, kind="stable")
    for at in range(0, len(order), size):
        first, many = starts[order[at : at + size]], counts[order[at : at + size]]
        yield [first[many > k] + k for k in range(many[0])]


def first_of(state: State, count: int) -> State:
    return State(*(part[..., :count] for part in np.broadcast_arrays(*state)))
