"""Records as the field gives them: surveys months apart, false echoes and dunes."""

import json

import numpy as np
import pytest

from tests.floods import (
    Case,
    feed,
    last_reading,
    make_runner,
    montana,
    pier_case,
    ranged,
    sounded,
    steepest,
    survey,
    watch,
)


def still(count, depth=0.5, velocity=0.3, step_s=600.0):
    flat = np.full(count, depth)
    return Case(1, 2.0, np.arange(count) * step_s, np.tile([2.0, velocity], (count, 1)), flat, flat)


@pytest.mark.parametrize("apart_days", [1, 7, 90, 400])
@pytest.mark.parametrize("at", [0, 1, 4, 14])
def test_a_hole_measured_once_is_never_forgotten(apart_days, at):
    scour = np.random.default_rng(at).normal(0.1, 0.05, 20)
    scour[at] = 1.4
    found = survey(np.arange(20) * apart_days, 800 - scour, bed_elevation=800, critical_depth=1.2)
    assert (abs(found["deepest"][at:] - 1.4) < 0.15).all()
    assert not (found["level"][:at] == 2).any() and (found["level"][at + 1 :] == 2).all()


def test_every_montana_bridge_keeps_its_deepest_survey_and_invents_none(shared):
    for days, z in montana().values():
        found, deepest = survey(days, z, critical_depth=1.0), z[0] - np.minimum.accumulate(z)
        assert found["deepest"] == pytest.approx(deepest, abs=0.1)
        assert ((found["level"] == 2) == (deepest > 1))[abs(deepest - 1) > 0.05].all()


def test_a_survey_is_kept_while_the_flow_is_followed_between_them():
    case = still(120, step_s=86400)
    case.flow[35:38, 1] = 1.5
    y = np.full(120, np.nan)
    y[::20] = 0, 0.1, 1.8, 0.3, 0.1, 0.05
    found = watch(case, y, critical_depth=1.5)
    assert 1.8 <= found["deepest"][-1] < 2.3 and (found["level"][40:] == 2).all()
    assert found["estimate"][100] == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize("deep", [0.9, 2.5])
@pytest.mark.parametrize("at", [4, 5])
def test_the_deeper_of_two_readings_on_a_visit_is_kept(deep, at):
    scour = np.full(10, 0.1)
    scour[at] = deep
    days = np.repeat(np.arange(5) * 200, 2) + np.tile([0, 0.01], 5)
    assert survey(days, 800 - scour, bed_elevation=800)["deepest"][-1] == pytest.approx(
        deep, abs=0.1
    )


def test_a_daily_sounders_double_echo_is_no_survey():
    case = still(30, step_s=86400)
    y = 3 + sounded(case, 0, 0.02)
    y[20:22] *= 2
    found = watch(case, y, datum=3, critical_depth=1.2)
    assert not found["level"].any() and found["deepest"][-1] < 0.7


def test_a_spike_after_a_sounders_outage_is_no_survey():
    case = still(80)
    case.t[40:] += 30 * 86400
    y = sounded(case, 0, 0.02)
    y[40] = 1.9
    found = watch(case, y, critical_depth=1.2)
    assert found["level"].max() == 1 and not found["level"][-1] and found["deepest"][-1] < 0.7


@pytest.mark.parametrize("count", [4, 9, 16])
@pytest.mark.parametrize(("datum", "height"), [(4.0, 4.0), (0.5, 0.5), (0.0, 3.0), (0.0, 0.0)])
def test_a_run_of_double_echoes_raises_no_critical_alarm(count, datum, height):
    case = still(90)
    y = sounded(case, 0, 0.02)
    y[40 : 40 + count] += y[40 : 40 + count] + height
    found = watch(case, y + datum, datum=datum, critical_depth=0.8)
    assert found["level"].max() == (datum != height) and not found["level"][-1]
    assert found["spike"][40 : 40 + count].all() and found["deepest"][10:].max() < 0.6
    assert abs(found["forecast"] - datum - y)[41 : 40 + count].max() < 0.2


def test_double_echoes_of_dunes_are_held_to_their_end():
    case = still(100, 1.5, 2.0)
    bed = case.scour + 0.5 * (2 * (case.t / 7200 % 1) - 1)
    y = 2.5 + sounded(case._replace(scour=bed), 0, 0.05)
    y[56:68] *= 2
    y[84:96] *= 2
    found = watch(case, y, datum=2.5)
    assert found["spike"][np.r_[56:68, 84:96]].all() and found["deepest"][50:].max() < 2.1


