import numpy as np
import pytest

from agent.filters import loops
from agent.filters.unrolled import unrolled


@pytest.mark.parametrize("length", [1, 2, 19, 65])
def test_the_unrolled_loops_equal_the_plain_ones_to_the_bit_and_both_equal_numpy(length):
    rng = np.random.default_rng(length)
    (a, b), matrix = rng.normal(size=(2, length)), rng.normal(size=(3, length))
    weights = [0.3, -2.0, 7.0]

    def results(kind):
        x, y, rows = a.tolist(), b.tolist(), matrix.tolist()
        found = [kind.dot(x, y), *kind.scale(0.3, x), *kind.add(x, 0.3, y), *kind.project(rows, y)]
        kind.subtract_outer(rows, weights, y)
        return [*found, *np.ravel(rows)]

    rest = matrix - np.outer(weights, b)
    expected = [a @ b, *0.3 * a, *a + 0.3 * b, *matrix @ b, *rest.ravel()]
    assert results(unrolled(length)) == results(loops) == pytest.approx(expected, abs=1e-12)
