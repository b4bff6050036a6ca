"""Lists the open alarms, or all that has happened."""

import argparse
import math
from collections.abc import Mapping
from typing import Any

from agent.alarms.table import Alarm
from agent.base.output import print_json, print_table, printable, when
from agent.commands.location import add_station, collected, data_dir
from agent.commands.options import add_json, moment
from agent.operations.wording import tell_event
from agent.store.reader import Records, open_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--history", action="store_true", help="every change, with rebaselines and lost records"
    )
    parser.add_argument(
        "--from", dest="from_s", type=moment, metavar="TIME", help="the history from this time"
    )
    add_station(parser)
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    from_s = -math.inf if args.history and args.from_s is None else args.from_s
    with collected(args) as db:
        if db:
            from agent.commands.fleet import fleet_alarms

            entries = fleet_alarms(db, args.station, from_s)
        else:
            with open_store(data_dir(args)) as store:
                entries = listed(store.alarms()) if from_s is None else history(store, from_s)
    if args.json:
        print_json(entries)
    elif from_s is not None:
        for entry in entries:
            mark = "?" if entry["time_doubtful"] else ""
            station = f"{entry['station']}: " if "station" in entry else ""
            print(printable(f"{entry['time']}{mark}  {station}{entry['summary']}"))
    else:
        print_alarms(entries)
    return 0


def listed(stored: Mapping[str, Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The most pressing first."""
    alarms = [Alarm(**body) for body in stored.values()]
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


def verdict(entries: list[dict[str, Any]]) -> str:
    urgent = {e["severity"] for e in entries if e["active"] and e["state"] != "shelved"}
    return str(min(urgent, default="normal"))


def print_alarms(entries: list[dict[str, Any]]) -> None:
    if not entries:
        print("No open alarms.")
        return
    keys = [
        k for k in ("station", "alarm", "severity", "state", "raised", "text") if k in entries[0]
    ]
    print_table([key.upper() for key in keys], ([e[key] for key in keys] for e in entries))


def history(store: Records, from_s: float) -> list[dict[str, Any]]:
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
    return entries
