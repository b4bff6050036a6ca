"""A rig that also plays a site's followed files and manual channels."""

import time
from collections.abc import Callable
from datetime import UTC
from typing import Self

from agent.base.output import say
from agent.base.times import DAY_S
from agent.config.site import Site
from agent.tables.zones import zone_of_flag
from sim.records import LoggerFile, write_field_book
from sim.rig import Rig
from sim.signals import Sensors, match_signals

FIELD_BOOK = "sim-field-book.csv"
_BOOK_S = 3 * 365 * DAY_S
_TOLD_READINGS = 200


class RigWithRecords(Rig):
    def add_records(self, site: Site, now: Callable[[], float]) -> None:
        self._site, self._world_time, self._start_s = site, now, now()
        self._files = {}
        for name, device in site.devices.items():
            if device.origin:
                path, options, columns = device.settings
                zone = zone_of_flag(options.timezone) if options.timezone else UTC
                sensors = Sensors(name, self.instruments[name].signals, self.world)
                self._files[name] = LoggerFile(path, columns, device.every_s, zone, sensors.measure)

    def __enter__(self) -> Self:
        for name, file in self._files.items():
            if file.is_ours():
                say(f"{name} writes to {file.path}: {', '.join(self.instruments[name].signals)}")
            else:
                say(f"{name} is not simulated, since {file.path} is not the simulator's own")
        if self._site.manual and self._files and all(f.is_ours() for f in self._files.values()):
            self._write_field_book()
        return super().__enter__()

    def _write_field_book(self) -> None:
        """The manual channels and the reservoir, weekly, up to some days ago."""
        site, names = self._site, list(self._site.manual)
        for name, channel in site.channels.items():
            device, _, field = channel.source.partition(".")
            signals = self.instruments[device].signals if device in self.instruments else {}
            names += [name] * (signals.get(field) == "water_level" and not channel.calibration)
        signals = match_signals(names, dict.fromkeys(names[len(site.manual) :], "water_level"))
        last_s = (self._start_s // DAY_S - 3) * DAY_S + 9 * 3600
        times_s = range(int(last_s - _BOOK_S // (7 * DAY_S) * 7 * DAY_S), int(last_s) + 1, 604800)
        path = site.source.resolve(FIELD_BOOK)
        write_field_book(path, names, times_s, Sensors("hand", signals, self.world).measure)
        say(f"old readings, for `gaugehouse import`, are in {path}")

    def update(self) -> None:
        super().update()
        world_s = self._world_time()
        for name, file in self._files.items():
            silent = "silence" in self.world.script.active(world_s, "", name)
            file.update(time.time(), world_s, silent)

    def story(self) -> list[tuple[float, str]]:
        """Manual readings are told, for a person to enter."""
        told = super().story()
        for name, device in self._site.manual.items():
            sensor = Sensors("hand", match_signals([name], {}), self.world)
            for time_s in (self._start_s + n * device.every_s for n in range(_TOLD_READINGS)):
                (value,) = sensor.measure(time_s)
                told.append((time_s, f"read by hand: `gaugehouse enter {name} {value:.2f}`"))
        return sorted(told)
