"""Reads instruments once, and shows the bytes and the values, or the likely cause of silence."""

import argparse
import math
import time
from collections.abc import Mapping
from contextlib import closing
from typing import Any, NamedTuple

from agent.base.errors import UserError, nearest
from agent.base.output import finite, print_json, say
from agent.channels.calibrator import Value, calibrate, compute
from agent.commands import probe_sdi12
from agent.commands.options import add_json
from agent.config.site import Site, load_site
from drivers.bus import sweep
from drivers.device import Explained
from drivers.framing import show
from drivers.port import Port
from drivers.port_advice import port_warnings

MAX_RUNS = 64
MAX_RUN_BYTES = 300


class Traffic:
    """The bytes on a port, joined into runs by direction, and capped for a line that babbles."""

    def __init__(self) -> None:
        self.runs: list[tuple[str, bytes]] = []

    def __call__(self, direction: str, data: bytes) -> None:
        if direction == "received" and self.runs and self.runs[-1][0] == direction:
            data = self.runs.pop()[1] + data
        # The end is kept: that is where the reading came from.
        self.runs = [*self.runs[1 - MAX_RUNS :], (direction, data[-MAX_RUN_BYTES:])]


class Probed(NamedTuple):
    traffic: list[tuple[str, bytes]]
    raw: dict[str, float]
    error: BaseException | None
    missing: Mapping[str, str] = {}
    warning: str = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE", nargs="?", help="one device (default: all)")
    add_json(parser)
    probe_sdi12.add_arguments(parser)


def main(args: argparse.Namespace) -> int:
    site = load_site(args.config, args.data_dir, untaught=True)
    site = site._replace(channels={n: c.at(time.time()) for n, c in site.channels.items()})
    if probe_sdi12.is_asked(args):
        return probe_sdi12.main(site, args)
    if not site.devices:
        raise UserError(f"{site.source.path}: there are no [devices] to probe")
    if args.device is not None and args.device not in site.devices:
        raise UserError(f"there is no device {args.device!r}; {nearest(args.device, site.devices)}")
    wanted = [args.device] if args.device else list(site.devices)
    probed = _probe(site, _with_companions(site, wanted))
    values = _calibrate(site, probed)
    reports = [_report(site, name, probed[name], values) for name in wanted]
    if args.json:
        print_json({"devices": reports})
    else:
        print("\n\n".join(_as_text(site, report) for report in reports))
    for port in dict.fromkeys(site.lines()[site.devices[name].port] for name in wanted):
        for advice in port_warnings(port.url, port.parity):
            say(f"note: {advice}")
    return 0 if all(report["ok"] for report in reports) else 1


def _device_of(site: Site, channel: str) -> str:
    """Empty for a monitor's estimate. A formula goes with its first input."""
    if channel not in site.channels:
        return ""
    if inputs := site.channels[channel].inputs():
        return _device_of(site, inputs[0])
    owner, _, field = site.channels[channel].source.partition(".")
    measured = owner in site.devices and field in site.devices[owner].fields
    return owner if measured or owner not in site.monitors else ""


def _with_companions(site: Site, wanted: list[str]) -> list[str]:
    """Adds the devices whose values the calibrations need, such as a separate thermometer."""
    needed = {channel for channel in site.channels if _device_of(site, channel) in wanted}
    for name in reversed(list(site.channels)):  # each comes after those that it needs
        if name in needed:
            needed.update(site.channels[name].needs())
    devices = {_device_of(site, channel) for channel in needed} - {""}
    return list(dict.fromkeys(wanted + sorted(devices)))


