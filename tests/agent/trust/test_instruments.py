"""An instrument that gives nothing, or nothing new, is never taken for a calm structure."""

import json
import math
import shutil

import pytest

from agent.base.records import Reading, Scan
from agent.station import control
from agent.station.requests import answer
from tests.bench_site import CONFIG, Bench
from tests.fleet.deployment import EVERY_S, GAUGES, STALE_AFTER_S

BARE = CONFIG.split("[channels]")[0]
STALE_POLLS = STALE_AFTER_S // EVERY_S


def test_a_cut_cable_is_stale_on_time_and_is_one_message(d):
    d.dead = set(GAUGES)
    d.run(STALE_POLLS - 1)
    assert not d.station.active()
    d.run(1)
    assert d.station.active() == {f"{gauge}.stale" for gauge in GAUGES}
    d.run(5)
    for desk in (d.station_desk, d.office_desk):
        assert [len(message["alarms"]) for message in desk.told] == [len(GAUGES)]


def test_a_hung_port_is_not_normal_and_recovers(d):
    d.hung = {"a"}
    d.run(STALE_POLLS + 1)
    assert d.verdicts() == ("warning", "warning") and not d.at_office()["watching"]
    assert d.station.active() == {"g0.stale", "g1.stale"}
    d.hung = set()
    d.run(4)
    assert d.verdicts() == ("normal", "normal")


def test_a_shelved_dead_sensor_tells_nobody_but_is_not_normal(d):
    d.dead = {"g0"}
    d.run(5)
    d.station.ask("shelve", alarm="g0.stale", for_s=3600)
    d.run(20)
    for status in (d.station.status(), d.at_office()):
        assert (status["verdict"], status["watching"]) == ("warning", False)
        assert "g0" in " ".join(status["reasons"])


def test_faster_polling_does_not_shorten_staleness(tmp_path):
    bench = Bench(tmp_path)
    bench.healthy(2)
    for minute in range(1, 181):
        assert not bench.active(), minute
        bench.clocks.elapsed_s += 60
        bench.recorder.record(Scan(bench.recorder.now(), {"box": Reading(error="no answer")}))
    assert bench.active() == {"box.stale"} and bench.recorder.close()


@pytest.mark.parametrize(
    ("channel", "value", "stuck"),
    [
        ('unit = "µε"', 250.0, True),
        ('unit = "mm"', 3.2718, True),
        ('unit = "mm"', 31234.5678, True),
        ('unit = "mm", stuck_readings = 12', 3.27, True),
        ('unit = "mm"', 0.0, False),  # a rain gauge, dry since it was put up
        ('unit = "mm"', 0.254 * 71, False),
        ('unit = "mm"', 412.6, False),
        ('unit = "µε", stuck_readings = 0', 250.0, False),
    ],
)
def test_a_sensor_that_is_frozen_from_its_first_reading(tmp_path, channel, value, stuck):
    bench = Bench(tmp_path, BARE + f'[channels]\nx = {{ source = "box.strain", {channel} }}')
    for k in range(125):
        bench.scan(Reading((value, math.sin(k))))
    assert bench.active() == ({"x.sensor"} if stuck else set()) and bench.recorder.close()


def test_a_channel_named_as_its_device_has_its_own_alarm(tmp_path):
    channels = '[channels]\nbox = { source = "box.strain", valid_max = 9 }\n'
    bench = Bench(tmp_path, BARE + channels + 't = { source = "box.temperature", valid_max = 9 }')
    for k in range(4):
        bench.scan(Reading((50.0 + k, 60.0 + k)))
    assert bench.active() == {"box.sensor", "t.sensor"} and bench.recorder.close()


def test_status_check_gives_the_verdict_to_scripts(tmp_path, cli, monkeypatch):
    def check():
        result = cli("status", "--check", "--json", "--data-dir", bench.data)
        return result.status, json.loads(result.out)["watching"]

    bench = Bench(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(control, "ask", lambda _, request, **__: answer(bench.recorder, request))
        assert check() == (3, False)
        for offset, status in ((0, 0), (1000, 1), (2000, 2), (0, 0)):
            bench.healthy(1, offset)
            assert check() == (status, True)
    bench.recorder.close()
    assert check() == (3, False) and cli("status", "--data-dir", bench.data).status == 0
    shutil.rmtree(bench.data)
    assert check() == (3, False)


def test_a_reading_from_the_future_is_no_evidence_after_a_restart(d):
    d.station.clock_error_s = 86400.0
    d.run(3)
    d.station.stop()
    d.station.clock_error_s, d.dead = 0.0, {"g0"}
    d.station.start()
    d.run(1)
    assert d.station.status()["reasons"] == ["no fresh good value of g0"]
