"""A collector's stations, their stores and their open alarms."""

import json
from contextlib import suppress

from agent.alarms.table import ALARM_KEYS, Alarm
from agent.base.errors import UNREADABLE, UserError, nearest
from agent.collector.collected import Collected
from agent.collector.database import Session
from agent.collector.stores import OWN_STORE


def station_names(db: Session, only: str | None) -> list[str]:
    names = sorted(name for (name,) in db.rows("SELECT station FROM enrolled"))
    if only is not None and only not in names:
        raise UserError(f"--station: there is no station {only!r}; {nearest(only, names)}")
    return names if only is None else [only]


def stores_of(db: Session, station: str, present: bool = False) -> list[Collected]:
    """In the order of their first arrival. `present` leaves out cards that were replaced."""
    query = """SELECT id, store_id, store FROM stores
        JOIN enrolled ON enrolled.station = stores.station WHERE stores.station = ? ORDER BY id"""
    return [
        Collected(db, id_)
        for id_, store_id, current in db.rows(query, station)
        if not present or id_ == current or store_id == OWN_STORE
    ]


def open_alarms(db: Session, station: str) -> list[Alarm]:
    stores = stores_of(db, station, present=True)
    return list({n: alarm for store in stores for n, alarm in _alarms(store).items()}.values())


def _alarms(store: Collected) -> dict[str, Alarm]:
    query = """SELECT body FROM alarm_states a
        JOIN events e ON e.store = a.store AND e.seq = a.seq WHERE a.store = ?"""
    fixes, found = store.clock_fixes(), {}
    for (body,) in store.query(query, store.key):
        with suppress(*UNREADABLE):
            alarm = ALARM_KEYS.load(json.loads(body))
            raised_s = alarm.raised_s + fixes.get(alarm.doubt, 0.0)
            if not alarm.finished:
                found[alarm.name] = alarm._replace(raised_s=raised_s)
    return found
