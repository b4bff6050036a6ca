import csv
import json

import numpy as np
import pytest

from agent.base.records import Reading
from agent.base.times import format_time
from tests.bench_site import CONFIG, START_S, Bench
from tests.floods import pier_case, sounded

FLAGS = ("--value", "bed", "--flow-depth", "h", "--velocity", "v")
MODEL = ("--model", "scour", *FLAGS, "--set", "pier_width=2")
SITE = (
    CONFIG.split("[channels]")[0].replace('"strain", "temperature"', '"range", "h", "v", "t1"')
    + """
[monitors.pier]
model = "scour"
pier_width = 2
value = "box.range"
datum = 4
flow_depth = "box.h"
velocity = "box.v"
critical_depth = 1.5
tags = [{ source = "box.t1", depth = 1.0, kind = "appears" }]
"""
)


def write(path, case, y, start_s=START_S, head="time,bed,h,v"):
    rows = zip(case.t, y, *case.flow.T)
    lines = [f"{format_time(start_s + t)},{z:.4f},{h:.3f},{v:.3f}" for t, z, h, v in rows]
    path.write_text("\n".join([head, *lines]).replace("nan", ""))
    return path


def test_replay_forecasts_blank_rows_and_never_looks_ahead(cli, tmp_path):
    case = pier_case(2, 3600)
    y = sounded(case)
    y[20:22] = np.nan
    flags = (*MODEL, "--train-until", format_time(START_S + 12 * 3600))
    whole = cli("replay", write(tmp_path / "a.csv", case, y), *flags).out.splitlines()
    part = cli("replay", write(tmp_path / "b.csv", case, y[:30]), *flags).out.splitlines()
    assert whole[0].startswith("time,value,forecast,sd,alarm,") and whole[:31] == part
    rows = list(csv.DictReader(whole))
    assert len(rows) == len(y) and all(float(row["sd"]) > 0 for row in rows)
    estimates = [float(row["estimate"]) for row in rows]
    assert abs(estimates - case.scour).mean() < 0.05 * case.deepest[-1]
    assert float(rows[21]["estimate_sd"]) > float(rows[19]["estimate_sd"])


@pytest.mark.parametrize(
    ("head", "flags", "problem"),
    [
        ("time,bed,h,v", MODEL[:-2], "'pier_width' is required"),
        ("time,bed,depth,v", MODEL, "--flow-depth"),
        ("time,bed (mm),h,v", MODEL, "scour takes metres"),
    ],
)
def test_replay_refuses_what_it_cannot_use(cli, tmp_path, head, flags, problem):
    case = pier_case(2, 3600)
    result = cli("replay", write(tmp_path / "a.csv", case, case.scour, head=head), *flags)
    assert result.status == 2 and problem in result.err


def agency_file(tmp_path, bed_m):
    case = pier_case(2, 3600)
    staged = case._replace(flow=case.flow + np.array([bed_m, 0]))
    return case, write(tmp_path / "usgs.csv", staged, bed_m - sounded(case, 0, 0.03))


def test_elevations_and_a_stage_give_what_depths_do(cli, tmp_path):
    case, path = agency_file(tmp_path, 1235.3)
    keys = ("value_is=elevation", "bed_elevation=1235.3", "critical_elevation=1234.8")
    flags = ("--value", "bed", "--level", "h", "--velocity", "v", *MODEL[:2], *MODEL[-2:])
    high = cli("replay", path, *flags, *(part for key in keys for part in ("--set", key)))
    path = write(tmp_path / "depths.csv", case, sounded(case, 0, 0.03))
    plain = cli("replay", path, *MODEL, "--set", "critical_depth=0.5")
    rows = [list(csv.DictReader(result.out.splitlines())) for result in (high, plain)]
    for one, other in zip(*rows, strict=True):
        assert one["alarm"] == other["alarm"]
        assert 1235.3 - float(one["forecast"]) == pytest.approx(float(other["forecast"]), abs=1e-3)
        assert 1235.3 - float(one["bed"]) == pytest.approx(float(other["estimate"]), abs=1e-3)
    assert one["alarm"] == "scour"
    assert float(one["lowest_bed"]) == pytest.approx(1235.3 - case.deepest[-1], abs=0.1)


@pytest.mark.parametrize(
    ("bed_m", "keys", "messages"),
    [
        (1235.3, (), ("cannot be the bed", 'value_is = "elevation"', "give it as level")),
        (12.0, ("datum=12", "critical_depth=0.5"), ("above the unscoured bed", "value_is")),
        (120.0, ("value_is=elevation", "bed_elevation=120"), ("give it as level",)),
        (12.0, ("value_is=elevation", "bed_elevation=412"), ("m from bed_elevation",)),
    ],
)
def test_an_input_that_cannot_be_what_it_is_said_to_be(cli, tmp_path, bed_m, keys, messages):
    more = (part for key in keys for part in ("--set", key))
    result = cli("replay", agency_file(tmp_path, bed_m)[1], *MODEL, *more)
    assert all(message in result.err for message in messages), result.err
    assert ",sensor," in result.out.splitlines()[-1]


