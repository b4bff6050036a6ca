"""Formulas and dated changes at a station, and as every reader of its journal sees them."""

import csv
import io
import json
import math

import pytest

from agent.base.errors import UserError
from agent.base.records import Reading, Scan
from agent.base.times import format_time
from agent.operations.status import gather
from agent.store.reader import open_store
from agent.web.series import read_series
from agent.web.timeline import latest
from tests.bench_site import CONFIG, START_S, Bench, make_site

SITE = """
[station]
every = "1h"
[ports]
a = { url = "a" }
b = { url = "b" }
c = { url = "c" }
[devices]
up = { driver = "line", port = "a", fields = ["x", "y"] }
down = { driver = "line", port = "b", fields = ["x"] }
dip = { driver = "line", port = "c", fields = ["x"], every = "1w" }
[alarms.steep]
channel = "fall"
warning_high = 50
[channels]
fall = { formula = "upper - lower", unit = "m" }
upper = { source = "up.x", valid_max = 1e6 }
lower = { source = "down.x" }
well = { source = "dip.x" }
"""
FAILED = Reading((), "no reply")


def record(bench, hour, **raw):
    bench.clocks.elapsed_s = max(bench.clocks.elapsed_s, 3600 * hour)
    readings = {n: v if v is FAILED else Reading((v, 0)[: 1 + (n == "up")]) for n, v in raw.items()}
    bench.recorder.record(Scan(START_S + 3600 * hour, readings))


def exported(bench, cli, column, *flags):
    bench.recorder.commit(save=True)
    done = cli("export", "-c", bench.folder / "config.toml", *flags)
    assert done.status == 0, done.err
    return [float(row[column]) for row in csv.DictReader(io.StringIO(done.out)) if row[column]]


def charted(bench, column):
    with open_store(bench.data) as store:
        return read_series([store], latest(store).units, START_S, bench.recorder.now() + 1)[column]


def test_inputs_of_one_round_are_paired_in_whatever_order_they_come(tmp_path, cli):
    bench = Bench(tmp_path, SITE + '[monitors.m]\nmodel = "dlm"\nvalue = "fall"\n')
    for hour in range(1, 41):
        both = [("up", 100 * hour + hour % 3), ("down", 100 * hour)]
        for device, raw in both[:: 1 if hour % 2 else -1]:
            record(bench, hour, **{device: raw})
    assert exported(bench, cli, "fall") == [hour % 3 for hour in range(1, 41)]
    assert not bench.stored("alarm") and bench.recorder.summary()["monitors"]["m"]["readings"] == 40
    assert len(exported(bench, cli, "m.forecast", "--estimates")) >= 38
    assert len(charted(bench, "m.band").low) >= 38


def test_a_weekly_input_is_held_for_every_reader_until_it_is_stale(tmp_path, cli):
    bench = Bench(tmp_path, SITE + 'head = { formula = "fall + well" }')
    record(bench, 0, dip=7.0)
    for hour in range(1, 601):
        record(bench, hour, up=hour + 1.0, down=float(hour))
        if hour == 300:
            bench.recorder.commit()
            bench.crash()
            bench.open(bench.site.source.text)
    assert exported(bench, cli, "head") == [8] * 588  # three and a half weeks
    assert exported(bench, cli, "head", "--recalibrate") == [8] * 588
    assert charted(bench, "head").time_s[-1] == pytest.approx(START_S + 588 * 3600, abs=7200)
    assert (
        "its input well has no value: it is stale" in bench.recorder.alarms.open["head.stale"].text
    )


def test_a_late_reading_meets_the_other_inputs_of_its_own_time(tmp_path, cli):
    text = SITE + 'head = { formula = "upper - well", paced_by = "well" }'
    bench = Bench(tmp_path, text)
    for hour in range(1, 100):
        record(bench, hour, up=float(hour), down=float(hour))
    bench.restart(text)
    record(bench, 20.5, dip=3.0)
    assert exported(bench, cli, "head") == [17]
    assert exported(bench, cli, "dip.x", "--raw", "--channel", "head") == [3]


@pytest.mark.parametrize(
    ("raw", "why"),
    [
        ({"down": FAILED}, "its input lower has no value: no reply"),
        ({"up": 2e6}, "its input upper has no value: 2e+06 is outside the valid range"),
        ({"up": math.nan}, "its input upper has no value: the instrument marks"),
    ],
)
def test_a_lost_input_gives_no_value_and_says_why(tmp_path, cli, raw, why):
    bench = Bench(tmp_path, SITE + 'twice = { formula = "2 * fall" }')
    record(bench, 1, up=70.0, down=1.0, dip=1.0)
    for hour in range(2, 6):
        record(bench, hour, **{"up": 0.1 * hour, "down": 0.2 * hour, **raw})
    assert exported(bench, cli, "twice") == [138]
    assert all(why in bench.recorder.alarms.open[f"{n}.stale"].text for n in ("fall", "twice"))
    assert "steep.limit" in bench.active()
    assert gather(bench.data, recorded=True)["watching"] is False
    for hour in range(6, 9):
        record(bench, hour, up=0.1 * hour, down=0.2 * hour)
    assert not bench.active()


def test_a_formula_without_a_result_is_a_fault(tmp_path):
    bench = Bench(tmp_path, SITE + 'flow = { formula = "fall^2.5" }')
    for hour in range(1, 4):
        record(bench, hour, up=1.0 * hour, down=hour + 1.0, dip=1.0 * hour)
    assert "no result for fall = -1" in bench.recorder.alarms.open["flow.sensor"].text


