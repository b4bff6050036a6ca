import json

import numpy as np
import pytest

from agent.monitors.models import bind_monitor
from drivers.settings import SettingError
from tests.floods import (
    START_S,
    Case,
    feed,
    gauged,
    make_runner,
    pier_case,
    sounded,
    steepest,
    tagged,
    watch,
)


def flood(seed=2, hours=30):
    case = pier_case(seed, 900)
    n = hours * 4
    return case._replace(
        t=case.t[:n], flow=case.flow[:n], scour=case.scour[:n], deepest=case.deepest[:n]
    )


def calm(count, depth=0.5):
    flat = np.full(count, depth)
    return Case(1, 2.0, np.arange(count) * 600.0, np.tile([1.0, 0.3], (count, 1)), flat, flat)


def kinds(runner):
    return [condition.kind for condition in runner.conditions()]


def test_it_follows_a_flood_and_warns_before_the_footing():
    case = flood()
    y, critical = sounded(case), 0.75 * case.deepest[-1]
    runner = make_runner(case.width, value="y", datum=4.0, critical_depth=critical)
    found = feed(runner, case, {"y": y + 4})
    assert abs(found["estimate"] - case.scour).mean() < 0.6 * abs(y - case.scour).mean()
    assert abs(found["forecast"] - 4 - case.scour).mean() < 0.05 * case.deepest[-1]
    warned, passed = np.argmax(found["level"] > 0), np.argmax(case.deepest > critical)
    assert case.flow[warned, 1] > 1 and warned < passed - 4
    assert 0 < found["hours_to_critical"][passed - 4] < 3
    (alarm,) = runner.conditions()
    assert (alarm.kind, alarm.severity) == ("scour", "critical")
    assert len(json.loads(json.dumps(runner.describe(), allow_nan=False))["outlook"]) == 7


@pytest.mark.parametrize("flow_too", [False, True])
def test_the_band_widens_through_an_outage(flow_too):
    case = flood()
    y, flow, out = sounded(case), gauged(case), steepest(case, 2, after=44)
    y[out] = np.nan
    flow[out] *= np.nan if flow_too else 1
    found = watch(case, y, flow)
    assert (np.diff(found["estimate_sd"][out]) > 0).all()
    assert (abs(found["estimate"] - case.scour)[out] < 2.5 * found["estimate_sd"][out]).all()


def test_a_restart_at_any_point_changes_nothing():
    case = flood()
    tags, columns = tagged(case, "vanishes")
    keys = {"value": "y", "tags": tags, "critical_depth": 0.5}
    columns["y"] = sounded(case, 0.05, 0.01, rho=0.7)
    columns["y"][40:60] = np.nan
    whole = feed(make_runner(case.width, **keys), case, columns)
    runner = make_runner(case.width, **keys)
    for start in range(0, len(case.t), 7):
        rows = slice(start, start + 7)
        for name, found in feed(runner, case, columns, rows=rows).items():
            assert np.array_equal(found, whole[name][rows], equal_nan=True), name
        saved = json.loads(json.dumps(runner.save(), allow_nan=False))
        runner = make_runner(case.width, **keys)
        assert runner.restore(saved)


def test_debris_is_passed_over_and_a_collapse_is_believed():
    case = calm(200)
    y = sounded(case, 0, 0.02)
    y[[50, 60, 61]], y[70], y[80:85], y[90] = -1.5, 4.0, -1.0, -9999
    y[120:] += 1.0
    runner = make_runner(2.0, value="y", critical_depth=1.2)
    found = feed(runner, case, {"y": y})
    assert found["spike"][[50, 60, 61, 70, 84, 90]].all()
    assert found["deepest"][119] < 0.56 and not found["level"][:120].any()
    assert abs(found["estimate"][10:120] - 0.5).max() < 0.04
    assert abs(found["estimate"][124:] - 1.5).max() < 0.08 and (found["level"][124:] == 2).all()


def test_double_echoes_leave_no_deepest_scour():
    case = calm(100)
    y = sounded(case, 0, 0.02)
    y[0] = y[50:55] = 4.0
    found = watch(case, y, critical_depth=1.2)
    assert found["deepest"][-1] < 0.6 and not found["level"][-1]


