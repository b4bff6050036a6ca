"""`sim` and `run` as the separate processes that they are."""

import json
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

from tests.benchmarks.kills import ROOT, kill_often


def test_random_kills_lose_and_double_nothing(tmp_path):
    result = kill_often(tmp_path, 15)
    assert result.scans > 20 and result.alarm_events > 5


@contextmanager
def process(*argv, ready):
    command = [sys.executable, "-m", "agent", *map(str, argv)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=ROOT) as child:
        try:
            assert any(ready in line for line in child.stderr)
            yield child
        finally:
            child.terminate()


def test_a_day_at_the_station(cli, tmp_path):
    config = tmp_path / ("deep" * 30) / "config.toml"  # too long for a socket's address
    cli("init", "-c", config)
    text = config.read_text().replace('"10s"', '"100ms"').replace("_high = 110", "_high = -110")
    config.write_text(text.replace('"vibrating-wire"', '"vibrating-wire"\nwait = "0s"'))

    def ask(*argv):
        result = cli(*argv, "-c", config)
        assert result.status == 0, result.err
        return json.loads(result.out) if "--json" in argv else result.out

    with (
        process("sim", "-c", config, ready="ready"),
        process("run", "-c", config, ready="overload.limit raised") as station,
    ):
        second = cli("run", "-c", config)
        assert second.status == 1 and "already running" in second.err
        ask("ack", "overload.limit", "--by", "=a\x1b[2J", "--note", "seen\n'; DROP TABLE alarms")
        ask("rebaseline", "midspan")
        assert "did you mean 'overload.limit'" in cli("ack", "overlaod.limit", "-c", config).err
        while (status := ask("status", "--json"))["monitors"]["midspan"]["readings"] < 2:
            time.sleep(0.1)
        assert (status["process"], status["verdict"]) == ("running", "warning")
        assert status["alarms"][0]["state"] == "acknowledged"
        assert 5 < status["channels"]["stress1"]["value"] < 80
        maps = open(f"/proc/{station.pid}/maps").read()  # noqa: SIM115
        assert "numpy" not in maps
        station.send_signal(signal.SIGTERM)
        assert station.wait() == 0
    stopped = ask("status", "--json")
    assert stopped["process"] == "stopped"
    assert (
        len(ask("export", "--channel", "stress1").splitlines())
        > stopped["monitors"]["midspan"]["readings"]
    )
    ask("shelve", "overload", "--for", "2h")
    shelved = ask("status", "--json")
    assert shelved["alarms"][0]["state"] == "shelved"
    assert (shelved["verdict"], shelved["watching"]) == ("warning", False)  # since it is stopped
    history = ask("alarms", "--history")
    assert "\x1b" not in history and "acknowledged by =a\\x1b[2J: seen\\n'; DROP" in history
    assert "sound" in ask("check")