def test_a_station_starts_from_a_fit_and_forecasts_a_hydrograph(cli, tmp_path):
    site = SITE.split("tags =")[0]
    (tmp_path / "config.toml").write_text(site)
    config, case = ("-c", tmp_path / "config.toml"), pier_case(2, 3600)
    history = write(tmp_path / "old.csv", case, sounded(case, 0.02) + 4, START_S - 3e7)
    report = json.loads(cli("fit", history, *config, "--monitor", "pier", *FLAGS, "--json").out)
    assert report["monitor"]["deepest"] == pytest.approx(case.deepest[-1], rel=0.05)
    bench = Bench(tmp_path, site)
    for k in range(12):
        bench.scan(Reading((4.3 + k % 3 / 100, 1.0, 0.3, 0.0)))
    pier = bench.recorder.engine.runners["pier"].describe()
    assert pier["training_points"] == report["monitor"]["training_points"] > 5
    assert (pier["estimate"], pier["deepest"]) == pytest.approx((0.31, case.deepest[-1]), abs=0.06)
    bench.recorder.close()

    coming = write(tmp_path / "next.csv", case, case.scour, START_S + 12 * 3600)
    still, rising = (
        list(csv.DictReader(cli("forecast", "pier", *config, *more).out.splitlines()))[-1]
        for more in ((), ("--hydrograph", coming, *FLAGS[2:]))
    )
    assert float(still["estimate"]) == pytest.approx(0.31, abs=0.03)
    assert abs(float(rising["estimate"]) - case.scour[-1]) < 2 * float(rising["sd"])
    assert float(rising["estimate"]) > 0.7 * case.scour[-1]
    past = cli("forecast", "pier", "--hydrograph", history, *FLAGS[2:], *config)
    assert "no flow after" in past.err
    assert "did you mean 'pier'" in cli("forecast", "peir", *config).err


RIVER = (
    SITE.split("[monitors.pier]")[0]
    + """
[channels]
stage = { source = "box.h", unit = "m" }
depth = { source = "reach.pier_depth", unit = "m" }
speed = { source = "reach.pier_velocity", unit = "m/s" }
depth_3h = { source = "reach.pier_depth_3h", unit = "m" }
speed_3h = { source = "reach.pier_velocity_3h", unit = "m/s" }
speed_3h_sd = { source = "reach.pier_velocity_3h_sd", unit = "m/s" }

[monitors.reach]
model = "river"
gauge = "stage"
length = 300
width = 40
slope = 0.0005
manning = 0.03
sections = { pier = 200 }
ahead = "3h"
"""
    + "".join(
        f"""
[monitors.{name}]
model = "scour"
pier_width = 2
value = "box.range"
datum = 4
flow_depth = "depth"
velocity = "speed"
critical_depth = 0.3
alarm_probability = 0.1
"""
        for name in ("present", "pier")
    )
    + """
[[monitors.pier.flow_ahead]]
after = "3h"
flow_depth = "depth_3h"
velocity = "speed_3h"
velocity_sd = "speed_3h_sd"
"""
)


def test_the_warning_takes_the_rivers_forecast_and_its_band(cli, tmp_path):
    bench, warned = Bench(tmp_path, RIVER), {}
    for k in range(24):
        bench.scan(Reading((4 + k % 3 / 100, 0.4 + 0.03 * max(k - 10, 0) ** 2, 0.0, 0.0)))
        warned = dict.fromkeys(bench.active(), k) | warned
        if "pier.scour" in warned:
            break
    assert list(warned) == ["pier.scour"] and warned["pier.scour"] > 12
    described = bench.recorder.engine.describe()["monitors"]
    assert described["pier"]["p_critical"] > 1.5 * described["present"]["p_critical"]
    speed = bench.recorder.engine.describe()["channels"]["speed_3h"]["value"]
    assert (
        f"forecast at up to {speed:.1f}"
        in bench.recorder.engine.runners["pier"].conditions()[0].text
    )
    bench.recorder.close()
    ahead = cli("forecast", "pier", "--data-dir", bench.data).rows()
    assert float(ahead[-1]["p_critical"]) == pytest.approx(
        described["pier"]["p_critical"], abs=0.02
    )


def test_a_station_raises_scour_and_keeps_it_over_a_crash(tmp_path):
    bench = Bench(tmp_path, SITE)
    for k in range(20):
        bench.scan(Reading((4 + 0.1 * k + k % 3 / 100, 4.0, 2.0, float(k >= 10))))
    before = bench.recorder.engine.describe()["monitors"]
    assert before["pier"]["tags"][0]["state"] == "scoured" and bench.recorder.engine.poll_faster()
    bench.ask("commit")
    bench.crash()
    bench.open(SITE)
    assert bench.active() == {"pier.scour"}
    assert bench.recorder.engine.describe()["monitors"] == before
    bench.recorder.close()


def test_a_rebaseline_acknowledges_and_ends_the_alarm_of_a_filled_hole(tmp_path):
    bench = Bench(tmp_path, SITE.split("tags =")[0])
    for k in range(30):
        bench.scan(Reading((max(5.7 - 0.02 * k, 5.2) + k % 3 / 100, 1.0, 0.3, 0.0)))
    assert bench.active() == {"pier.scour"}
    assert "deepest scour" in bench.ask("rebaseline", monitor="pier.scour")["done"][0]
    assert not bench.recorder.alarms.open
    bench.recorder.close()
