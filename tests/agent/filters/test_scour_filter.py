import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy import signal, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from agent.filters.random_stream import RandomStream
from agent.filters.scour import law
from agent.filters.scour.autocorrelation import Autocorrelation
from agent.filters.scour.flow import Flow, Water
from agent.filters.scour.gauge import Gauge
from agent.filters.scour.gp import Gp, maximise
from agent.filters.scour.motion import DEPTH, GUST, Motion
from agent.filters.scour.particles import Particles
from agent.filters.scour.rates import MOST_LEARNED, Rates


def test_the_gp_and_its_tuning_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    X, new, known = rng.random((40, 2)), rng.random((9, 2)), rng.random(40) / 1000
    y = np.sin(4 * X[:, 0]) * X[:, 1] + rng.normal(0, 0.05, 40)
    logs = np.log([0.7, 0.1, 0.5, 2.0])
    kernel = ConstantKernel(0.49) * RBF(np.array([0.5, 2.0]) / 2**0.5) + WhiteKernel(0.01)
    peer = GaussianProcessRegressor(kernel, alpha=known, optimizer=None).fit(X, y)
    gp = Gp(X, y, known, logs)
    (mean, variance), (peer_mean, peer_sd) = gp.predict(new), peer.predict(new, return_std=True)
    assert np.allclose([mean, variance + 0.01], [peer_mean, peer_sd**2], rtol=0, atol=1e-10)
    assert gp.log_likelihood() == pytest.approx(peer.log_marginal_likelihood_value_, abs=1e-9)
    best = GaussianProcessRegressor(kernel, alpha=known).fit(X, y).log_marginal_likelihood_value_
    tuned = maximise(X, y, known, logs, [(-6, 4)] * 4, 15)
    assert Gp(X, y, known, tuned).log_likelihood() == pytest.approx(best, abs=0.1)


def spread_particles(count, stream, own=0.1):
    """Two independent standard normal states, nearly all of whose spread is between particles."""
    P = np.repeat(own * np.eye(2)[:, :, None], count, 2)
    x = stream.normal((2, count)) * (1 - own) ** 0.5
    return Particles(x, P, np.zeros((1, count)), np.full(count, 1 / count))


def test_the_particles_agree_with_a_kalman_filter_on_a_linear_case():
    stream, rng, peer = RandomStream(1), np.random.default_rng(1), KalmanFilter(2, 1)
    peer.F, peer.H = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]])
    peer.Q, peer.R = np.diag([0.01, 0.001]), np.array([[0.25]])
    particles = spread_particles(1000, stream)
    for k in range(60):
        particles.shift(0, particles.x[1].copy(), np.array([[0.0], [1.0]]) * np.ones(1000))
        particles.variances()[:] += [[0.01], [0.001]]
        y = 0.5 * k + rng.normal(0, 0.5)
        particles.measure(0, y, 0.25)
        particles.resample(stream)
        peer.predict()
        peer.update(y)
        mean, variance = particles.moments(0)
        assert abs(mean - peer.x[0, 0]) < 0.15 * peer.P[0, 0] ** 0.5
        assert variance == pytest.approx(peer.P[0, 0], rel=0.2)


def test_a_bound_seen_again_and_again_leaves_a_truncated_normal():
    stream = RandomStream(2)
    particles = spread_particles(3000, stream, own=0.7)
    for _ in range(20):
        particles.bound(0, 0.3, -1, 0.005, stream)
    assert particles.moments(0) == pytest.approx(stats.truncnorm.stats(-np.inf, 0.3), abs=0.04)


@pytest.mark.parametrize(("velocity", "depth"), [(2.0, 0.4), (0.5, 1.0)])
def test_the_slopes_of_a_move_are_its_derivatives(velocity, depth):
    motion = Motion(Rates(2.0, (), False), True)
    start = np.array([depth, depth, 0.2, -0.4, -0.3, 0.05, 0.4, 1.2, 0.01])
    for state in range(2, GUST):
        x = np.repeat(start[:, None], 2, 1)
        x[state, 1] += 1e-6
        P = np.zeros((9, 9, 2))
        P[state, state] = 1.0
        particles = Particles(x, P, np.zeros((4, 2)), np.full(2, 0.5))
        motion.move(particles, 0.5, Water(3.0, velocity), 0.0)
        slope = (particles.x[DEPTH, 1] - particles.x[DEPTH, 0]) / 1e-6
        assert particles.P[DEPTH, state, 0] == pytest.approx(slope, rel=0.01, abs=1e-5)


