import math

import numpy as np
import pytest

from agent.filters.river.reach import Reach
from agent.filters.river.routing import route
from agent.filters.river.solver import Solver
from agent.filters.river.surveyed import SurveyedReach
from tests import real_rivers as real

# A channel 10 m wide and 2 m deep, with a level plain of 100 m on each side.
PLAIN = [[0, 5], [0, 2], [100, 2], [100, 0], [110, 0], [110, 2], [210, 2], [210, 5]]


@pytest.mark.parametrize("depth", [0.05, 0.7, 3.9])
def test_a_surveyed_trapezoid_is_the_trapezoid(depth):
    surveyed = SurveyedReach(300, [[0, 104], [8, 100], [18, 100], [26, 104]], 0.001)
    for name in ("area", "top", "wetted", "conveyance", "steepness", "flowing_area"):
        expected = getattr(Reach(300, 10, 2, 0.001), name)(depth)
        assert getattr(surveyed, name)(depth) == pytest.approx(expected, rel=0.005), name


@pytest.mark.parametrize("banks", [(), (100, 110)])
def test_a_flood_plain_is_divided_from_the_channel(banks):
    reach = SurveyedReach(300, PLAIN, 0.001, banks, plain_roughness=2)
    channel, plains = 30 * (30 / 14) ** (2 / 3), 200 * (100 / 101) ** (2 / 3) / 2
    assert reach.banks == (100, 110)
    assert reach.conveyance(3) == pytest.approx(channel + plains, rel=0.002)
    assert reach.flowing_area(3) == pytest.approx(30 * (channel + plains) / channel, rel=0.002)
    assert (np.diff(reach.conveyance(np.linspace(0.01, 9, 900))) > 0).all()


def test_the_solver_settles_on_the_normal_depth_over_a_flood_plain():
    reach = SurveyedReach(600, PLAIN, 0.001)
    h, Q, flow = np.full((11, 1), 1.5), np.full((11, 1), 18.0), 150.0
    for inflow in (flow, flow):
        Solver(reach, 10).advance(h, Q, np.array([0.03]), np.array([inflow]), False, 5000)
    assert h[:, 0] == pytest.approx(reach.normal_depth(flow, 0.03), rel=0.005)
    assert h.min() > 2.3


def test_real_surveys_have_their_polygons_area_and_a_rising_conveyance(shared):
    surveys = {}
    for row in real.read("river/sections_montana.csv"):
        point = float(row["x"]), float(row["z"])
        surveys.setdefault((row["bridge"], row["date"]), []).append(point)
    for points in surveys.values():
        y, z = np.array(sorted(points)).T
        reach, level = SurveyedReach(100, sorted(points), 0.001), (z.min() + z.max()) / 2
        fine = np.linspace(y[0], y[-1], 20_000)
        area = np.trapezoid(np.maximum(level - np.interp(fine, y, z), 0), fine)
        assert reach.area(level - z.min()) == pytest.approx(area, rel=0.005)
        assert (np.diff(reach.conveyance(np.linspace(0.01, 20, 500))) > 0).all()


def test_routing_agrees_with_the_saint_venant_equations():
    rows, reach = real.flat_river(real.flood, 60, 3e-4), Reach(60_000, 40, 0, 3e-4)
    given = [(t, real.flood(t)) for t, _ in rows[1:]]
    routed = np.array(list(route(reach, 0.03, 30_000, 40, given)))
    true, unrouted = np.array([at[30][1] for _, at in rows[1:]]), np.array(given)[:, 1]
    assert routed.max() == pytest.approx(true.max(), rel=0.03)
    assert math.dist(routed, true) < 0.15 * math.dist(unrouted, true)
