import math

import pytest

from agent.monitors.river.centre_line import CentreLine

DEGREE_EAST_M, DEGREE_NORTH_M = 111319.49, 110574.28  # WGS 84, on the equator


def at(east_m, north_m, lon=0.0):
    return north_m / DEGREE_NORTH_M, (lon + east_m / DEGREE_EAST_M + 180) % 360 - 180


def test_the_length_is_that_of_a_published_geodesic():
    # Flinders Peak to Buninyong, the worked example for Vincenty's formulae.
    ends = [(-37.95103342, 144.42486789), (-37.65282114, 143.92649553)]
    assert CentreLine(ends).length_m == pytest.approx(54972.271, abs=0.5)


@pytest.mark.parametrize("lon", [0, 179.9995, -180])
@pytest.mark.parametrize(
    ("place", "expected"),
    [
        ((30, 4), (30, 4)),
        ((104, 50), (150, -4)),
        ((-20, -3), (-20, -3)),  # above the start
        ((98, 130), (230, 2)),  # below the end
        ((103, -4), (100, -5)),  # outside the bend
    ],
)
def test_places_round_a_bend_and_across_the_date_line(lon, place, expected):
    line = CentreLine([at(*point, lon) for point in [(0, 0), (100, 0), (100, 0), (100, 100)]])
    assert line.length_m == pytest.approx(200, abs=0.01)
    assert line.project(*at(*place, lon)) == pytest.approx(expected, abs=0.01)


def test_a_hairpin_keeps_its_sides_and_is_not_captured_by_an_end():
    line = CentreLine([at(0, 0), at(100, 0), at(-200, 30)])
    assert line.project(*at(104, 3)) == pytest.approx((100, -5), abs=0.01)
    assert line.project(*at(-150, 1))[0] > 300


def test_a_lost_position_stays_lost():
    assert all(map(math.isnan, CentreLine([(0, 0), (1, 1)]).project(math.nan, 0)))


@pytest.mark.parametrize(
    "points", [[], [(1, 1)], [(1, 1), (1, 1)], [(100, 13), (101, 13)], [(1, 1), (math.nan, 2)]]
)
def test_bad_lines_are_refused(points):
    with pytest.raises(ValueError, match="point"):
        CentreLine(points)
