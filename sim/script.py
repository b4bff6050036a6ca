"""The [sim] section, and the scripted events in it: damage, weather and faults on the wire."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, NamedTuple

from drivers.settings import Between, Seconds, SettingError

DAMAGE = ("step", "drift")
SURVEYING = ("fog", "refraction", "lost", "dirty", "knock")
_PORT_ONLY = ("unplug", "echo")
_NOWHERE = {"drawdown": "the reservoir", "flood": "the river", "leak": "the embankment"}
_SIZED = (*DAMAGE, "refraction", *_NOWHERE)
_ONLY_FOR = {
    "size": (*_SIZED, "knock"),
    "target": (*DAMAGE, "lost", "dirty"),
    "direction": DAMAGE,
    "turn_gon": ("knock",),
    "tilt_gon": ("knock",),
}
# What is told when each kind begins and ends.
_WORDS = {
    "step": ("strain at {who} steps by {size:+g} microstrain", "strain at {who} steps back"),
    "drift": (
        "strain at {who} starts to drift",
        "strain at {who} has drifted by {size:+g} microstrain, and stays there",
    ),
    "unplug": ("{who} is unplugged", "{who} is plugged in again"),
    "silence": ("{who} falls silent", "{who} answers again"),
    "noise": ("noise starts to damage replies from {who}", "replies from {who} are clean again"),
    "split": ("replies from {who} start to come in pieces", "replies from {who} are whole again"),
    "late": ("replies from {who} start to come late", "replies from {who} are on time again"),
    "echo": ("{who} starts to echo requests", "{who} stops echoing"),
    "stuck": ("the values of {who} stick", "the values of {who} move again"),
    "fog": ("fog hides the prisms from {who}", "the fog at {who} lifts"),
    "refraction": (
        "refraction at {who} changes by {size:+g}",
        "refraction at {who} is usual again",
    ),
    "lost": ("prism {target} is lost", "prism {target} is back"),
    "dirty": ("prism {target} gets dirty", "prism {target} is cleaned"),
    "knock": ("{who} is knocked", "{who} is put back"),
    "drawdown": (
        "the reservoir starts to be drawn down by {size:g} m",
        "the reservoir is refilled",
    ),
    "flood": ("a flood begins, to peak at {size:g} m³/s above low water", "the flood is over"),
    "leak": ("the embankment starts to leak", "the leak has grown to {size:g} l/s, and stays so"),
    "release": ("the drifters of {who} are thrown in", ""),
    "antenna": ("the antenna of {who} dies", "the antenna of {who} is mended"),
    "jam": ("radio noise jams {who}", "the radio noise at {who} ends"),
}
_PRISM_WORDS = {
    "step": ("{target} steps by {size:+g} mm, {direction}", "{target} steps back"),
    "drift": (
        "{target} starts to creep",
        "{target} has crept by {size:+g} mm, {direction}, and stays there",
    ),
}


class Event(NamedTuple):
    # fmt: off
    kind: Literal["step", "drift", "unplug", "silence", "noise", "split", "late", "echo", "stuck",
                  "fog", "refraction", "lost", "knock", "drawdown", "flood", "release", "antenna",
                  "dirty", "jam", "leak"]
    # fmt: on
    at: Seconds
    device: str | None = None
    port: str | None = None
    duration: Annotated[Seconds, Between(0.001, math.inf)] | None = None  # none: for good
    size: Annotated[float, Between(-1e6, 1e6)] | None = None  # in the unit that _WORDS gives
    target: str | None = None
    direction: Literal["radial", "tangential", "vertical"] | None = None
    turn_gon: Annotated[float, Between(-400, 400)] | None = None
    tilt_gon: Annotated[float, Between(-10, 10)] | None = None

    def check(self) -> None:
        self._check_place()
        if self.kind in _SIZED and self.size is None:
            raise SettingError(f"a {self.kind} needs a `size`")
        for key, kinds in _ONLY_FOR.items():
            if getattr(self, key) is not None and self.kind not in kinds:
                raise SettingError(f"is only for {', '.join(map(repr, kinds))}", key)
        if self.kind == "drift" and self.duration is None:
            raise SettingError("a drift needs the `duration` over which it reaches its size")
        if self.kind in _NOWHERE and (self.duration is None or (self.size or 0) <= 0):
            unit = {"flood": "m³/s", "leak": "l/s"}.get(self.kind, "metres")
            raise SettingError(f"a {self.kind} needs a `duration`, and a `size` above 0 in {unit}")
        if self.kind == "release" and self.duration:
            raise SettingError("a release lasts until the drifters leave the reach", "duration")
        if self.kind == "knock" and not (self.size or self.turn_gon or self.tilt_gon):
            raise SettingError("a knock needs a `size` in mm, a `turn_gon` or a `tilt_gon`")
        if self.target is None and (self.kind in ("lost", "dirty") or self.direction):
            raise SettingError("name the prism in `target`")

    def _check_place(self) -> None:
        if where := _NOWHERE.get(self.kind):
            if self.device is not None or self.port is not None:
                raise SettingError(f"a {self.kind} happens to {where}, not a device or port")
        elif (self.device is None) == (self.port is None):
            raise SettingError("give either `device` or `port`")
        if self.kind in _PORT_ONLY and self.port is None:
            raise SettingError(f"{self.kind!r} happens to a `port`, not a device", "device")
        if self.kind in (*DAMAGE, *SURVEYING, "release", "antenna", "jam") and self.device is None:
            raise SettingError(f"{self.kind!r} happens to a `device`, not a port", "port")

    def covers(self, elapsed_s: float) -> bool:
        return self.at <= elapsed_s < self.at + (self.duration or math.inf)


class SimSettings(NamedTuple):
    seed: int = 1
    soil: Literal["sand", "gravel", "clay"] = "sand"
    pier_faults: bool = False  # dunes, and all of the sounder's faults
    events: tuple[Event, ...] = ()
    signals: Mapping[str, Mapping[str, str]] = {}  # device, field, signal
    ports: Mapping[str, str] = {}  # real serial ports to serve in place of pseudo-terminals


class Script:
    """Says what holds at a time. It keeps no state, so the clock may jump."""

    def __init__(self, events: Iterable[Event], start_s: float) -> None:
        # Times are made absolute once, so that `story` and `active` agree to the last bit.
        self._events = sorted((e._replace(at=start_s + e.at) for e in events), key=lambda e: e.at)

    def active(self, t: float, port: str, device: str | None = None) -> dict[str, float]:
        """The kinds in force on a port, or on one device of it, and since when."""
        return {
            event.kind: event.at
            for event in reversed(self._events)
            if event.covers(t) and (event.port == port or (device and event.device == device))
        }

    def in_force(self, device: str, t: float) -> list[Event]:
        return [event for event in self._events if event.device == device and event.covers(t)]

    def drawdown_m(self, t: float) -> float:
        """The level falls for a third of the time, stays for a third, and rises again."""
        total = 0.0
        for event in self._events:
            if event.kind == "drawdown" and event.size and event.duration and event.covers(t):
                part = (t - event.at) / event.duration
                total += event.size * min(3 * part, 1, 3 - 3 * part)
        return total

    def flood_m3_s(self, t: float) -> float:
        """A flood peaks after a third of its time."""
        total = 0.0
        for event in self._events:
            if event.kind == "flood" and event.size and event.duration and event.covers(t):
                part = (t - event.at) / event.duration
                total += event.size * (6.75 * part * (1 - part) ** 2) ** 2
        return total

    def leak_l_s(self, t: float) -> float:
        return sum(
            event.size * min(max((t - event.at) / event.duration, 0), 1)
            for event in self._events
            if event.kind == "leak" and event.size and event.duration
        )

    def released_s(self, device: str, t: float) -> float | None:
        """When its drifters were last thrown in."""
        return max((e.at for e in self.in_force(device, t) if e.kind == "release"), default=None)

    def damage(
        self, device: str, t: float, target: str | None = None, direction: str = "radial"
    ) -> float:
        """Microstrain on top of the healthy bridge's, or mm on top of a prism's movement."""
        total = 0.0
        for event in self._events:
            if event.device != device or event.size is None or t < event.at:
                continue
            where = event.target, event.direction or "radial"
            if event.kind not in DAMAGE or where != (target, direction):
                continue
            if event.kind == "drift" and event.duration:
                total += event.size * min((t - event.at) / event.duration, 1)
            elif event.covers(t):
                total += event.size
        return total

    def story(self) -> list[tuple[float, str]]:
        told = []
        for event in self._events:
            who = event.device or f"port {event.port}"
            words = _PRISM_WORDS if event.target and event.kind in DAMAGE else _WORDS
            facts = event._asdict() | {"who": who, "direction": event.direction or "radial"}
            begins, ends = (text.format_map(facts) for text in words[event.kind])
            told.append((event.at, begins))
            if event.duration:
                told.append((event.at + event.duration, ends))
        return sorted(told, key=lambda entry: entry[0])
