"""`gaugehouse probe` against simulated instruments."""

import json
from contextlib import closing

import pytest

from agent.config.site import load_site
from agent.demo.rig import make_rig
from drivers.port import Port
from sim.bridge import Bridge

NOW = 1_780_000_000.0
SITE = """
[ports]
bus = { url = "bus", timeout = "10s" }
text = { url = "text", timeout = "10s" }
[devices]
gauge = { driver = "modbus", port = "bus", address = 2, preset = "vibrating-wire", wait = "0s" }
probe = { driver = "line", port = "text", request = "T\\r", fields = "deck" }
[channels.deck]
source = "probe.deck"
unit = "°C"
[channels.strain]
source = "gauge.frequency"
unit = "µε"
[channels.strain.calibration]
kind = "vibrating_wire"
gauge_factor = 3.304
zero_hz = 800
temperature = "deck"
zero_temperature = 20
"""


@pytest.fixture
def site(tmp_path):
    (tmp_path / "rig.toml").write_text(SITE)
    site = load_site(str(tmp_path / "rig.toml"))
    with make_rig(site, lambda: NOW, seed=1):
        yield site


@pytest.fixture
def probe(site, tmp_path, cli):
    def run(*argv, text=SITE):
        (tmp_path / "site.toml").write_text(text)
        return cli("probe", "-c", tmp_path / "site.toml", *argv)

    return run


def test_bytes_raw_and_calibrated_values_are_shown(probe):
    status, out, _ = probe()
    assert status == 0
    assert "sent      02 06 01 18 00 01 C9 C2" in out and r"sent      'T\r'" in out
    assert "raw       frequency = 8" in out and " µε" in out


def test_one_device_is_calibrated_with_anothers_temperature(probe):
    (report,) = json.loads(probe("gauge", "--json").out)["devices"]
    assert report["ok"] and list(report["raw"]) == ["frequency", "resistance"]
    assert [run["direction"] for run in report["traffic"]] == ["sent", "received"] * 2
    truth = Bridge(1, NOW).strain("gauge", NOW)
    assert report["channels"]["strain"]["value"] == pytest.approx(truth, abs=0.02)


def test_a_wrong_address_gets_the_usual_suspects(probe):
    text = SITE.replace("address = 2", "address = 9").replace("10s", "20ms", 1)
    status, out, _ = probe(text=text)
    assert status == 1 and "gauge: FAILED" in out and "probe: ok" in out
    assert "9600 8N1" in out and "address (now 9)" in out and "A and B" in out


def test_a_missing_port_fails_what_depends_on_it(probe):
    status, out, _ = probe("--json", text=SITE.replace('url = "text"', 'url = "gone"'))
    gauge, thermometer = json.loads(out)["devices"]
    assert status == 1 and "gone does not exist" in thermometer["error"]
    assert gauge["channels"]["strain"]["value"] is None
    assert "needs a good value of deck" in gauge["channels"]["strain"]["problem"]


def test_a_running_station_is_named(probe, site):
    with closing(Port(site.ports["bus"])) as station:
        station.discard()
        status, out, _ = probe("gauge")
    assert status == 1 and "running station" in out


def test_a_value_out_of_range_fails(probe):
    status, out, _ = probe("probe", text=SITE.replace('unit = "°C"', "valid_max = -50"))
    assert status == 1 and "outside the valid range" in out


def test_bad_usage(probe):
    status, _, err = probe("gage")
    assert status == 2 and "did you mean 'gauge'" in err
    assert probe(text="").status == 2
