"""A station that follows a logger's file."""

import math

import pytest

from agent.base.records import Reading, Scan
from agent.station.host import ManualClocks
from tests.bench_site import START_S
from tests.dated_site import CONFIG, HOUR_S, DatedBench, TroubledFile, header, line, measured, stamp


def row(hour, offset=0.0):
    return line(START_S + hour * HOUR_S, *measured(hour, offset))


@pytest.fixture
def bench(tmp_path):
    """It has taken ten hourly rows, each on time."""
    bench = DatedBench(tmp_path)
    bench.append(header("Strain", "Deck"))
    for hour in range(10):
        bench.append(row(hour))
        bench.at(hour)
    return bench


def test_each_row_once_and_the_alarms_of_replay_whatever_happens(tmp_path):
    troubled = TroubledFile(tmp_path, seed=1).run(45)
    assert len(troubled.done) == len(set(TroubledFile.STEPS))
    assert troubled.check()


def test_a_first_row_outlives_a_rotation_and_a_power_cut(tmp_path):
    bench = DatedBench(tmp_path)
    bench.append(header("Strain", "Deck") + row(0) + row(1))
    bench.at(1)
    bench.crash()
    (tmp_path / "X.dat").rename(tmp_path / "X.dat.backup")
    bench.append(header("Strain", "Deck") + row(2))
    bench.open()
    bench.at(2)
    assert len(bench.export()) == 3


# The strain is in the file. Its temperature is polled, or in a second file that comes after it.
POLLED = """
[ports.line]
url = "sim-ports/line"
[devices.box]
driver = "line"
port = "line"
every = "30min"
fields = ["Deck"]
"""
SECOND_FILE = '[devices.box]\ndriver = "file"\npath = "Y.dat"\n'
NET = """
[channels.net]
formula = "strain - 5 * deck"
[alarms.net]
channel = "net"
warning_high = 120
"""


@pytest.mark.parametrize("box", [POLLED, SECOND_FILE], ids=["polled", "second file"])
def test_a_burst_gives_the_estimates_and_alarms_of_rows_on_time(tmp_path, box):
    def run(folder, burst):
        bench = DatedBench(folder, CONFIG.replace("logger.Deck", "box.Deck") + box + NET)
        bench.append(header("Strain"))
        bench.append(header("Deck"), "Y.dat")
        strains = decks = ""
        for hour in range(110):
            time_s, (strain, deck) = START_S + hour * HOUR_S, measured(hour, 40 * (hour >= 100))
            strains, decks = strains + line(time_s, strain), decks + line(time_s, deck)
            bench.at(hour)
            for back_s in (1800, 0) if box == POLLED else ():
                bench.recorder.record(
                    Scan(time_s - back_s, {"box": Reading((deck + back_s / 1e4,))})
                )
            if hour < 3 or (hour + 1) % burst == 0:
                for text, name in ((strains, "X.dat"), (decks, "Y.dat")):
                    bench.append(text, name)
                    bench.at(hour)
                strains = decks = ""
            if hour == 104:
                bench.restart()
        rows = bench.export("--estimates", "--channel", "strain", "net")
        return rows, [change for change in bench.alarms() if not change[1].endswith("stale")]

    rows, alarms = run(tmp_path / "on-time", 1)
    assert (rows, alarms) == run(tmp_path / "late", 11)
    assert len(rows) == 110 and all(row["net"] for row in rows)
    assert (100, "net.limit", "raised") in alarms and "span.shift" in {a[1] for a in alarms}


def test_a_formula_of_two_loggers_that_are_out_of_step_is_exported(tmp_path):
    bench = DatedBench(tmp_path, CONFIG.replace("logger.Deck", "box.Deck") + SECOND_FILE + NET)
    bench.append(header("Strain"))
    bench.append(header("Deck"), "Y.dat")
    for hour in range(6):
        for late, name, value in ((0, "X.dat", 100), (0.3, "Y.dat", hour)):
            bench.append(line(START_S + (hour + late) * HOUR_S, value), name)
            bench.at(hour + late)
            bench.at(hour + late + 0.1)
    assert bench.status()["channels"]["net"]["value"] == 75
    assert [row["net"] for row in bench.export()][-4:] == ["85", "80", "80", "75"]


LONG = CONFIG.replace('"X.dat"', '"X.dat"\nevery = "1h"\nsensor = "gauge"') + NET


def long_lines(hour, apart_s=0):
    pairs = enumerate(zip(("Strain", "Deck", "Other"), (*measured(hour), 1), strict=True))
    return [f"{stamp(START_S + hour * HOUR_S + n * apart_s)},{a},{b}\n" for n, (a, b) in pairs]


def test_a_long_table_that_grows_line_by_line_reads_as_a_wide_one(tmp_path):
    wide, long = DatedBench(tmp_path / "wide", CONFIG + NET), DatedBench(tmp_path / "long", LONG)
    wide.append(header("Strain", "Deck") + "".join(map(row, range(30))))
    wide.at(29)
    long.append("time,gauge,value\n" + "".join(long_lines(0)))
    for hour in range(1, 30):
        for text in long_lines(hour):
            long.append(text)
            long.at(hour)
    assert long.export("--estimates") == wide.export("--estimates")


def test_sensors_of_a_long_table_have_times_of_their_own_and_one_may_fall_silent(tmp_path):
    bench = DatedBench(tmp_path, LONG)
    bench.append("time,gauge,value\n")
    for hour in range(10):
        bench.append("".join(long_lines(hour, 2)[:: 1 if hour < 6 else 2]))
        bench.at(hour)
        bench.at(hour)
        if hour == 5:
            assert bench.status()["verdict"] == "normal"
            assert bench.status()["monitors"]["span"]["readings"] == 6
            nets = [float(row["net"]) for row in bench.export() if row["net"]]
            assert nets == pytest.approx([a - 5 * b for a, b in map(measured, range(6))])
        bench.restart()
    assert "no new value of 'Deck'" in bench.recorder.alarms.open["deck.stale"].text
    assert "strain.stale" not in bench.active()
    assert len([row for row in bench.export() if row["strain"]]) == 10


