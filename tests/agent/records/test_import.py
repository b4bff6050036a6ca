"""Old records into the journal."""

import json
import math

import pytest

from agent.base.times import parse_time
from agent.operations.sources import Folders
from agent.web.access import Access
from agent.web.app import create_app
from tests.bench_site import START_S
from tests.dated_site import CONFIG, HOUR_S, DatedBench, header, line, measured, stamp

CALIBRATED = CONFIG.replace('"µε" }', '"µε", calibration = { kind = "linear", scale = 2 } }')


def rows(hours, offset=lambda hour: 0):
    return "".join(line(START_S + h * HOUR_S, *measured(h, offset(h))) for h in hours)


@pytest.fixture
def run(tmp_path, cli):
    """A command on the site. `old` is written to old.csv, which is then the last argument."""

    def run(*argv, old=None, config=None):
        if config or not (tmp_path / "config.toml").exists():
            (tmp_path / "config.toml").write_text(config or CONFIG)
        if old is not None:
            (tmp_path / "old.csv").write_text(old)
        return cli(
            *argv, *[tmp_path / "old.csv"] * (old is not None), "-c", tmp_path / "config.toml"
        )

    return run


def test_monitors_start_where_replay_ends_and_twice_adds_nothing(run, tmp_path):
    old = "time,strain,deck\n" + rows(range(-120, 0))
    assert "is watching" in run("import", old=old).err
    stored = run("export", "--estimates").rows()
    replayed = run("replay", "--monitor", "span", old=old + rows([0])).rows()
    assert "nothing was added" in run("import", old=old).err
    assert run("export", "--estimates").rows() == stored and len(stored) == 120
    bench = DatedBench(tmp_path)
    bench.append(header("Strain", "Deck") + rows(range(-5, 1)))  # it still has the last five
    bench.at(0)
    for own, row in zip(bench.export("--estimates"), replayed, strict=True):
        assert own["time"] == row["time"]
        assert float(own["span.sd"] or 0) == pytest.approx(float(row["sd"] or 0), rel=1e-5)
    assert bench.status()["verdict"] == "normal"


def test_old_breaches_page_nobody(run, tmp_path):
    old = rows(range(-150, 0), lambda hour: 2000 * (-140 < hour < -135) + 50 * (hour > -30))
    assert run("import", old="time,strain,deck\n" + old).status == 0
    bench = DatedBench(tmp_path)
    bench.append(header("Strain", "Deck") + rows(range(5), lambda hour: 50))
    bench.at(4)
    assert not bench.alarms()


def test_a_last_value_beyond_its_limit_is_not_taken_for_health(run, tmp_path):
    told = run("import", old="time,strain,deck\n" + rows(range(-5, 1), lambda hour: 2000)).err
    assert "beyond the limit high" in told
    bench = DatedBench(tmp_path)
    assert not bench.alarms() and "no fresh good value of strain" in bench.status()["reasons"]


def test_history_that_comes_after_the_first_readings_goes_before_them(run, tmp_path):
    bench = DatedBench(tmp_path)
    bench.append(header("Strain", "Deck") + rows(range(10)))
    bench.at(9)
    assert "is running" in run("import", old="time,strain,deck\n" + rows([-1])).err
    bench.recorder.close()
    told = run("import", old="time,strain,deck\n" + rows(range(-300, 3))).err
    assert "imported 300 rows" in told and "learned from 310 readings" in told
    client = create_app(Folders([bench.data]), Access("p" * 12)).test_client()
    series = client.get("/api/v1/stations/bank/series/strain?span=all").json
    ends = [(parse_time(series[end]) - START_S) / HOUR_S for end in ("from", "until")]
    assert ends == [-300, 9] and len(series["low"]) > 250


