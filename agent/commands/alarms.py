"""Lists the open alarms, or all that has happened."""

import argparse
import math

from agent.base.log import printable
from agent.base.output import print_json, print_table
from agent.commands.location import add_station, collected, data_dir
from agent.commands.options import add_json, moment
from agent.operations.alarms import history, listed
from agent.operations.entries import AlarmEntry, HistoryEntry
from agent.store.reader import open_store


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
    alarms: list[AlarmEntry] = []
    events: list[HistoryEntry] = []
    with collected(args) as db:
        if db:
            from agent.operations.fleet import fleet_alarms, fleet_history

            alarms = fleet_alarms(db, args.station) if from_s is None else []
            events = [] if from_s is None else fleet_history(db, args.station, from_s)
        else:
            with open_store(data_dir(args)) as store:
                alarms = listed(store.alarms()) if from_s is None else []
                events = [] if from_s is None else history(store, from_s)
    if args.json:
        print_json(alarms or events)
    elif from_s is None:
        print_alarms(alarms)
    else:
        for entry in events:
            mark = "?" if entry["time_doubtful"] else ""
            station = f"{entry['station']}: " if "station" in entry else ""
            print(printable(f"{entry['time']}{mark}  {station}{entry['summary']}"))
    return 0


def print_alarms(entries: list[AlarmEntry]) -> None:
    if not entries:
        print("No open alarms.")
        return
    keys = [
        k for k in ("station", "alarm", "severity", "state", "raised", "text") if k in entries[0]
    ]
    print_table([key.upper() for key in keys], ([str(e.get(key)) for key in keys] for e in entries))
