"""Status and alarms from a collector's data: the fleet, or one station of it."""

import time

from agent.base.errors import UNREADABLE
from agent.base.output import say, when
from agent.collector.database import Session
from agent.collector.reader import open_alarms, station_names, stores_of
from agent.operations.alarms import history, listed
from agent.operations.entries import AlarmEntry, ChannelEntry, HistoryEntry, Status
from agent.operations.status import channel_entry
from agent.operations.verdict import severity


def fleet_alarms(db: Session, only: str | None) -> list[AlarmEntry]:
    names = station_names(db, only)
    return [{"station": name, **entry} for name in names for entry in listed(open_alarms(db, name))]


def fleet_history(db: Session, only: str | None, from_s: float) -> list[HistoryEntry]:
    entries: list[HistoryEntry] = []
    for name in station_names(db, only):
        try:
            found = [e for store in stores_of(db, name) for e in history(store, from_s)]
        except UNREADABLE as error:
            say(f"{name} is left out, since it sent an event that cannot be read: {error!r}")
        else:
            entries += [{"station": name, **entry} for entry in found]
    return sorted(entries, key=lambda entry: entry["time"])


def gather_fleet(db: Session, only: str | None) -> list[Status]:
    """One station that is asked for by name comes with its channels."""
    now_s = time.time()
    stations = [_station(db, name, now_s) for name in station_names(db, only)]
    if only:
        stations[0]["channels"] = _channels(db, only, now_s)
    return stations


def _station(db: Session, name: str, now_s: float) -> Status:
    query = """SELECT salt, contact_s, store_id, settled, newest FROM enrolled
        LEFT JOIN stores ON stores.id = store WHERE enrolled.station = ?"""
    salt, contact_s, store_id, settled, newest = db.row(query, name)
    query = """SELECT store_id, first_seq, last_seq, from_s, until_s, cause FROM lost_ranges
        WHERE station = ? ORDER BY from_s, first_seq"""
    keys = ("store_id", "first_seq", "last_seq", "from", "until", "cause")
    lost = [
        (*row[:3], when(row[3]) or None, when(row[4]) or None, row[5])
        for row in db.rows(query, name)
    ]
    alarms = listed(open_alarms(db, name))
    return {
        "station": name,
        "store_id": store_id,
        "revoked": salt is None,
        "verdict": severity(alarms) if contact_s else "unknown",
        "last_contact": when(contact_s) or None,
        "contact_age_s": contact_s and round(max(now_s - contact_s, 0), 3),
        "caught_up": store_id is not None and settled >= newest,
        "alarms": alarms,
        "lost": [dict(zip(keys, row, strict=True)) for row in lost],
    }


def _channels(db: Session, station: str, now_s: float) -> dict[str, ChannelEntry]:
    latest = """SELECT time_s, value FROM samples
        WHERE series = ? AND value IS NOT NULL ORDER BY time_s DESC LIMIT 1"""
    channels = {}
    query = "SELECT id, channel, unit FROM series WHERE station = ? ORDER BY id"
    for series, name, unit in db.rows(query, station):
        time_s, value = db.row(latest, series) or (None, None)
        channels[name] = channel_entry(value, unit, time_s, now_s)
    return channels
