"""Keeps events within their share of the quota. No alarm goes whole before it is delivered."""

import json
from collections import Counter

from agent.base.errors import UNREADABLE
from agent.store.journal import Journal

CAUSE = "the quota was reached, so repeats of alarms were thinned"
_ROW_BYTES = 45  # beyond its body
_MOST = 20_000  # events at a time
_KINDS = "kind IN ('alarm', 'note', 'lost')"  # the others give readings and ratings their meaning


def event_bytes(journal: Journal) -> int:
    query = f"SELECT total(length(body) + {_ROW_BYTES}) FROM events WHERE {_KINDS}"
    return int(journal.store.query(query)[0][0])


def plan_thinning(journal: Journal, wanted: int, delivered: int, time_s: float, doubt: int) -> int:
    """Marks events to go, the oldest first. Returns the bytes that this frees.

    Those up to `delivered` just go. Of the others, each alarm keeps its first change of each
    severity and what a person did, and the rest is counted in a record. Its last change stays.
    """
    store, freed, seen = journal.store, 0, set()
    query = """SELECT max(seq) FROM events WHERE kind = 'alarm' AND json_valid(body)
        GROUP BY json_extract(body, '$.alarm')"""
    kept = {seq for (seq,) in store.query(query)}
    repeats, span = Counter[str](), list[tuple[int, float]]()
    for seq, time_ms, _, kind, text in store.event_rows(f"{_KINDS} ORDER BY seq"):
        if freed >= wanted or len(journal.drop_events) >= _MOST:
            break
        try:
            body = json.loads(text)
            name = body["alarm"] if kind == "alarm" else kind
            key = name, body["severity"] if kind == "alarm" else body.get("text", body.get("cause"))
        except UNREADABLE:
            continue
        if seq in kept or body.get("restored"):
            continue
        if seq > delivered:
            if "repeats" in body:  # an earlier record of thinning goes into the new one
                repeats.update(body["repeats"])
                span += [(body["first"], body["from_s"]), (body["last"], body["until_s"])]
            elif key not in seen or body.get("by"):
                seen.add(key)
                continue
            else:
                repeats[name] += 1
                span.append((seq, time_ms / 1000))
            span = [min(span), max(span)]
        journal.drop_events.append(seq)
        freed += len(text) + _ROW_BYTES
    if journal.drop_events:
        through = max(journal.drop_events[-1], store.state("events_dropped_through", 0))
        journal.state["events_dropped_through"] = through
    if span:
        (first, from_s), (last, until_s) = span
        lost = {"first": first, "last": last, "from_s": from_s, "until_s": until_s}
        more = {"count": repeats.total(), "cause": CAUSE, "repeats": dict(repeats)}
        journal.add_event("lost", time_s, doubt, lost | more)
    return freed
