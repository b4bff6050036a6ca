"""A scripted line on a clock of its own, so that tests of timing are exact and take no time."""

import os
import tty

import pytest

from drivers.port import Port, PortSettings


class Bench:
    """Stands in for both the open link and the `time` module."""

    character_s = 0.0

    def __init__(self):
        self.now = 1000.0
        self.sent = []
        self.echo = False
        self.answer = lambda request: []  # gives bytes, or a list of (delay, bytes)
        self._coming = []

    def port(self, url="bench", **settings):
        return Port(PortSettings(url, **settings))

    def script(self, *answers):
        """One answer for each request in turn, then silence."""
        left = list(answers)
        self.answer = lambda request: left.pop(0) if left else []

    def arrive(self, delay_s, data):
        self._coming.append((self.now + delay_s, data))
        self._coming.sort(key=lambda entry: entry[0])

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def write(self, request):
        self.sent.append(request)
        if self.echo:
            self.arrive(0.001, request)
        answer = self.answer(request)
        for delay_s, data in [(0.01, answer)] if isinstance(answer, bytes) else answer:
            self.arrive(delay_s, data)

    def read(self, wait_s, wake_fd=None):
        if self._coming and self._coming[0][0] <= self.now + wait_s:
            due, data = self._coming.pop(0)
            self.now = max(self.now, due)
            return data
        self.now += wait_s + 1e-9
        return b""

    def close(self):
        pass


@pytest.fixture
def bench(monkeypatch):
    bench = Bench()
    for link in ("port.Link", "tcp_link.TcpLink"):
        monkeypatch.setattr(f"drivers.{link}", lambda settings: bench)
    for module in ("port", "bus", "modbus.tcp", "rfid.text", "sdi12.driver", "sdi12.commissioning"):
        monkeypatch.setattr(f"drivers.{module}.time", bench)
    return bench


class Adapter:
    """A pseudo-terminal under a stable name."""

    def __init__(self, path):
        self.url = str(path)
        self.plug()

    def plug(self):
        self.near, self.far = os.openpty()
        tty.setraw(self.far)
        os.symlink(os.ttyname(self.far), self.url)

    def unplug(self):
        if os.path.lexists(self.url):
            os.unlink(self.url)
            os.close(self.near)
            os.close(self.far)


@pytest.fixture
def adapter(tmp_path):
    adapter = Adapter(tmp_path / "adapter")
    yield adapter
    adapter.unplug()
