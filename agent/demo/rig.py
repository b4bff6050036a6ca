"""The simulated rig for a site: its `[sim]` section, checked against its ports and devices."""

from collections.abc import Callable, Mapping

from agent.base.binding import bind, under
from agent.base.names import refer
from agent.config.devices import Device
from agent.config.site import Site
from agent.demo.layout import layout_of
from drivers.settings import SettingError
from sim.plug import is_loopback
from sim.rig import DEVICES, READERS, SIMULATED, TOTAL_STATIONS, Instrument, Rig
from sim.script import DAMAGE, SURVEYING, Event, SimSettings
from sim.signals import SIGNALS, STRAINED, match_signals


def make_rig(
    site: Site, now: Callable[[], float], seed: int | None = None, prompted: bool = False
) -> Rig:
    settings, instruments = bind_sim(site)
    with site.source.placing_errors():
        for name, device in site.devices.items():
            if device.port and device.driver not in SIMULATED:
                raise SettingError("this driver has no simulator", "devices", name, "driver")
        for name, port in site.ports.items():
            if port.is_modbus_tcp:
                if name in settings.ports or not is_loopback(port.tcp_address()[0]):
                    problem = "is simulated only on loopback, as modbus-tcp://127.0.0.1:5020 is"
                    raise SettingError(problem, "ports", name, "url")
            elif name not in settings.ports and not port.url.startswith("/"):
                problem = "only a path can be simulated; use one such as sim-ports/" + name
                raise SettingError(problem, "ports", name, "url")
    settings = settings._replace(
        seed=settings.seed if seed is None else seed,
        ports={name: site.source.resolve(path) for name, path in settings.ports.items()},
    )
    parts = site.ports, instruments, settings, now, layout_of(site), prompted
    if not (site.manual or any(device.origin for device in site.devices.values())):
        return Rig(*parts)
    from agent.demo.records import RigWithRecords

    rig = RigWithRecords(*parts)
    rig.add_records(site, now)
    return rig


def bind_sim(site: Site) -> tuple[SimSettings, dict[str, Instrument]]:
    """Raises UserError if the [sim] section is wrong. Touches no port."""
    with site.source.placing_errors(), under("sim"):
        settings = bind(SimSettings, site.source.table.get("sim", {}))
        for name in settings.ports:
            refer("port", name, site.ports, "ports", name)
        for name, chosen in settings.signals.items():
            refer("device", name, site.devices, "signals", name)
            if site.devices[name].driver in TOTAL_STATIONS:
                raise SettingError("a total station sees prisms, not signals", "signals", name)
            if not _has_signals(site.devices[name]):
                raise SettingError("this driver's fields cannot be given signals", "signals", name)
            for field, wanted in chosen.items():
                refer("field", field, site.devices[name].fields, "signals", name, field)
                refer("signal", wanted, SIGNALS, "signals", name, field)
        instruments = {
            name: _instrument(device, settings.signals.get(name, {}))
            for name, device in site.devices.items()
        }
        for index, event in enumerate(settings.events):
            with under("events", index):
                if event.port is not None:
                    refer("port", event.port, site.ports, "port")
                if event.device is not None:
                    refer("device", event.device, site.devices, "device")
                    _check_event(event, instruments[event.device])
    return settings, instruments


def _has_signals(device: Device) -> bool:
    return device.driver in DEVICES or bool(device.origin)


def _instrument(device: Device, chosen: Mapping[str, str]) -> Instrument:
    if device.driver == "sounder":
        chosen = {"depth": "sounding", **chosen}
    signals = match_signals(device.fields, chosen) if _has_signals(device) else {}
    return Instrument(device.driver, device.port, device.settings, signals)


def _check_event(event: Event, instrument: Instrument) -> None:
    if instrument.driver == "file":
        if event.kind not in ("silence", *DAMAGE):
            raise SettingError("a logger's file knows only silence, step and drift", "kind")
    elif not instrument.port:
        raise SettingError(f"{event.device!r} is this computer, which is not simulated", "device")
    if event.kind == "release" and instrument.driver != "drifters":
        raise SettingError(f"{event.device!r} has no drifters", "device")
    if event.kind in ("antenna", "jam") and instrument.driver not in READERS:
        raise SettingError(f"{event.device!r} is not an RFID reader", "device")
    prisms = [prism.name for prism in instrument.prisms()]
    if not prisms and (event.kind in SURVEYING or event.target is not None):
        raise SettingError(f"{event.device!r} is not a total station", "device")
    if event.target is not None:
        refer("target", event.target, prisms, "target")
    elif event.kind in DAMAGE and prisms:
        raise SettingError("name the prism that moves in `target`")
    elif event.kind in DAMAGE and not any(s in STRAINED for s in instrument.signals.values()):
        raise SettingError(f"{event.device!r} measures no strain", "device")
