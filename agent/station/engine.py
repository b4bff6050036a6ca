"""From a scan to values, estimates and conditions. No clock, no I/O: the same scans give the same
results, which is what lets a restart catch up from the journal.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypedDict

from agent.alarms.conditions import Condition
from agent.alarms.health import FAULT_READINGS, Fault, Repeats
from agent.alarms.limits import Limit, LimitSettings
from agent.base.binding import bind
from agent.base.records import DRIVER_FAILED, Estimate, Scan, Setup
from agent.channels.calibrator import Calibrator, Sample
from agent.config.feeds import Feeds
from agent.filters import state
from agent.monitors.models import bind_monitor, model_class
from agent.monitors.runner import MonitorRunner, MonitorStatus

if TYPE_CHECKING:
    from agent.inspections.elements import Elements

STATE_VERSION = 1


class LastValue(TypedDict):
    value: float | None
    unit: str
    time_s: float | None


class EngineStatus(TypedDict):
    channels: dict[str, LastValue]
    monitors: dict[str, MonitorStatus]
    inspections: Mapping[str, Any] | None


class Engine:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.calibrator = Calibrator(setup)
        channels = self.calibrator.channels
        misses = {device["name"]: device["misses"] for device in setup["devices"]}
        faults = [Fault(name, "stale", count) for name, count in misses.items()]
        faults += [Fault(name, "sensor") for name in (*misses, *channels)]
        faults += [Fault(name, "stale", count) for name, count in self.calibrator.misses.items()]
        self.faults = {f"{fault.source}.{fault.kind}": fault for fault in faults}
        self.repeats = {name: Repeats() for name in channels}
        self.limits = {}
        for name, table in setup["alarms"].items():
            limit = bind(LimitSettings, table)
            self.limits[name] = Limit(name, limit, channels[limit.channel].unit)
        self.runners = {}
        for name, table in setup["monitors"].items():
            entry = bind_monitor(table)
            inputs = [source for _, source in entry.settings.inputs()]
            unit = channels[inputs[0]].unit if inputs[0] in channels else ""
            fixed = [
                n
                for key, n in entry.settings.inputs()
                if key not in model_class(entry.model).free_keys
            ]
            meaning = [self.calibrator.meaning(n) if n in channels else n for n in fixed]
            self.runners[name] = MonitorRunner(name, entry, unit, repr(meaning))
        raw = {
            f"{device['name']}.{field}": (device["name"], index)
            for device in setup["devices"]
            for index, field in enumerate(device["fields"])
        }
        runners = self.runners
        self._feeds = Feeds(
            raw, channels, {n: runner.entry.settings for n, runner in runners.items()}
        )
        self._raw = {n: raw[n] for runner in runners.values() for n in runner.channels if n in raw}
        self.elements: Elements | None = None
        if "inspections" in setup:
            from agent.inspections import elements

            self.elements = elements.Elements(setup["inspections"])

    def step(self, scan: Scan) -> dict[str, Estimate]:
        self._check_devices(scan)
        if self.elements and not scan.doubt:
            self.elements.now_s = scan.time_s
        values = self._check(scan.time_s, self.calibrator.step(scan))
        for source, (device, index) in self._raw.items():
            if reading := scan.readings.get(device):
                values[source] = math.nan if reading.error else reading.values[index]
        estimates = {}
        for name in self._feeds.order:
            estimate = self.runners[name].step(scan.time_s, values, time_known=not scan.doubt)
            if estimate:
                estimates[name] = estimate
                if samples := self.calibrator.estimated(scan.time_s, name, estimate):
                    values |= self._check(scan.time_s, samples)
        return estimates

    def poll_faster(self) -> dict[str, float]:
        """The devices that monitors want read more often for now, and how often."""
        every_s: dict[str, float] = {}
        for name, runner in self.runners.items():
            if poll_every_s := runner.poll_every_s():
                for device in self._feeds.devices[name]:
                    every_s[device] = min(every_s.get(device, poll_every_s), poll_every_s)
        return every_s

    def _check_devices(self, scan: Scan) -> None:
        time_s, faults = scan.time_s, self.faults
        for name, reading in scan.readings.items():
            silent = reading.error and not reading.fault
            faults[f"{name}.stale"].step(time_s, f"no reading: {reading.error}" if silent else "")
            if not silent:
                at_once = reading.fault.startswith(DRIVER_FAILED)
                faults[f"{name}.sensor"].step(time_s, reading.fault, at_once)

    def _check(self, time_s: float, samples: Mapping[str, Sample]) -> dict[str, float]:
        """The channels' values, with NaN for those that a monitor should not see."""
        faults, values, good = self.faults, {}, {}
        for name, (raw, value, problem, missing) in samples.items():
            values[name] = math.nan
            if raw is None:  # the device's own alarm speaks for its channels
                continue
            faults[f"{name}.stale"].step(time_s, missing and f"no reading: {missing}")
            if missing:
                continue
            if not problem and not math.isnan(value):
                good[name] = values[name] = value
                stuck_at = self.calibrator.stuck_at[name]
                run = self.repeats[name].step(raw) if stuck_at else 1
                if run >= 3:  # well before anyone is told, so that no monitor learns from it
                    values[name] = math.nan
                    if run > stuck_at - FAULT_READINGS:
                        problem = f"the raw value is stuck at {raw:.8g}"
            faults[f"{name}.sensor"].step(time_s, problem)
        for limit in self.limits.values():
            if limit.settings.channel in good:
                limit.step(time_s, good[limit.settings.channel])
        return values

    def conditions(self) -> Iterator[Condition]:
        """Those that hold now."""
        for fault in self.faults.values():
            if fault.text:
                yield fault.condition()
        for limit in self.limits.values():
            if limit.level:
                yield limit.condition()
        for runner in self.runners.values():
            yield from runner.conditions()
        if self.elements:
            yield from self.elements.conditions()

    def move_clock(self, move: Callable[[float], float]) -> None:
        self.calibrator.move_clock(move)
        for fault in self.faults.values():
            fault.since_s = move(fault.since_s)
        for limit in self.limits.values():
            limit.move_clock(move)
        for runner in self.runners.values():
            runner.move_clock(move)

    def save(self, runners: Iterable[str] | None = None) -> dict[str, Any]:
        """With these monitors, or with all."""
        return {
            "version": STATE_VERSION,
            "meanings": {name: self._meaning(name) for name in self.calibrator.channels},
            "latest": self.calibrator.latest,
            "troubles": {name: state.save(part) for name, part in self.faults.items()},
            "repeats": {name: state.save(part) for name, part in self.repeats.items()},
            "limits": {name: state.save(part) for name, part in self.limits.items()},
            "posts": {
                n: self.runners[n].save() for n in (self.runners if runners is None else runners)
            },
            **({"elements": self.elements.save()} if self.elements else {}),
        }

    def restore(self, saved: Mapping[str, Any]) -> list[str]:
        """Takes what still applies, also from another setup. Returns notes on what did not."""
        same = {n for n in self.calibrator.channels if saved["meanings"].get(n) == self._meaning(n)}
        self.calibrator.latest = {n: v for n, v in saved["latest"].items() if n in same}
        parts: dict[str, Mapping[str, object]] = {
            "troubles": self.faults,
            "repeats": self.repeats,
            "limits": self.limits,
        }
        for key, group in parts.items():
            for name in group.keys() & saved[key].keys():
                state.restore(group[name], saved[key][name])
        for limit in self.limits.values():
            if limit.settings.channel not in same or limit.channel != limit.settings.channel:
                limit.channel, limit.trail = limit.settings.channel, []  # a new zero is no change
        if self.elements and "elements" in saved:
            self.elements.restore(saved["elements"])
        return self.restore_runners(saved["posts"])

    def restore_runners(self, saved: Mapping[str, Any]) -> list[str]:
        return [
            f"monitor {name} learns afresh: its settings or its channels' calibration changed"
            for name, runner in self.runners.items()
            if name in saved and not runner.restore(saved[name])
        ]

    def _meaning(self, channel: str) -> str:
        return repr(self.calibrator.meaning(channel))

    def describe(self) -> EngineStatus:
        channels: dict[str, LastValue] = {}
        for name, channel in self.calibrator.channels.items():
            time_s, value = self.calibrator.latest.get(name, (None, None))
            channels[name] = {"value": value, "unit": channel.unit, "time_s": time_s}
        return {
            "channels": channels,
            "monitors": {name: runner.describe() for name, runner in self.runners.items()},
            "inspections": self.elements.describe() if self.elements else None,
        }
