import csv
import io
import math
from functools import cache

import pytest

from agent.base.times import format_time
from tests import river_trials as trials

KEYS = ["length=100", "width=10", "manning=0.05", "inflow=12", "stage=1.2"]


@cache
def recorded():
    return trials.lose(trials.release(2, seconds=120, every_s=5, length_m=100, cells=20), 0.2)


def table(header="time,drifter,x,y,speed", time=format_time, cells=lambda *fix: fix):
    lines = [header]
    for t, fixes in zip(recorded().times, recorded().fixes):
        for name, *fix, _ in fixes:
            values = ["" if math.isnan(value) else repr(value) for value in cells(*fix)]
            lines.append(",".join([time(t), name, *values]))
    return lines


@pytest.fixture
def replay(tmp_path, cli):
    def run(lines, *more, keys=KEYS):
        (tmp_path / "fixes.csv").write_text("\n".join(lines) + "\n")
        settings = [part for key in keys for part in ("--set", key)]
        status, out, err = cli(
            "replay", tmp_path / "fixes.csv", "--model", "river", *settings, *more
        )
        return status, list(csv.DictReader(io.StringIO(out))), err

    return run


def discharges(rows):
    return [float(row["discharge"]) for row in rows]


def test_a_row_for_each_time_that_no_later_row_changes(replay):
    status, rows, err = replay(table(), "--set", "flood.warning_discharge=4")
    assert status == 0 and err.count("flood: the discharge at mid-reach") == 1
    assert list(rows[0]) == ["time", "discharge", "discharge_sd", "stage", "stage_sd", "alarm"]
    assert [row["time"] for row in rows] == [format_time(t) for t in recorded().times]
    assert discharges(rows)[4:] == pytest.approx(recorded().discharge[4:], rel=0.1)
    assert (rows[0]["alarm"], rows[-1]["alarm"]) == ("", "flood")
    early = discharges(replay(table()[:40])[1])[:-1]
    assert len(early) > 5 and early == discharges(rows)[: len(early)]


def test_other_spellings_of_one_release_agree(replay):
    expected = discharges(replay(table())[1])
    header, *lines = table(time=lambda t: f"{t - trials.START_S:g}")
    lines.sort(key=lambda line: line.split(",")[1])
    assert discharges(replay([header, *lines])[1]) == pytest.approx(expected, rel=1e-3)
    degrees = table(
        "Time,ID,Latitude,Longitude,Speed (kn)",
        cells=lambda x, y, speed: (60 - x / 111412, 10 + y / 55800, speed * 3600 / 1852),
    )
    line = "centre_line=[[60,10],[59.999,10]]"
    assert discharges(replay(degrees, "--set", line)[1]) == pytest.approx(expected, rel=1e-3)
    _, rows, err = replay(degrees)
    assert "took the straight line" in err
    assert discharges(rows)[8:] == pytest.approx(expected[8:], rel=0.08)


def test_a_file_of_stages_gives_discharge_at_the_sections(replay):
    keys = ["length=100", "width=10", "slope=0.001", "manning=0.03", "sections.pier=20"]
    lines = ["time,level", "2026-01-01,1.0", "2026-01-02,"]
    _, rows, _ = replay(lines, "--level", "level", keys=keys)
    flow = 10 * (10 / 12) ** (2 / 3) * 0.001**0.5 / 0.03
    assert float(rows[0]["pier_velocity"]) == pytest.approx(flow / 10, rel=0.03)
    assert float(rows[1]["discharge_sd"]) > 1.5 * float(rows[0]["discharge_sd"])


def test_the_gauge_may_have_a_file_of_its_own(tmp_path, cli):
    fixes, levels = tmp_path / "fixes.csv", tmp_path / "levels.csv"
    fixes.write_text("time,drifter,x,y,speed\n1,a,5,0,1.5\n")
    levels.write_text("time,level\n0,2.0\n")
    keys = [f"--set={key}" for key in ("length=100", "width=10", "slope=0.001")]
    command = ["replay", str(fixes), str(levels), "--model", "river", *keys, "--level"]
    last = cli(*command, "level").rows()[-1]
    assert float(last["discharge"]) == pytest.approx(2 * 10 * 1.0, rel=0.1)
    status, _, err = cli(*command, "stage")
    assert status == 2 and "--level: there is no column 'stage'" in err


def test_a_section_may_lie_anywhere_on_a_fitted_centre_line(replay):
    lines = ["time,drifter,lat,lon,speed", "0,a,50,0,1", "100,a,50.001,0,1", "200,a,50.002,0,1"]
    status, rows, _ = replay(lines, keys=["width=10", "stage=1", "sections.pier=200"])
    assert status == 0 and len(rows) == 3 and "pier_depth" in rows[0]


@pytest.mark.parametrize(
    ("lines", "keys", "message"),
    [
        (["time,x,y,speed", "0,1,0,1"], KEYS, "needs the columns time, drifter, x, y and speed"),
        (["time,drifter,x,y,speed", "0,a,1,0,1", "1,a,2,0,fast"], KEYS, "line 3: 'fast' in column"),
        (["time,drifter,x,y,speed", "0,a,1,0,1", "1,,2,0,1"], KEYS, "line 3: the fix names no"),
        (["time,drifter,x,y,speed (mph)", "0,a,1,0,1"], KEYS, "must be in one of 'm/s'"),
        (["time,drifter,lat,lon,speed", "0,a,95,0,1"], KEYS, "'95' in column 'lat' is beyond ±90"),
        (["time,drifter,lat,lon,speed", "0,a,50,0,1"], KEYS, "give --set 'centre_line="),
        (["time,drifter,x,y,speed"], KEYS, "no data rows"),
        (["time,drifter,x,y,speed", "0,a,1,0,1"], KEYS[:1], "'width' is required"),
        (["time,drifter,x,y,speed", "0,a,1,0,1"], [*KEYS, "width=-1"], "--set width: must be"),
    ],
)
def test_bad_input_is_named_before_any_output(replay, lines, keys, message):
    status, rows, err = replay(lines, keys=keys)
    assert (status, rows) == (2, []) and message in err
