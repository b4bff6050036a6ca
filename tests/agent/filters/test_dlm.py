import csv
import math
from pathlib import Path

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter, rts_smoother
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from agent.filters.dlm import YEAR_S, Dlm
from agent.filters.noise import Noise
from agent.filters.onsets import student_square
from agent.filters.reliability import reliability_index
from agent.filters.seasons import harmonics
from agent.filters.smoother import Smoother

WEEK = Path(__file__).parents[2] / "data" / "paper_stress_week.csv"
STRESS = [float(row["stress_mpa"]) for row in csv.DictReader(WEEK.open())]
STEP_S, PERIODS_S = 4 * 3600.0, (86400.0, 43200.0)
M0 = [19, -7.81, -3.99, -1.68, -3.40]
PAPER = [
    "periods=24h,12h", "trend=false", "residual_ratio=0", "discount=0.9", "discount_per=4h",
    "prior_mean=19,-7.81,-3.99,-1.68,-3.40", "prior_variance=3.3", "prior_noise_sd=3",
    "prior_dof=6", "reliability.resistance=380", "reliability.resistance_sd=29.1",
    "reliability.dead_load=219.1", "reliability.dead_load_sd=5.92", "reliability.gamma=1.15",
]  # fmt: skip


def replay_paper(cli, path, *more):
    return cli("replay", path, *(f"--set={setting}" for setting in [*PAPER, *more])).rows()


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def test_the_papers_example_gives_the_published_figures(cli):
    rows = replay_paper(cli, WEEK)
    f, sd, beta = (column(rows, name) for name in ("forecast", "sd", "beta"))
    assert (f[0], sd[0] ** 2) == pytest.approx((9.51, 20.0), abs=1e-5)
    assert f[-1] == pytest.approx(14.182, abs=5e-4)
    assert sd[-1] ** 2 == pytest.approx(5.4748, abs=5e-5)
    assert np.sqrt(np.mean((STRESS - f) ** 2)) == pytest.approx(2.106, abs=5e-4)
    assert (beta.min(), beta.max()) == pytest.approx((4.275, 4.985), abs=5e-4)


def test_blank_rows_get_the_papers_k_step_forecasts(cli, tmp_path):
    lines = WEEK.read_text().splitlines()
    path = tmp_path / "blind.csv"
    path.write_text("\n".join(lines[:26] + [line.split(",")[0] + "," for line in lines[26:]]))
    rows = replay_paper(cli, path)[25:]
    errors = STRESS[25:] - column(rows, "forecast")
    assert len(errors) == 18
    assert np.all(np.abs(errors) < 1.645 * column(rows, "sd"))
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(2.086, abs=5e-4)
    assert np.all(np.diff(column(rows, "sd")[::6]) > 0)


def test_agrees_with_pybats():
    from pybats.dglm import dlm

    peer = dlm(
        a0=np.array(M0, float), R0=3.3 / 0.9 * np.eye(5), ntrend=0, nregn=5, delregn=0.9, n0=6, s0=9
    )
    ours = Dlm([3.3 / 9] * 5, Noise(3.0, 6.0, 1e9, 0.0), M0, discount=0.9, discount_s=STEP_S)
    for i, y in enumerate(STRESS):
        regressors = harmonics(i * STEP_S, PERIODS_S)
        ours.advance(STEP_S)
        ours.predict(regressors)
        ours.update(y)
        peer.update(y=y, X=np.array([1.0, *regressors]))
        assert ours.x.m == pytest.approx(peer.m.ravel(), abs=1e-9)
        assert np.array(ours.x.C) * ours.noise.S == pytest.approx(peer.C, abs=1e-9)


