"""An alarm's change as the data that webhooks, commands and JSON topics are given."""

from collections.abc import Mapping
from typing import TypedDict

from agent.base.records import Event
from agent.base.times import format_time


class Message(TypedDict):
    station: str
    store_id: str
    seq: int
    time: str
    time_doubtful: bool
    alarm: str
    source: str
    condition: str
    action: str
    severity: str
    active: bool
    text: str
    by: str
    note: str
    shelved: bool


def describe(station: str, store_id: str, event: Event, fixes: Mapping[int, float]) -> Message:
    body = event.body
    return {
        "station": station,
        "store_id": store_id,
        "seq": event.seq,
        "time": format_time(int(event.time_s + fixes.get(event.doubt, 0.0))),
        "time_doubtful": bool(event.doubt) and event.doubt not in fixes,
        "alarm": body["alarm"],
        "source": body["source"],
        "condition": body["condition"],
        "action": body["action"],
        "severity": body["severity"],
        "active": body["active"],
        "text": body["text"],
        "by": body["by"],
        "note": body["note"],
        "shelved": body["shelved_until_s"] is not None,
    }
