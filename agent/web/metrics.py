"""Stations' states in Prometheus's text format."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from agent.base.times import parse_time
from agent.monitors.models import model_class
from agent.operations.entries import Status
from agent.operations.verdict import exit_status

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
HELP = {
    "running": "1 while the station's process answers",
    "verdict": "0 normal, 1 warning, 2 critical, 3 not watching, with no alarm active",
    "watching": "1 while there is evidence that all is measured, kept and told",
    "alarm_active": "For each open alarm: 1 while its condition holds",
    "channel_value": "The last good value",
    "channel_age_seconds": "The age of the last good value",
    "monitor_watching": "0 while the monitor is learning",
    "monitor_estimate": "The monitor's own figures, by quantity",
    "clock_trusted": "0 while the station's time is doubtful",
    "storage_used_bytes": "Taken by the journal",
    "storage_quota_bytes": "Allowed to the journal",
    "backlog_scans": "Scans that a link has yet to deliver",
    "backlog_events": "Events that a link has yet to deliver",
    "link_contact_timestamp_seconds": "When a link last delivered",
    "contact_age_seconds": "At a collector: since the station last called",
}

Sample = tuple[str, Mapping[str, str], Any]


def exposition(statuses: Iterable[Status]) -> str:
    lines: dict[str, list[str]] = {name: [] for name in HELP}
    for status in statuses:
        for name, labels, value in _samples(status):
            if value is not None and math.isfinite(value):
                pairs = {"station": status["station"], **labels}.items()
                inner = ",".join(f'{key}="{_escaped(text)}"' for key, text in pairs)
                lines[name].append(f"gaugehouse_{name}{{{inner}}} {float(value)!r}\n")
    return "".join(
        f"# HELP gaugehouse_{name} {HELP[name]}\n# TYPE gaugehouse_{name} gauge\n" + "".join(own)
        for name, own in lines.items()
        if own
    )


def _samples(status: Status) -> Iterator[Sample]:
    yield "verdict", {}, _verdict(status)
    yield "watching", {}, status["watching"]
    for alarm in status["alarms"]:
        yield "alarm_active", {k: alarm[k] for k in ("alarm", "severity", "state")}, alarm["active"]
    if "process" not in status:
        yield "contact_age_seconds", {}, status["contact_age_s"]
        return
    yield "running", {}, status["process"] == "running"
    yield "clock_trusted", {}, status["clock"]["trusted"]
    for key in ("used_bytes", "quota_bytes"):
        yield f"storage_{key}", {}, status["storage"][key]
    for name, channel in status["channels"].items():
        yield "channel_value", {"channel": name, "unit": channel["unit"]}, channel["value"]
        yield "channel_age_seconds", {"channel": name}, channel["age_s"]
    for name, monitor in status["monitors"].items():
        yield "monitor_watching", {"monitor": name}, monitor["state"] == "watching"
        figures = {**monitor, **(monitor.get("mid") or {})}
        for quantity in ("forecast", "sd", *model_class(monitor["model"]).metrics):
            yield "monitor_estimate", {"monitor": name, "quantity": quantity}, figures.get(quantity)
    for name, link in (status["sync"] | status["notify"]).items():
        for key in ("backlog_scans", "backlog_events"):
            yield key, {"link": name}, link.get(key)
        contact = link["last_contact"]
        yield "link_contact_timestamp_seconds", {"link": name}, contact and parse_time(contact)


def _verdict(status: Status) -> int:
    alarmed = any(a["active"] and a["state"] != "shelved" for a in status["alarms"])
    return 1 if alarmed and status["verdict"] == "warning" else exit_status([status])


def _escaped(text: object) -> str:
    plain = str(text).encode(errors="replace").decode()
    return plain.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
