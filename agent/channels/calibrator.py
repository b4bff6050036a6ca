"""Channels: named quantities in engineering units, each made from one raw value or estimate."""

import math
from collections.abc import Callable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, NamedTuple

from agent.base.binding import bind, choose, under
from agent.base.errors import nearest
from agent.base.records import DeviceSetup, Estimate, Scan, Section, Setup
from agent.channels.calibration import STEPS, STORED_NAMES
from drivers.settings import Between, SettingError

_STUCK_READINGS = 12


class ChannelSettings(NamedTuple):
    source: str  # "device.field" or "monitor.column"
    unit: str = ""
    calibration: tuple[Any, ...] = ()  # tables in the file, calibration steps once bound
    valid_min: float = -math.inf
    valid_max: float = math.inf
    stuck_readings: Annotated[int, Between(0, 1_000_000)] | None = None  # see Calibrator

    def check(self) -> None:
        if self.valid_min >= self.valid_max:
            raise SettingError("must be above valid_min", "valid_max")
        if self.stuck_readings in (1, 2):
            raise SettingError("must be 3 or more, or 0 for no check", "stuck_readings")

    def needs(self) -> list[str]:
        """The other channels that the calibration reads."""
        return [s.temperature for s in self.calibration if getattr(s, "temperature", None)]


class Value(NamedTuple):
    value: float  # NaN if there is none
    problem: str = ""  # why the sensor is suspect


def calibrate(channel: ChannelSettings, raw: float, others: Mapping[str, float]) -> Value:
    """`others` holds the present good values of the channels; one that has none is absent."""
    return Value(*_calibrated(channel, raw, others, all(n in others for n in channel.needs())))


def _calibrated(
    channel: ChannelSettings, raw: float, others: Mapping[str, float], complete: bool
) -> tuple[float, str]:
    if not math.isfinite(raw):
        return math.nan, "the instrument marks the value as invalid"
    if not complete:
        return math.nan, ""  # the other channel reports its own fault
    value = raw
    try:
        for step in channel.calibration:
            value = step.apply(value, others)
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        return math.nan, f"the raw value {raw:.6g} cannot be calibrated"
    if not channel.valid_min <= value <= channel.valid_max:
        shown = f"{value:.6g} {channel.unit}".rstrip()
        valid = f"{channel.valid_min:g} to {channel.valid_max:g}"
        return value, f"{shown} is outside the valid range, {valid}"
    return value, ""


class Sample(NamedTuple):
    raw: float | None  # None if the device gave nothing
    value: float = math.nan
    problem: str = ""
    missing: str = ""  # why a device that answered left this value out


class Calibrator:
    """Calibrates scan after scan for one setup, remembering each channel's last good value."""

    def __init__(self, setup: Setup) -> None:
        self.channels = bind_channels(setup["channels"])
        self.latest: dict[str, list[float]] = {}  # time and value
        devices = {device["name"]: device for device in setup["devices"]}
        paced = {entry["monitor"]: entry["device"] for entry in setup["estimates"]}
        self.devices: dict[str, DeviceSetup] = {}  # that set each channel's pace
        self.stuck_at: dict[str, int] = {}
        self._places: dict[str, tuple[str, str, int]] = {}
        self._lasts_s = {}
        self.measured = self._places.keys()
        self._needs = {name: channel.needs() for name, channel in self.channels.items()}
        self._may_lack = {name for name, device in devices.items() if device.get("may_lack")}
        self._estimated: dict[str, dict[str, str]] = {}  # monitor -> channel -> column
        for name, channel in self.channels.items():
            owner, _, field = channel.source.partition(".")
            measured = owner in devices and field in devices[owner]["fields"]
            device = devices[owner if measured else paced[owner]]
            if measured:
                self._places[name] = owner, field, device["fields"].index(field)
            else:
                self._estimated.setdefault(owner, {})[name] = field
            self._lasts_s[name] = device["every_s"] * (device["misses"] + 0.5)
            self.devices[name] = device
            usual = _STUCK_READINGS if measured and not device.get("may_repeat") else 0
            given = channel.stuck_readings
            self.stuck_at[name] = usual if given is None else given
        self.memory_s = max(self._lasts_s.values(), default=0.0)  # how far back `step` may look

    def step(self, scan: Scan, estimates: Mapping[str, Estimate] = {}) -> dict[str, Sample]:
        """For the channels whose device was polled, or whose monitor gave an estimate."""
        samples = {}
        for name, (device, field, index) in self._places.items():
            reading = scan.readings.get(device)
            if reading is None:
                continue
            if reading.error or (device in self._may_lack and math.isnan(reading.values[index])):
                samples[name] = Sample(None)
            elif field in reading.missing:
                samples[name] = Sample(math.nan, missing=reading.missing[field])
            else:
                samples[name] = self._sample(name, scan.time_s, reading.values[index])
        for monitor in self._estimated:
            if monitor in estimates:
                samples |= self.estimated(scan.time_s, monitor, estimates[monitor])
        return samples

    def estimated(self, time_s: float, monitor: str, estimate: Estimate) -> dict[str, Sample]:
        """For the channels that this monitor feeds."""
        samples = {}
        for name, column in self._estimated.get(monitor, {}).items():
            own = {"forecast": estimate.forecast, "sd": estimate.sd, **estimate.more}
            raw = own.get(column, math.nan)
            samples[name] = self._sample(name, time_s, raw) if math.isfinite(raw) else Sample(None)
        return samples

    def _sample(self, name: str, time_s: float, raw: float) -> Sample:
        others, complete = {}, True
        for other in self._needs[name]:
            if (last := self.latest.get(other)) and time_s - last[0] <= self._lasts_s[other]:
                others[other] = last[1]
            else:
                complete = False
        value, problem = _calibrated(self.channels[name], raw, others, complete)
        if not problem and not math.isnan(value):
            self.latest[name] = [time_s, value]
        return Sample(raw, value, problem)

    def meaning(self, name: str) -> list[Any]:
        """All that decides a channel's values. If this changes, old values do not compare."""
        channel = self.channels[name]
        steps = [[STORED_NAMES[type(step)], *step] for step in channel.calibration]
        return [channel.source, steps, [self.meaning(other) for other in channel.needs()]]

    def move_clock(self, move: Callable[[float], float]) -> None:
        self.latest = {name: [move(t), value] for name, (t, value) in self.latest.items()}


def bind_channels(tables: Mapping[str, Section]) -> dict[str, ChannelSettings]:
    """The [channels] section, ordered so that each comes after those it needs."""
    channels = {}
    for name, table in tables.items():
        with under(name):
            channel = bind(ChannelSettings, table)
            steps = []
            for index, step in enumerate(channel.calibration):
                with under("calibration", index):
                    steps.append(bind(choose(step, "kind", STEPS), step, also=("kind",)))
                    other = step.get("temperature")
                    if other is not None and other not in tables:
                        problem = f"there is no channel {other!r}; {nearest(other, tables)}"
                        raise SettingError(problem, "temperature")
            channels[name] = channel._replace(calibration=tuple(steps))
    try:
        order = TopologicalSorter({name: c.needs() for name, c in channels.items()}).static_order()
        return {name: channels[name] for name in order}
    except CycleError as error:
        circle = error.args[1]
        problem = f"calibrations depend on each other: {' -> '.join(circle)}"
        raise SettingError(problem, circle[0], "calibration") from None
