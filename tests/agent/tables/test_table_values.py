"""Spellings of numbers and times, and what happens where they are ambiguous."""

import argparse
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from agent.base.errors import UserError
from agent.tables.options import TableOptions, add_table_arguments, table_options


def timed(*times, heading="time"):
    return f"{heading};v\n" + "".join(f"{time};{i}\n" for i, time in enumerate(times))


def valued(*cells, separator=";"):
    return f"time{separator}v\n" + "".join(f'2024-01-01{separator}"{cell}"\n' for cell in cells)


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-15T14:30Z",
        "2024-03-15 20:00:00+0530",
        "2024-03-15 15:30 CET",
        "2024/3/15 2:30 PM",
        "15.03.2024 14.30.00",
        "3/15/24 02:30:00 pm",
        "14:30 15/03/2024",
        "15-Mar-24 14:30",
        "15. März 2024 14:30 Uhr",
        "15 mars 2024 14h30",
        "15 de marzo de 2024 14:30",
        "March 15th, 2024 2:30 p.m.",
        "Fri, 15 Mar 2024 09:30:00 -0500",
        "Fri Mar 15 14:30:00 2024",
        "2024年3月15日 14:30",
        "20240315T143000Z",
        "202403151430",
        "1710513000",
        "1710513000000",
        "1710513000000000000",
        "45366,6041666667",
        "739326.6042",
        "2460385.10416667",
    ],
)
def test_one_moment_in_many_spellings(read, text):
    assert read(timed(text)) == [("2024-03-15T14:30:00Z", 0)]


@pytest.mark.parametrize(
    ("text", "want"),
    [
        (timed("3/15/24 12:05 AM"), "2024-03-15T00:05:00Z"),
        (timed("3/15/24 12:05 PM"), "2024-03-15T12:05:00Z"),
        (timed("15.03.1975 10:00:00,25"), "1975-03-15T10:00:00.250Z"),
        (timed("1.5", heading="Time (s)"), "1970-01-01T00:00:01.500Z"),
        ("Datum;Zeit;v\n31.12.2023;24:00;1\n", "2024-01-01T00:00:00Z"),
        ("date,hhmm,v\n2024-03-15,30,1\n", "2024-03-15T00:30:00Z"),
        ("Year,Month,Day,Hour,v\n2024,3,5,7,1\n", "2024-03-05T07:00:00Z"),
        ("time,tz_cd,v\n2024-03-15 10:00,EDT,1\n", "2024-03-15T14:00:00Z"),
        ("Time zone: UTC+1\ntime,v\n2024-03-15 10:00,1\n", "2024-03-15T09:00:00Z"),
        (timed("2024-03-15 10:00", heading="date time, gmt-04:00"), "2024-03-15T14:00:00Z"),
        (timed("2024-03-15 10:00Z", heading="Time (UTC+2)"), "2024-03-15T10:00:00Z"),
    ],
)
def test_times_from_parts_and_headings(read, text, want):
    assert read(text)[0][0] == want


def test_the_time_column_can_be_named(read):
    text = "start,end,v\n2024-01-01,2024-01-02,1\n"
    assert read(text, time="END") == [("2024-01-02T00:00:00Z", 1)]


def test_date_order_is_settled_by_a_late_row_or_a_sister_file(read):
    assert read(timed(*["01/02/2024"] * 1500, "01/13/2024"))[0][0].startswith("2024-01-02")
    assert read(timed("01/02/2024"), timed("13/02/2024"))[0][0].startswith("2024-02-01")
    assert read(timed("21/06/16", "22/06/16"))[0][0].startswith("2016-06-21")