def test_the_prior_depth_is_hec_18s():
    froude = 3.73 / (9.81 * 3.12) ** 0.5
    expected = 2 * 1.1 * 3.12 * (1.22 / 3.12) ** 0.65 * froude**0.43
    assert law.hec18(1.22, 3.12, 3.73) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("degrees", "k2"),
    [
        (0, (1, 1, 1)),
        (15, (1.5, 2, 2.5)),
        (30, (2, 2.75, 3.5)),
        (45, (2.3, 3.3, 4.3)),
        (90, (2.5, 3.9, 5)),
    ],
)
def test_the_angle_of_attack_gives_hec_18s_table_of_k2(degrees, k2):
    """The table is rounded, and up to 6 % off the circular's own equation."""
    found = [(law.effective_width(2, "square", 2 * n, degrees) / 2) ** 0.65 for n in (4, 8, 12, 30)]
    k1 = 1.0 if degrees else 1.1
    assert found == pytest.approx(k1 * np.array([*k2, k2[-1]]), rel=0.065)


def test_published_worked_examples_of_hec_18():
    # San Diego State University's calculator: a cylinder, to which no angle matters.
    cylinder = law.effective_width(4.52, "cylinder", 5.1, 20)
    assert law.hec18(cylinder, 5.334, 7.15) == pytest.approx(10.484, abs=0.01)
    # A design sheet in feet: 2 by 30 at 25°, in 2 ft of water at 2 ft/s, on grains of 0.005 ft.
    ft = 0.3048
    skewed = law.effective_width(2 * ft, "round", 30 * ft, -25)
    assert law.hec18(skewed, 2 * ft, 2 * ft) / ft == pytest.approx(7.7, abs=0.05)
    assert law.critical_velocity(2 * ft, 5 * ft) / ft == pytest.approx(2.2, abs=0.06)
    assert law.onset_velocity(2 * ft, 5 * ft, 2 * ft) / ft == pytest.approx(1.0, abs=0.05)
    assert law.effective_width(1, "sharp", 4, 0) ** 0.65 == pytest.approx(0.9)


def test_the_training_set_is_bounded_and_keeps_the_rare_flood():
    rates, rng = Rates(2.0, (), False), np.random.default_rng(3)
    rates.add([6.0, 3.0, 0.5, 0.0, 0.9, 1e-4], law.Soil(), 1.0)
    for _ in range(MOST_LEARNED + 20):
        rates.add([*rng.uniform(0.9, 1.1, 3), 0.0, 0.01, 1e-4], law.Soil(), 1.0)
    assert len(rates) == MOST_LEARNED
    prior = law.flow_effect(2.0, 6.0, 3.0, 0.5, law.Soil()).erosion
    assert prior + rates.predict(6.0, 3.0, 0.5, 0.0)[1] == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(("fixed", "share"), [(0.03, 0.0), (0.0, 0.1)])
def test_a_gauge_learns_either_kind_of_noise(fixed, share):
    gauge, rng, depths = Gauge(), np.random.default_rng(4), np.linspace(0.1, 2, 300)
    errors = rng.normal(size=300) * np.hypot(fixed, share * depths)
    for depth, difference in zip(depths, np.diff(errors)):
        gauge.learn(difference**2, 1, depth, 0.0)
    assert gauge.variance(1.5) ** 0.5 == pytest.approx(np.hypot(fixed, share * 1.5), rel=0.25)


@pytest.mark.parametrize("rho", [0.0, 0.4, 0.7])
def test_a_correlated_error_is_told_from_a_rate_that_the_filter_misses(rho):
    autocorrelation, draws = Autocorrelation(), np.random.default_rng(5).normal(0, 0.05, 1000)
    errors = signal.lfilter([(1 - rho * rho) ** 0.5], [1, -rho], draws)
    for change in np.diff(errors).tolist():
        autocorrelation.add(change + 0.04, 0.05**2, 0.0)
    assert autocorrelation.rho == pytest.approx(rho, abs=0.12)


def test_a_lost_velocity_follows_the_depth_and_then_doubt_grows():
    flow = Flow()
    for hour, depth in enumerate(np.linspace(1, 4, 60)):
        flow.note(hour, depth, 0.4 * depth)
    flow.note(60, 3.0, np.nan)
    assert flow.at(60).velocity == pytest.approx(1.2, rel=0.03)
    assert 0 < flow.at(60).doubt < flow.at(62).doubt < flow.at(66).doubt
    curved = Flow([(1, 0.5), (4, 2.0)])
    curved.note(0, 3.0, np.nan)
    assert curved.at(0) == pytest.approx((3.0, 1.5, 0.0))
