"""The collector's own alarm, for a station that has not called when it said it would."""

import json
from collections.abc import Mapping

from agent.alarms.message import Message
from agent.alarms.table import ALARM_KEYS, Alarm, Change
from agent.base.times import format_time
from agent.collector.alarms import add_events
from agent.collector.database import Session
from agent.collector.stores import OWN_STORE, open_received
from agent.notify.settings import NotifySettings
from agent.sync.batch import EventRow

_GRACE_S = 900.0  # the longest that a station backs off
_LATEST = """SELECT seq, body FROM events WHERE store =
    (SELECT id FROM stores WHERE station = ? AND store_id = ?) ORDER BY seq DESC LIMIT 1"""


def deadline_s(contact_s: float | None, next_s: float, silent_after_s: float | None) -> float:
    """A station that has only ever sent bundles has promised nothing."""
    allowed_s = silent_after_s or (next_s and 2 * next_s + _GRACE_S)
    return contact_s + allowed_s if contact_s and allowed_s else float("inf")


def follow_silence(
    db: Session,
    station: str,
    silent_since_s: float | None,
    now_s: float,
    notify: Mapping[str, NotifySettings],
) -> list[Message]:
    """Raises the alarm, or for None clears it. The caller holds the station's lock."""
    seq, body = db.row(_LATEST, station, OWN_STORE) or (0, None)
    old = ALARM_KEYS.load(json.loads(body)) if body else None
    if old and old.active and silent_since_s is None:
        # Nobody acknowledges at a collector, so it ends by itself.
        change = Change("cleared", old._replace(active=False, acknowledged=True, cleared_s=now_s))
    elif silent_since_s is not None and not (old and old.active):
        text = f"nothing has come from {station} since {format_time(int(silent_since_s))}"
        change = Change("raised", Alarm("collector", "stale", "warning", text, now_s))
    else:
        return []
    row = EventRow(seq + 1, round(now_s * 1000), 0, "alarm", json.dumps(change.body()))
    return add_events(db, open_received(db, station, OWN_STORE), [row], notify)
