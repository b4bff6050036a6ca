"""Ratings that are entered at a station: the journal, the alarm, restarts, the collector."""

import json
import sqlite3
import subprocess
import sys

import pytest

from agent.base.errors import UserError
from agent.base.times import YEAR_S
from agent.filters.condition.model import Model, Parameters
from agent.filters.condition.scale import Scale
from agent.filters.markov.chain import Chain, Grade
from agent.inspections.curves import curves
from agent.inspections.elements import KEPT_ENTRIES
from agent.inspections.saved import write_model
from agent.station.host import ManualClocks
from agent.station.requests import answer
from agent.store.reader import open_store
from tests.bench_site import CONFIG, START_S, Bench
from tests.fleet.parties import Direct, Office, Station

SECTION = """
[inspections]
elements = ["slab", "pier"]
parameters = "saved.json"
threshold = 50
"""
SITE = CONFIG + SECTION


def save(folder, sigma=0.02):
    model = Model(Scale(0.0, 100.0, 1.0), 4, Parameters(sigma=sigma), {})
    write_model(str(folder / "saved.json"), model)


@pytest.fixture
def bench(tmp_path):
    save(tmp_path)
    bench = Bench(tmp_path, SITE)
    for years_ago, rating in ((9, 80), (6, 76), (3, 72)):
        rate(bench, rating, years_ago)
    yield bench
    bench.recorder.close()


def rate(bench, rating, years_ago=None, **more):
    time_s = None if years_ago is None else START_S - years_ago * YEAR_S
    return bench.ask("rate", **{"element": "slab", "rating": rating, "time_s": time_s, **more})


def slab(bench):
    return bench.recorder.summary()["inspections"]["elements"]["slab"]


def severity(bench):
    alarm = bench.recorder.alarms.open.get("slab.condition")
    return alarm.severity if alarm and alarm.active else None


def test_the_alarm_warns_ahead_turns_critical_and_is_cleared_by_a_repair(bench):
    rate(bench, 68)
    assert severity(bench) is None
    assert slab(bench)["reach_year"] == pytest.approx(2026.4 + 18 / (4 / 3), abs=1.5)
    bench.clocks.elapsed_s += 11 * YEAR_S
    bench.healthy(1)
    assert severity(bench) == "warning"
    assert "alarm slab.condition is active (critical)" in rate(bench, 50)["done"]
    bench.healthy(1)
    rate(bench, None, repair=True)
    assert severity(bench) is None


def test_the_station_the_chart_and_the_command_agree(bench, cli):
    rate(bench, 78, 7.5)  # out of order
    with open_store(bench.data) as store:
        (points,) = curves(store, 2).values()
    flags = ("--data-dir", bench.data, "--parameters", bench.folder / "saved.json", "--json")
    table = json.loads(cli("condition", *flags, "--forecast", 2).out)
    assert [(p.year, p.condition) for p in points] == [(r["year"], r["condition"]) for r in table]
    for key in ("rating", "condition", "sd", "speed"):
        assert slab(bench)[key] == pytest.approx(table[-3][key], rel=1e-6)


def test_a_station_follows_a_markov_chain_as_the_command_does(tmp_path, cli):
    grade = Grade(-2.0, -0.5, 0.3, -0.5, 0.2, 1.0, 0.5, -0.2, 0.1, 0.3)
    write_model(str(tmp_path / "saved.json"), Chain(Scale(0.0, 9.0, 1.0), [grade] * 10, 0.6))
    site = SITE.replace("threshold = 50", 'threshold = 4\nhorizon = "10y"')
    bench = Bench(tmp_path, site)
    flags = ("--data-dir", bench.data, "--parameters", tmp_path / "saved.json", "--rank", 4)
    for rating, years_ago, expected in (
        (7, 8, None),
        (5, 5.3, "warning"),
        (5, 3, "warning"),
        (4, 1, "critical"),
        (None, 0.5, None),
        (8, None, None),
    ):
        rate(bench, rating, years_ago, repair=rating is None)
        (row,) = json.loads(cli("condition", *flags, "--json").out)
        assert severity(bench) == expected
        assert slab(bench)["reach_year"] == pytest.approx(row["reach_year"], abs=0.051)
        for key in ("condition", "sd", "speed"):
            assert slab(bench)[key] == pytest.approx(row[key])
    before = slab(bench)
    bench.restart(site)
    assert slab(bench) == before
    with open_store(bench.data) as store:
        assert curves(store, 0)["slab"][-1].condition == 8
    bench.recorder.close()
    assert "Reaches 4" in cli("report", "--data-dir", bench.data).out


def test_a_slip_is_withdrawn(bench):
    before = slab(bench)
    rate(bench, 7, 1)
    assert severity(bench) == "critical"
    rate(bench, None, undo=True)
    assert (slab(bench), severity(bench)) == (before, None)
    bench.restart(SITE.replace('"pier"', '"bearing"'))  # which reads the journal again
    assert slab(bench) == before