def run_beside_filterpy(steps_s, ys, lag=0):
    """Level with trend and wander, a regressor, and an AR(1) residual; known noise of size 1."""
    noise = Noise(1.0, memory=0, ratio=2.0, time_s=5e5)
    ours = Dlm([50.0, 20.0], noise, [0.0, 0.0], slope_variance=30.0, wander=4.0)
    noise.pace(1e5)
    white, lasting = noise.variances()
    peer = KalmanFilter(4, 1)
    peer.P, peer.R = np.array(ours.x.C), white
    smoother, smoothed, log = Smoother(lag), [], []
    for i, (dt_s, y) in enumerate(zip(steps_s, ys)):
        years, phi = dt_s / YEAR_S, math.exp(-dt_s / 5e5)
        G = np.diag([1, 1, 1, phi])
        G[0, 2] = years
        W = np.diag([4 * years, 0, 0, lasting * (1 - phi**2)])
        peer.predict(F=G, Q=W)
        peer.update(y, H=np.array([[1, math.sin(i), 0, 1]]))
        ours.advance(dt_s)
        ours.predict([math.sin(i)])
        ours.update(y)
        assert ours.x.m == pytest.approx(peer.x.ravel(), abs=1e-8)
        assert np.array(ours.x.C) == pytest.approx(peer.P, abs=1e-8)
        log.append((peer.x.copy(), peer.P.copy(), G, W))
        smoothed = smoother.step(ours, True, [[1.0, 0.0, 0.0, 0.0]])
    return smoothed, log


@given(st.lists(st.tuples(st.floats(0, 3e7), st.floats(-50, 50)), min_size=1, max_size=30))
def test_agrees_with_filterpy_at_any_spacing(readings):
    run_beside_filterpy(*zip(*readings))


def test_the_fixed_lag_smoother_equals_rauch_tung_striebel():
    smoothed, log = run_beside_filterpy([2e6] * 43, STRESS, lag=9)
    x, P, G, W = (np.array(part) for part in zip(*log))
    means, covariances, *_ = rts_smoother(x, P, G, W)
    assert smoothed[0] == pytest.approx([means[-10, 0, 0], covariances[-10, 0, 0]], abs=1e-8)


def test_smoothing_splits_level_from_season(cli):
    rows = replay_paper(cli, WEEK, "smooth=12")
    level, season = column(rows, "smoothed_level"), column(rows, "smoothed_season")
    assert np.isnan(level[:12]).all()
    assert np.abs(level[12:] - np.mean(STRESS[:42])).max() < 1
    assert np.std(STRESS[:-12] - level[12:] - season[12:]) < 1.7  # one step ahead it is 2.1


def test_the_significance_test_is_an_f_test():
    model = Dlm([1e6] * 5, Noise(memory=1e9, ratio=0.0))
    rng = np.random.default_rng(1)
    for i in range(200):
        model.predict(harmonics(i * 3600.0, PERIODS_S))
        model.update(math.cos(2 * math.pi * i / 24) + rng.normal())
    for first in (1, 3):
        m = np.array(model.x.m[first : first + 2])
        C = np.array(model.x.C)[first : first + 2, first : first + 2] * model.noise.S
        expected = stats.f.sf(m @ np.linalg.solve(C, m) / 2, 2, model.noise.n)
        assert model.significance(first) == pytest.approx(expected, rel=1e-9)
    assert model.significance(1) < 1e-6 < 0.05 < model.significance(3)


def test_discounting_a_constant_input_stays_bounded_and_positive_definite():
    model = Dlm([1e6, 1e4, 1e4], Noise(ratio=0.0), discount=0.9, discount_s=1.0)
    rng = np.random.default_rng(2)
    for i in range(5000):
        model.advance(1e9 if i == 2500 else 1.0)
        model.predict([1.0, 0.0])
        model.update(5 + rng.normal())
    assert np.diag(model.x.C).max() <= 1.1e6
    assert np.linalg.eigvalsh(model.x.C).min() > 0
    assert model.forecast(1.0, [1.0, 0.0]) == pytest.approx((5, 1), abs=0.7)


def test_the_reliability_index_is_the_normal_quantile_of_failure():
    rng = np.random.default_rng(3)
    margin = rng.normal(100, 20, 400_000) - rng.normal(30, 5, 400_000)
    failed = np.mean(margin < 1.2 * rng.normal(25, 8, 400_000))
    beta = reliability_index((100, 20), (30, 5), (25, 8), 1.2)
    assert beta == pytest.approx(stats.norm.isf(failed), abs=0.02)


@pytest.mark.parametrize("dof", [12, 30, 1000])
@pytest.mark.parametrize("p", [0.02, 1e-4, 1e-8])
def test_the_student_quantile_is_close_to_scipys(p, dof):
    assert student_square(p, dof) ** 0.5 == pytest.approx(stats.t.isf(p / 2, dof), rel=0.05)
