import pytest

from sim.pier import HOUR_S, SOILS, Floods, Pier
from sim.soundings import Soundings


@pytest.mark.parametrize("soil", SOILS)
def test_a_flood_digs_a_hole_whatever_the_sampling(soil):
    floods = Floods(3, 0.0)
    often, once = (Pier(3, 0.0, floods, soil=soil) for _ in range(2))
    beds = [often.scour_m(k * 300.0) for k in range(72 * 12 + 1)]
    assert beds[24] == 0 and 0.3 < max(beds) < 4.8
    assert once.scour_m(72 * HOUR_S) == beds[-1]
    assert once.deepest_m(72 * HOUR_S) == pytest.approx(max(beds), rel=0.01)
    assert (beds[-1] < 0.99 * max(beds)) == (soil != "clay")


def test_a_time_just_past_can_be_asked_again():
    pier = Pier(1, 0.0, lambda t: (4.0, 2.0))
    first = pier.scour_m(5000.0)
    assert pier.scour_m(9000.0) > first == pier.scour_m(5000.0) > pier.scour_m(-1.0) == 0


def test_double_echoes_come_in_runs_of_4_to_16_readings():
    sounder = Soundings(1, ["double echoes"])
    marks = "".join("x" if sounder.read_m(600.0 * k, 3, 1) > 5.8 else " " for k in range(20000))
    assert {len(run) for run in marks.split()} >= set(range(4, 17))
    assert min(map(len, marks.split())) == 4 and 0.05 < marks.count("x") / len(marks) < 0.1


def test_dunes_pass_only_in_a_flood():
    for velocity, low, high in ((0.5, 0, 1e-9), (2.0, 0.35, 1.5)):
        piers = [Pier(1, 0.0, lambda t, v=velocity: (3.0, v), dunes=d) for d in (True, False)]
        apart = [piers[0].scour_m(t) - piers[1].scour_m(t) for t in range(0, 86400, 600)]
        assert low <= max(apart) - min(apart) < high
