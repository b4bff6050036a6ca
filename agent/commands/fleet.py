"""`status` and `alarms` for a collector's data: the fleet, or one station of it."""

import time
from typing import Any

from agent.base.output import print_table, printable, say, when
from agent.base.times import format_duration
from agent.collector.database import Session
from agent.collector.reader import open_alarms, station_names, stores_of
from agent.commands.alarms import history, listed, print_alarms, verdict
from agent.store.columns import UNREADABLE


def fleet_alarms(db: Session, only: str | None, from_s: float | None) -> list[dict[str, Any]]:
    """The open ones, or the history from a time."""
    entries = []
    for name in station_names(db, only):
        if from_s is None:
            found = listed(open_alarms(db, name))
        else:
            try:
                found = [e for store in stores_of(db, name) for e in history(store, from_s)]
            except UNREADABLE as error:
                say(f"{name} is left out, since it sent an event that cannot be read: {error!r}")
                continue
        entries += [{"station": name, **entry} for entry in found]
    return entries if from_s is None else sorted(entries, key=lambda entry: entry["time"])


def gather_fleet(db: Session, only: str | None) -> dict[str, Any]:
    now_s = time.time()
    stations = [_station(db, name, now_s) for name in station_names(db, only)]
    if only:
        return {**stations[0], "channels": _channels(db, only, now_s)}
    return {"time": when(now_s), "stations": stations}


def _station(db: Session, name: str, now_s: float) -> dict[str, Any]:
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
        "verdict": verdict(alarms) if contact_s else "unknown",
        "last_contact": when(contact_s) or None,
        "contact_age_s": contact_s and round(max(now_s - contact_s, 0), 3),
        "caught_up": store_id is not None and settled >= newest,
        "alarms": alarms,
        "lost": [dict(zip(keys, row, strict=True)) for row in lost],
    }


def _channels(db: Session, station: str, now_s: float) -> dict[str, Any]:
    latest = """SELECT time_s, value FROM samples
        WHERE series = ? AND value IS NOT NULL ORDER BY time_s DESC LIMIT 1"""
    channels = {}
    query = "SELECT id, channel, unit FROM series WHERE station = ? ORDER BY id"
    for series, name, unit in db.rows(query, station):
        time_s, value = db.row(latest, series) or (None, None)
        age_s = time_s and round(max(now_s - time_s, 0), 3)
        channels[name] = {
            "value": value,
            "unit": unit,
            "time": when(time_s) or None,
            "age_s": age_s,
        }
    return channels


def show_fleet(status: dict[str, Any]) -> None:
    stations = status.get("stations", [status])
    if not stations:
        print("No station is enrolled; `gaugehouse collect --enroll STATION` does that.")
        return
    print_table(("STATION", "VERDICT", "LAST CONTACT", ""), map(_row, stations))
    print()
    print_alarms([{"station": s["station"], **alarm} for s in stations for alarm in s["alarms"]])
    for station in stations:
        for lost in station["lost"]:
            span = f"from {lost['from'] or 'the start'} to {lost['until'] or 'the end'}"
            print(printable(f"{station['station']}: records {span} are lost: {lost['cause']}"))


def _row(station: dict[str, Any]) -> tuple[str, ...]:
    contact, remarks = "never", ["revoked"] * station["revoked"]
    if station["last_contact"]:
        contact = (
            f"{station['last_contact']} ({format_duration(int(station['contact_age_s']))} ago)"
        )
        remarks += [] if station["caught_up"] else ["more is to come"]
    return station["station"], station["verdict"], contact, "; ".join(remarks)
