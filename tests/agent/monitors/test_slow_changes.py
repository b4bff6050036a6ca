"""An alarm ends when its cause ends and only then; forecasts and their band; further causes."""

import copy
import json
import math
import random
import re

import numpy as np
import pytest

from tests.benchmarks.dam import readings
from tests.series import (
    DAY_S,
    START_S,
    added,
    bridge_rows,
    dam_rows,
    feed,
    make_runner,
    plain_rows,
)

DAM = list(dam_rows(3, years=12))
SIX_YEARS = round(6 * 365.25)


@pytest.fixture(scope="module")
def never_fitted():
    runner = make_runner(1, "hst", level="h")
    readings(runner, DAM[:SIX_YEARS])
    runner.rebaseline()
    return runner


@pytest.fixture
def dam(never_fitted):
    return copy.deepcopy(never_fitted)


def later(change):
    return added(DAM[SIX_YEARS:], lambda i, t: change(i / 365.25))


@pytest.mark.parametrize("rate", [4, -4])
def test_creep_stays_in_alarm_for_years_and_shows_in_the_trend_and_the_text(dam, rate):
    steps = readings(dam, later(lambda years: rate * years))
    assert all(s.alarms for s in steps[40:])
    assert np.mean([s.more["trend"] for s in steps[-100:]]) == pytest.approx(rate, rel=0.3)
    (text,) = (c.text for c in dam.conditions() if c.kind == "drift")
    size, pace = map(float, re.search(r"by (\S+) \(now (\S+) a year\)", text).groups())
    assert size == pytest.approx(6 * rate, rel=0.15) and pace == pytest.approx(rate, rel=0.25)


def test_creep_that_has_stopped_stays_in_alarm_with_no_rate(dam):
    steps = readings(dam, later(lambda years: 6 * min(years, 1.5)))
    assert all(s.alarms for s in steps[52:])
    assert "no clear rate now" in dam.conditions()[0].text


def test_a_swell_that_goes_back_ends_by_itself_and_the_next_change_is_found(dam):
    rows = later(lambda y: 8 * max(0, 1 - abs(y - 0.75) / 0.75) + 6 * (y > 5))
    steps = readings(dam, rows)
    assert steps[39].alarms and not any(s.alarms for s in steps[90:260])
    assert all(s.alarms for s in steps[270:])


@pytest.mark.parametrize(("goes_on", "days"), [(True, 1000), (False, 365)])
def test_accepted_creep_may_go_on_or_pause(dam, goes_on, days):
    rows = later(lambda years: 4 * (years if goes_on else min(years, 3)))
    assert readings(dam, rows[:1096])[-1].alarms
    dam.rebaseline()
    assert not any(s.alarms for s in readings(dam, rows[1096 : 1096 + days]))


def test_a_step_of_seven_sigma_is_found_after_14_days():
    found = 0
    for seed in range(300, 320):
        rows = added(bridge_rows(seed, 3600, 14 * 24 + 6), lambda i, t: 7 * 1.6 * (i >= 14 * 24))
        found += feed(make_runner(1), rows)[-1].alarms == {"shift"}
    assert found >= 17


def test_a_dam_finds_sudden_steps_while_it_still_learns_the_seasons():
    runner = make_runner(0, "hst")
    steps = feed(runner, added(plain_rows(1, 3600, 500), lambda i, t: 60 * (i >= 400)))
    assert [bool(s.alarms) for s in steps] == [False] * 402 + [True] * 98
    assert not runner.watching


def test_the_saved_state_does_not_grow(never_fitted):
    runner = copy.deepcopy(never_fitted)
    readings(runner, DAM[SIX_YEARS:])
    sizes = [len(json.dumps(each.save())) for each in (never_fitted, runner)]
    assert sizes[1] < 1.05 * sizes[0]


