import copy
import json
import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.series import (
    DAY_S,
    added,
    bridge_rows,
    count_false_alarms,
    feed,
    make_runner,
    plain_rows,
    raisings,
)

ROWS = list(bridge_rows(3, 3600, 1500))
LEARNED = 700


@pytest.fixture(scope="module")
def learned():
    runner = make_runner(1, false_alarms_per_year=0.1)
    feed(runner, ROWS[:LEARNED])
    return runner


@pytest.fixture
def runner(learned):
    return copy.deepcopy(learned)


def later(change, count=300):
    return added(ROWS[LEARNED : LEARNED + count], change)


@pytest.mark.parametrize("size", [25, -25, 5000])
def test_a_step_is_sized_and_dated_and_stays_while_forecasts_adapt(runner, size):
    steps = feed(runner, later(lambda i, t: size * (i >= 10), 800))
    assert [bool(s.alarms) for s in steps] == [False] * 12 + [True] * 788
    assert {kind for s in steps for kind in s.alarms} == {"shift"}
    assert steps[-1].more["departure"] == pytest.approx(size, abs=4)
    assert sum(abs(s.y - s.forecast) for s in steps[13:]) / 787 < 2
    assert runner.deviation().since_s == steps[10].time_s


@pytest.mark.parametrize("readings", [1, 2])
def test_a_spike_is_flagged_and_raises_nothing(runner, readings):
    steps = feed(runner, later(lambda i, t: 300 * (10 <= i < 10 + readings)))
    assert steps[10].spike
    assert not any(s.alarms for s in steps)


@pytest.mark.parametrize(("readings", "raised"), [(3, 0), (4, 0), (5, 1)])
def test_at_fast_sampling_a_step_must_last_five_readings(readings, raised):
    rows = added(plain_rows(1, 60, 400), lambda i, t: 40 * (350 <= i < 350 + readings))
    assert raisings(feed(make_runner(learn_for="4h"), rows)) == raised


def test_a_lone_spike_teaches_no_more_than_a_gap(runner):
    other = copy.deepcopy(runner)
    spiked = feed(runner, later(lambda i, t: 300 * (i == 10), 50))
    gapped = feed(other, later(lambda i, t: math.nan if i == 10 else 0, 50))
    after = [[s.forecast for s in steps[11:]] for steps in (spiked, gapped)]
    assert after[0] == pytest.approx(after[1], abs=1e-3)


def test_a_wild_temperature_is_not_a_shift(runner):
    rows = later(lambda i, t: 0)
    rows[10] = (*rows[10][:2], 850.0)
    assert not any(s.alarms for s in feed(runner, rows))


def test_a_shift_ends_when_the_step_is_undone(runner):
    steps = feed(runner, later(lambda i, t: 25 * (10 <= i < 100)))
    assert steps[99].alarms and not any(s.alarms for s in steps[110:])


def test_a_shift_ends_when_it_fades(runner):
    steps = feed(runner, later(lambda i, t: 40 * (i >= 10) * max(0, 1 - i / 400), 700))
    assert all(s.alarms for s in steps[12:250])
    assert not steps[-1].alarms


def test_a_drift_is_found_and_stays_after_it_has_stopped(runner):
    steps = feed(runner, later(lambda i, t: 80 * min(i, 400) / 400, 800))
    first = next(i for i, s in enumerate(steps) if s.alarms)
    assert first < 250 and all(s.alarms for s in steps[first:])
    assert steps[-1].more["departure"] == pytest.approx(80, rel=0.1)


def test_rebaseline_accepts_the_new_normal_and_goes_on_watching(runner):
    rows = later(lambda i, t: 25 * (i >= 10) - 25 * (i >= 200))
    assert feed(runner, rows[:50])[-1].alarms
    runner.rebaseline()
    steps = feed(runner, rows[50:])
    assert not any(s.alarms for s in steps[:150]) and steps[153].alarms


def test_nothing_is_raised_while_learning():
    steps = feed(make_runner(1), added(ROWS[:400], lambda i, t: 50 * (i >= 100)))
    assert not any(s.alarms for s in steps)


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (-1, 1e4), (1e-3, 5.2e6)])
def test_the_unit_does_not_matter(scale, offset):
    rows = added(ROWS[:400], lambda i, t: 30 * (i >= 350))
    plain = feed(make_runner(1), rows)
    scaled = feed(make_runner(1), [(t, y * scale + offset, c) for t, y, c in rows])
    assert [s.alarms for s in scaled] == [s.alarms for s in plain] and plain[-1].alarms
    assert (scaled[-1].forecast - offset) / scale == pytest.approx(plain[-1].forecast, abs=0.01)


def test_a_coarse_instrument_that_flips_its_last_digit_is_healthy():
    rows = [(t, round(20 + math.sin(t / 9e5) * 1.4)) for t, _ in plain_rows(1, 3600, 2000)]
    assert not any(s.alarms for s in feed(make_runner(), rows))


def test_a_step_during_a_gap_is_found_after_it(runner):
    rows = later(lambda i, t: 25 * (i >= 50))
    assert feed(runner, rows[:20] + rows[120:125])[-1].alarms == {"shift"}


