"""A station's status, from its own data folder."""

import time

from agent.alarms.table import ALARM_KEYS
from agent.base.errors import Failure
from agent.base.output import when
from agent.operations.alarms import listed
from agent.operations.entries import ChannelEntry, LinkEntry, Status
from agent.operations.verdict import severity
from agent.station import control
from agent.store.backlog import count_events, count_scans, days_left
from agent.store.reader import Store, open_store
from agent.sync.deliveries import Progress, delivered, read_progress

_UNTOLD = "SELECT count(*) FROM events WHERE seq > ? AND kind = 'alarm'"


def gather(folder: str) -> Status:
    """From the running station if there is one, else from its last saved summary."""
    try:
        live = control.ask(folder, {"do": "status"}, timeout_s=5)
        process = "running" if live else "stopped"
    except Failure:
        live, process = None, "not answering"
    with open_store(folder) as store:
        summary = live["summary"] if live else store.state("summary")
        if summary is None:
            raise Failure(f"the station on {folder} has saved nothing yet")
        alarms = listed(map(ALARM_KEYS.load, live["alarms"].values()) if live else store.alarms())
        storage = {"used_bytes": store.used_bytes(), **summary["storage"]}
        name, store_id = store.state("station"), store.state("store_id")
        newest_s = store.last()[1]
        now_s = summary["time_s"] if live else max(time.time(), summary["time_s"])
        progress = read_progress(live["delivery"] if live else store.state("delivery"))
        links = {n: _link(store, entry, now_s) for n, entry in progress.items()}
        storage["days_left"] = days_left(store, storage["quota_bytes"], delivered(progress))
    return {
        "station": name,
        "store_id": store_id,
        "process": process,
        "verdict": severity(alarms),
        "time": when(summary["time_s"]),
        "last_record": when(newest_s),
        "alarms": alarms,
        "channels": {
            n: channel_entry(c["value"], c["unit"], c["time_s"], now_s)
            for n, c in summary["channels"].items()
        },
        "monitors": summary["monitors"],
        "inspections": summary.get("inspections"),
        "clock": summary["clock"],
        "storage": storage,
        "sync": {n: link for n, link in links.items() if progress[n].kind != "notify"},
        "notify": {n: link for n, link in links.items() if progress[n].kind == "notify"},
    }


def channel_entry(
    value: float | None, unit: str, time_s: float | None, now_s: float
) -> ChannelEntry:
    age_s = None if time_s is None else round(max(now_s - time_s, 0), 3)
    return {"value": value, "unit": unit, "time": when(time_s) or None, "age_s": age_s}


def _link(store: Store, entry: Progress, now_s: float) -> LinkEntry:
    contact, error = when(entry.contact_s) or None, entry.error or None
    if entry.kind == "notify":
        waiting = store.query(_UNTOLD, entry.events)[0][0]
        return {"backlog_events": waiting, "last_contact": contact, "error": error}
    return {
        "backlog_scans": count_scans(store, entry.scans),
        "backlog_events": count_events(store, entry.events),
        "bytes_today": entry.spent(now_s),
        "last_contact": contact,
        "error": error,
    }
