import json

import numpy as np
from scipy import stats

from agent.filters.random_stream import RandomStream


def test_it_gives_the_reference_splitmix64_sequence():
    reference = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert np.allclose(RandomStream(1234567).uniform(3), np.array(reference) / 2.0**64, atol=1e-15)


def test_normal_draws_are_normal_and_independent():
    draws = RandomStream(1).normal((2, 10001))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(draws**2)[0, 1]) < 0.03


def test_a_restored_generator_goes_on_alike():
    one, other = RandomStream(5), RandomStream()
    one.normal(7)
    other.restore(json.loads(json.dumps(one.save())))
    assert (one.normal(9) == other.normal(9)).all()