def test_a_channel_that_loses_its_barometer_is_flagged(tmp_path):
    step = 'kind = "piezometer", a = 0, b = 1, c = 0, barometer = "lower", zero_barometer = 0'
    bench = Bench(tmp_path, SITE + f'p = {{ source = "up.x", calibration = {{ {step} }} }}')
    record(bench, 1, up=1.0, down=1.0, dip=1.0)
    for hour in range(2, 9):
        record(bench, hour, up=1.0 * hour, down=FAILED)
    assert "lacks a good value of lower" in bench.recorder.alarms.open["p.stale"].text


def test_a_formula_of_a_monitors_column_feeds_another_monitor(tmp_path, cli):
    second = '[monitors.a]\nmodel = "dlm"\nvalue = "left"\n[monitors.span]'
    text = CONFIG.replace("[monitors.span]", second)
    bench = Bench(tmp_path, text + '[channels.left]\nformula = "strain - span.forecast"')
    bench.healthy(60)
    strain, forecast, left = (
        exported(bench, cli, column, "--estimates")[-1]
        for column in ("strain", "span.forecast", "left")
    )
    assert left == pytest.approx(strain - forecast, abs=1e-3)
    status = bench.recorder.summary()
    assert status["channels"]["left"]["value"] == pytest.approx(left, abs=1e-3)
    assert status["monitors"]["a"]["readings"] > 50 and not bench.active()


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ('x = { formula = "x + 1" }', "channels.x.formula: formulas depend on each other"),
        ('x = { formula = "up.x" }', "is a raw value"),
        ('x = { formula = "m.sd" }', "there is no estimate 'm.sd'"),
        ("x = { formula = 3 }", "expected text"),
        ('x = { formula = "well", source = "up.x" }', "not both"),
        ('x = { formula = "well", paced_by = "fall" }', "paced_by"),
        ('x = { formula = "m.sd" }\n[monitors.m]\nmodel = "dlm"\nvalue = "x"', "feed each other"),
        ('x = { source = "up.x", changes = { offset = 1 } }', "'from' is required"),
        ('x = { source = "up.x", changes = { from = "1/3/2026" } }', "is not a time"),
        ('x = { source = "up.x", changes = { from = 2026-03-01, unit = "m" } }', "unknown key"),
        ('x = { source = "up.x", changes = { from = 2026-03-01, source = "up.z" } }', "up.z"),
        (
            'x = { source = "up.x", changes = [{ from = 2026-03-01 }, { from = 2026-02-01 }] }',
            "later",
        ),
        (
            "\n".join(
                f'f{n} = {{ formula = "{f"f{n - 1}" if n else "well"}" }}' for n in range(40)
            ),
            "chain",
        ),
    ],
)
def test_mistakes_are_named(tmp_path, line, said):
    with pytest.raises(UserError, match=said):
        make_site(tmp_path, SITE + line)


def replaced(hour):
    """The gauge's successor is on another device, reads half as much, and starts at zero."""
    change = f"""changes = {{ from = {format_time(START_S + 3600 * hour)}, source = "new.strain", \
calibration = {{ kind = "linear", scale = 2 }}, offset = 150 }}, valid_min"""
    text = CONFIG.replace("valid_min", change).replace('["strain", "temp', '["unused", "temp')
    return (
        text
        + '[devices.new]\ndriver = "line"\nport = "n"\nfields = ["strain"]\n[ports.n]\nurl = "n"'
    )


def test_a_replaced_sensor_keeps_its_monitor_and_its_history(tmp_path, cli):
    (tmp_path / "unbroken").mkdir()
    unbroken, bench = Bench(tmp_path / "unbroken"), Bench(tmp_path)
    unbroken.healthy(200)
    bench.healthy(120)
    bench.restart(replaced(120.5))

    def scan(reading):
        bench.clocks.elapsed_s += 3600
        new = Reading(((reading.values[0] - 150) / 2,))
        both = {"box": Reading((0.0, reading.values[1])), "new": new}
        bench.recorder.record(Scan(bench.recorder.now(), both))

    bench.scan = scan
    bench.healthy(80)
    for column, flags in (("strain", ()), ("strain", ["--recalibrate"]), ("span.forecast", ())):
        wanted = exported(unbroken, cli, column, "--estimates")
        assert exported(bench, cli, column, "--estimates", *flags) == pytest.approx(wanted)
    assert not bench.stored("alarm") and not bench.stored("note")
    for column in ("strain", "span.band"):
        assert charted(bench, column).high == pytest.approx(charted(unbroken, column).high)


def test_a_dated_change_does_not_end_an_alarm_by_itself(tmp_path):
    bench = Bench(tmp_path)
    bench.healthy(2, offset=1500)
    bench.restart(
        CONFIG.replace("valid_min", "changes = { from = 2020-01-01, offset = -1500 }, valid_min")
    )
    bench.healthy(6, offset=1500)
    assert "high.limit" in bench.active()


def test_probe_gives_todays_calibration_and_formulas(tmp_path, cli):
    make_site(
        tmp_path,
        """[devices.pi]
        driver = "host"
        fields = ["free_mb"]
        [channels]
        free = { source = "pi.free_mb" }
        more = { source = "pi.free_mb", changes = { from = 2020-01-01, offset = 5 } }
        gap = { formula = "more - free" }
        left = { formula = "free - m.forecast" }
        [monitors.m]
        model = "dlm"
        value = "free"
        """,
    )
    (report,) = json.loads(cli("probe", "-c", tmp_path / "config.toml", "--json").out)["devices"]
    assert report["ok"] and report["channels"]["gap"]["value"] == pytest.approx(5)
    assert "left" not in report["channels"]
