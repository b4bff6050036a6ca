"""`gaugehouse teach` against the simulator, and the targets file."""

import json
import math
from contextlib import suppress
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.base.errors import UserError
from agent.config.site import load_site
from drivers.survey.geometry import GON, apart_m, polar
from drivers.survey.targets import TargetsError, parse_targets, read_targets
from drivers.survey.zero import radial_direction
from tests.survey_site import DAY_S, LESSON, event, open_survey

READY = (files("agent.demo") / "sites" / "dam_targets.toml").read_text()
CHANNEL = '[channels.crest]\nsource = "ts.P2_radial"\n'


def test_from_nothing_to_a_first_round(tmp_path, cli):
    with open_survey(tmp_path, CHANNEL, taught=False) as survey:
        with pytest.raises(UserError, match=r"devices\.ts\.targets: .*`gaugehouse teach ts`"):
            load_site(str(survey.config))
        before = cli("probe", "-c", survey.config)
        assert before.status == 1
        assert "answers, but has no targets" in before.out
        # A bad name and an early Enter cost nothing.
        assert survey.teach("a b\n" + LESSON.replace("R2\n", "\nR2\n"))[0] == 0
        for taught, true in zip(read_targets(survey.targets), parse_targets(READY), strict=True):
            assert (taught.name, taught.is_reference) == (true.name, true.is_reference)
            assert apart_m(taught.zero, true.zero) < 0.03
            assert taught.radial_rad == pytest.approx(true.radial_rad, abs=0.001)
        (report,) = json.loads(cli("probe", "-c", survey.config, "--json").out)["devices"]
        assert report["ok"]
        assert abs(report["channels"]["crest"]["value"]) < 3


def test_a_zero_is_replaced_only_on_demand_and_the_old_file_is_kept(tmp_path):
    script = event("knock", turn_gon=2, size=30) + event("step", target="R1", size=25)
    with open_survey(tmp_path, script) as survey:
        assert "R1 has moved" in survey.round(40).warning
        for answers in ("", "r1\ny\n", "Q1\np\n"):  # the last is aimed at R1
            assert "nothing was written" in survey.teach(answers)[1]
        assert survey.targets.read_text() == READY
    with open_survey(tmp_path, script) as survey:
        survey.now_s += 40 * DAY_S
        assert survey.teach("R1\nreplace\nr\n\n")[0] == 0
        assert (tmp_path / "targets.toml.1").read_text() == READY
        changed = set(read_targets(survey.targets)) - set(parse_targets(READY))
        assert [target.name for target in changed] == ["R1"]
        assert survey.round(41).warning == ""
        assert survey.errors_mm("P2") == pytest.approx([0, 0, 0], abs=3)


def test_from_a_gsi_file_leaving_out_what_cannot_be_seen(tmp_path):
    lines = (
        f"*110001+{name:0>16} 21.322+{hz / GON * 1e5:016.0f} 22.322+{v / GON * 1e5:016.0f} "
        f"31..00+{metres * 1e3:016.0f} \r\n"
        for name, (hz, v, metres), *_ in parse_targets(READY)
    )
    (tmp_path / "aims.gsi").write_text("".join(lines))
    with open_survey(tmp_path, event("lost", "0s", target="P4"), taught=False) as survey:
        flags = "--gsi", str(tmp_path / "aims.gsi")
        status, said = survey.teach("r\n" * 2, *flags)
        assert (status, survey.targets.exists()) == (2, False)
        status, said = survey.teach("r\n" * 5 + "\np\np\np\nP4\n", *flags)
        assert status == 0
        assert "P4: no prism in sight" in said
        assert [t.name for t in read_targets(survey.targets)][4:] == ["R5", "P2", "P3"]


@pytest.mark.parametrize(
    ("points", "gon"),
    [
        ([(-40, 100, 9), (0, 100.1, 9), (40, 100, 9), (0, 70, -20)], 200),
        ([(40, 100, 9), (-40, 100, 9)], 200),
        ([(100, 100, 9), (90, 100, -20)], 250),
        ([(0, -100, 0), (60, -120, 0), (-60, -120, 0)], 200),  # an arch seen from upstream
    ],
)
def test_radial_direction(points, gon):
    readings = [polar(point) for point in points]
    assert radial_direction(readings[0], readings)[0] / GON == pytest.approx(gon)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[points.P1]", "[point.P1]", "expected only"),
        ("[points.P1]", "[points.r1]", "named twice"),
        ("[points.P1]", '[points."P 1"]', "a name is"),
        ("radial_gon", "radial", r"points\.P1\.radial: unknown key"),
        ("v_gon = ", "v_gon = 9", r"references\.R1\.v_gon: must be"),
        (READY, "", "3 to 16 references"),
        ("=", "", "not valid TOML"),
    ],
    ids=range(7),
)
def test_a_bad_targets_file_is_refused_and_left_alone(tmp_path, cli, old, new, words):
    with open_survey(tmp_path) as survey:
        survey.targets.write_text(READY.replace(old, new, 1))
        with pytest.raises(UserError, match=rf"site\.toml:\d+: .*targets\.toml: .*{words}"):
            load_site(str(survey.config))
        assert cli("teach", "ts", "-c", survey.config).status == 2


@given(st.integers(0, len(READY)), st.text('[]="{}.,\n0e-infa', max_size=4), st.integers(0, 12))
def test_a_damaged_targets_file_is_read_or_refused(at, junk, cut):
    with suppress(TargetsError):
        for target in parse_targets(READY[:at] + junk + READY[at + cut :]):
            assert all(map(math.isfinite, target.zero))