def test_the_band_allows_for_a_sounder_that_rounds():
    case = calm(200)._replace(scour=np.linspace(0.5, 0.8, 200))
    found = watch(case, case.scour.round(1))
    assert np.mean((abs(found["estimate"] - case.scour) < 2 * found["estimate_sd"])[40:]) > 0.9


def test_the_alarm_outlasts_refill_until_a_rebaseline():
    case = calm(120, 1.5)
    y = sounded(case, 0, 0.02)
    y[40:] -= 1.0
    runner = make_runner(2.0, value="y", critical_depth=1.2)
    found = feed(runner, case, {"y": y})
    assert (found["estimate"][-1], found["deepest"][-1]) == pytest.approx((0.5, 1.5), abs=0.05)
    assert kinds(runner) == ["scour"]
    wider = make_runner(2.5, value="y", critical_depth=1.2)
    assert not wider.restore(runner.save())
    assert [c.severity for c in wider.conditions()] == ["critical"]
    runner.rebaseline()
    assert kinds(runner) == []


@pytest.mark.parametrize("kind", ["appears", "vanishes"])
def test_tags_alone_bracket_the_deepest_scour(kind):
    case = flood()
    tags, columns = tagged(case, kind)
    found = feed(make_runner(case.width, tags=tags), case, columns)
    assert abs(found["deepest"] - case.deepest).mean() < 0.1
    assert abs(found["deepest"][-1] - case.deepest[-1]) < 0.25


def test_months_of_quiet_water_after_a_flood_raise_nothing_with_tags_alone():
    case = flood(0, 60)
    t = np.concatenate((case.t, case.t[-1] + np.arange(1, 400) * 6 * 3600))
    longer = [np.concatenate((a, np.repeat(a[-1:], 399, 0))) for a in case[3:6]]
    case = Case(0, case.width, t, *longer)
    tags, columns = tagged(case, "vanishes", 0.5)
    runner = make_runner(case.width, tags=tags, critical_depth=case.deepest[-1] + 1)
    found = feed(runner, case, columns)
    assert not found["level"][240:].any() and found["deepest_sd"][240:].max() < 0.3


def string_of(kind):
    tags = [{"source": f"rfid.t{k}", "depth": 0.5 * k, "kind": kind} for k in (1, 2, 3)]
    return make_runner(2.0, tags=tags, critical_depth=0.9)


@pytest.mark.parametrize("dead", [0.0, np.nan])
def test_a_dead_antenna_or_reader_is_not_scour(dead):
    runner, heard = string_of("vanishes"), np.where(np.arange(200) < 50, 1.0, dead)
    found = feed(runner, calm(200, 0), {f"rfid.t{k}": heard for k in (1, 2, 3)})
    assert found["deepest"].max() < 0.3 and kinds(runner) == ["sensor"] * (dead == 0)


def test_phantom_reads_on_a_dead_antenna_are_not_scour():
    on = np.arange(600) < 50
    columns = {"rfid.t1": on, "rfid.t2": on, "rfid.t3": on | (np.arange(600) % 15 == 0)}
    assert feed(string_of("vanishes"), calm(600, 0), columns)["deepest"].max() < 0.4


def test_a_dead_tag_under_live_ones_is_not_scour():
    runner, on = string_of("vanishes"), np.ones(200)
    columns = {"rfid.t1": on, "rfid.t2": 1.0 * (np.arange(200) < 50), "rfid.t3": on}
    assert feed(runner, calm(200, 0), columns)["deepest"].max() < 0.3
    assert [tag["state"] for tag in runner.describe()["tags"]] == ["buried", "unknown", "buried"]


def test_phantom_reads_are_not_scour_but_steady_answers_are():
    runner, heard = string_of("appears"), np.zeros(200)
    heard[[20, 50, 51, 80, 82, 84]] = heard[150:] = 1
    found = feed(
        runner, calm(200, 0), {"rfid.t1": 0 * heard, "rfid.t2": heard, "rfid.t3": 0 * heard}
    )
    assert found["deepest"][:150].max() < 0.3 and not found["level"][:150].any()
    assert 1.0 <= found["deepest"][160] < 1.5 and kinds(runner) == ["scour"]


def test_signal_strength_is_read_through_its_curve():
    case = flood()
    dbm = -40 - 25 * np.log10(1 + case.scour) + np.random.default_rng(0).normal(0, 0.7, len(case.t))
    curve = [[-40 - 25 * np.log10(1 + z).item(), z] for z in (0, 0.5, 1, 2, 4)]
    runner = make_runner(case.width, signal={"source": "rfid.rock_rssi", "curve": curve})
    found = feed(runner, case, {"rfid.rock_rssi": dbm})
    assert abs(found["estimate"] - case.scour).mean() < 0.05 * case.deepest[-1]


