"""The thread that does all the talking and listening on one port."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import NamedTuple

from agent.base.log import log
from agent.base.records import Reading
from agent.config.devices import Device
from drivers.bus import sweep
from drivers.device import DeviceError, Explained, PortDown, Refused
from drivers.port import Port, PortSettings

_LONGEST_WAIT_S = 3600.0


class Sweep(NamedTuple):
    readings: dict[str, Reading]
    true_time: tuple[float, float] | None = None  # see Driver


class Worker:
    """Has one job at most: it is handed the next only after its answer."""

    def __init__(
        self,
        name: str,
        settings: PortSettings,
        devices: dict[str, Device],
        deliver: Callable[[str, Sweep], None],
    ) -> None:
        self.name, self.devices, self._deliver = name, devices, deliver
        self._port = Port(settings)
        self._drivers = {name: device.make_driver() for name, device in devices.items()}
        self._jobs: SimpleQueue[list[str] | None] = SimpleQueue()
        self._hearing = [name for name, driver in self._drivers.items() if hasattr(driver, "hear")]
        self._wake_read, self._wake_write = (
            os.pipe()
        )  # a byte for each job, which ends the listening
        # A daemon, because a sweep cannot be interrupted and must not hold up a stop.
        self.thread = threading.Thread(target=self._work, name=f"port {name}", daemon=True)
        self.thread.start()

    def start(self, names: list[str]) -> None:
        self._jobs.put(names)
        os.write(self._wake_write, b"!")

    def stop(self) -> None:
        self._jobs.put(None)
        os.close(self._wake_write)

    def _work(self) -> None:
        while os.read(self._wake_read, 1) and (names := self._jobs.get()):
            self._deliver(self.name, self._sweep(names))
            if self._hearing:
                self._listen(self._hearing[0])
        self._port.close()
        os.close(self._wake_read)

    def _listen(self, name: str) -> None:
        try:
            with suppress(PortDown):  # the next poll opens it again, or says why it cannot
                while self._jobs.empty():
                    if data := self._port.listen(_LONGEST_WAIT_S, self._wake_read):
                        self._drivers[name].hear(data)  # type: ignore[attr-defined]
        except Exception as error:
            self._restart(name, error)

    def _restart(self, name: str, error: Exception) -> None:
        log(f"the driver of {name} failed, and is restarted: {error!r}")
        self._port.close()
        self._drivers[name] = self.devices[name].make_driver()

    def _sweep(self, names: list[str]) -> Sweep:
        results = sweep(self._port, {name: self._drivers[name] for name in names})
        readings, true_time = {}, None
        for name, result in results.items():
            if isinstance(result, DeviceError):
                text = str(result) or type(result).__name__
                readings[name] = Reading((), text, text if isinstance(result, Refused) else "")
            elif isinstance(result, Exception):
                self._restart(name, result)
                text = f"its driver failed: {result!r}"
                readings[name] = Reading((), text, text)
            elif isinstance(result, Explained):
                readings[name] = Reading(tuple(result), "", result.warning, result.missing)
            else:
                readings[name] = Reading(tuple(map(float, result)))
            if ask := getattr(self._drivers[name], "true_time", None):
                true_time = ask() or true_time
        return Sweep(readings, true_time)
