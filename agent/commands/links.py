"""What `status` says of uplinks and notifiers: backlog, last contact, and what is wrong."""

from collections.abc import Mapping
from typing import Any

from agent.base.output import print_table, when
from agent.store.backlog import count_events, count_scans
from agent.store.reader import Store
from agent.sync.deliveries import Progress

_UNTOLD = "SELECT count(*) FROM events WHERE seq > ? AND kind = 'alarm'"


def describe_links(store: Store, entries: Mapping[str, Progress], now_s: float) -> dict[str, Any]:
    found: dict[str, Any] = {"sync": {}, "notify": {}}
    for name, entry in entries.items():
        link = {"last_contact": when(entry.contact_s) or None, "error": entry.error or None}
        if entry.kind == "notify":
            waiting = store.db.execute(_UNTOLD, (entry.events,)).fetchone()[0]
            found["notify"][name] = {"backlog_events": waiting, **link}
        else:
            found["sync"][name] = {
                "backlog_scans": count_scans(store, entry.scans),
                "backlog_events": count_events(store, entry.events),
                "bytes_today": entry.spent(now_s),
                **link,
            }
    return found


def print_links(status: Mapping[str, Any]) -> None:
    rows = []
    for name, link in (status["sync"] | status["notify"]).items():
        backlog, today = f"{link['backlog_events']} events", ""
        if "backlog_scans" in link:
            backlog = f"{link['backlog_scans']} scans, {backlog}"
            today = f"{link['bytes_today'] / 1e6:.2f} MB"
        rows.append((name, backlog, link["last_contact"] or "never", today, link["error"] or ""))
    if rows:
        print()
        print_table(("LINK", "BACKLOG", "LAST CONTACT", "TODAY", ""), rows)
