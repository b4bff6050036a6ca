"""The simulated dam, and its instruments as an independent client sees them."""

import math
from contextlib import closing
from statistics import correlation, pstdev

import pytest
from geocompy.communication import open_serial
from geocompy.geo import GeoCom

from agent.base.errors import UserError
from agent.config.site import load_site
from drivers.bus import sweep
from drivers.port import Port
from drivers.survey.targets import read_targets
from sim.dam import Dam
from sim.valley import USUAL_PRISMS, prisms_of
from tests.survey_site import DAY_S, START_S, event, open_survey

OTHERS = """
[ports.gauge]
url = "gauge"
timeout = "10s"
[ports.old]
url = "old"
timeout = "10s"
[devices.lake]
driver = "line"
port = "gauge"
request = "?"
fields = ["level", "air"]
[devices.fixed]
driver = "gsi"
port = "old"
"""


def test_the_dam_is_a_smooth_function_of_time_in_any_order():
    times = [START_S + day * DAY_S for day in range(-1500, 400)]
    dam, twin = Dam(3, START_S), Dam(3, START_S)
    moves = [dam.displacement_mm("any", t) for t in times]
    assert moves == [twin.displacement_mm("any", t) for t in reversed(times)][::-1]
    assert dam.displacement_mm("any", START_S) == (0, 0, 0)
    radial, levels = [move[0] for move in moves], [dam.level_m(t) for t in times]
    assert 1.5 < pstdev(radial) < 15
    assert max(abs(a - b) for a, b in zip(radial, radial[1:])) < 2  # noqa: RUF007
    assert 430 < min(levels) < max(levels) < 479
    assert 0 < correlation(levels[365:], levels[:-365]) < 0.95


def test_a_drawdown_moves_the_dam_upstream_and_it_recovers_late(tmp_path):
    script = OTHERS + event("drawdown", size=20, duration="90d")
    with open_survey(tmp_path, script) as survey:
        usual, site = Dam(1, START_S), load_site(str(survey.config))
        survey.now_s += 45 * DAY_S
        read = {}
        for name in ("lake", "fixed"):
            with closing(Port(site.ports[site.devices[name].port])) as port:
                read |= sweep(port, {name: site.devices[name].make_driver()})
    t = survey.now_s
    assert read["lake"] == pytest.approx((usual.level_m(t) - 20, usual.air_temperature(t)), abs=0.2)
    assert read["fixed"][1:] == pytest.approx((92.447, 152.069), abs=0.03)
    during, after, later = (
        survey.rig.world.dam.displacement_mm("P2", t)[0] - usual.displacement_mm("P2", t)[0]
        for t in (START_S + day * DAY_S for day in (45, 93, 500))
    )
    assert during < -5 < after < -0.1
    assert abs(later) < 0.01


def test_geocompys_client_measures_the_ready_targets(tmp_path, monkeypatch):
    monkeypatch.setattr("geocompy.geo.sleep", lambda seconds: None)
    with open_survey(tmp_path) as survey, open_serial(str(tmp_path / "hut")) as line:
        targets = read_targets(survey.targets)
        for ready, usual in zip(prisms_of(targets), USUAL_PRISMS, strict=True):
            assert abs(ready.plan_m - usual.plan_m) < 1e-4
        station, zero = GeoCom(line), targets[0].zero
        assert station.csv.get_instrument_name().params == "Gaugehouse simulator"
        assert station.aut.turn_to(*zero[:2], atrmode="TARGET").error.name == "AUT_NOT_ENABLED"
        assert station.aus.switch_user_atr(True)
        assert station.tmc.set_prism_correction(0.0)
        assert station.aut.turn_to(zero.hz_rad + 0.05, zero.v_rad)
        assert station.aut.search(0.1, 0.1)
        assert station.aut.fine_adjust(0.01, 0.01)
        assert station.aut.change_face(atrmode="TARGET")
        assert station.tmc.do_measurement()
        hz, v, distance_m = station.tmc.get_simple_measurement().params
        assert (float(hz) + math.pi, math.tau - float(v)) == pytest.approx(zero[:2], abs=3e-4)
        assert distance_m == pytest.approx(zero.distance_m, abs=0.02)
        assert station.csv.get_datetime().error.name == "COM_PROC_UNAVAIL"


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (event("step", size=1), "name the prism"),
        (event("lost"), "name the prism"),
        (event("lost", target="P22"), "did you mean 'P2'"),
        (event("fog", device="lake"), "not a total station"),
        (event("fog", turn_gon=1), "only for 'knock'"),
        (event("knock"), "a knock needs"),
        (event("drawdown", size=3), "needs a `duration`"),
    ],
)
def test_bad_events(tmp_path, script, words):
    with pytest.raises(UserError, match=rf"site\.toml:\d+: sim\.events\[1\].*{words}"):
        open_survey(tmp_path, OTHERS + script).__enter__()
