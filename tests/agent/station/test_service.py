"""The station as a service: readiness, the watchdog, and reloading."""

import json
import os
import signal
import socket
import sys
import threading
from contextlib import closing, contextmanager
from queue import SimpleQueue

import pytest

from agent.config.site import load_site
from agent.station.host import HostClocks
from agent.station.loop import Loop, open_recorder
from agent.station.recorder import Recorder
from drivers import host
from tests.agent.station.test_live_station import process

CONFIG = """
[station]
every = "20ms"
clock = "system"
[devices.pi]
driver = "host"
fields = ["free_mb"]
[channels]
free = { source = "pi.free_mb", unit = "MB" }
[monitors.card]
model = "dlm"
value = "free"
"""
LIMIT = '[alarms.roomy]\nchannel = "free"\nwarning_high = 0\n'


@pytest.fixture
def config(tmp_path):
    (tmp_path / "config.toml").write_text(CONFIG)
    return tmp_path / "config.toml"


@pytest.fixture
def manager(monkeypatch):
    """Stands where systemd would listen."""
    name = f"gaugehouse-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
        line.bind("\0" + name)
        line.settimeout(20)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + name)
        monkeypatch.setenv("WATCHDOG_USEC", "200000")
        yield line


@contextmanager
def running(config):
    site, clocks, opened = load_site(str(config)), HostClocks("system"), SimpleQueue()

    def run():
        with closing(open_recorder(site, clocks, lambda _: None)) as recorder:
            opened.put(recorder)
            loop.run(recorder)

    with closing(Loop(site, clocks)) as loop:
        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield opened.get(timeout=20)
        finally:
            loop.stop()
            thread.join()


def test_the_watchdog_is_fed_between_slow_polls_and_starves_while_the_loop_hangs(
    config, manager, monkeypatch
):
    config.write_text(CONFIG.replace("20ms", "31d"))
    hang, hanging, release, tick = *(threading.Event() for _ in range(3)), Recorder.tick

    def slow_tick(self):
        if hang.is_set():
            hanging.set()
            release.wait(20)
        tick(self)

    monkeypatch.setattr(Recorder, "tick", slow_tick)
    with running(config):
        assert [manager.recv(99) for _ in range(4)] == [b"READY=1", *[b"WATCHDOG=1"] * 3]
        hang.set()
        assert hanging.wait(20)
        manager.setblocking(False)
        with pytest.raises(BlockingIOError):
            while manager.recv(99):
                pass
        manager.settimeout(0.4)
        with pytest.raises(TimeoutError):
            manager.recv(99)
        release.set()
        manager.settimeout(20)
        assert manager.recv(99) == b"WATCHDOG=1"


def test_a_reload_keeps_what_was_learned_and_refuses_a_bad_file(config, manager, cli, tmp_path):
    def status():
        return json.loads(cli("status", "--json", "--data-dir", tmp_path / "data").out)

    def learned(least=0):
        while (count := status()["monitors"]["card"]["readings"]) < least:
            manager.recv(99)
        return count

    def reload(text):
        config.write_text(text)
        return cli("reload", "-c", config)

    assert "no station is running" in reload(CONFIG).err
    with process("run", "-c", config, ready="is running") as station:
        assert manager.recv(99) == b"READY=1"
        before = learned(20)
        assert cli("backup", tmp_path / "b.zip", "-c", config).status == 0
        assert cli("restore", tmp_path / "b.zip", "--data-dir", tmp_path / "copy").status == 0
        assert cli("export", "--data-dir", tmp_path / "copy").out.count("\n") > before
        for bad, word in (
            (CONFIG.replace('value = "free"', 'value = "fre"'), "config.toml:12"),
            (CONFIG + '[sync.office]\ntoken_file = "absent"', "absent"),
            ("", "no [devices]"),
        ):
            refused = reload(bad)
            assert refused.status == 2 and word in refused.err and "stays in force" in refused.err
        config.write_text("[station")
        station.send_signal(signal.SIGHUP)
        assert any("not valid TOML" in line for line in station.stderr)

        told = tmp_path / "told"
        siren = [sys.executable, "-S", "-c", f"open({str(told)!r}, 'w')"]
        changed = CONFIG.replace("20ms", "30ms") + LIMIT
        config.write_text(f"{changed}[notify.siren]\ncommand = {json.dumps(siren)}")
        station.send_signal(signal.SIGHUP)
        assert any("roomy.limit raised" in line for line in station.stderr)
        assert learned() >= before
        learned(learned() + 2)
        while not told.exists():
            manager.recv(99)

        done = reload(
            changed.replace('unit = "MB"', 'calibration = { kind = "linear", scale = 2 }')
        )
        assert done.status == 0 and "card learns afresh" in done.err
        assert status()["verdict"] == "warning"
        done = reload(CONFIG.replace("[station]", "[station]\nquota_mb = 50"))
        assert done.status == 0 and "roomy.limit stays active" in done.err
        assert status()["verdict"] == "warning"
        assert cli("rebaseline", "roomy", "-c", config).status == 0
        learned(2)
        assert status()["verdict"] == "normal" and status()["storage"]["quota_bytes"] == 50e6
    assert station.returncode == 0 and "sound" in cli("check", "-c", config).out


def test_a_long_reading_is_not_cut_off_by_a_reload(config, manager, cli, monkeypatch):
    begun, release = threading.Event(), threading.Event()
    monkeypatch.setattr(host.Driver, "read", lambda *_: (begun.set(), release.wait(20))[1:])
    monkeypatch.setattr("agent.station.loop._RELOAD_SWEEP_S", 0.05)
    with running(config):
        assert begun.wait(20)
        config.write_text(CONFIG + LIMIT)
        assert cli("reload", "-c", config).status == 0
        config.write_text(CONFIG.replace("20ms", "1s"))
        refused = cli("reload", "-c", config)
        release.set()
        assert refused.status == 1 and "long reading" in refused.err
    assert cli("export", "-c", config).out.splitlines()[1].endswith(",1")


def test_the_watchdog_waits_for_a_salvage(config, manager, monkeypatch):
    once, tick = iter([True]), Recorder.tick

    def damaged_tick(self):
        if next(once, False):
            self.storage.rebuild(self.now(), "a test")
        tick(self)

    monkeypatch.setattr(Recorder, "tick", damaged_tick)
    with running(config):
        assert [manager.recv(99) for _ in range(3)] == [
            b"READY=1",
            b"WATCHDOG_USEC=21600000000\nWATCHDOG=1",
            b"WATCHDOG_USEC=200000",
        ]