@pytest.mark.parametrize(
    ("key", "strains"),
    [("", ["", "-5"]), ("missing = -5", ["-7999", ""])],
)
def test_a_missing_value_code_is_no_reading(tmp_path, key, strains):
    bench = DatedBench(tmp_path, CONFIG.replace('"X.dat"', f'"X.dat"\n{key}'))
    bench.append(header("Strain", "Deck") + "".join(map(row, range(10))))
    bench.append(line(START_S + 10 * HOUR_S, -7999, 10) + line(START_S + 11 * HOUR_S, -5, 10))
    bench.at(11)
    assert [row["strain"] for row in bench.export()][10:] == strains
    assert any("-7999" in event.body["text"] for event in bench.stored("note")) == (not key)


def test_a_file_that_stops_growing_is_stale_until_it_grows(bench):
    bench.at(11.9)
    assert bench.status()["verdict"] == "normal"
    bench.at(12.1)
    assert "has not grown since" in bench.recorder.alarms.open["logger.stale"].text
    bench.restart()
    assert bench.active() == {"logger.stale"} and not bench.status()["watching"]
    bench.append(row(10) + row(11) + row(12))
    bench.at(12.2)
    assert bench.status()["verdict"] == "normal" and len(bench.export()) == 13
    assert [(round(hour, 1), what) for hour, _, what in bench.alarms()] == [
        (12.1, "raised"),
        (12.2, "cleared"),
    ]


def test_stale_after_allows_for_a_daily_collection_and_a_missing_file_is_named(tmp_path):
    bench = DatedBench(tmp_path, CONFIG.replace('"X.dat"', '"X.dat"\nstale_after = "30h"'))
    bench.at(0)
    bench.at(29)
    assert not bench.active() and not bench.status()["watching"]
    bench.at(31)
    assert "X.dat: cannot be read" in bench.recorder.alarms.open["logger.stale"].text
    bench.append(header("Strain", "Deck") + "".join(map(row, range(32))))
    for hour in (32, 55):
        bench.at(hour)
        assert bench.status()["verdict"] == "normal"


def test_old_rows_are_no_evidence_even_while_they_come(tmp_path):
    bench = DatedBench(tmp_path)
    bench.append(header("Strain", "Deck") + "".join(map(row, range(-99, -90))))
    bench.at(0)
    assert "no fresh good value of strain, deck" in bench.status()["reasons"]


def test_a_column_that_goes_or_stays_blank_is_stale(bench):
    (bench.folder / "X.dat").rename(bench.folder / "X.dat.backup")
    bench.append(header("Strain2", "Deck"))
    for hour in range(10, 14):
        bench.append(line(START_S + hour * HOUR_S, 5.0, math.nan))
        bench.at(hour)
    texts = {name: alarm.text for name, alarm in bench.recorder.alarms.open.items()}
    assert "no column 'Strain'" in texts["strain.stale"] and "no value" in texts["deck.stale"]


def test_a_row_from_the_future_blinds_neither_monitor_nor_clock(bench):
    bench.append(row(90_000))
    bench.at(10)
    assert not bench.status()["watching"] and "in the future" in bench.told[-1].body["text"]
    bench.clocks.source = "rtc"
    bench.restart()
    assert not bench.recorder.clock.doubt
    bench.append(row(11))
    bench.at(11)
    assert bench.status()["verdict"] == "normal"
    assert bench.status()["monitors"]["span"]["readings"] == 11


def test_a_wrong_time_zone_is_pointed_out(bench):
    bench.append(row(11))
    bench.at(10)
    assert "ahead of the station's clock" in bench.status()["reasons"][0]


def test_a_doubtful_clock_moves_neither_rows_nor_their_alarms(bench):
    bench.recorder.close()
    bench.clocks = ManualClocks(0.0)
    bench.clocks.source = ""
    bench.open()
    assert bench.recorder.now() >= START_S + 9 * HOUR_S
    bench.append(row(10) + row(11, 2000))
    bench.at(0)
    bench.ask("clock", time_s=START_S + 50 * HOUR_S, force=False)
    bench.append(row(12, 2000))
    bench.at(0)
    assert bench.recorder.alarms.open["high.limit"].raised_s == START_S + 11 * HOUR_S
    assert all(row["span.sd"] for row in bench.export("--estimates")[10:])


def test_a_lost_position_repeats_no_row(bench):
    bench.recorder.commit()
    bench.recorder.journal.store.query("DELETE FROM state WHERE key = 'arrivals'")
    bench.crash()
    bench.open()
    bench.append(row(10))
    bench.at(10)
    assert len(bench.export()) == 11


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("logger.Deck", "logger.Dekc", "has no column 'Dekc'; did you mean 'Deck'?"),
        (
            '"X.dat"',
            '"X.dat"\ntimezone = "Europe/Berln"',
            "config.toml:10: devices.logger.timezone",
        ),
        ('path = "X.dat"', "", "the key 'path' is required"),
    ],
)
def test_check_names_a_mistake(tmp_path, cli, old, new, words):
    (tmp_path / "X.dat").write_text(header("Strain", "Deck") + row(0))
    (tmp_path / "config.toml").write_text(CONFIG.replace(old, new))
    result = cli("check", "-c", tmp_path / "config.toml")
    assert result.status == 2 and words in result.err
