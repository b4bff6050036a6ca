"""GSI words, from a port and from files."""

import math
import re
from contextlib import suppress
from datetime import datetime

import pytest
from geocompy.gsi import gsiformat
from hypothesis import given
from hypothesis import strategies as st

from agent.base.errors import UserError
from agent.tables.gsi import read_aims
from agent.tables.series import open_series
from agent.tables.table import open_table
from drivers.device import BadReply, Refused
from drivers.survey.gsi import Driver, Settings
from drivers.survey.gsi_words import QUANTITIES, GsiError, parse_block

LINE = "110007+000000P7 21.324+12030450 22.322+09950000 31..06+01500123 51....+0000+000 "


def assert_like_geocompy(line):
    ours = parse_block(line)
    line = re.sub(r"71\.{4}\S+ ", "", line)  # geocompy refuses a remark that holds a slash
    theirs = {word.wi: word.value for word in gsiformat.GsiBlock.parse(line)}
    assert ours.point == gsiformat.GsiBlock.parse(line).value
    expected = {
        name: float(theirs[index]) * (200 / math.pi if unit == "gon" else 1)
        for name, (index, unit) in QUANTITIES.items()
        if index in theirs
    }
    assert {k: 0 if math.isnan(v) else v for k, v in ours.values.items()} == pytest.approx(expected)


@pytest.mark.parametrize(("name", "rows"), [("RILIEVO.gsi", 23), ("leica_gsi8_ertola.gsi", 699)])
def test_real_files(shared, name, rows):
    path = shared / "formats" / name
    lines = [line for line in path.read_text().splitlines() if line]
    for line in lines:
        assert_like_geocompy(line)
    with open_table(str(path)) as table:
        assert table.names[0] == "point"
        assert table.units[1:4] == ["gon", "gon", "m"]
        records = list(table.records())
    assert len(records) == len(lines) == rows
    assert float(records[-1].cells[1]) == pytest.approx(parse_block(lines[-1]).values["hz"])
    assert len(read_aims(str(path))) > rows / 2


@given(
    st.sampled_from([8, 16]),
    st.sampled_from("2345"),
    st.sampled_from("01678"),
    st.builds("{:03}{:02}{:03}".format, *(st.integers(0, most) for most in (359, 59, 599))),
    st.integers(-99_999_999, 99_999_999),
)
def test_every_unit_and_width(width, angle_unit, length_unit, angle, length):
    assert_like_geocompy(
        f"{'*' * (width == 16)}110001+{'A1':0>{width}} 21.32{angle_unit}+{angle:0>{width}} "
        f"81..0{length_unit}{length:+0{width + 1}} "
    )


@given(st.integers(0, len(LINE)), st.text(max_size=3), st.integers(0, 3))
def test_a_damaged_line_is_read_or_refused(at, junk, cut):
    with suppress(GsiError):
        assert not any(
            map(math.isinf, parse_block(LINE[:at] + junk + LINE[at + cut :]).values.values())
        )


@pytest.mark.parametrize(
    "words",
    [
        "17....+05032024 19....+03051430",
        "18....+24000000 19....+03051430",
        "560..6+00143000 561..6+00030500 562...+00002024",
    ],
)
def test_dates(words):
    assert parse_block(words).time == datetime(2024, 3, 5, 14, 30)


def test_a_dated_file_is_a_series_for_each_point(tmp_path):
    path = tmp_path / "rounds.gsi"
    path.write_text(
        "110001+000000P1 21.322+01000000 22.322+09900000 31..06+01500001 17....+01032024\n"
        "110002+000000P2 21.322+02000000 22.322+09900000 31..06+00900000\n"
        "110003+000000P1 21.322+21000100 22.322+30100000 31..06+01500032 17....+02032024\n"
        "110004+000000P2 21.322+020"
    )
    with open_series([str(path)]) as series:
        columns = [series.column(name, "--value") for name in ("P1_distance", "P1_hz")]
        rows = [row for row in series.rows(columns) if not math.isnan(row.values[0])]
    assert [row.values for row in rows] == [(150.0001, 10.0), (150.0032, 10.001)]
    assert rows[1].time_s - rows[0].time_s == 86400


def test_a_damaged_file_names_the_line(tmp_path):
    (tmp_path / "a.gsi").write_text(f"{LINE}\n{LINE.replace('0995', '995')}\n")
    with pytest.raises(UserError, match=r"line 2: .* not a GSI-8 word"):
        open_table(str(tmp_path / "a.gsi")).__enter__()


def test_from_a_port(bench):
    driver, port = Driver(Settings()), bench.port()
    bench.script(b"@W100\r\n", [(8.0, LINE.encode() + b"\r\n")], b"@E139\r\n", b"@E158\r\n")
    assert driver.read(port) == pytest.approx((120.5125 / 0.9, 99.5, 150.0123))
    assert bench.sent[0] == b"GET/M/WI21/WI22/WI31\r\n"
    assert "no distance" in driver.read(port).missing["distance"]
    with pytest.raises(Refused, match="level"):
        driver.read(port)
    bench.answer = lambda request: LINE[:48].encode() + b"\r\n"
    with pytest.raises(BadReply, match="lacks distance"):
        driver.read(port)