def _probe(site: Site, names: list[str]) -> dict[str, Probed]:
    probed = {}
    for port_name, settings in site.lines().items():
        traffic = Traffic()
        with closing(Port(settings, traffic)) as port:
            # One at a time, so that each device's bytes are its own.
            for name in names:
                device = site.devices[name]
                if device.port != port_name:
                    continue
                traffic.runs = []
                result = sweep(port, {name: device.make_driver()})[name]
                if isinstance(result, BaseException):
                    probed[name] = Probed(traffic.runs, {}, result)
                else:
                    raw = dict(zip(device.fields, result, strict=True))
                    probed[name] = Probed(traffic.runs, raw, None)
                    if isinstance(result, Explained):
                        probed[name] = Probed(
                            traffic.runs, raw, None, result.missing, result.warning
                        )
    return probed


def _calibrate(site: Site, probed: Mapping[str, Probed]) -> dict[str, Value]:
    values: dict[str, Value] = {}
    good: dict[str, float] = {}
    # Not those that need a monitor's estimate, which only a running station has.
    computable = {n for n, c in site.channels.items() if c.source and _device_of(site, n)}
    for name, channel in site.channels.items():
        device, _, field = channel.source.partition(".")
        if channel.formula:
            if all(n in computable for n in channel.needs()):
                computable.add(name)
                values[name] = compute(channel, good)
                if not values[name].problem:
                    good[name] = values[name].value
            continue
        if _device_of(site, name) not in probed or probed[device].error:
            continue
        if field not in probed[device].raw:
            problem = f"{device} has no {field!r}; {nearest(field, probed[device].raw)}"
            values[name] = Value(math.nan, problem)
            continue
        if field in probed[device].missing:
            values[name] = Value(math.nan, probed[device].missing[field])
            continue
        value = calibrate(channel, probed[device].raw[field], good)
        if math.isnan(value.value) and not value.problem:
            missing = ", ".join(other for other in channel.needs() if other not in good)
            value = value._replace(problem=f"its calibration needs a good value of {missing}")
        if not value.problem:
            good[name] = value.value
        values[name] = value
    return values


def _report(site: Site, name: str, probed: Probed, values: Mapping[str, Value]) -> dict[str, Any]:
    device = site.devices[name]
    channels = {
        channel: {
            "value": finite(value.value),
            "unit": site.channels[channel].unit,
            "problem": value.problem or None,
        }
        for channel, value in values.items()
        if _device_of(site, channel) == name
    }
    return {
        "device": name,
        "driver": device.driver,
        "port": device.port,
        "url": site.lines()[device.port].url,
        "ok": not (probed.error or probed.missing or probed.warning)
        and not any(each["problem"] for each in channels.values()),
        "error": str(probed.error) if probed.error else None,
        "missing": dict(probed.missing),
        "warning": probed.warning or None,
        "traffic": [{"direction": way, "hex": data.hex(" ")} for way, data in probed.traffic],
        "raw": {field: finite(value) for field, value in probed.raw.items()},
        "channels": channels,
    }


def _as_text(site: Site, report: Mapping[str, Any]) -> str:
    rows = [
        (run["direction"], show(bytes.fromhex(run["hex"]), MAX_RUN_BYTES))
        for run in report["traffic"]
    ]
    for field, value in report["raw"].items():
        rows.append(("raw", f"{field} = {'invalid' if value is None else f'{value:.8g}'}"))
    for name, each in report["channels"].items():
        if each["problem"]:
            rows.append(("channel", f"{name}: {each['problem']}"))
        else:
            rows.append(("channel", f"{name} = {each['value']:.6g} {each['unit']}".rstrip()))
    rows += [("missing", why) for why in dict.fromkeys(report["missing"].values())]
    if report["warning"]:
        rows.append(("warning", report["warning"]))
    if report["error"]:
        rows.append(("cause", report["error"]))
    line = f", {site.ports[report['port']].line_format()}" if report["port"] else ""
    head = (
        f"{report['device']}: {'ok' if report['ok'] else 'FAILED'} ({report['driver']} on "
        f"{report['url']}{line})"
    )
    return "\n".join([head, *(f"  {label:<9} {text}" for label, text in rows)])
