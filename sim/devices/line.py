"""An instrument that prints its values as a line of text."""

from drivers.line.driver import Settings
from sim.devices.device import Measure, Reply


class LineDevice:
    def __init__(self, settings: Settings, timeout_s: float, measure: Measure) -> None:
        self._request = (settings.request or "").encode("latin-1")
        self._format = settings.format or ",".join("{}" for _ in settings.fields)
        self._measure = measure
        self._heard = b""
        self.talks_every_s = None if self._request else min(timeout_s / 10, 1.0)

    def hear(self, data: bytes) -> list[Reply]:
        if not self._request:
            return []
        *requests, rest = (self._heard + data).split(self._request)
        self._heard = rest[-len(self._request) :]
        return [self.talk() for _ in requests]

    def talk(self) -> Reply:
        text = self._format.replace("{*}", "0")
        for value in self._measure():
            text = text.replace("{}", f"{value:.3f}", 1)
        return Reply(f"{text}\r\n".encode())