def test_a_wrong_table_is_corrected():
    case = calm(60)._replace(flow=np.tile([3.0, 2.0], (60, 1)), scour=np.arange(60) / 60)
    y, table = sounded(case, 0.03), [[3.0, 2.0, z / 4, 0.05] for z in range(6)]  # half the truth
    y[30:] = np.nan
    on, off = (watch(case, y, rates=table, correct=c)["estimate"][-1] for c in (True, False))
    assert on == pytest.approx(case.scour[-1], rel=0.1) and off < 0.8 * case.scour[-1]


def test_a_table_by_time_is_followed_blind():
    rows = [[2.0, 1.0, hours, 0.02 * hours] for hours in range(12)]
    case = calm(61)._replace(flow=np.tile([2.0, 1.0], (61, 1)))
    y = np.where(case.t == 0, 0.0, np.nan)
    found = watch(case, y, case.flow, rates=rows, rates_by="time", correct=False)
    assert found["estimate"][-1] == pytest.approx(0.01 * 10**2, rel=0.05)


def test_it_polls_faster_in_a_flood_and_rests_in_quiet_water():
    case, runner = flood(), make_runner(flood().width, value="y")
    feed(runner, case, {"y": sounded(case)}, rows=slice(steepest(case, 2).stop))
    assert runner.monitor.poll_every_s == 120
    runner, case = make_runner(2.0, value="y"), calm(3000)
    feed(runner, case, {"y": sounded(case, 0, 0.02)})
    assert runner.monitor.poll_every_s is None and runner.monitor.hole.steps < 300


def test_the_piers_shape_and_its_bed_set_the_prior():
    def blind(**keys):
        runner = make_runner(2.0, value="y", **keys)
        feed(runner, calm(1, 0.0), {"y": np.zeros(1)})
        return runner.monitor.forecast([(START_S + 3600 * h, 3.0, 1.8) for h in (1, 200)])[-1][1]

    plain = blind()
    assert blind(pier_shape="sharp") < plain < blind(pier_shape="square") < 1.15 * plain
    assert 1.6 * plain < blind(pier_length=16, attack_angle=30) < 2.8 * plain
    assert blind(d50_mm=150) < 0.5 * plain < plain < blind(d50_mm=0.5)


def test_a_forecast_flood_warns_in_still_water_until_the_forecast_lapses():
    ahead = [{"after": "2h", "flow_depth": "h2", "velocity": "v2", "velocity_sd": "sd2"}]
    case, rows = calm(140), np.arange(140)
    coming = np.select([rows < 100, rows < 110], [0.3, 2.8], np.nan)
    columns = {"y": sounded(case, 0, 0.02), "h2": 1.5 * coming, "v2": coming, "sd2": coming / 10}
    before = make_runner(2.0, value="y", critical_depth=1.0)
    feed(before, case, columns, rows=slice(90))
    runner = make_runner(2.0, value="y", critical_depth=1.0, flow_ahead=ahead)
    assert runner.restore(before.save())
    found = feed(runner, case, columns, rows=slice(90, 105))
    assert found["level"].tolist() == [0] * 10 + [1] * 5 and found["deepest"][-1] < 0.55
    assert "forecast at up to 2.8 m/s" in runner.conditions()[0].text
    assert runner.describe()["outlook"][-1]["estimate"] > 1
    feed(runner, case, columns, rows=slice(105, None))
    assert not kinds(runner) and "the present flow" in " ".join(runner.describe()["remarks"])