def test_ratings_outlive_a_crash_a_lost_checkpoint_and_new_parameters(bench):
    before = slab(bench)
    bench.crash()
    bench.open(SITE)
    assert slab(bench) == before
    bench.recorder.close()
    db = sqlite3.connect(f"{bench.data}/journal.db", isolation_level=None)
    db.execute("DELETE FROM checkpoint")
    db.close()
    bench.open(SITE)
    assert slab(bench) == before
    save(bench.folder, sigma=0.1)
    bench.restart(SITE)
    assert slab(bench)["ratings"] == 3
    assert slab(bench)["sd"] > 2 * before["sd"]


def test_the_status_after_a_power_cut_has_the_last_rating(bench, cli):
    rate(bench, 61)
    bench.crash()
    assert "61 on " in cli("status", "--data-dir", bench.data).out
    bench.open(SITE)


def test_a_backup_holds_all_that_the_configuration_needs(bench, cli, tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    assert cli("backup", tmp_path / "b.zip", "-c", tmp_path / "site.toml").status == 0
    assert cli("restore", tmp_path / "b.zip", "--data-dir", tmp_path / "new").status == 0
    checked = cli("check", "-c", tmp_path / "new/configuration/site.toml")
    assert checked.status == 0, checked.err


def test_memory_is_fixed(bench):
    for i in range(KEPT_ENTRIES):
        rate(bench, 72, 2 - i / 100)
    assert len(bench.recorder.engine.elements.entries["slab"]) == KEPT_ENTRIES
    assert len(bench.stored("rating")) == KEPT_ENTRIES + 3


def test_a_rating_under_a_doubtful_clock_gets_its_true_date(tmp_path):
    save(tmp_path)
    clocks = ManualClocks(START_S)
    clocks.time_source = lambda: ""
    bench = Bench(tmp_path, SITE, clocks)
    assert "doubtful" in rate(bench, 70)["done"][1]
    bench.ask("clock", time_s=START_S + 2 * YEAR_S, force=False)
    with open_store(bench.data) as store:
        assert curves(store)["slab"][0].year == int(slab(bench)["time"][:4]) == 2028
    bench.recorder.close()


def test_what_makes_no_sense_is_refused_and_not_journalled(bench):
    for rating, more, message in (
        (101, {}, "off the scale of 0"),
        (float("nan"), {}, "off the scale"),
        (None, {}, "give a rating"),
        (70, {"element": "slap"}, "did you mean 'slab'"),
        (70, {"years_ago": -1}, "in the future"),
        (None, {"element": "pier", "undo": True}, "no entry to withdraw"),
    ):
        with pytest.raises(UserError, match=message):
            rate(bench, rating, **more)
    assert len(bench.stored("rating")) == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("saved.json", "other.json", "other.json cannot be read"),
        ("50", "150", "must be on the scale"),
        ('"pier"', '"pier 2"', "a name is"),
        ("threshold = 50", "scale = [0, 9]", "the parameters are for a scale from 0"),
        ('parameters = "saved.json"', "", "give `scale"),
    ],
)
def test_bad_settings(cli, tmp_path, old, new, message):
    save(tmp_path)
    (tmp_path / "config.toml").write_text(SECTION.replace(old, new))
    result = cli("check", "-c", tmp_path / "config.toml")
    assert result.status == 2
    assert message in result.err


def test_a_site_with_no_instrument_and_no_parameters_takes_a_rating_without_numpy(cli, tmp_path):
    config = tmp_path / "config.toml"
    config.write_text('[inspections]\nelements = ["deck"]\nscale = [5, 1]\nthreshold = 4\n')
    script = "import sys, agent.cli; sys.exit(agent.cli.main() or 'numpy' in sys.modules)"
    command = [sys.executable, "-c", script, "rate", "deck", "4", "--date", "2021", "-c", config]
    subprocess.run(command, check=True, capture_output=True)
    shown = cli("status", "-c", config).out
    assert "deck.condition" in shown
    assert "4 on 2021-01-01" in shown
    assert "deck rated 4 on 2021-01-01" in cli("alarms", "--history", "-c", config).out


def test_the_collector_fits_on_all_its_stations(cli, tmp_path):
    office = Office(tmp_path / "office")
    section = '[inspections]\nelements = ["deck"]\nscale = [0, {}]\n'
    for name, best, ratings in (("a", 100, (80, 75, 9)), ("b", 100, (60, 57, 9)), ("c", 9, (7, 1))):
        station = Station(tmp_path / name, name, office.enroll(name))
        station.configure(section.format(best))
        with station.recording() as recorder, office.intake() as intake:
            asked = {"do": "rate", "element": "deck", "by": "Ana", "note": ""}
            for i, rating in enumerate(ratings):
                answer(recorder, {**asked, "rating": rating, "time_s": 1.5e9 + 1e8 * i})
            answer(recorder, {**asked, "undo": True})
            list(station.sender(Direct(intake)).round(True))
    assert "several scales" in cli("condition", "-c", office.config).err
    saved = tmp_path / "saved.json"
    flags = ("--scale", 0, 100, "--rank", 50, "--json", "--save", saved)
    ranked = json.loads(cli("condition", "-c", office.config, *flags).out)
    assert [(row["element"], row["rating"]) for row in ranked] == [("b/deck", 57), ("a/deck", 75)]
    by_station = cli("condition", "-c", office.config, *flags[:5], "--by-bridge").rows()
    assert [row["bridge"] for row in by_station] == ["b", "a"]
    assert list(json.loads(saved.read_text())["inspectors"]) == ["Ana"]
