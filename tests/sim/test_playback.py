"""A port's bytes are recorded, and played back to the same drivers."""

import json
import time
from contextlib import closing

import pytest

from agent.config.site import load_site
from agent.demo.rig import make_rig
from drivers.port import Port, PortSettings
from drivers.tap import Piece, Tap, read_pieces
from sim.playback import Playback
from tests.agent.station.test_live_station import process

CONFIG = """
[ports]
bus = { url = "bus", timeout = "300ms", record = "bus.txt" }
talker = { url = "talker" }
[devices]
a = { driver = "modbus", port = "bus", address = 1, preset = "vibrating-wire", wait = "0s" }
b = { driver = "modbus", port = "bus", address = 2, preset = "vibrating-wire", wait = "0s" }
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "config.toml").write_text(CONFIG)
    return tmp_path / "config.toml"


def test_played_bytes_give_the_recorded_readings_at_the_recorded_pace(cli, config, tmp_path):
    def probe(*device):
        found = json.loads(cli("probe", *device, "--json", "-c", config).out)["devices"]
        return [each["raw"] for each in found]

    hours = iter(range(10**6))
    with make_rig(load_site(str(config)), lambda: 1.78e9 + 3600 * next(hours)):
        first, second = probe(), probe()
    assert first != second and all(first + second)
    (tmp_path / "bus.txt").rename(tmp_path / "kept.txt")
    (tmp_path / "talk.txt").write_text("# by hand\n5 received 41\n5.3 received 42 43\n5.4 rece")
    plays = "--play", f"bus={tmp_path}/kept.txt", "--play", f"talker={tmp_path}/talk.txt"
    with process("sim", "-c", config, *plays, ready="ready") as player:
        assert [probe("b"), probe("a"), probe()] == [first[1:], first[:1], second]
        assert any("bus: the recording is over" in line for line in player.stderr)
        with closing(Port(PortSettings(str(tmp_path / "talker")))) as port:
            started, heard = time.monotonic(), b""
            while len(heard) < 3 and (data := port.listen(10)):
                heard += data
        assert heard == b"ABC" and time.monotonic() - started >= 0.29
    assert player.returncode == 0 and not (tmp_path / "bus").is_symlink()


def test_a_request_in_pieces_is_answered_once_and_a_real_adapter_makes_its_own_echo():
    pieces = [Piece(1, True, b"ask"), Piece(1, False, b"as"), Piece(1.5, False, b"k=7")]
    playback = Playback(pieces, own_echo=True)
    heard = [playback.hear(data) for data in (b"other", b"a", b"sk", b"ask")]
    assert heard == [None, None, [(b"=7", 0.5)], None]


def test_a_recording_makes_the_data_folder_that_no_run_has_made_yet(tmp_path):
    Tap(path := str(tmp_path / "data/log"))("sent", b"?")
    assert [piece.data for piece in read_pieces(path)] == [b"?"]


def test_a_recording_is_bounded_and_its_failure_stops_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("drivers.tap.MAX_BYTES", 500)
    tap, lost = Tap(str(tmp_path / "log")), Tap(str(tmp_path / "no/such/log"))
    for byte in range(100):
        tap("received", bytes([byte]))
        lost("sent", b"?")
    kept = [p.data[0] for name in ("log.old", "log") for p in read_pieces(str(tmp_path / name))]
    assert 18 < len(kept) < 40 and kept == list(range(100 - len(kept), 100))
    assert capsys.readouterr().err.count("cannot record") == 1


@pytest.mark.parametrize(
    ("play", "said"),
    [("bus", "PORT=FILE"), ("buss={}", "'bus'?"), ("bus={}", "toml:2"), ("bus={}x", "No such")],
)
def test_a_bad_playback_is_refused(cli, config, play, said):
    result = cli("sim", "-c", config, "--play", play.format(config))
    assert result.status == 2 and said in result.err