def test_a_dead_thermometer_is_not_damage_and_does_not_hide_it(runner):
    rows = later(lambda i, t: 80 * (i >= 400), 700)
    steps = feed(
        runner, [(t, y, math.nan if 20 <= i < 600 else c) for i, (t, y, c) in enumerate(rows)]
    )
    assert not any(s.alarms for s in steps[:400])
    assert all(s.alarms for s in steps[403:])


@pytest.mark.parametrize("time_known", [True, False])
def test_a_gross_step_is_caught_before_the_fallback_has_learned(runner, time_known):
    rows = [(t, y, math.nan if time_known else c) for t, y, c in later(lambda i, t: 80 * (i >= 20))]
    assert [bool(s.alarms) for s in feed(runner, rows[:30], time_known)] == [False] * 22 + [
        True
    ] * 8


@pytest.mark.parametrize("at", [0, 3, 20])
def test_a_wild_value_among_the_first_does_no_lasting_harm(learned, at):
    runner = make_runner(1)
    feed(runner, added(ROWS[:LEARNED], lambda i, t: 99999 * (i == at)))
    assert runner.describe()["sd"] == pytest.approx(learned.describe()["sd"], rel=0.1)


def test_a_step_on_a_constant_channel_is_caught():
    rows = [(t, 5.0 + 1000 * (i >= 300)) for i, (t, *_) in enumerate(ROWS[:303])]
    assert feed(make_runner(), rows)[-1].alarms == {"shift"}


def test_a_dropout_on_top_of_damage_does_not_clear_it(runner):
    steps = feed(runner, later(lambda i, t: 25 * (i >= 10) - 500 * (50 <= i < 56)))
    assert all(s.alarms for s in steps[12:])


def test_a_noisy_thermometer_read_each_minute_gives_no_false_drift():
    assert count_false_alarms(make_runner(1, learn_for="2d"), bridge_rows(101, 60, 9000))[0] == 0


def test_doubtful_time_teaches_the_seasons_nothing(runner):
    before = runner.monitor.save()["main"]
    feed(runner, [(t + 5 * 3600, y, c) for t, y, c in later(lambda i, t: 0)], time_known=False)
    assert runner.monitor.save()["main"] == before
    assert runner.describe()["stand_in"] and runner.monitor.watching


def test_reliability_warns_ahead_and_is_critical_at_the_peak():
    limits = {"resistance": 112.0, "resistance_sd": 2.0}  # the wave runs from 95 to 105
    steps = []
    runner = make_runner(reliability=limits)
    for row in plain_rows(1, 3600, 300):
        steps += [
            (s.more["beta"], {c.severity for c in runner.conditions()}) for s in feed(runner, [row])
        ]
    assert {"critical"} == set().union(*(kinds for beta, kinds in steps[200:] if beta < 3.8))
    assert {"warning"} == set().union(*(kinds for beta, kinds in steps[200:] if beta > 4))


@pytest.mark.parametrize(
    ("step_s", "count", "rate"), [(60, 16_000, 500), (3600, 4000, 12), (DAY_S, 3000, 1)]
)
def test_false_alarms_keep_to_the_setting(step_s, count, rate):
    runner = make_runner(1, false_alarms_per_year=rate)
    alarms, years = count_false_alarms(runner, bridge_rows(5, step_s, count))
    assert rate * years > 5
    assert alarms <= 2 * rate * years


@pytest.mark.parametrize("model", ["dlm", "hst"])
@settings(max_examples=6)
@given(seed=st.integers(0, 999))
def test_saved_state_goes_on_exactly(model, seed):
    chance = random.Random(seed)

    def make():
        more = {"smooth": 2, "reliability": {"resistance": 200, "resistance_sd": 9}}
        more = more if model == "dlm" else {"level": "h", "median": "day"}
        return make_runner(1, model, learn_for="2d", **more)

    def maybe(value):
        return math.nan if chance.random() < 0.1 else value

    rows = [
        (t + i * 4e4, maybe(y + 90 * (i > 80)), *[maybe(c + chance.random())] * 2)
        for i, (t, y, c) in enumerate(ROWS[:120])
    ]
    whole, broken = make(), make()
    for row in rows:
        if chance.random() < 0.1:
            saved, broken = json.dumps(broken.save()), make()
            assert broken.restore(json.loads(saved))
        known = chance.random() < 0.9
        assert repr(feed(broken, [row], known)) == repr(feed(whole, [row], known))


@pytest.mark.parametrize("model", ["dlm", "hst"])
@settings(max_examples=40)
@given(st.lists(st.tuples(st.floats(0, 1e8), st.floats(), st.floats()), max_size=60))
def test_no_value_stops_a_monitor(model, readings):
    runner, t = make_runner(1, model, learn_for="0s"), 1e9
    for dt_s, y, c in readings:
        feed(runner, [(t := t + dt_s, y, c)])
    assert math.isfinite(
        feed(runner, [(t + i, 1.0 + i % 2, 2.0) for i in range(1, 40)])[-1].forecast
    )


def test_a_failing_model_is_restarted_and_its_finding_is_kept(runner):
    assert raisings(feed(runner, later(lambda i, t: 25 * (i >= 10), 20))) == 1
    runner.monitor.main.detector.model.x.m[0] = math.nan
    steps = feed(runner, later(lambda i, t: 25, 100)[20:])
    assert steps[0].alarms == {"shift", "sensor"} and steps[-1].alarms == {"shift"}
    assert math.isfinite(steps[-1].forecast)
