"""A whole simulated site: its world, and the instruments on their ports."""

from collections.abc import Callable, Mapping
from functools import partial
from random import Random
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from drivers.port import PortSettings
from sim.devices.device import Device, Measure
from sim.devices.drifters import RadioDevice
from sim.devices.geocom import GeoComDevice
from sim.devices.gsi import GsiDevice
from sim.devices.line import LineDevice
from sim.devices.modbus import ModbusDevice
from sim.devices.rfid_text import TextReader
from sim.devices.rfid_uhf import UhfReader
from sim.devices.sdi12 import Sdi12Device
from sim.devices.sounder import SounderDevice
from sim.layout import Layout
from sim.script import SimSettings
from sim.signals import Sensors
from sim.tcp_server import TcpServer
from sim.valley import USUAL_PRISMS, Prism, Valley, prisms_of
from sim.wire import Wire
from sim.world import World

if TYPE_CHECKING:
    from sim.crossing import Crossing

_CHECK_TAG_DBM = -50.0

DEVICES: dict[str, Callable[[Any, float, Measure], Device]] = {
    "modbus": ModbusDevice,
    "sdi12": Sdi12Device,
    "line": LineDevice,
    "sounder": SounderDevice,
}
READERS = ("rfid-text", "rfid-uhf")
TOTAL_STATIONS: dict[str, Callable[[Any, Valley], Device]] = {
    "geocom": GeoComDevice,
    "gsi": GsiDevice,
}
SIMULATED = (*DEVICES, *READERS, *TOTAL_STATIONS, "drifters")


class Instrument(NamedTuple):
    driver: str  # one of SIMULATED
    port: str
    settings: Any  # that driver's Settings
    signals: Mapping[str, str]  # for each field, in order, of one of DEVICES

    def prisms(self) -> tuple[Prism, ...]:
        if self.driver == "gsi":
            return tuple(prism for prism in USUAL_PRISMS if prism.name == "P2")
        return (prisms_of(self.settings.targets) or USUAL_PRISMS) if self.driver == "geocom" else ()


class Rig:
    """Serves the ports while it is entered. `now` gives the world's time, from any thread."""

    def __init__(
        self,
        ports: Mapping[str, PortSettings],
        instruments: Mapping[str, Instrument],
        settings: SimSettings,
        now: Callable[[], float],
        layout: Layout,
        prompted: bool = False,
    ) -> None:
        """For `prompted` see Wire: `update` then prompts."""
        self.instruments, self.settings = instruments, settings
        self._now, self._prompted = now, prompted
        self.world = World(settings, now(), layout)
        self._script = self.world.script
        self._wires = {name: self._wire(name, port) for name, port in ports.items()}

    def __enter__(self) -> Self:
        try:
            self.update()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for wire in self._wires.values():
            wire.unplug()

    def update(self) -> None:
        """Plugs and unplugs ports as is now due. Other events need no call."""
        for name, wire in self._wires.items():
            if wire.failure:
                raise wire.failure
            if "unplug" in self._faults(name, None):
                wire.unplug()
            else:
                wire.plug()
                if self._prompted and isinstance(wire, Wire):
                    wire.prompt()

    def story(self) -> list[tuple[float, str]]:
        """Each scripted beginning and end, in order: its UTC time and what happens."""
        return self._script.story()

    def _wire(self, name: str, port: PortSettings) -> Wire | TcpServer:
        devices, faults = self._devices(name, port), partial(self._faults, name)
        random = Random(f"{self.settings.seed}/{name}")
        if port.is_modbus_tcp:
            servers = {n: each for n, each in devices.items() if isinstance(each, ModbusDevice)}
            return TcpServer(port, servers, faults, random)
        return Wire(port, self.settings.ports.get(name), devices, faults, random, self._prompted)

    def _faults(self, port: str, device: str | None) -> dict[str, float]:
        return self._script.active(self._now(), port, device)

    def _devices(self, port: str, settings: PortSettings) -> dict[str, Device]:
        return {
            name: self._device(name, each, settings.timeout)
            for name, each in self.instruments.items()
            if each.port == port
        }

    def _device(self, name: str, instrument: Instrument, timeout_s: float) -> Device:
        def now() -> float:
            # A stuck instrument goes on measuring the moment at which it stuck.
            t = self._now()
            return self._script.active(t, instrument.port, name).get("stuck", t)

        seed = self.settings.seed
        if instrument.driver in TOTAL_STATIONS:
            valley = Valley(name, instrument.prisms(), self.world.dam, self._script, seed, now)
            return TOTAL_STATIONS[instrument.driver](instrument.settings, valley)
        if instrument.driver in READERS:
            answering = partial(self._answering, name, instrument, self.world.crossing, now)
            if instrument.driver == "rfid-text":
                jammed = partial(self._is_jammed, instrument.port, name)
                return TextReader(instrument.settings, timeout_s, answering, jammed)
            return UhfReader(instrument.settings, timeout_s, answering)
        if instrument.driver == "drifters":
            fixes = partial(self.world.crossing.fixes, name, instrument.settings.drifters)
            return RadioDevice(instrument.settings, timeout_s, lambda: (t := now(), fixes(t)), seed)
        sensors = Sensors(name, instrument.signals, self.world)
        make = DEVICES[instrument.driver]
        if instrument.driver == "sdi12":
            make = partial(Sdi12Device, commands=self._commands_at(instrument))
        return make(instrument.settings, timeout_s, lambda: sensors.measure(now()))

    def _commands_at(self, sensor: Instrument) -> list[str]:
        return [
            each.settings.command
            for each in self.instruments.values()
            if (each.driver, each.port) == (sensor.driver, sensor.port)
            and each.settings.address == sensor.settings.address
        ]

    def _is_jammed(self, port: str, device: str) -> bool:
        return "jam" in self._faults(port, device)

    def _answering(
        self, name: str, instrument: Instrument, crossing: "Crossing", now: Callable[[], float]
    ) -> dict[str, float]:
        t, settings = now(), instrument.settings
        if self._script.active(t, instrument.port, name).keys() & {"antenna", "jam"}:
            return {}
        heard = {settings.check_tag: _CHECK_TAG_DBM} if settings.check_tag else {}
        for rank, (field, tag) in enumerate(settings.tags.items()):
            if (dbm := crossing.tag_dbm(f"{name}.{field}", rank, t)) is not None:
                heard[tag] = dbm
        return heard
