"""Lists open alarms, and all that has happened."""

from collections.abc import Iterable
from typing import cast

from agent.alarms.table import Alarm
from agent.base.output import when
from agent.operations.entries import AlarmEntry, HistoryEntry
from agent.operations.wording import tell_event
from agent.store.reader import Records


def listed(found: Iterable[Alarm]) -> list[AlarmEntry]:
    """The most pressing first."""
    alarms = list(found)
    alarms.sort(key=lambda a: (a.state == "shelved", not a.active, a.severity, a.raised_s))
    return [
        {
            "alarm": alarm.name,
            "source": alarm.source,
            "condition": alarm.condition,
            "severity": alarm.severity,
            "state": alarm.state,
            "active": alarm.active,
            "acknowledged": alarm.acknowledged,
            "raised": when(alarm.raised_s),
            "cleared": when(alarm.cleared_s) or None,
            "shelved_until": when(alarm.shelved_until_s) or None,
            "text": alarm.text,
        }
        for alarm in alarms
    ]


def history(store: Records, from_s: float) -> list[HistoryEntry]:
    fixes, entries = store.clock_fixes(), []
    for event in store.events():
        time_s = event.time_s + fixes.get(event.doubt, 0.0)
        if time_s >= from_s and (summary := tell_event(event, shelved_too=True)):
            shown = ("alarm", "monitor", "action", "condition", "severity", "text", "by", "note")
            entries.append(
                {
                    "seq": event.seq,
                    "time": when(time_s),
                    "time_doubtful": bool(event.doubt) and event.doubt not in fixes,
                    "kind": event.kind,
                    "summary": summary,
                    **{key: event.body[key] for key in shown if key in event.body},
                }
            )
    return cast(list[HistoryEntry], entries)
