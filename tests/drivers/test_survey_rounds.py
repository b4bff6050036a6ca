"""Rounds through the serial simulator: what is reported as movement, and what never is."""

import cmath
import math
import subprocess
import sys
from contextlib import ExitStack

import pytest

from drivers.device import DeviceError, Refused
from drivers.survey.adjust import displacement, find_datum
from drivers.survey.geometry import ARCSEC, GON, Polar, polar
from drivers.survey.noise import Precision
from drivers.survey.targets import read_targets
from sim.valley import USUAL_PRISMS, Prism
from tests.benchmarks.survey import ROUND_REQUESTS, rms, year
from tests.survey_site import AXES, POINTS, event, open_survey

PRECISION = Precision(ARCSEC, 0.0006)


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda *script: stack.enter_context(open_survey(tmp_path, "".join(script)))


def assert_true(survey, points=POINTS):
    for point in points:
        for error, sd in zip(survey.errors_mm(point), survey.sds_mm(point)):
            assert abs(error) < 4.5 * sd < 10


def assert_no_displacements(survey, result, words, points=POINTS):
    for field in (f"{point}_{axis}" for point in points for axis in AXES):
        assert math.isnan(survey.values[field])
        assert words in result.missing[field]
    assert set(result.missing) == {f for f, value in survey.values.items() if math.isnan(value)}


def test_within_a_millimetre_at_150_m_with_an_honest_sd():
    tally = year(range(101, 106), 8)
    assert tally.counts["none"] == tally.counts["wrong"] == 0
    for errors, scores in zip(tally.errors, tally.scores):
        assert rms(errors) < 1.0
        assert 0.7 < rms(scores) < 1.3


def test_real_movement_is_reported_and_can_be_recomputed_from_the_raw_fields(start):
    survey = start(
        event("drift", target="P2", size=40, duration="10d"),
        event("step", target="P2", size=-12, direction="tangential"),
        event("step", target="P2", size=-7, direction="vertical"),
    )
    result = survey.round(6)
    assert (result.missing, result.warning, survey.requests) == ({}, "", ROUND_REQUESTS)
    assert survey.errors_mm("P2") == pytest.approx([20, -12, -7], abs=3)
    assert_true(survey, ["P1", "P3", "P4"])
    targets, raw = read_targets(survey.targets), survey.values
    readings = {
        n: Polar(raw[f"{n}_hz"] * GON, raw[f"{n}_v"] * GON, raw[f"{n}_distance"])
        for n, *_ in targets
    }
    again = displacement(targets[6], readings["P2"], find_datum(targets, readings, PRECISION).pose)
    assert again.mm == pytest.approx([raw[f"P2_{axis}"] for axis in AXES], abs=1e-6)


@pytest.mark.parametrize(
    "script",
    [
        event("refraction", size=-3),
        event("knock", size=60, tilt_gon=0.05),
        *(event("knock", turn_gon=gon) for gon in (0.3, -6, 28.2, 118.6, 200)),
    ],
)
def test_neither_air_nor_a_knock_is_movement(start, script):
    survey = start(script)
    for day in (2, 3):
        result = survey.round(day)
        assert (result.missing, result.warning) == ({}, "")
        assert_true(survey)


@pytest.mark.parametrize("knock", [{"turn_gon": 0.01}, {"size": 10}, {"turn_gon": 28.2}])
def test_a_knock_at_any_moment_of_a_round(start, knock):
    survey = start(event("knock", **knock))
    for after in range(10, ROUND_REQUESTS, 23):
        survey.restart()
        assert survey.round(1 - 1e-5, (after, 2)).warning == ""
        assert_true(survey)


def test_an_instrument_out_of_level_says_so(start):
    with pytest.raises(Refused, match="out of level"):
        start(event("knock", tilt_gon=0.5)).round(2)


@pytest.mark.parametrize("after", [1, 40, 90, 120])
def test_fog_from_any_moment_gives_nothing(start, after):
    survey = start(event("fog", duration="1d"))
    result = survey.round(1 - 1e-5, (after, 2))
    assert_no_displacements(survey, result, "fog")
    assert result.warning == ""
    assert survey.round(3).missing == {}


def test_lost_prisms(start):
    survey = start(event("lost", target="P3"), event("lost", target="R1"))
    results = [survey.round(day) for day in (2, 3, 4)]
    assert_no_displacements(survey, results[-1], "P3: no prism in sight", ["P3"])
    assert_true(survey, ["P1", "P2", "P4"])
    assert [result.warning for result in results] == ["", "", "reference R1 is lost"]


def test_a_dirty_prism_costs_only_itself_and_all_together_are_a_fault(start):
    others = [prism.name for prism in USUAL_PRISMS if prism.name not in ("R1", "P3")]
    survey = start(
        *(event("dirty", target=name) for name in ("R1", "P3")),
        *(event("dirty", "3d", target=name) for name in others),
    )
    assert_no_displacements(survey, survey.round(2), "clean the prism", ["P3"])
    assert_true(survey, ["P1", "P2", "P4"])
    with pytest.raises(Refused, match=r"no target was measured.*772"):
        survey.round(4)


@pytest.mark.parametrize(
    ("beside_m", "taught", "words"), [(0.4, True, "found P5"), (0.8, False, "0.8")]
)
def test_the_prism_beside_a_lost_one_is_not_taken_for_it(
    start, monkeypatch, beside_m, taught, words
):
    other = Prism("P5", complex(151, beside_m), 18, -1 + 0j)
    monkeypatch.setattr("sim.rig.prisms_of", lambda _: (*USUAL_PRISMS, other))
    survey = start(event("lost", target="P2"))
    if taught:
        hz, v, distance = polar((beside_m, 151, 18))
        with survey.targets.open("a") as file:
            file.write(f"[points.P5]\nhz_gon = {hz / GON}\nv_gon = {v / GON}\n")
            file.write(f"distance_m = {distance}\nradial_gon = {cmath.phase(-1) / GON}\n")
        survey.restart()
    assert_no_displacements(survey, survey.round(2), words, ["P2"])


def test_moved_references_are_singled_out_until_they_are_back(start):
    survey = start(
        event("step", target="R2", size=15, duration="4d"),
        event("step", "3d", target="R4", size=20, direction="vertical", duration="2d"),
    )
    assert survey.round(2).warning.startswith("reference R2 has moved by 1")
    assert_true(survey)
    assert survey.round(4).warning.count("has moved") == 2
    assert_true(survey)
    assert "" in [survey.round(day).warning for day in (6, 7, 8)]


@pytest.mark.parametrize(("lost", "words"), [("R1 R3", "too few"), ("R1 R3 R4", "only 2 of 5")])
def test_too_few_references_give_no_displacements(start, lost, words):
    script = [event("lost", target=name) for name in lost.split()]
    survey = start(event("step", target="R2", size=15), *script)
    result = survey.round(2)
    assert_no_displacements(survey, result, words)
    assert ("disagree" in result.warning) == (words == "too few")
    assert not math.isnan(survey.values["P1_distance"])


def test_a_noisy_line_gives_the_right_values_or_none(start):
    survey = start(event("noise", duration="1d"))
    survey.port.settings = survey.port.settings._replace(timeout=0.02)
    with pytest.raises(DeviceError):
        survey.round(1.5)
    survey.port.settings = survey.port.settings._replace(timeout=10)
    survey.round(3)
    assert_true(survey)


def test_no_numpy_is_loaded():
    code = "import sys, drivers.survey.geocom, drivers.survey.gsi; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
