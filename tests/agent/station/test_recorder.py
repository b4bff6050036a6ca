import math

import pytest

from agent.base.errors import Failure
from agent.base.records import Reading
from tests.bench_site import CONFIG, Bench


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    bench.healthy(150)
    yield bench
    bench.recorder.close()


def test_an_alarm_is_on_disk_before_anyone_is_told(bench):
    seen = []
    bench.recorder.listeners.append(lambda event: seen.append(event in bench.stored("alarm")))
    bench.healthy(1, offset=1000)
    assert seen == [True]


def test_silence_is_stale_and_nothing_else(bench):
    for _ in range(3):
        assert not bench.active()
        bench.scan(Reading((), "no reply"))
    assert bench.active() == {"box.stale"}
    bench.healthy(20)
    assert not bench.active()


@pytest.mark.parametrize(
    ("reading", "alarm", "text"),
    [
        (Reading((math.nan, 12.0)), "strain.sensor", "invalid"),
        (Reading((math.inf, 12.0)), "strain.sensor", "invalid"),
        (Reading((9999.0, 12.0)), "strain.sensor", "9999 µε is outside the valid range"),
        (Reading((), "exception 4", "exception 4"), "box.sensor", "exception 4"),
        (Reading((math.nan, 12.0), missing={"strain": "fog"}), "strain.stale", "fog"),
    ],
)
def test_bad_values_raise_a_health_alarm_and_leave_the_filter_sound(bench, reading, alarm, text):
    for _ in range(4):
        bench.scan(reading)
    assert bench.active() == {alarm} and text in bench.recorder.alarms.open[alarm].text
    bench.count += 4
    bench.healthy(30)
    assert not bench.active()
    assert bench.recorder.engine.runners["span"].describe()["sd"] < 1


def test_a_stuck_value_is_a_sensor_fault_and_not_a_shift(bench):
    for i in range(12):
        assert not bench.active()
        bench.scan(Reading((158.5, 10 + 3 * math.sin((151 + i) * math.pi / 12))))
    assert bench.active() == {"strain.sensor"}


@pytest.mark.parametrize("stop", ["close", "crash"])
def test_a_restart_goes_on_as_an_unbroken_run(bench, tmp_path, stop):
    (tmp_path / "other").mkdir()
    other = Bench(tmp_path / "other")
    other.healthy(150)
    for each in (bench, other):
        each.healthy(10, offset=30)
        each.ask("rebaseline", monitor="span")
        each.healthy(10, offset=60)
        each.ask("ack", alarms=["span.shift"])
    bench.crash() if stop == "crash" else bench.recorder.close()
    bench.open()
    for each in (bench, other):
        each.healthy(20, offset=60)
    assert bench.recorder.engine.save() == other.recorder.engine.save()
    assert bench.recorder.alarms.open == other.recorder.alarms.open
    assert bench.recorder.alarms.open["span.shift"].state == "acknowledged"
    assert bench.stored("alarm") == other.stored("alarm")
    other.recorder.close()


@pytest.mark.parametrize(
    "change",
    [
        ('periods = ["1d"]', 'periods = ["12h"]'),
        ("valid_min", 'calibration = {kind = "linear"}, valid_min'),
    ],
)
def test_a_changed_model_learns_afresh_and_keeps_its_finding(bench, change):
    bench.healthy(10, offset=30)
    bench.restart(CONFIG.replace(*change))
    assert "learns afresh" in bench.stored("note")[0].body["text"]
    bench.healthy(100, offset=30)
    assert bench.recorder.engine.runners["span"].describe()["readings"] == 100
    assert bench.active() == {"span.shift"}
    bench.ask("rebaseline", monitor="span")
    assert not bench.recorder.alarms.open


def test_much_worse_damage_is_raised_anew_through_acknowledgement(bench):
    bench.healthy(10, offset=10)
    bench.ask("ack", alarms=["span.shift"])
    bench.healthy(10, offset=200)
    alarm = bench.recorder.alarms.open["span.shift"]
    assert alarm.state == "raised" and float(alarm.text.split()[4]) == pytest.approx(200, abs=2)


def test_a_new_zero_is_not_a_rate_of_change(bench):
    text = CONFIG + "warning_rate = 50\n"
    bench.restart(text)
    bench.healthy(3)
    bench.restart(text.replace('unit = "µε"', 'calibration = { kind = "linear", offset = -900 }'))
    bench.healthy(3)
    assert not bench.recorder.alarms.open


def test_a_changed_sensitivity_keeps_what_was_learned(bench):
    bench.restart(CONFIG.replace("= 0.01", "= 0.5"))
    assert bench.recorder.engine.runners["span"].describe()["readings"] == 150


def test_the_alarm_of_a_removed_limit_ends_when_the_readings_are_back(bench):
    bench.healthy(1, offset=1000)
    bench.restart(CONFIG[: CONFIG.index("[alarms.high]")])
    bench.healthy(1, offset=1000)
    assert "high.limit" in bench.active()
    bench.healthy(1)
    assert "high.limit" not in bench.active()


def test_a_second_instance_is_refused_and_harms_nothing(bench, tmp_path):
    with pytest.raises(Failure, match="already running"):
        Bench(tmp_path)
    bench.healthy(1)
    assert bench.recorder.commit() and len(bench.stored("scans")) == 151
