"""Follows what stations' events mean: alarms' states, true times, and who must be told."""

import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress

from agent.alarms.message import Message, describe
from agent.alarms.table import ALARM_KEYS
from agent.base.errors import UNREADABLE
from agent.base.records import Event
from agent.collector.database import Session
from agent.collector.stores import ReceivedStore, clock_fixes, plain
from agent.notify.message import wanted
from agent.notify.settings import NotifySettings
from agent.sync.batch import EventRow

_LONGEST_FIX_S = 1e10
# A copied journal is sent again under a new store id. Its old alarms must page nobody twice.
_SEEN = """SELECT 1 FROM stores JOIN events ON events.store = stores.id
    WHERE station = ? AND stores.id <> ? AND seq = ? AND time_ms = ? AND body = ?"""

log = logging.getLogger(__name__)


def add_events(
    db: Session,
    received: ReceivedStore,
    rows: Sequence[EventRow],
    notify: Mapping[str, NotifySettings],
) -> list[Message]:
    """Stores new events. Returns the alarms' changes that are news."""
    db.append("events", [(received.id, *row) for row in rows])
    news = []
    for row in sorted(rows, key=lambda row: row.kind != "clock"):
        try:
            event = Event(row.seq, row.time_ms / 1000, row.doubt, row.kind, json.loads(row.body))
            if event.kind == "clock" and event.body["fixes"]:
                _fix_clock(db, received.id, event.body["fixes"], float(event.body["by_s"]))
            elif event.kind == "alarm" and (message := _change_alarm(db, received, event)):
                seen = db.row(_SEEN, received.station, received.id, row.seq, row.time_ms, row.body)
                news += [] if seen else [message]
        except UNREADABLE as error:
            log.warning("%s: event %d cannot be read: %r", received.station, row.seq, error)
    if any(row.kind in ("alarm", "lost") for row in rows):
        _follow_restores(db, received.id)
    for message in news:
        for name, target in notify.items():
            if wanted(message, target):
                db.run("INSERT INTO outbox (target, body) VALUES (?, ?)", name, json.dumps(message))
    return news


def _follow_restores(db: Session, store: int) -> None:
    """A restored station knows nothing of the changes since its backup, and will never end them.

    They stay in the history, but no longer say which alarms are open.
    """
    query = "SELECT seq, body FROM events WHERE store = ? AND kind = 'lost' AND body LIKE ?"
    left: list[tuple[int, int]] = []  # newest first
    for seq, body in sorted(db.rows(query, store, '%"restored":true%'), reverse=True):
        with suppress(*UNREADABLE):
            first = int(json.loads(body)["first"])
            if 0 < first <= seq and (not left or seq < left[-1][0]):
                left.append((first, seq))
    if left:
        db.run("DELETE FROM alarm_states WHERE store = ?", store)
        db.run(
            "INSERT INTO alarm_states SELECT store, alarm, max(seq) FROM alarm_changes WHERE "
            f"store = ?{' AND seq NOT BETWEEN ? AND ?' * len(left)} GROUP BY store, alarm",
            store,
            *(edge for edges in left for edge in edges),
        )


def _fix_clock(db: Session, store: int, doubt: int, by_s: float) -> None:
    if not (type(doubt) is int and 0 < doubt < 1 << 62 and abs(by_s) < _LONGEST_FIX_S):
        raise ValueError("the correction is out of range")
    db.run("INSERT INTO clock_fixes VALUES (?, ?, ?) ON CONFLICT DO NOTHING", store, doubt, by_s)
    for table in ("samples", "alarm_changes"):
        change = f"UPDATE {table} SET time_s = round((time_s + ?) * 1000) / 1000, doubt = 0"
        db.run(f"{change} WHERE store = ? AND doubt = ? AND doubt <> 0", by_s, store, doubt)


def _change_alarm(db: Session, received: ReceivedStore, event: Event) -> Message | None:
    """None if a later change came first, as when a new alarm overtakes a backlog."""
    fixes = clock_fixes(db, received.id) if event.doubt else {}
    message, alarm = (
        describe(received.station, received.store_id, event, fixes),
        ALARM_KEYS.load(event.body),
    )
    for key in ("alarm", "action", "severity", "text", "by", "note"):
        message[key] = plain(message[key])
    name = message["alarm"][:200]
    when = event.time_s + fixes.get(event.doubt, 0.0), 0 if event.doubt in fixes else event.doubt
    what = name, message["action"], message["severity"], alarm.state, message["text"]
    db.append(
        "alarm_changes", [(received.id, event.seq, *when, *what, message["by"], message["note"])]
    )
    latest = db.run(
        "INSERT INTO alarm_states VALUES (?, ?, ?) ON CONFLICT (store, alarm) "
        "DO UPDATE SET seq = excluded.seq WHERE alarm_states.seq < excluded.seq",
        received.id,
        name,
        event.seq,
    ).rowcount
    return message if latest else None
