"""How much waits in a journal, and how long its room will last, without reading it all."""

import os
from itertools import pairwise

from agent.base.times import DAY_S
from agent.store.reader import Store, onward
from agent.store.schema import GENERATION, usable_bytes

_RECENT = 200
_ROW_BYTES, _PAGE_SLACK = 28, 1.07  # beyond its values


def count_events(store: Store, after: int, through: int = 1 << 62) -> int:
    query = "SELECT count(*) FROM events WHERE seq > ? AND seq <= ?"
    return int(store.db.execute(query, (after, through)).fetchone()[0])


def count_scans(store: Store, after: int) -> int:
    """From their numbers, which run without gaps between one salvage or restore and the next."""
    db, count, jumps = store.db, 0, store.state("jumps", [])
    if after < (thinned := store.state("events_dropped_through", 0)):  # which left gaps
        query = "SELECT count(*) FROM scans WHERE seq > ? AND seq <= ?"
        count, after = store.query(query, after, thinned)[0][0], thinned
    while first := db.execute("SELECT min(seq) FROM scans WHERE seq > ?", (after,)).fetchone()[0]:
        end = min([(first // GENERATION + 1) * GENERATION, *(j for j in jumps if j > first)])
        after = onward(after, store.query("SELECT max(seq) FROM scans WHERE seq < ?", end)[0][0])
        count += after - first + 1 - count_events(store, first, after)
    return int(count)


def delivered_bytes(store: Store, delivered: int) -> float:
    """The room that can be had without losing anything."""
    total = count_scans(store, 0) if delivered else 0
    return store.used_bytes() * (1 - count_scans(store, delivered) / total) if total else 0.0


def days_left(store: Store, quota_bytes: int, delivered: int) -> float | None:
    """Until an undelivered reading must go, if nothing more is delivered. None if unknown."""
    query = """SELECT time_ms, length(raw) + length(estimates) + length(notes)
        FROM scans ORDER BY seq DESC LIMIT ?"""
    rows = store.query(query, _RECENT)
    rows = [row for row in rows if type(row[0]) is type(row[1]) is int]  # else it is damaged
    steps = sorted(later[0] - earlier[0] for later, earlier in pairwise(rows))
    steps = [step for step in steps if step >= 0]
    # A stop, or a step of the clock, is no part of the usual pace.
    usual = [step for step in steps if step <= 10 * steps[len(steps) * 9 // 10]]
    if not sum(usual):
        return None
    row_bytes = (sum(size for _, size in rows) / len(rows) + _ROW_BYTES) * _PAGE_SLACK
    bytes_a_day = row_bytes * len(usual) / sum(usual) * 1000 * DAY_S
    used, disk = store.used_bytes(), os.statvfs(store.path)
    ceiling = min(
        usable_bytes(quota_bytes), os.path.getsize(store.path) + disk.f_bavail * disk.f_frsize
    )
    room_bytes = max(ceiling - used + delivered_bytes(store, delivered), 0)
    return round(float(room_bytes / bytes_a_day), 2)
