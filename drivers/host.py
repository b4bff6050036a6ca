"""The station's own computer: its temperature, its supply, and the room left on its card."""

import math
import os
from contextlib import suppress
from typing import Literal, NamedTuple

from drivers.device import Explained
from drivers.fields import check_names
from drivers.port import Port

SYSFS = "/sys/class"
Field = Literal["temperature", "under_voltage", "free_mb"]


class Settings(NamedTuple):
    fields: tuple[Field, ...] = ("temperature", "under_voltage", "free_mb")

    def check(self) -> None:
        check_names(self.fields, "fields")

    @property
    def needs_port(self) -> bool:
        return False

    def on_station(self, data_dir: str) -> "StationSettings":
        return StationSettings(self.fields, data_dir)


class StationSettings(NamedTuple):
    fields: tuple[Field, ...]
    data_dir: str
    may_repeat: bool = True  # a steady value is no stuck sensor here


class Driver:
    def __init__(self, settings: StationSettings) -> None:
        self.fields, self._data_dir = settings.fields, settings.data_dir

    def start(self, port: Port) -> float:
        return 0.0

    def read(self, port: Port) -> tuple[float, ...]:
        values, missing = dict.fromkeys(self.fields, math.nan), {}
        for field in self.fields:
            try:
                values[field] = self._measure(field)
            except LookupError:
                missing[str(field)] = f"this computer gives no {field}; leave it out of `fields`"
            except (OSError, ValueError) as error:
                missing[field] = f"cannot read {field}: {error}"
        return Explained(tuple(values.values()), missing)

    def _measure(self, field: Field) -> float:
        if field == "temperature":
            zones = _named("thermal", "type")
            # On a PC the first zone may be a fan's or a battery's.
            chip = [zone for zone, kind in zones if kind.startswith(("cpu", "soc", "x86_pkg"))]
            return int(_text(chip[0] if chip else zones[0][0], "temp")) / 1000
        if field == "under_voltage":
            supply = [chip for chip, name in _named("hwmon", "name") if name == "rpi_volt"]
            return float(int(_text(supply[0], "in0_lcrit_alarm")))
        folder = self._data_dir
        while not os.path.exists(folder):  # `probe` comes before the first `run`
            folder = os.path.dirname(folder)
        disk = os.statvfs(folder)
        return round(disk.f_bavail * disk.f_frsize / 1e6, 1)


def _named(group: str, label: str) -> list[tuple[str, str]]:
    """The folders of the kernel's sensors, each with its name. Their numbers change by boot."""
    found = []
    with suppress(OSError):
        for entry in sorted(os.listdir(os.path.join(SYSFS, group))):
            if not entry.startswith("cooling"):
                folder = os.path.join(SYSFS, group, entry)
                with suppress(OSError, ValueError):
                    found.append((folder, _text(folder, label)))
    return found


def _text(folder: str, name: str) -> str:
    with open(os.path.join(folder, name)) as file:
        return file.read(100).strip()
