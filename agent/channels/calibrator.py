"""Channels: quantities in engineering units, made from raw values, estimates or each other."""

import math
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from agent.base.records import IMPORTED, MANUAL, DeviceSetup, Estimate, Held, Scan, Setup, pace_rank
from agent.channels.calibration import STORED_NAMES
from agent.channels.settings import ChannelSettings, bind_channels
from agent.channels.stored import channel_tables

if TYPE_CHECKING:
    from agent.channels.trail import Trail

STUCK_READINGS = 12
# Of their interval: readings further apart than this belong to different rounds.
_SAME_ROUND = 0.75


class Value(NamedTuple):
    value: float  # NaN if there is none
    problem: str = ""  # why the sensor is suspect


def calibrate(channel: ChannelSettings, raw: float, others: Mapping[str, float]) -> Value:
    """`others` holds the present good values of the channels; one that has none is absent."""
    complete = all(name in others for name in channel.corrections())
    return Value(*_calibrated(channel, raw, others, complete))


def compute(channel: ChannelSettings, others: Mapping[str, float]) -> Value:
    """As `calibrate`, for a channel with a formula."""
    if lacking := [name for name in channel.needs() if name not in others]:
        return Value(math.nan, f"it needs a good value of {', '.join(lacking)}")
    raw = channel.formula.evaluate(others)
    return calibrate(channel, raw, others) if math.isfinite(raw) else _no_result(channel, others)


def _no_result(channel: ChannelSettings, others: Mapping[str, float]) -> Value:
    given = ", ".join(f"{name} = {others[name]:.6g}" for name in channel.inputs()[:8])
    return Value(math.nan, f"its formula has no result for {given}")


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
    raw: float | None  # None if the device gave nothing; a formula's result
    value: float = math.nan
    problem: str = ""
    missing: str = ""  # why there is no value, where this channel's sensor is not to blame

    @property
    def is_good(self) -> bool:
        return not (self.problem or math.isnan(self.value))

    @property
    def is_blank(self) -> bool:
        """Its device or monitor had nothing to give, and may well have nothing."""
        return self.raw is None and not self.missing


def _without_input(name: str, why: str) -> Sample:
    """Along a chain of formulas, each names the input where the trouble began."""
    passed_on = why.startswith("its input ")
    return Sample(math.nan, missing=why if passed_on else f"its input {name} has no value: {why}")


class _Period(NamedTuple):
    """How a channel is made from one time on: from a device, a monitor or a formula."""

    from_s: float
    settings: ChannelSettings
    corrections: list[str]
    device: str  # that sets its pace; empty if its source is no longer part of the site
    field: str = ""  # or the monitor's column
    place: int = 0  # of that field
    monitor: str = ""
    pacers: Collection[str] = ()


