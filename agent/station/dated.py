"""The engine's part for dated scans, so that one that comes late has the effect of one on time.

Like the rest of the engine it has no clock, and all that it remembers is in its saved state.
"""

import math
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from heapq import merge
from itertools import pairwise
from typing import Any

from agent.alarms.limits import Limit
from agent.base.records import FOLLOWED, MANUAL, Scan, Setup
from agent.channels.calibrator import Calibrator, Sample
from agent.channels.trail import Trail
from agent.filters import state
from agent.monitors.runner import MonitorRunner
from agent.station.instruments import Instruments

_STEPS = 5  # between a file's last rows, whose median is its interval
STALE_ROWS = 3


class DatedScans:
    def __init__(
        self,
        setup: Setup,
        calibrator: Calibrator,
        instruments: Instruments,
        limits: Mapping[str, Limit],
        runners: Mapping[str, MonitorRunner],
    ) -> None:
        self._calibrator, self._instruments = calibrator, instruments
        self._limits, self._runners = limits, runners
        self._setup_id = zlib.crc32(repr(setup).encode())
        self.devices = {device["name"]: device for device in setup["devices"] if "origin" in device}
        device_of = instruments.device_of
        self.channels = {n for n, device in device_of["channels"].items() if device in self.devices}
        # The monitors that dated scans drive, each with its inputs from other devices. Those
        # wait in a trail until a scan of their time has come.
        self.monitors = {
            name: [n for n in runners[name].channels[1:] if self._device(n) != device]
            for name, device in device_of["monitors"].items()
            if device in self.devices
        }
        self._trails = {n: Trail(0.0) for others in self.monitors.values() for n in others}
        self.needs = {name: set[str]() for name in self.devices}  # the others that each one uses
        for name in self.channels:
            self.needs[self._device(name)] |= calibrator.made_from[name]
        for name, others in self.monitors.items():
            self.needs[device_of["monitors"][name]].update(map(self._device, others))
        for name, others_used in self.needs.items():
            others_used.discard(name)
        # For each of those monitors and each of its channels, the time of the last value taken.
        self.taken_s: dict[str, dict[str, float]] = {name: {} for name in self.monitors}
        self._times_s: dict[str, list[float]] = {name: [] for name in self.devices}  # of files
        self._unjudged: dict[str, tuple[float, float]] = {}  # time and value, in maintenance
        # Each part that manual readings alone drive: the last one's time, and its state before.
        self._undo: dict[str, tuple[float, Any]] = {}
        for name, device in self.devices.items():
            if device["origin"] == FOLLOWED:
                self._set_pace(name)
            else:
                instruments.set_pace(name, device["every_s"], device["stale_after_s"])

    def _device(self, channel: str) -> str:
        return self._instruments.device_of["channels"].get(channel, channel.partition(".")[0])

    def is_in_use(self, device: str) -> bool:
        """A manual channel may since have been given an instrument, by a dated change."""
        return self._device(device) == device

    def newest_s(self, device: str) -> float | None:
        """The time of a file's last row, or of a manual channel's newest good reading."""
        if self.devices[device]["origin"] == MANUAL:
            return self._calibrator.latest.get(device, [None])[0]
        return self._times_s[device][-1] if self._times_s[device] else None

    def every_s(self, device: str) -> float:
        """As configured, unless a file's rows have proved further apart."""
        times_s = self._times_s[device]
        steps_s = sorted(b - a for a, b in pairwise(times_s))
        usual_s = steps_s[(len(steps_s) - 1) // 2] if steps_s else 0.0
        return max(self.devices[device]["every_s"], usual_s)

    def begin(self, scan: Scan) -> None:
        """Before a scan is calibrated."""
        if scan.origin == MANUAL:
            self._undo_or_remember(scan)
            for name, reading in scan.readings.items():
                for runner in self._runners.values() if math.isnan(reading.values[0]) else ():
                    runner.withdraw(name, scan.time_s)
        for name, reading in scan.readings.items() if scan.origin == FOLLOWED else ():
            if not reading.fault and scan.time_s != self.newest_s(name):
                self.note_row(name, scan.time_s)

    def note_row(self, device: str, time_s: float) -> None:
        before_s = self.every_s(device)
        self._times_s[device] = [*self._times_s[device][-_STEPS:], time_s]
        if self.every_s(device) != before_s:
            self._set_pace(device)

    def lasts_s(self, device: str) -> float:
        """How long a file's value stays fresh."""
        stated_s = self.devices[device].get("stale_after_s", 0.0)
        return max(stated_s, STALE_ROWS * self.every_s(device))

    def _set_pace(self, device: str) -> None:
        every_s, after_s = self.every_s(device), self.lasts_s(device)
        self._calibrator.set_pace(device, every_s, after_s + every_s / 2)
        self._instruments.set_pace(device, every_s, after_s)

    def current(self, scan: Scan, samples: Mapping[str, Sample]) -> Mapping[str, Sample]:
        """Without manual readings that were withdrawn, or are older than one that was judged."""
        if scan.origin != MANUAL:
            return samples
        latest, found = self._calibrator.latest, {}
        for name, sample in samples.items():
            withdrawn = any(
                math.isnan(scan.readings[device].values[0])
                for device in self._calibrator.made_from[name].intersection(scan.readings)
            )
            older = scan.time_s < latest.get(name, [-math.inf])[0]
            if not (withdrawn or older):
                found[name] = sample
        return found

    def put_off(self, scan: Scan, samples: Mapping[str, Sample], marked: Collection[str]) -> None:
        """A device that is polled is read again when maintenance ends. These cannot be."""
        for name in self.channels.intersection(samples):
            if name in marked:
                self._unjudged[name] = scan.time_s, samples[name].value
            if name not in marked or not samples[name].is_good:
                self._unjudged.pop(name, None)

    def take_put_off(self, still_marked: Collection[str]) -> Iterator[tuple[str, float, float]]:
        for name in [name for name in self._unjudged if name not in still_marked]:
            yield name, *self._unjudged.pop(name)

    def for_monitor(
        self, name: str, scan: Scan, values: Mapping[str, float]
    ) -> Mapping[str, float] | None:
        """What it is to see of a scan. First it gets the other devices' values up to that time."""
        if name not in self.monitors:
            return values
        runner, taken_s, time_s = self._runners[name], self.taken_s[name], scan.time_s
        own = runner.channels[0]
        if own not in values or (self._device(own) in scan.partial and math.isnan(values[own])):
            return None
        last_s = taken_s.get(own, -math.inf)
        ahead = any(reading.fault for reading in scan.readings.values() if scan.origin)
        if ahead or time_s < last_s or (time_s == last_s and scan.origin == MANUAL):
            return None
        given = {n: values[n] for n in runner.channels if n in values}
        waited = []
        for other in self.monitors[name]:
            if found := self._trails[other].between(taken_s.get(other, -math.inf), time_s):
                taken_s[other] = found[-1][0]
                waited.append([(at_s, other, value) for at_s, value in found])
        for at_s, other, value in merge(*waited):
            if at_s < time_s:
                runner.step(at_s, {other: value}, True)
            else:
                given[other] = value
        taken_s[own] = time_s
        return given

    def keep_inputs(self, scan: Scan, values: Mapping[str, float]) -> None:
        for name in self._trails.keys() & values.keys():
            self._trails[name].add(scan.time_s, values[name])

    def _undo_or_remember(self, scan: Scan) -> None:
        """A correction takes the place of the reading before it, as if that had never been made."""
        manual = {name for name, device in self.devices.items() if device["origin"] == MANUAL}
        latest, driven = self._calibrator.latest, set()
        for name in self.channels:
            triggers = self._calibrator.triggers[name]
            if triggers <= manual and not triggers.isdisjoint(scan.readings):
                newest_s = max(latest.get(n, [-math.inf])[0] for n in triggers & {*scan.readings})
                driven |= {name} if scan.time_s >= newest_s else set()
        parts = [("channel", name) for name in driven]
        parts += [("limit", n) for n, x in self._limits.items() if x.settings.channel in driven]
        parts += [("monitor", n) for n in self.monitors if self._runners[n].channels[0] in driven]
        for role, name in parts:
            since_s, before = self._undo.get(f"{role} {name}", (-math.inf, None))
            if since_s >= scan.time_s:
                self._restore_part(role, name, before)
            self._undo[f"{role} {name}"] = scan.time_s, self._save_part(role, name)

    def _save_part(self, role: str, name: str) -> Any:
        if role == "limit":
            return state.save(self._limits[name])
        health = state.save(self._instruments.parts(f"{role}s", name))
        if role == "channel":
            return health, self._calibrator.latest.get(name)
        return health, self._runners[name].save(), dict(self.taken_s[name])

    def _restore_part(self, role: str, name: str, saved: Any) -> None:
        if role == "limit":
            state.restore(self._limits[name], saved)
            return
        for part, was in zip(self._instruments.parts(f"{role}s", name), saved[0], strict=True):
            state.restore(part, was)
        if role == "channel":
            self._unjudged.pop(name, None)
            self._calibrator.latest.pop(name, None)
            self._calibrator.latest |= {name: saved[1]} if saved[1] else {}
        elif saved[1]["fit_id"] == self._runners[name].fit_id:
            self._runners[name].restore(saved[1])
            self.taken_s[name] = dict(saved[2])

    def forget_undo(self, monitor: str) -> None:
        """What a person or an import has made of it since must stay."""
        self._undo.pop(f"monitor {monitor}", None)

    def save(self) -> dict[str, Any]:
        return {
            "setup": self._setup_id,
            "times_s": self._times_s,
            "taken_s": self.taken_s,
            "trails": {name: trail.save() for name, trail in self._trails.items()},
            "unjudged": self._unjudged,
            "undo": self._undo,
        }

    def restore(self, saved: Mapping[str, Any], same: Collection[str]) -> None:
        """`same` are the channels that mean what they did."""
        for name in self.devices.keys() & saved["times_s"].keys():
            self._times_s[name] = list(saved["times_s"][name])
            if self.devices[name]["origin"] == FOLLOWED:
                self._set_pace(name)
        for name in self.monitors.keys() & saved["taken_s"].keys():
            self.taken_s[name] = dict(saved["taken_s"][name])
        for name, trail in self._trails.items():
            trail.restore(saved["trails"].get(name, ()) if name in same else ())
        self._unjudged = {name: each for name, each in saved["unjudged"].items() if name in same}
        self._undo = dict(saved["undo"]) if saved["setup"] == self._setup_id else {}

    def move_clock(self, move: Callable[[float], float]) -> None:
        for name, trail in self._trails.items():
            if self._device(name) not in self.devices:
                trail.move_clock(move)
