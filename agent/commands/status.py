"""Shows the station's verdict, open alarms, channels and monitors."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

from agent.base.errors import Failure
from agent.base.output import print_json, print_table, when
from agent.base.times import format_duration
from agent.commands.alarms import listed, print_alarms, verdict
from agent.commands.links import describe_links, print_links
from agent.commands.location import add_station, collected, data_dir
from agent.commands.options import add_json
from agent.station import control
from agent.store.backlog import days_left
from agent.store.reader import open_store
from agent.sync.deliveries import delivered, read_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_station(parser)
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    with collected(args) as db:
        if db:
            from agent.commands.fleet import gather_fleet, show_fleet
        status = gather_fleet(db, args.station) if db else gather(data_dir(args))
    if args.json:
        print_json(status)
    elif db:
        show_fleet(status)
        _show_channels(status.get("channels", {}))
    else:
        _show(status)
    return 0


def gather(folder: str) -> dict[str, Any]:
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
        alarms = listed(live["alarms"] if live else store.alarms())
        storage = {"used_bytes": store.used_bytes(), **summary["storage"]}
        identity = {"station": store.state("station"), "store_id": store.state("store_id")}
        newest_s = store.last()[1]
        now_s = summary["time_s"] if live else max(time.time(), summary["time_s"])
        progress = read_progress(live["delivery"] if live else store.state("delivery"))
        links = describe_links(store, progress, now_s)
        storage["days_left"] = days_left(store, storage["quota_bytes"], delivered(progress))
    for channel in summary["channels"].values():
        time_s = channel.pop("time_s")
        channel["time"] = when(time_s) or None
        channel["age_s"] = None if time_s is None else round(now_s - time_s, 3)
    return {
        **identity,
        "process": process,
        "verdict": verdict(alarms),
        "time": when(summary["time_s"]),
        "last_record": when(newest_s),
        "alarms": alarms,
        "channels": summary["channels"],
        "monitors": summary["monitors"],
        "inspections": summary.get("inspections"),
        "clock": summary["clock"],
        "storage": storage,
        **links,
    }


def _show(status: dict[str, Any]) -> None:
    process = status["process"]
    if process != "running":
        process = f"{process.upper()}, last record {status['last_record']}"
    print(f"{status['station']}: {status['verdict']} ({process})")
    clock, storage = status["clock"], status["storage"]
    print(
        f"As of {status['time']}; "
        + ("clock trusted" if clock["trusted"] else "CLOCK DOUBTFUL: ")
        + clock["reason"]
    )
    days = storage["days_left"]
    room = "" if days is None else f"; without delivery, room for {_days(days)}"
    used = f"{storage['used_bytes'] / 1e6:.1f} of {storage['quota_bytes'] / 1e6:g} MB"
    print(f"Journal {used}{room}\n")
    print_alarms(status["alarms"])
    print_links(status)
    _show_channels(status["channels"])
    if status["monitors"]:
        print()
        header = ("MONITOR", "STATE", "READINGS", "LAST FORECAST", "")
        print_table(header, map(_monitor, status["monitors"].items()))
    if rated := status["inspections"]:
        print()
        limit = "" if rated["threshold"] is None else f"REACHES {rated['threshold']:g}"
        rows = (_element(name, e, bool(limit)) for name, e in rated["elements"].items())
        print_table(("ELEMENT", "LAST RATING", "CONDITION", "A YEAR", limit), rows)


def _element(name: str, e: dict[str, Any], limited: bool) -> tuple[str, ...]:
    if not e["ratings"]:
        return name, "none yet", "", "", ""
    year = "not in 100 years" if e["reach_year"] is None else str(int(e["reach_year"]))
    rating, condition = f"{e['rating']:g} on {e['time'][:10]}", f"{e['condition']:.3g}"
    rating += ", repaired since" * e.get("repaired", False)
    return name, rating, f"{condition} ± {e['sd']:.2g}", f"{e['speed']:+.2g}", year * limited


def _days(days: float) -> str:
    return "over ten years" if days > 3653 else f"{days:.{1 if days < 10 else 0}f} more days"


def _show_channels(channels: dict[str, Any]) -> None:
    if channels:
        print()
        print_table(("CHANNEL", "VALUE", "AGE"), map(_channel, channels.items()))


def _channel(item: tuple[str, dict[str, Any]]) -> tuple[str, ...]:
    name, channel = item
    if channel["value"] is None:
        return name, "none yet", ""
    return name, f"{channel['value']:.6g} {channel['unit']}", format_duration(int(channel["age_s"]))


def _monitor(item: tuple[str, dict[str, Any]]) -> tuple[str, ...]:
    name, m = item
    forecast = "" if m["sd"] is None else f"{m['forecast']:.6g} ± {m['sd']:.2g} {m['unit']}"
    remarks = {"scour": _scour, "river": _river}.get(m["model"], _tracked)(m)
    return name, m["state"], str(m["readings"]), forecast, "; ".join(remarks)


def _tracked(m: dict[str, Any]) -> Iterator[str]:
    if m["stand_in"]:
        yield "an input or the true time is missing, so a stand-in keeps watch"
    if m["departure"]:
        yield f"{m['departure']:+.3g} {m['unit']} from normal"
    if "trend" in m:
        yield f"trend {m['trend']:+.2g} ± {m['trend_sd']:.2g} {m['unit']} a year"
    if m.get("outside_range"):
        yield "the level is outside the range that it has learned"
    if "beta" in m:
        yield f"reliability index {m['beta']:.2f}, lowest ahead {m['lowest_beta']:.2f}"


def _scour(m: dict[str, Any]) -> Iterator[str]:
    if m["estimate"] is None:
        return
    sd = max(m["estimate_sd"], 0.01)  # never "± 0.00"
    yield f"scour {m['estimate']:z.2f} ± {sd:.2f} m, deepest {max(m['deepest'], 0):z.2f} m"
    if m["p_critical"] is not None:
        within = f"{m['critical_depth']:g} m within {format_duration(m['horizon_s'])}"
        hours = m["hours_to_critical"]
        soon = f", expected in {format_duration(hours * 3600)}" if hours else ""
        yield f"{m['p_critical']:.0%} chance of {within}{soon}"
    if m["tags"]:
        scoured = sum(tag["state"] == "scoured" for tag in m["tags"])
        yield f"{scoured} of {len(m['tags'])} tags reached"
    if m["flow_imputed"]:
        yield "the flow is not measured now"
    if m["hurrying"]:
        yield "reading at flood pace"


def _river(m: dict[str, Any]) -> Iterator[str]:
    if not m["readings"]:
        return
    mid = m["mid"]
    yield (
        f"mid-reach {mid['discharge']:.3g} ± {mid['discharge_sd']:.2g} m³/s, "
        f"stage {mid['stage']:.2f} ± {mid['stage_sd']:.2f} m"
    )
    for name, at in m["sections"].items():
        yield f"{name} {at['depth']:.2f} m deep at {at['velocity']:.2f} m/s"
    for name, drifter in m["drifters"].items():
        yield f"{name} {drifter['status']}"
