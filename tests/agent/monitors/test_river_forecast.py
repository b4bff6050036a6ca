import json
import math

import numpy as np
import pytest

from agent.base.records import Reading
from agent.base.times import HOUR_S, format_time
from tests import real_rivers as real
from tests.bench_site import Bench
from tests.real_rivers import forecaster

NAN = math.nan


def test_on_real_floods_it_beats_the_present_stage_from_a_cold_start(shared):
    for readings in (
        real.menomonee()[12000:14500],
        real.record("river/thompson_creek.csv", "depth"),
    ):
        scores = real.forecast_scores(forecaster(), readings)
        assert (scores[:, :2] < 1).all() and (scores[:, 2] > 0.9).all()


def test_an_upstream_gauge_foretells_what_the_trend_cannot():
    alone, helped = real.upstream_scores(200)
    assert (alone[:, 0] < 0.95).all() and (helped[1:, 0] < 0.8 * alone[1:, 0]).all()
    assert (helped[:, 2] > 0.88).all()


def test_a_silent_upstream_gauge_leaves_the_trend_and_a_silent_gauge_no_forecast():
    alone, helped = forecaster(), forecaster(upstream_gauge="up")
    for k in range(100):
        helped.note(900 * k, [math.sin(k / 9) if k < 90 else NAN])
        first, second = (
            r.step(900 * k, 2 + math.sin(k / 9 - 1), True).more for r in (alone, helped)
        )
    assert first["stage_3h"] == second["stage_3h"]
    later = alone.step(900 * k + 2 * HOUR_S, NAN, True).more
    assert later["stage_1h"] == first["stage_3h"] and later["stage_1h_sd"] > first["stage_1h_sd"]
    assert math.isnan(alone.step(900 * k + 4 * HOUR_S, NAN, True).more["stage_1h"])


def alarms(stages, **flood):
    river, found = forecaster(flood=flood), []
    for k, stage in enumerate(stages):
        river.step(900.0 * k, stage, True)
        found.append(next(river.conditions(), None))
    return found


def test_the_warning_comes_before_the_flood_and_only_the_river_is_critical():
    stages = [1 + 3 * math.exp(-(((k - 60) / 16) ** 2)) for k in range(120)]
    limits = {"warning_stage": 3, "critical_stage": 3.5}
    plain, ahead = alarms(stages, **limits), alarms(stages, **limits, ahead="3h")
    first, early = (next(k for k, c in enumerate(each) if c) for each in (plain, ahead))
    assert early < first and ahead[-1] is None
    assert "the stage at the gauge is forecast to be 3." in ahead[early].text
    critical = [[bool(c) and c.severity == "critical" for c in each] for each in (plain, ahead)]
    assert critical[0] == critical[1]


@pytest.mark.parametrize("wild", [9, -5])
def test_one_wild_reading_forecasts_no_flood(wild):
    assert not any(alarms([1] * 20 + [wild] + [1] * 30, warning_stage=1.5, ahead="6h"))


SITE = """
[station]
every = "1h"
[ports]
gauge = { url = "gauge" }
[devices]
box = { driver = "line", port = "gauge", request = "?", fields = ["stage"] }
[channels]
stage = { source = "box.stage", unit = "m" }
coming = { source = "reach.pier_velocity_3h", unit = "m/s" }
[monitors.reach]
model = "river"
gauge = "stage"
length = 300
width = 10
slope = 0.001
manning = 0.03
sections = { pier = 200 }
ahead = "3h"
flood = { section = "pier", warning_stage = 3 }
"""


def manning_flow(depth):
    return 10 * depth * (10 * depth / (10 + 2 * depth)) ** (2 / 3) * 0.001**0.5 / 0.03


@pytest.fixture
def rising(tmp_path, cli):
    bench = Bench(tmp_path, SITE)
    for stage in (1, 1, 1.3, 1.7, 2.2):
        bench.scan(Reading((stage,)))
    bench.recorder.close()
    return bench, lambda *flags: cli("forecast", "reach", "--data-dir", bench.data, *flags)


def test_the_command_and_a_channel_give_the_same_forecast_on_mannings_curve(rising):
    bench, forecast = rising
    rows = forecast().rows()
    assert len(rows) == 13 and float(rows[0]["pier_depth"]) == pytest.approx(2.2, abs=0.01)
    then = {key: float(value) for key, value in list(rows[6].items())[1:]}
    assert then["pier_depth"] > 2.25 and then["stage_sd"] > 3 * float(rows[0]["stage_sd"])
    assert then["discharge"] == pytest.approx(manning_flow(then["depth"]), rel=0.02)
    channel = bench.recorder.engine.describe()["channels"]["coming"]["value"]
    assert channel == pytest.approx(then["pier_velocity"], abs=1e-4)
    assert channel == pytest.approx(then["discharge"] / (10 * then["depth"]), rel=0.001)


def test_a_given_hydrograph_gives_the_stage_and_the_time_of_the_warning(rising, tmp_path):
    (bench, forecast), depths = rising, (2.5, 3.5, 2.0)
    times = [format_time(bench.recorder.now() + 6 * HOUR_S * k) for k in (1, 2, 3)]
    lines = [f"{time},{manning_flow(depth)}" for time, depth in zip(times, depths)]
    (path := tmp_path / "h.csv").write_text("\n".join(["time,q", *lines]))
    found = json.loads(forecast("--hydrograph", path, "--discharge", "q", "--json").out)
    assert [row["pier_depth"] for row in found["forecast"][1:]] == pytest.approx(depths, rel=0.02)
    assert found["warning_time"] == found["peak_time"] == times[1] and not found["critical_time"]
    assert np.all([row["stage_sd"] > 0.15 * row["depth"] for row in found["forecast"][1:]])
    assert "give --discharge" in forecast("--hydrograph", path, "--velocity", "q").err
    path.write_text(f"time,q\n{times[0]},-4\n")
    assert "expected 0 to" in forecast("--hydrograph", path, "--discharge", "q").err
