"""The health of a station's devices, channels and monitors: which are stale, stuck or at fault."""

import math
from collections.abc import Callable, Container, Iterator, Mapping
from typing import Any

from agent.alarms.conditions import Condition
from agent.alarms.health import RESTLESS_UNITS, Fault, Repeats, Staleness
from agent.base.records import DRIVER_FAILED, Reading, Setup
from agent.channels.calibrator import Calibrator, Sample
from agent.filters import state


class Instruments:
    def __init__(self, setup: Setup, calibrator: Calibrator, watched: set[str]) -> None:
        """`watched` are the channels that monitors forecast."""
        devices = {device["name"]: device for device in setup["devices"]}
        paces = {
            "devices": devices,
            "channels": calibrator.devices,
            "monitors": {
                entry["monitor"]: devices[entry["device"]] for entry in setup["estimates"]
            },
        }
        # By role, since a device, a channel and a monitor may share a name.
        self.stale = {
            role: {name: Staleness(name, d["every_s"], d["misses"]) for name, d in named.items()}
            for role, named in paces.items()
        }
        self.faults = {
            r: {n: Fault(n, "sensor") for n in paces[r]} for r in ("devices", "channels")
        }
        self.device_of = {role: {n: d["name"] for n, d in paces[role].items()} for role in paces}
        self._inputs = {
            name: inputs
            for name, channel in calibrator.channels.items()
            if (inputs := {n for _, period in channel.periods() for n in period.inputs()})
        }
        self._frozen: set[str] = set()  # channels that repeat a value, and formulas of those
        self.repeats = {}
        for name, c in calibrator.channels.items():
            should_move = name in watched or c.stuck_readings or c.unit.lower() in RESTLESS_UNITS
            self.repeats[name] = Repeats(calibrator.stuck_at[name], bool(should_move))

    def check_device(self, name: str, time_s: float, reading: Reading) -> None:
        silent = reading.error and not reading.fault
        self.stale["devices"][name].judge(time_s, f"no reading: {reading.error}" if silent else "")
        if not silent:
            at_once = reading.fault.startswith(DRIVER_FAILED)
            self.faults["devices"][name].step(time_s, reading.fault, at_once)

    def check_channel(
        self, name: str, time_s: float, sample: Sample, error: str
    ) -> tuple[bool, bool]:
        """Whether limits may use its value, and whether monitors may. `error` is its device's."""
        raw, _, problem, missing = sample
        good = learnable = sample.is_good
        fault, lack = self.faults["channels"][name], ""
        if raw is None:  # without an error, this device or monitor may well have no value
            lack = error or missing
        elif missing:
            lack = missing
            if not math.isnan(raw):  # the sensor itself is well
                fault.step(time_s, "")
        else:
            if good:
                repeating, stuck = self.repeats[name].step(raw)
                problem = f"the raw value is stuck at {raw:.8g}" * stuck
                learnable = not repeating and self._frozen.isdisjoint(self._inputs.get(name, ()))
                (self._frozen.discard if learnable else self._frozen.add)(name)
            fault.step(time_s, problem)
        # A fault that has lasted as long as the lack has, or soon will have, an alarm of its own.
        stale, device = self.stale["channels"][name], self.device_of["channels"][name]
        causes = (
            fault,
            *((self.stale["devices"][device], self.faults["devices"][device]) * bool(error)),
        )
        explained = any(cause.text or cause.bad > stale.bad for cause in causes)
        stale.judge(time_s, f"no reading: {lack}" if lack else problem, explained)
        return good, learnable

    def _has_alarm(self, device: str) -> bool:
        return bool(self.stale["devices"][device].text or self.faults["devices"][device].text)

    def check_monitor(self, name: str, time_s: float, lacking: str, explained: bool) -> None:
        explained = explained or self._has_alarm(self.device_of["monitors"][name])
        self.stale["monitors"][name].judge(
            time_s, lacking and f"{lacking} gives no value", explained
        )

    def set_pace(self, device: str, every_s: float, after_s: float) -> None:
        """For a dated device, which is not polled."""
        for role, named in self.stale.items():
            for name in (name for name in named if self.device_of[role][name] == device):
                named[name].every_s, named[name].after_s = every_s, after_s

    def parts(self, role: str, name: str) -> list[Fault]:
        return [each[role][name] for each in (self.stale, self.faults) if role in each]

    def _all(self) -> Iterator[tuple[str, Fault]]:
        for role in self.stale:
            for fault in (*self.stale[role].values(), *self.faults.get(role, {}).values()):
                yield role, fault

    def conditions(self) -> Iterator[Condition]:
        return (fault.condition() for _, fault in self._all() if fault.text)

    def take_up(self, condition: Condition) -> None:
        """An alarm whose saved state was lost goes on until good readings end it."""
        for _, fault in self._all():
            if (fault.source, fault.kind) == condition[:2]:
                fault.text = fault.text or condition.text

    def move_clock(self, move: Callable[[float], float], dated: Container[str] = ()) -> None:
        """The times of the `dated` devices are not the station's."""
        for role, fault in self._all():
            if self.device_of[role][fault.source] not in dated:
                fault.move_clock(move)

    def save(self) -> Mapping[str, Any]:
        faults = {f"{role} {f.source}.{f.kind}": state.save(f) for role, f in self._all()}
        repeats = {name: state.save(each) for name, each in self.repeats.items()}
        return {"faults": faults, "repeats": repeats, "frozen": sorted(self._frozen)}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for role, fault in self._all():
            name = f"{fault.source}.{fault.kind}"
            if "faults" in saved:
                state.restore(fault, saved["faults"].get(f"{role} {name}", {}))
            elif role != "monitors":  # version 1
                state.restore(fault, saved["troubles"].get(name, {}))
        self._frozen = self.repeats.keys() & saved.get("frozen", ())
        for name, repeats in self.repeats.items():
            state.restore(repeats, saved["repeats"].get(name, {}))