def test_a_hydrograph_deepens_the_forecast_and_leaves_the_filter_alone():
    case, runner = calm(30), make_runner(2.0, value="y", critical_depth=1.0)
    feed(runner, case, {"y": sounded(case, 0, 0.02)})
    before = runner.save()
    low, high = (
        runner.monitor.forecast([(START_S + 3600 * h, 4.0, v) for h in (6, 30)])[-1]
        for v in (0.3, 3)
    )
    assert low.chance < 0.05 < 0.7 < high.chance and runner.save() == before


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({}, "nothing measures the bed"),
        ({"value": "a", "velocity": "a"}, "two things"),
        ({"value": "a", "rates": [[1, 2, 3]]}, "each row is"),
        ({"value": "a", "rates": [[1, 2, 3, 0]] * 201}, "the most is 200"),
        ({"value": "a", "velocity_curve": [[1, 1], [2, 2]]}, "needs flow_depth"),
        ({"signal": {"source": "a", "curve": [[1, 1], [2, 2], [3, 1]]}}, "only rise"),
        ({"value": "a", "value_is": "elevation"}, "needs bed_elevation"),
        ({"value": "a", "level": "b"}, "needs bed_elevation"),
        ({"value": "a", "value_is": "elevation", "bed_elevation": 9, "datum": 9}, "for a depth"),
        ({"value": "a", "bed_elevation": 9, "level": "b", "flow_depth": "c"}, "not both"),
        ({"value": "a", "bed_elevation": 9, "critical_elevation": 10}, "below bed_elevation"),
        ({"value": "a", "attack_angle": 20}, "needs pier_length"),
        ({"value": "a", "pier_length": 1}, "under pier_width"),
        ({"value": "a", "flow_ahead": [{"after": "1h", "velocity": v} for v in "bc"]}, "different"),
    ],
)
def test_bad_settings_are_refused(keys, problem):
    with pytest.raises(SettingError, match=problem):
        bind_monitor({"model": "scour", "pier_width": 2, **keys})


def test_the_band_allows_for_autocorrelated_errors():
    held = []
    for case in (calm(250)._replace(seed=seed) for seed in range(4)):
        found = watch(case, sounded(case, 0, 0.05, rho=0.7))
        held.append((abs(found["estimate"] - 0.5) < 1.96 * found["estimate_sd"])[100:])
    assert np.mean(held) > 0.8


@pytest.mark.parametrize("stuck", [-4.2, 15.0, np.linspace(99, 100, 30)])
def test_a_sounder_at_its_zero_or_its_range_is_not_the_bed(stuck):
    case, runner = calm(70), make_runner(2.0, value="y", critical_depth=1.2)
    y = sounded(case, 0, 0.02).round(2)
    y[40:] = stuck
    found = feed(runner, case, {"y": y})
    assert abs(found["estimate"][20:] - 0.5).max() < 0.05 and kinds(runner) == ["sensor"]


@pytest.mark.parametrize(("kind", "dead"), [("appears", np.nan), ("vanishes", 0.0)])
def test_a_dead_reader_does_not_hide_scour_from_a_live_one(kind, dead):
    case = flood(hours=24)
    tags, columns = tagged(case, kind)
    for tag in tags[:2]:
        upper = columns.pop(tag["source"])
        tag["source"] = tag["source"].replace("rfid", "upper")
        columns[tag["source"]] = np.where(np.arange(len(upper)) < 12, upper, dead)
    found = feed(make_runner(case.width, tags=tags), case, columns)
    assert np.mean(abs(found["deepest"] - case.deepest) < 1.96 * found["deepest_sd"]) > 0.9
    assert abs(found["deepest"][-1] - case.deepest[-1]) < 0.25


def test_a_tag_past_the_footing_raises_the_alarm_in_the_step_that_confirms_it():
    tags = [{"source": "rfid.t1", "depth": 1.5, "kind": "appears"}]
    case, runner = (
        calm(80),
        make_runner(2.0, value="y", tags=tags, critical_depth=1.2, horizon="7d"),
    )
    found = feed(runner, case, {"y": sounded(case, 0, 0.02), "rfid.t1": np.arange(80) > 8})
    assert (found["level"] == 2).tolist() == (found["deepest"] >= 1.5).tolist()
    assert found["level"][-1] == 2


def test_the_alarms_chance_is_the_forecasts_unless_it_is_remote():
    case = flood(hours=20)
    runner, y = make_runner(case.width, value="y", critical_depth=case.deepest[-1]), sounded(case)
    pairs = []
    for k in range(0, len(y), 4):
        found = feed(runner, case, {"y": y}, rows=slice(k, k + 4))
        pairs.append((found["p_critical"][-1], runner.monitor.forecast()[-1].chance))
    alarm, full = np.array(pairs).T
    assert full.min() < 0.001 and full.max() > 0.5
    assert (abs(alarm - full) < np.where(full > 0.02, 0.005, 0.01)).all()
