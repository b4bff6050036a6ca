"""Writes stored readings as CSV, a row for each scan, in the order in which they were stored."""

import argparse
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from agent.base.errors import Failure, UserError, nearest
from agent.base.output import number, say
from agent.base.records import Section, Setup
from agent.base.times import DAY_S, format_time
from agent.channels.calibrator import Calibrator
from agent.commands.location import add_station, collected, data_dir
from agent.commands.options import add_json, moment
from agent.station import control
from agent.store.reader import Records, open_store
from agent.store.rows import Layout
from drivers.settings import SettingError

Setups = Mapping[int, Setup]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--channel", metavar="NAME", action="extend", nargs="+", help="only these channels"
    )
    parser.add_argument(
        "--from", dest="from_s", type=moment, default=-1e15, metavar="TIME", help="the first time"
    )
    parser.add_argument(
        "--until",
        dest="until_s",
        type=moment,
        default=1e15,
        metavar="TIME",
        help="up to, but not at",
    )
    parser.add_argument("--raw", action="store_true", help="add the devices' raw values")
    parser.add_argument("--estimates", action="store_true", help="add the monitors' forecasts")
    parser.add_argument(
        "--recalibrate",
        action="store_true",
        help="use the configuration's calibration, not the one in force at the time",
    )
    add_station(parser)
    add_json(parser, "print a JSON object a line")


def main(args: argparse.Namespace) -> int:
    with collected(args) as db:
        if db is None:
            folder = data_dir(args)
            with suppress(Failure):  # what is stored can be exported all the same
                control.ask(folder, {"do": "commit"}, timeout_s=5)
            with open_store(folder) as store:
                return _export([store], args)
        from agent.collector.reader import station_names, stores_of

        names = station_names(db, args.station)
        if len(names) != 1:
            raise UserError(f"name the station with --station; {nearest('', names)}")
        if args.recalibrate:
            raise UserError("--recalibrate needs a station's own configuration and journal")
        return _export(stores_of(db, names[0]), args)


def _export(stores: Sequence[Records], args: argparse.Namespace) -> int:
    """A collector has a store for each card that the station has had."""
    parts = []
    for store in stores:
        newest = store.last()[0]
        stored = {event.seq: event.body for event in store.events(kind="setup")}
        parts.append((store, _recalibrated(stored, args) if args.recalibrate else stored, newest))
    columns = _columns([setup for _, setups, _ in parts for setup in setups.values()], args)
    if not args.json:
        print(",".join(("time", "time_doubtful", *map(_quoted, columns))))
    for store, setups, newest in parts:
        for time_s, doubtful, cells in _rows(store, setups, newest, args):
            if any(column in cells for column in columns):
                texts = [cells.get(column, "") for column in columns]
                print(_line(format_time(time_s), doubtful, columns, texts, args.json))
    return 0


def _line(time: str, doubtful: bool, columns: list[str], texts: list[str], as_json: bool) -> str:
    if not as_json:
        return ",".join((time, str(int(doubtful)), *texts))
    values = {c: float(text) if text else None for c, text in zip(columns, texts, strict=True)}
    return json.dumps({"time": time, "time_doubtful": doubtful, **values})


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',"\r\n') else name


def _recalibrated(setups: Setups, args: argparse.Namespace) -> Setups:
    """Each setup with today's channels, as far as its devices gave their raw values."""
    from agent.config.site import load_site

    site = load_site(args.config, args.data_dir)
    result: dict[int, Setup] = {}
    for seq, setup in setups.items():
        raw = {f"{d['name']}.{field}" for d in setup["devices"] for field in d["fields"]}
        raw |= {
            f"{entry['monitor']}.{column}"
            for entry in setup["estimates"]
            for column in ("forecast", "sd", *entry["more"])
        }
        tables: dict[str, Section] = {}
        for name, channel in site.channels.items():
            if channel.source in raw and all(other in tables for other in channel.needs()):
                tables[name] = site.source.table["channels"][name]
        result[seq] = {**setup, "channels": tables}
    return result


def _columns(setups: list[Setup], args: argparse.Namespace) -> list[str]:
    """Those of every setup, the newest first, so that a renamed channel hides nothing."""
    newest_first = setups[::-1]
    known = {name: None for setup in newest_first for name in setup["channels"]}
    for name in args.channel or ():
        if name not in known:
            raise UserError(f"--channel: there is no channel {name!r}; {nearest(name, known)}")
    chosen = args.channel or list(known)
    raw: list[str] = []
    estimates: list[str] = []
    for setup in newest_first:
        sources = [c["source"] for name, c in setup["channels"].items() if name in chosen]
        every = [f"{d['name']}.{field}" for d in setup["devices"] for field in d["fields"]]
        raw += [source for source in sources if source in every] if args.channel else every
        for entry in setup["estimates"]:
            if not args.channel or setup["monitors"][entry["monitor"]].get("value") in chosen:
                own = ("forecast", "sd", "spike", *entry["more"])
                estimates += [f"{entry['monitor']}.{column}" for column in own]
    return list(dict.fromkeys(chosen + raw * (args.raw or not chosen) + estimates * args.estimates))


def _rows(
    store: Records, setups: Setups, newest: int, args: argparse.Namespace
) -> Iterator[tuple[float, bool, dict[str, str]]]:
    fixes = store.clock_fixes()
    layout: Layout | None = None
    calibrator: Calibrator | None = None
    unreadable = 0
    # A calibration may need an earlier value of another channel, so start early enough.
    every_s = max(
        (d["every_s"] * d["misses"] for s in setups.values() for d in s["devices"]), default=DAY_S
    )
    for row in store.scans(0, args.from_s - 2 * every_s, args.until_s):
        if row.seq > newest:
            break
        try:
            if layout is None or calibrator is None or layout.seq != row.setup:
                latest = calibrator.latest if calibrator else {}
                calibrator = Calibrator(setups[row.setup])
                layout, calibrator.latest = Layout(row.setup, setups[row.setup]), latest
            scan, estimates = layout.unpack(row)
        except (KeyError, ValueError, SettingError):
            unreadable += 1
            continue
        scan = scan._replace(time_s=round(scan.time_s + fixes.get(scan.doubt, 0.0), 3))
        samples = calibrator.step(scan, estimates)
        cells = {name: number(sample.value) for name, sample in samples.items()}
        if not args.from_s <= scan.time_s < args.until_s:
            continue
        cells |= {
            n: repr(v) if math.isfinite(v) else "" for n, v in layout.raw_values(scan).items()
        }
        for name, estimate in estimates.items():
            own = {"forecast": estimate.forecast, "sd": estimate.sd, **estimate.more}
            cells |= {f"{name}.{key}": number(value, 7) for key, value in own.items()}
            cells[f"{name}.spike"] = str(int(estimate.spike))
        yield scan.time_s, bool(scan.doubt) and scan.doubt not in fixes, cells
    if unreadable:
        say(f"{unreadable} records could not be read")
        raise Failure("the journal is damaged; see `gaugehouse check`")
