"""An alarm's change as the data that webhooks, commands and JSON topics are given."""

from collections.abc import Mapping
from typing import Any

from agent.base.records import Event
from agent.base.times import format_time
from agent.sync.settings import NotifySettings

_KEPT = ("alarm", "source", "condition", "action", "severity", "active", "text", "by", "note")


def describe(
    station: str, store_id: str, event: Event, fixes: Mapping[int, float]
) -> dict[str, Any]:
    return {
        "station": station,
        "store_id": store_id,
        "seq": event.seq,
        "time": format_time(int(event.time_s + fixes.get(event.doubt, 0.0))),
        "time_doubtful": bool(event.doubt) and event.doubt not in fixes,
        **{key: event.body[key] for key in _KEPT},
        "shelved": event.body["shelved_until_s"] is not None,
    }


def wanted(message: Mapping[str, Any], settings: NotifySettings) -> bool:
    action = message["action"]
    if message["shelved"] and action != "shelved":
        return False
    if action == "unshelved" and not message["active"]:
        return False
    # Whoever hears only of critical alarms must hear when one stops being so.
    grave = settings.severity == "warning" or message["severity"] == "critical" or action == "eased"
    return grave and action in settings.on


def in_words(message: Mapping[str, Any]) -> str:
    mark = "?" if message["time_doubtful"] else ""
    head = "{station}: {alarm} {action} ({severity}) at {time}".format_map(message) + mark
    who = " ".join(filter(None, (message["by"] and f"by {message['by']}", message["note"])))
    return "\n".join(filter(None, (head, message["text"], who)))