def test_finished_values_are_not_calibrated_again_and_raw_ones_are(run):
    run("import", "--column", "strain=S", old="time,S\n2020-01-01,10\n", config=CALIBRATED)
    assert "to be calibrated" in run("import", old="time,Strain\n2020-01-01,7\n2020-01-02,10\n").err
    for flags in ((), ("--recalibrate",)):
        assert [row["strain"] for row in run("export", *flags).rows()] == ["10", "20"]
    assert run("check").status == 0


def test_an_export_comes_back_as_it_was(run, tmp_path):
    run("import", old="time,Strain,Deck\n" + rows(range(-9, 0)), config=CALIBRATED)
    exported = run("export").out
    assert "nothing was added" in run("import", old=exported).err
    other = ("--data-dir", tmp_path / "other")
    run("import", *other, old=exported)
    assert run("export", *other).out == exported


def test_a_later_file_fills_blanks_and_changes_no_value(run):
    run("import", old="time,strain,deck\n2020-01-01,1,\n2020-01-02,2,5\n")
    told = run(
        "import", old="time,strain,deck\n1950-01-01,1,1\n2020-01-01,9,4\n2190-01-01,1,1\n"
    ).err
    assert "1 values differ" in told and "before 1970" in told and "in the future" in told
    values = [json.loads(text) for text in run("export", "--json").out.splitlines()]
    assert [(v["strain"], v["deck"]) for v in values] == [(1, None), (2, 5), (None, 4)]


def test_a_file_that_was_imported_is_followed_from_its_end(run, tmp_path):
    blank = line(START_S - 5 * HOUR_S, math.nan, math.nan)
    old = header("Strain", "Deck") + rows(range(-9, -5), lambda hour: 2000) + blank
    run("import", old=(old := old + rows(range(-4, 1))))
    bench = DatedBench(tmp_path)
    bench.append(old)
    bench.at(0.9)
    assert len(bench.export()) == 9 and not bench.alarms()
    assert bench.status()["verdict"] == "normal"


def test_a_long_table_with_a_code_of_its_own(run):
    lines = (f"2020-01-0{day},strain,{day}\n2020-01-0{day},deck,{day - 2}\n" for day in (1, 2, 3))
    run("import", "--missing", "-1", old="date,sensor,value\n" + "".join(lines))
    stored = [(row["strain"], row["deck"]) for row in run("export").rows()]
    assert stored == [("1", ""), ("2", "0"), ("3", "1")]


def test_a_loggers_archive_is_read_in_its_time_zone(run):
    config = CONFIG.replace('"X.dat"', '"X.dat"\ntimezone = "+02:00"')
    run("import", old=header("Strain", "Deck") + rows([-2]), config=config)
    assert parse_time(run("export").rows()[0]["time"]) == START_S - 4 * HOUR_S


@pytest.mark.parametrize(
    ("flags", "heading", "words"),
    [
        ((), "dip", "--column dip.reading=COL (as read) or --column dip=COL"),
        ((), "other", "no column is named like a channel"),
        (("--column", "dpi=other"), "other", "did you mean 'dip'"),
    ],
)
def test_a_doubt_about_a_column_is_named(run, tmp_path, flags, heading, words):
    config = CONFIG + '[channels.dip]\nmanual = true\ncalibration = { kind = "linear", scale = -1 }'
    result = run("import", *flags, old=f"time,{heading}\n2020-01-01,1\n", config=config)
    assert result.status == 2 and words in result.err and not (tmp_path / "data").exists()


def test_the_quota_stops_it_before_anything_is_lost(run):
    names = [f"c{n}" for n in range(60)]
    config = '[station]\nquota_mb = 1\n[devices.l]\ndriver = "file"\npath = "x"\n[channels]\n'
    config += "".join(f'{name} = {{ source = "l.{name}" }}\n' for name in names)
    cells = ",1" * len(names)
    old = f"time,{','.join(names)}\n" + "".join(
        f"{stamp(h * HOUR_S)}{cells}\n" for h in range(1300)
    )
    result = run("import", old=old, config=config)
    assert result.status == 1 and "raise station.quota_mb" in result.err
    assert "lost" not in run("alarms", "--history").out