@pytest.mark.parametrize(
    ("text", "order", "want"),
    [
        ("01/02/03", "dmy", "2003-02-01"),
        ("01/02/03", "mdy", "2003-01-02"),
        ("01/02/03", "ymd", "2001-02-03"),
        ("01/02/03", "ydm", "2001-03-02"),
        ("2022-11-04", "ydm", "2022-04-11"),
        ("2022-11-04", "dmy", "2022-11-04"),
        ("11.04.2022", "ydm", "2022-04-11"),
    ],
)
def test_date_order_flag(read, text, order, want):
    assert read(timed(text), date_order=order)[0][0][:10] == want


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (timed("01/02/2024", "02/02/2024"), "a.csv, line 2: '01/02/2024'.*--date-order dmy or"),
        (timed("24-03-13", "24-03-14"), "--date-order dmy or --date-order ymd"),
        (timed("13/02/2024", "02/14/2024"), "line 3: '02/14/2024'.*order dmy"),
        (timed("2022-13-04"), "--date-order ydm"),
        (timed("2024-01-01 25:00"), "impossible time"),
        (timed("2024-01-01 10:00 IST"), "'IST'.*--timezone"),
        (timed("2024-01-01 10:00", heading="Time..GMT.04.00"), "sign; give --timezone"),
        (valued("1,234", separator="\t"), "line 2: '1,234'.*--decimal"),
        (valued("987", "1.012"), "line 3: '1.012'.*--decimal"),
        (valued("1.5", "2,5"), "line 3: '2,5'.*decimal point"),
        (valued("1", "2", "1_000"), "not a number"),
        (valued("1e999"), "too large"),
    ],
)
def test_doubt_is_refused_with_the_way_out(read, text, message):
    with pytest.raises(UserError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("cells", "decimal", "want"),
    [
        (["1.234", "1.234,5"], None, [1234, 1234.5]),
        (["1,234", "1,234,567"], None, [1234, 1234567]),
        (["1,234"] * 1500 + ["0,5"], None, [1.234] * 1500 + [0.5]),
        (["1\u202f234,5", "−2,5E-1"], None, [1234.5, -0.25]),
        (["1'234.5", "1.5D2"], None, [1234.5, 150]),
        (["1.234"], "comma", [1234]),
        (["1.234"], ".", [1.234]),
        (["1", "", "NAN", "n/a", "#DIV/0!", "INF", "-9999"], None, [1] + [None] * 6),
    ],
)
def test_numbers(read, cells, decimal, want):
    assert [value for _, value in read(valued(*cells), decimal=decimal)] == want


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", datetime(2023, 10, 28, 20, tzinfo=UTC)),
        ("Europe/Berlin", datetime(2023, 3, 25, 20, tzinfo=UTC)),
        ("America/New_York", datetime(2023, 11, 5, 2, tzinfo=UTC)),
    ],
)
def test_summer_time_changes(read, zone, start, minutes, newest_first):
    moments = [start + timedelta(minutes=minutes * i) for i in range(50)]
    lines = [f"{m.astimezone(ZoneInfo(zone)):%F %T},{i}\n" for i, m in enumerate(moments)]
    text = "time,v\n" + "".join(lines[::-1] if newest_first else lines)
    assert read(text, timezone=zone) == [(f"{m:%FT%TZ}", i) for i, m in enumerate(moments)]


def test_the_missing_hour_points_to_standard_time(read):
    with pytest.raises(UserError, match=r"line 2.*does not exist.*--timezone \+01:00"):
        read(timed("2023-03-26 02:30"), timezone="Europe/Berlin")


def test_what_the_file_states_wins_over_the_zone_flag(read, capsys):
    text = timed("2024-01-15 10:00", heading="Date Time, GMT-04:00")
    assert read(text, timezone="America/New_York")[0][0] == "2024-01-15T14:00:00Z"
    assert "--timezone does not apply" in capsys.readouterr().err
    assert read(timed("1710513000"), timezone="+02:00")[0][0] == "2024-03-15T14:30:00Z"
    assert read(timed("45366.5"), timezone="+02:00")[0][0] == "2024-03-15T10:00:00Z"
    with pytest.raises(UserError, match="did you mean 'Europe/Berlin'"):
        read(text, timezone="Europe/Berln")


def test_flags():
    parser = argparse.ArgumentParser()
    add_table_arguments(parser)
    args = parser.parse_args(["--timezone", "-05:00", "--date-order", "DMY"])
    assert table_options(args) == TableOptions(timezone="-05:00", date_order="dmy")
