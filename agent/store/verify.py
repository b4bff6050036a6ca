"""Reads a whole journal and says what is wrong with it."""

import sqlite3

from agent.store.reader import Store
from agent.store.rows import Layout


def verify(store: Store) -> tuple[list[str], int, int]:
    """The problems, and how many scans and events were read."""
    problems: list[str] = []
    scans = events = 0
    try:
        found = store.db.execute("PRAGMA integrity_check(3)").fetchall()
        problems += [text.replace("\n", " ") for (text,) in found if text != "ok"]
        store.db.execute("BEGIN")  # events and alarms must be seen at one moment
        layouts, last_word, whole = {}, {}, True
        for event in store.events():
            events += 1
            if event.kind == "setup":
                layouts[event.seq] = Layout(event.seq, event.body)
            elif event.kind == "alarm":
                last_word[event.body["alarm"]] = event.body["active"]
            elif event.kind == "lost" and "quota" not in event.body["cause"]:
                whole = False
        active = {alarm.name for alarm in store.alarms() if alarm.active}
        if whole and active != {name for name, on in last_word.items() if on}:
            problems.append("the open alarms disagree with their history")
        all(store.checkpoint()[1])
        store.small_rows("state")
        newest = store.last()[0]
        store.db.execute("COMMIT")
        for row in store.scans():
            if row.seq > newest:
                break
            if row.setup not in layouts:
                raise ValueError(f"record {row.seq} names a setup that is missing")
            layouts[row.setup].unpack(row)
            scans += 1
    except (sqlite3.DatabaseError, ValueError, KeyError, TypeError) as error:
        problems.append(str(error))
    if store.damaged:
        problems.insert(0, f"record {store.damaged} does not match its checksum")
    return problems, scans, events