class Calibrator:
    """Calibrates scan after scan for one setup, remembering what later scans will need."""

    def __init__(self, setup: Setup) -> None:
        self.channels = bind_channels(channel_tables(setup))
        self.latest: dict[str, list[float]] = {}  # each channel's last good time and value
        self.held: dict[str, Held | None] = {}  # what this scan took from others; see Scan
        self.devices: dict[str, DeviceSetup] = {}  # that set each channel's pace
        self.stuck_at: dict[str, int] = {}
        self.measured: list[str] = []  # those that wait for no monitor
        self._fed: dict[str, list[str]] = {}  # for each monitor, those that wait for it
        self._waits_for: dict[str, set[str]] = {}
        self.triggers: dict[str, set[str]] = {}  # the devices in whose scans each is made
        self.made_from: dict[str, set[str]] = {}  # all the devices that have a part in each
        self._periods: dict[str, list[_Period]] = {}
        self._lasts_s: dict[str, float] = {}
        self._trails: dict[str, Trail] = {}
        self._meanings: dict[str, list[Any]] = {}
        self._devices = {device["name"]: device for device in setup["devices"]}
        self._every_s = {name: device["every_s"] for name, device in self._devices.items()}
        self._dated = False  # whether the present scan is
        self._paced = {entry["monitor"]: entry["device"] for entry in setup["estimates"]}
        self._may_lack = {name for name, d in self._devices.items() if d.get("may_lack")}
        # A monitor's column that a formula names is made like a channel, but is not given out.
        self._columns = {n for c in self.channels.values() for n in c.needs()} - {*self.channels}
        for name, channel in (
            {n: ChannelSettings(n) for n in self._columns} | self.channels
        ).items():
            self._add(name, channel)
        self.devices = {name: self.devices[name] for name in self.channels}
        self.memory_s = max(self._lasts_s.values(), default=0.0)  # how far back `step` may look
        self._samples: dict[str, Sample] = {}  # of this scan
        self._estimates: dict[str, Estimate | None] = {}

    def _add(self, name: str, channel: ChannelSettings) -> None:
        periods = self._periods[name] = [self._period(*each) for each in channel.periods()]
        last = periods[-1]
        device = self.devices[name] = self._devices[last.device]
        self._lasts_s[name] = device["every_s"] * (device["misses"] + 0.5)
        restless = not (last.monitor or last.pacers or device.get("may_repeat"))
        given = channel.stuck_readings
        self.stuck_at[name] = STUCK_READINGS * restless if given is None else given
        waits_for = self._waits_for[name] = {p.monitor for p in periods if p.monitor}
        waits_for.update(*(self._waits_for[other] for other in channel.needs()))
        for monitor in waits_for:
            self._fed.setdefault(monitor, []).append(name)
        if not waits_for:
            self.measured.append(name)
        triggers = self.triggers[name] = {p.device for p in periods}
        triggers.update(*(self.triggers[other] for p in periods for other in p.pacers))
        self.made_from[name] = triggers.union(*(self.made_from[n] for n in channel.needs()))
        for period in periods:
            for other in period.settings.needs():
                # Unless one device gives both, they may come in different scans.
                if period.device in self._may_lack or len(triggers | self.triggers[other]) > 1:
                    self._keep_trail(other, len(period.pacers) > 1 and other in period.pacers)

    def _period(self, from_s: float, settings: ChannelSettings) -> _Period:
        period = _Period(from_s, settings, settings.corrections(), "")
        if settings.formula:
            pacers = settings.pacers(self._rank)
            return period._replace(device=self.devices[pacers[0]]["name"], pacers=pacers)
        owner, _, field = settings.source.partition(".")
        if owner in self._devices and field in (fields := self._devices[owner]["fields"]):
            return period._replace(device=owner, field=field, place=fields.index(field))
        if owner in self._paced:
            return period._replace(device=self._paced[owner], field=field, monitor=owner)
        return period

    def _rank(self, name: str) -> float:
        return pace_rank(self.devices[name]["every_s"], self.devices[name].get("origin"))

    def set_pace(self, device: str, every_s: float, lasts_s: float) -> None:
        """For a followed file, whose rows show their own interval."""
        self._every_s[device] = every_s
        for name in (name for name, pace in self.devices.items() if pace["name"] == device):
            self._lasts_s[name] = lasts_s
            if name in self._trails:
                self._trails[name].lasts_s = lasts_s

    def _keep_trail(self, name: str, in_rounds: bool) -> None:
        from agent.channels.trail import Trail

        trail = self._trails.setdefault(name, Trail(self._lasts_s[name]))
        if in_rounds:  # whose readings may be entered in any order
            trail.early_s = (1 - _SAME_ROUND) * self.devices[name]["every_s"]

    @property
    def looks_back(self) -> bool:
        """Some channel may need a value that was read in an earlier scan."""
        return bool(self._trails)

    @property
    def reads_estimates(self) -> bool:
        return bool(self._fed)

    def step(self, scan: Scan, estimates: Mapping[str, Estimate] = {}) -> dict[str, Sample]:
        """For a stored scan: the channels that were polled, estimated or computed in it."""
        samples = self.measure(scan)
        for monitor in self._fed:
            samples |= self.estimated(scan, monitor, estimates.get(monitor))
        return samples

    def measure(self, scan: Scan) -> dict[str, Sample]:
        """Begins a scan, with the channels that wait for no monitor."""
        self._samples, self._estimates, self.held = {}, {}, dict(scan.held)
        self._dated = bool(scan.origin)
        return self._make(scan, self.measured)

    def estimated(self, scan: Scan, monitor: str, estimate: Estimate | None) -> dict[str, Sample]:
        """After each monitor's turn: the channels for which it was the last to wait for."""
        self._estimates[monitor] = estimate
        done = self._estimates.keys()
        return self._make(
            scan, (n for n in self._fed.get(monitor, ()) if self._waits_for[n] <= done)
        )

    def _make(self, scan: Scan, names: Iterable[str]) -> dict[str, Sample]:
        samples, time_s = {}, scan.time_s
        for name in names:
            period = self._periods[name][-1]
            if period.from_s > time_s:
                period = [each for each in self._periods[name] if each.from_s <= time_s][-1]
            if period.pacers:
                sample = self._compute(time_s, period)
            elif period.monitor:
                sample = self._estimate(time_s, period)
            else:
                sample = self._read(scan, period)
            if sample is None:
                continue
            self._samples[name], good = sample, sample.is_good
            newest_s = self.latest.get(name, [time_s])[0] if scan.origin == MANUAL else time_s
            if good and time_s >= newest_s:  # a manual reading may be entered after a newer one
                self.latest[name] = [time_s, sample.value]
            elif scan.origin == MANUAL and time_s == newest_s:  # it was withdrawn
                self.latest.pop(name, None)
            if name in self._trails and not sample.is_blank:
                self._trails[name].add(time_s, sample.value if good else math.nan)
            if name not in self._columns:
                samples[name] = sample
        return samples

    def _read(self, scan: Scan, period: _Period) -> Sample | None:
        reading = scan.readings.get(period.device)
        if reading is None:
            return None
        if reading.error:
            return Sample(None, missing=reading.error)
        raw = reading.values[period.place]
        if period.device in self._may_lack and math.isnan(raw):
            return Sample(None)
        if period.field in reading.missing:
            return Sample(math.nan, missing=reading.missing[period.field])
        if scan.origin and math.isnan(raw):  # a blank cell says nothing of the sensor
            unread = scan.origin == IMPORTED or period.device in scan.partial
            return None if unread else Sample(raw, missing="its row has no value")
        return self._correct(scan.time_s, period, raw)

    def _estimate(self, time_s: float, period: _Period) -> Sample | None:
        if (estimate := self._estimates[period.monitor]) is None:
            return None
        own = {"forecast": estimate.forecast, "sd": estimate.sd, **estimate.more}
        raw = own.get(period.field, math.nan)
        return self._correct(time_s, period, raw) if math.isfinite(raw) else Sample(None)

    def _compute(self, time_s: float, period: _Period) -> Sample | None:
        """Unlike a correction, a formula does not bridge a failed reading with an older one."""
        due = [self._samples[name] for name in period.pacers if name in self._samples]
        if all(sample.is_blank for sample in due):
            return Sample(None) if due else None
        values, waiting = {}, False
        for name in period.settings.inputs():
            sample = self._samples.get(name)
            if sample and not (sample.is_good or sample.is_blank):
                return _without_input(name, sample.problem or sample.missing)
            held = self._last_good(name, time_s)
            if held is None or held.failed_since:
                why = "its last reading failed" if held else "it is stale, or was not yet read"
                return _without_input(name, why)
            values[name] = held.value
            if name not in period.pacers:
                continue
            if held.age_s > _SAME_ROUND * self._every_s[period.device]:
                waiting = True
            elif self._dated and name in self.held:  # a reader knows only the configured interval
                self.held[name] = held._replace(age_s=0.0)
        if waiting:  # this round's reading of another input is still to come
            return None
        if not math.isfinite(raw := period.settings.formula.evaluate(values)):
            return Sample(math.nan, *_no_result(period.settings, values))
        return self._correct(time_s, period, raw)

    def _correct(self, time_s: float, period: _Period, raw: float) -> Sample:
        others, lack = {}, ""
        for name in period.corrections:
            if (sample := self._samples.get(name)) and sample.is_good:  # the usual case, and quick
                others[name] = sample.value
            elif held := self._last_good(name, time_s):
                others[name] = held.value
            else:
                lack = f"its calibration lacks a good value of {name}"
        value, problem = _calibrated(period.settings, raw, others, not lack)
        return Sample(raw, value, problem, "" if problem else lack)

    def _last_good(self, name: str, time_s: float) -> Held | None:
        if (sample := self._samples.get(name)) and sample.is_good:
            return Held(sample.value)
        if name in self.held:
            return self.held[name]
        if name in self._trails:
            return self.held.setdefault(name, self._trails[name].at(time_s))
        last = self.latest.get(name)
        fresh = last and 0 <= time_s - last[0] <= self._lasts_s[name]
        held = Held(last[1], time_s - last[0]) if last and fresh else None
        # A reader cannot count on the scans before a dated one being of the time before it.
        return self.held.setdefault(name, held) if self._dated else held

    def meaning(self, name: str) -> list[Any]:
        """All that decides a channel's values. If this changes, old values do not compare.

        Dated changes are no part of it: they say that the same quantity is measured in a new way.
        """
        if name in self._columns:
            return [name]
        if name not in self._meanings:
            first = self._periods[name][0].settings
            steps = [[STORED_NAMES[type(step)], *step] for step in first.calibration]
            others: list[Any] = [self.meaning(other) for other in first.needs()]
            if first.formula or any(getattr(s, "barometer", None) for s in first.calibration):
                others = [zlib.crc32(repr(others).encode())]  # or it might double at each link
            made_from = first.formula.meaning() if first.formula else first.source
            self._meanings[name] = [made_from, steps, others]
        return self._meanings[name]

    def changes(self, name: str) -> list[Any]:
        """The dated changes of a channel, and of all that it is made from."""
        found, needed = [], {name}
        for other, channel in reversed(self.channels.items()):
            if other in needed:
                needed.update(channel.needs())
                found += [
                    (from_s, p.source, p.formula and p.formula.text, p.calibration)
                    for from_s, p in channel.changes
                ]
        return found

    def save(self) -> dict[str, Any]:
        trails = {name: trail.save() for name, trail in self._trails.items()}
        return {"latest": self.latest, **({"trails": trails} if trails else {})}

    def restore(self, saved: Mapping[str, Any], names: Collection[str]) -> None:
        """What was remembered of these channels, perhaps under another setup."""
        kept = {*names, *self._columns}
        self.latest = {name: last for name, last in saved["latest"].items() if name in kept}
        for name, trail in self._trails.items():
            last = [self.latest[name]] if name in self.latest else []
            trail.restore(saved.get("trails", {}).get(name, last) if name in kept else [])

    def remember(self, name: str, time_s: float, value: float) -> None:
        """A value that came by another way than a scan."""
        self.latest[name] = [time_s, value]
        if name in self._trails:
            self._trails[name].add(time_s, value)

    def forget(self) -> None:
        self.restore({"latest": {}}, ())

    def move_clock(self, move: Callable[[float], float], dated: Collection[str] = ()) -> None:
        """The times of the `dated` channels are not the station's."""
        self.latest = {n: [t if n in dated else move(t), v] for n, (t, v) in self.latest.items()}
        for name in self._trails.keys() - dated:
            self._trails[name].move_clock(move)