@pytest.mark.parametrize("blind", [6, 12, 24, 36])
def test_double_echoes_that_follow_an_outage_in_a_flood_leave_no_hole(blind):
    case = pier_case(2)
    y, start = 0.5 + sounded(case, 0, 0.04), steepest(case, 2).stop
    y[start : start + blind] = np.nan
    y[start + blind : start + blind + 16] *= 2
    found = watch(case, y, datum=0.5)
    assert found["deepest"][-1] == pytest.approx(case.deepest[-1], abs=0.2)


def test_a_run_of_double_echoes_outlasts_a_crest_that_halves_their_drop():
    case = still(70, 1.0)
    y = 2.4 + sounded(case, 0, 0.02)
    y[40:48] = 2 * (y[40:48] - [0, 0, 0.3, 0.8, 1.1, 1.1, 0.9, 0.7])
    assert watch(case, y, datum=2.4)["spike"][40:48].all()


def test_a_record_may_begin_with_double_echoes():
    case = still(60)
    y = 3 + sounded(case, 0, 0.02)
    y[:16] *= 2
    y[35:48] *= 2
    found = watch(case, y, datum=3, critical_depth=1.2)
    assert found["level"].max() == 1 and not found["level"][-1] and found["deepest"][-1] < 0.6


@pytest.mark.parametrize(
    ("drop", "warned", "critical"), [(1.3, 42, 43), (4.0, 42, 68), (2.5, 90, 92)]
)
def test_a_collapse_is_believed_even_where_it_looks_like_an_echo(drop, warned, critical):
    case = still(100)
    y = 2 + sounded(case, 0, 0.02)
    y[40:] += drop
    runner = make_runner(2.0, value="y", datum=2, critical_depth=1.2)
    found = feed(runner, case, {"y": y})
    assert found["level"][warned:].all() and (found["level"][critical:] == 2).all()
    assert found["deepest"][-1] == pytest.approx(0.5 + drop, abs=0.15)
    assert [c.kind for c in runner.conditions()] == ["scour"]


def test_a_raft_of_debris_is_not_the_bed_and_its_leaving_is_no_echo():
    case = still(160)
    y = 4 + sounded(case, 0, 0.02)
    y[30:46] /= 2
    y[60:120] /= 2
    found = watch(case, y, datum=4)
    assert abs(found["estimate"] - 0.5)[np.r_[10:90, 124:160]].max() < 0.06


@pytest.mark.parametrize("hours", [1.5, 3, 6])
@pytest.mark.parametrize("shape", [lambda x: np.sin(2 * np.pi * x), lambda x: 2 * (x % 1) - 1])
def test_the_deepest_scour_is_in_the_dunes_troughs(hours, shape):
    case = still(150, 2.8, 2.0)
    bed = case.scour + 0.36 * shape(case.t / 3600 / hours)
    found = watch(case, sounded(case._replace(scour=bed), 0, 0.04), critical_depth=3.4)
    assert found["deepest"][-1] == pytest.approx(bed.max(), abs=0.15)
    assert 0.02 < found["deepest_sd"][-1] < 0.35 and found["level"].max() < 2
    assert np.mean((abs(found["estimate"] - bed) < 1.96 * found["estimate_sd"])[50:]) > 0.85


def test_all_faults_together():
    held = []
    for case in (pier_case(seed, dunes=True) for seed in range(300, 304)):
        datum, y = ranged(case)
        found = watch(case, y, datum=datum, critical_depth=case.deepest[-1] + 0.3)
        miss = abs(found["estimate"] - case.scour)
        assert miss.mean() < 0.5 * np.nanmean(abs(last_reading(y) - datum - case.scour))
        assert found["level"].max() < 2
        held.append(miss < 1.96 * found["estimate_sd"])
    assert np.mean(held) > 0.9


def test_a_restart_among_dunes_and_echoes_changes_nothing():
    case = pier_case(204, dunes=True)
    datum, y = ranged(case)
    keys = {"value": "y", "datum": datum, "critical_depth": 1.5}
    whole = feed(make_runner(case.width, **keys), case, {"y": y}, rows=slice(200))
    runner = make_runner(case.width, **keys)
    for start in range(0, 200, 5):
        rows = slice(start, start + 5)
        for name, found in feed(runner, case, {"y": y}, rows=rows).items():
            assert np.array_equal(found, whole[name][rows], equal_nan=True), name
        saved = json.loads(json.dumps(runner.save(), allow_nan=False))
        runner = make_runner(case.width, **keys)
        assert runner.restore(saved)
