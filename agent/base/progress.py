"""Progress bars on standard error. None appears before the work has proved long."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")
QUIET_S = 2.0


def bar(label: str, unit: str, items: Iterable[Any] | None = None, total: int | None = None) -> Any:
    """To iterate over, or without `items` to enter and `update`."""
    return _tqdm(iterable=items, desc=label, unit=unit, total=total, delay=QUIET_S)


def weighed(
    steps: Iterable[tuple[int, T]], total: int | None, label: str, unit: str
) -> Iterator[T]:
    """Yields the item of each (amount, item). Short work does not even import tqdm."""
    remaining = iter(steps)
    started, done = time.monotonic(), 0
    for amount, item in remaining:
        yield item
        done += amount
        if time.monotonic() - started > QUIET_S and done != total:
            break
    else:
        return
    with _tqdm(desc=label, total=total, initial=done, unit=unit, unit_scale=True) as shown:
        for amount, item in remaining:
            yield item
            shown.update(amount)


def _tqdm(**options: Any) -> Any:
    from tqdm import tqdm

    # A log keeps every redraw, so it gets few.
    return tqdm(leave=False, mininterval=0.2 if sys.stderr.isatty() else 10.0, **options)


def progress(rows: Iterable[T], what: str, total: int) -> Iterable[T]:
    shown: Iterable[T] = bar(what, " rows", rows, total)
    return shown
