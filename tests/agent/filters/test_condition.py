"""The mathematics of condition forecasts, against scipy and filterpy and a known truth."""

import math

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter, rts_smoother
from scipy import special, stats

from agent.filters.condition import kalman
from agent.filters.condition.arrays import ARRAYS
from agent.filters.condition.fit import fit
from agent.filters.condition.kalman import Noise, State
from agent.filters.condition.maths import FLOATS
from agent.filters.condition.outlook import forecast
from agent.filters.condition.scale import SHAPES, Scale, bound, bound_quickly, slope, unbound
from agent.inspections.inventory import gather
from sim.inspections import make_network, onto_scale
from tests import networks

START = State(0.5, -0.02, -0.001, 0.01, 0.001, 0.0001, 0.0009, 0.00002, 0.00001)


@pytest.mark.parametrize("n", SHAPES)
def test_the_transformation_is_scipys_and_inverts(n):
    alpha, x = 2.0**-n, np.linspace(-3, 3, 601)
    u = (abs(x) * special.gamma(1 + alpha)) ** (1 / alpha)
    y = bound(ARRAYS, x, n)
    # Where u underflows, scipy gives 0 and the truth is x.
    assert y == pytest.approx(
        np.where(u > 1e-300, np.sign(x) * special.gammainc(alpha, u), x), abs=1e-13
    )
    assert slope(ARRAYS, x, n) == pytest.approx(np.exp(-u), abs=1e-13)
    assert bound_quickly(ARRAYS, x, n) == pytest.approx(y, abs=1e-5)
    free = abs(y) < 1 - 1e-6
    assert unbound(ARRAYS, y[free], n) == pytest.approx(x[free], abs=1e-9)
    assert unbound(FLOATS, bound(FLOATS, 0.93, n), n) == pytest.approx(0.93, abs=1e-9)


def test_the_transformation_on_the_papers_scale():
    scale, x = Scale(25, 100, 1), np.array([70.0, 90, 100])
    expected = [69.998381, 88.982063, 95.756195]
    assert scale.outward(bound(ARRAYS, scale.inward(x), 2)) == pytest.approx(expected, abs=1e-6)
    assert onto_scale(x, 2) == pytest.approx(expected, abs=1e-5)


def test_the_filter_and_smoother_are_filterpys():
    gaps, ratings, r = (2, 0.5, 3, 1, 4), (0.47, 0.5, 0.33, 0.35, 0.1), 0.004
    q, kf = Noise(0, 0, 1e-6), KalmanFilter(3, 1)
    kf.x, kf.P, kf.H = np.array(START[:3]), np.array(START.covariance()), np.eye(1, 3)
    moves = [np.array([[1, dt, dt * dt / 2], [0, 1, dt], [0, 0, 1]]) for dt in gaps]
    noises = [Q_continuous_white_noise(3, dt, q.a) for dt in gaps]
    means, covariances, *_ = kf.batch_filter(ratings, moves, noises, Rs=[r] * 5)
    smoothed = rts_smoother(means, covariances, [*moves[1:], None], [*noises[1:], None])
    states = [START]
    for dt, y in zip(gaps, ratings):
        ahead = kalman.predict(states[-1], dt, q)
        chance, state = kalman.update(FLOATS, ahead, y - 1e-7, y + 1e-7, r)
        assert chance / 2e-7 == pytest.approx(stats.norm.pdf(y, ahead.x, (ahead.xx + r) ** 0.5))
        states.append(state)
    back = [states[-1]]
    for state, dt in zip(states[-2:0:-1], gaps[:0:-1]):
        back.insert(0, kalman.smooth(state, dt, q, back[0]))
    for ours, (mean, covariance, *_) in ((states[1:], (means, covariances)), (back, smoothed)):
        assert np.array([s[:3] for s in ours]) == pytest.approx(mean, rel=1e-9)
        assert np.array([s.covariance() for s in ours]) == pytest.approx(covariance, rel=1e-8)


@pytest.mark.parametrize("v", [-0.1, -0.02, 0.0, 0.05, 0.3])
def test_truncation_is_scipys_truncated_normal(v):
    state = START._replace(v=v)
    mean, variance = stats.truncnorm.stats(-np.inf, -v / 0.03, v, 0.03)
    for maths, given in ((FLOATS, state), (ARRAYS, State(*np.array(state)[:, None]))):
        cut = State(*np.ravel(kalman.truncate(maths, given)))
        assert (cut.v, cut.vv) == pytest.approx((mean, variance), rel=1e-7)
        # The condition follows by its regression on the speed.
        gain = state.xv / state.vv
        assert cut.x == pytest.approx(state.x + gain * (mean - v))
        assert cut.xx == pytest.approx(state.xx + gain**2 * (variance - state.vv))
    assert (kalman.truncate(FLOATS, state, 2.0) == state) == (v + 2 * 0.03 < 0)


def test_a_rating_is_an_interval_of_any_width():
    low, width = (a.ravel() for a in np.meshgrid(np.linspace(-9, 8, 9), [0.02, 0.1, 0.25, 1, 50]))
    mass, mean, variance = kalman.between(ARRAYS, low, low + width)
    peer = stats.truncnorm(low, low + width)
    assert mass == pytest.approx(
        stats.norm.pdf(low + width / 2) / peer.pdf(low + width / 2), rel=1e-7
    )
    assert np.array([mean, variance]) == pytest.approx(np.array(peer.stats()), abs=1e-7)
    assert all(map(math.isfinite, kalman.between(FLOATS, 900.0, 900.001)))


def test_the_papers_model_is_recovered_from_its_network():
    made = make_network(900, 12, seed=3)
    who = ["guest", "guest", *map(str, made.inspector[2:])]
    inventory = gather(zip(map(str, made.element), made.year, made.rating, who))
    model = fit(inventory.records, inventory.scale(25, 100), inventory.inspectors, plain=True)
    found = np.array([model.sigma(str(i)) for i in range(12)]) * 37.5
    assert model.n == 2
    assert found == pytest.approx(made.sigmas, abs=0.6)
    assert model.sigma("guest") == pytest.approx(model.parameters.sigma, rel=0.3)  # two ratings
    followed = inventory.follow(model)
    ahead = forecast(ARRAYS, model.parameters, followed.filtered(followed.last), 5.0)
    truth = made.truth[np.arange(900), inventory.records.year[followed.last].astype(int) - 1995, 0]
    inside = abs(model.scale.inward(truth) - ahead.x) < 1.645 * np.sqrt(ahead.xx)
    assert 0.84 < inside.mean() < 0.96


@pytest.mark.parametrize("name", ["0-100, repairs", "1-5, high is bad"])
def test_networks_that_obey_other_laws(name):
    kind = networks.KINDS[name]
    made = networks.make(kind, 100, 4)
    table = networks.forecasts(made.rows, *sorted((kind.worst, kind.best)))
    error, inside = networks.scores(made, table, 5)
    assert error < 0.75
    assert inside > 0.82
    way = math.copysign(1, kind.best - kind.worst)
    for (element, year), row in table.items():
        before = table.get((element, year - 1))
        assert way * row["speed"] <= 0
        if before and not row["repair"]:
            assert way * (row["condition"] - before["condition"]) < 1e-6
    if kind.best == 100:
        found = {element for (element, _), row in table.items() if row["repair"]}
        true = {element for element, _ in made.repaired}
        assert len(true) > 5
        assert len(found ^ true) <= len(true) / 5