def test_forecasts_use_correlation_that_the_model_leaves():
    """The best forecast of this AR(2) series has an RMS error of 1, and the last reading 1.9."""
    chance, values = random.Random(1), [0.0, 0.0]
    for _ in range(3000):
        values.append(1.7 * values[-1] - 0.8 * values[-2] + chance.gauss(0, 1))
    steps = feed(make_runner(periods=[]), [(START_S + 3600 * i, y) for i, y in enumerate(values)])
    assert np.sqrt(np.mean([(s.y - s.forecast) ** 2 for s in steps[1000:]])) < 1.1


@pytest.mark.parametrize("step", [0, 300])
def test_the_band_follows_noise_that_grows_with_the_value_also_in_an_alarm(step):
    chance, rows = random.Random(2), []
    for i in range(3000):
        flow = 20 + 18 * math.sin(2 * math.pi * i / 365.25)
        rows.append((START_S + i * DAY_S, flow * chance.gauss(1, 0.05) + step * (i > 1200), flow))
    steps = feed(make_runner(0, "hst"), [row[:2] for row in rows])[1300:]
    assert all(s.alarms for s in steps) or not step
    for wet in (True, False):
        some = [s for s, row in zip(steps, rows[1300:]) if (row[2] > 20) == wet]
        assert 0.92 < np.mean([abs(s.y - s.forecast) < 1.96 * s.sd for s in some]) < 0.985


def caused(lag_days, is_rain, days=2200):
    """A linear reservoir that is fed by rain, or by a pump that runs for weeks at a time."""
    chance, held, pump, rows = random.Random(5), 3.0 * is_rain, 0.0, []
    for day in range(days):
        pump = 1 - pump if chance.random() < 0.04 else pump
        cause = chance.expovariate(0.1) * (chance.random() < 0.3) if is_rain else 40 * pump
        held += (cause - held) * -math.expm1(-1 / lag_days)
        rows.append((START_S + day * DAY_S, 100 + held + chance.gauss(0, 0.2), cause))
    return rows


@pytest.mark.parametrize("model", ["dlm", "hst"])
@pytest.mark.parametrize(("key", "lag_days"), [("rain", 3), ("rain", 25), ("inputs", 8)])
def test_a_cause_is_learned_with_its_lag(model, key, lag_days):
    rows = caused(lag_days, key == "rain", 1200)
    runner = make_runner(0, model, **{key: "c" if key == "rain" else ["c"]})
    steps, without = feed(runner, rows), feed(make_runner(0, model), [row[:2] for row in rows])
    errors = [np.mean([abs(s.y - s.forecast) for s in each[600:]]) for each in (steps, without)]
    assert errors[0] < 0.85 * errors[1] and errors[0] < 1.5 * 0.16  # that of the noise alone
    assert runner.describe()["delays_s"]["c"] == pytest.approx(lag_days * DAY_S, rel=0.35)
    effects = np.array([(s.more[key], s.y) for s in steps[900:] if not s.spike])
    assert np.corrcoef(effects.T)[0, 1] > 0.95


def test_a_cause_reaches_the_papers_form_beside_an_unused_temperature():
    rows = [(t, y, 0.0, rain) for t, y, rain in caused(4, True, 500)]
    steps = feed(make_runner(1, "hst", form="paper", rain="r"), rows)
    assert np.mean([abs(s.y - s.forecast) for s in steps[300:]]) < 0.25


def test_a_small_step_does_not_end_a_drift_that_it_comes_on_top_of():
    rows = added(
        plain_rows(4, 3600, 1300), lambda i, t: min(max(i - 900, 0) / 8, 30) - 9 * (i >= 1200)
    )
    assert all("drift" in s.alarms for s in feed(make_runner(), rows)[1000:])


@pytest.mark.parametrize("undone", [False, True])
def test_a_large_step_in_a_dams_first_year_stays_until_it_is_undone(undone):
    chance, rows = random.Random(1), []
    for day in range(800):
        step = 3 * (day >= 150) * (day < 250 or not undone)
        rows.append((START_S + day * DAY_S, 5 * math.sin(day / 58.13) + chance.gauss(step, 0.1)))
    alarms = [bool(s.alarms) for s in feed(make_runner(0, "hst"), rows)]
    assert all(alarms[152:250]) and alarms[260:] == [not undone] * 540
