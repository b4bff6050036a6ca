"""Tables with a row for each time and sensor read as a column for each sensor."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from agent.base.errors import UserError
from agent.tables.names import Column
from agent.tables.series import open_series

TIMES = [datetime(2023, 10, 28, 20, tzinfo=UTC) + timedelta(minutes=30 * i) for i in range(20)]
WANT = [(f"{time:%FT%TZ}", 10.5 + i, 210.5 + i) for i, time in enumerate(TIMES)]


def rows(pattern, names=("A", "B", "C"), by_sensor=False, zone=UTC):
    found = [
        (
            n if by_sensor else i,
            pattern.format(t=f"{t.astimezone(zone):%F %T}", s=name, v=100 * n + 10.5 + i),
        )
        for i, t in enumerate(TIMES)
        for n, name in enumerate(names)
    ]
    return "".join(f"{row}\n" for _, row in sorted(found, key=lambda pair: pair[0]))


@pytest.mark.parametrize("by_sensor", [False, True])
@pytest.mark.parametrize(
    ("header", "pattern", "names", "asked"),
    [
        ("time,sensor,value\n", "{t},{s},{v}", "ABC", "AC"),
        ("Wo;Wert;Zeit;Flag\n", "{s};{v};{t};ok", "ABC", "AC"),
        ("time,node_id,value\n", "{t},{s},{v}", ("101", "102", "7"), ("101", "7")),
        ("time,k,value\n", "{t},{s},{v}", "123", "13"),
        ("time,depth (m),temp\n", "{t},{s},{v}", ("0.5", "1.0", "1.5"), ("0.5", "1.5")),
        ("", "{t},{s},{v}", "ABC", "AC"),
        ("time,well,head,temp\n", "{t},{s},{v},4.5", "ABC", ("A head", "c_head")),
        ("time,site,parameter,value\n", "{t},{s},{v}", ("N,x", "N,y", "S,x"), ("N x", "S x")),
    ],
)
def test_a_column_for_each_sensor(read, header, pattern, names, asked, by_sensor):
    assert read(header + rows(pattern, names, by_sensor), columns=asked) == WANT


@pytest.mark.parametrize("by_sensor", [False, True])
def test_each_sensor_goes_through_the_repeated_hour(read, by_sensor):
    text = "time,sensor,value\n" + rows("{t},{s},{v}", "ABC", by_sensor, ZoneInfo("Europe/Berlin"))
    assert read(text, columns="AC", timezone="Europe/Berlin") == WANT


def test_sensors_are_never_merged_unasked(read):
    in_turn = "".join(f"{t:%F %T},P{i % 2},{i}.5\n" for i, t in enumerate(TIMES))
    one_each = ["time,sensor,value\n" + rows("{t},{s},{v}", [name]) for name in ("P0", "P1")]
    for files in (["time,sensor,value\n" + in_turn], one_each):
        for name in ("value", None):
            with pytest.raises(UserError, match="'P0', 'P1'"):
                read(*files, columns=[name])
    assert len(read("time,sensor,value\n" + in_turn, sensor="none")) == 20
    assert len(read("time,x,value\n" + in_turn, sensor="x", columns=["P1"])) == 10


@pytest.mark.parametrize(("heading", "p", "order"), [("ref", "P", 1), ("buoy_id", "7", -1)])
def test_sensors_read_in_turn_under_any_heading(read, heading, p, order):
    def text(apart):
        lines = [f"{t:%F %T},{p}{i % 2},{i % 2 * apart + i / 10}\n" for i, t in enumerate(TIMES)]
        return f"time,{heading},level\n" + "".join(lines[::order])

    assert [v for _, v in read(text(50), columns=[f"{p}1"])] == [
        50 + i / 10 for i in range(1, 20, 2)
    ]
    assert len(read(text(0), columns=["level"])) == 20  # Two people, say, and one instrument.


def test_a_lone_sensor_goes_by_either_name(read):
    text = "time,sensor,value\n" + rows("{t},{s},{v}", "A")
    assert read(text, columns=["A"]) == read(text, columns=["value"]) == [w[:2] for w in WANT]


def test_a_replaced_sensor_stays_one_series(read, capsys):
    text = "".join(f"{t:%F %T},S{i // 10},{i}.5\n" for i, t in enumerate(TIMES))
    assert len(read("time,serial,head\n" + text, columns=["head"])) == 20
    assert "the name in 'serial' changes" in capsys.readouterr().err


def test_units_codes_and_text_are_each_sensors_own(write):
    text = "time,sensor,value,unit\n" + "".join(
        f"{t:%F %T},Total,{6999 if i == 3 else 2.5},m\n{t:%F %T},B,{6996 + i},digits\n"
        f"{t:%F %T},door,shut,\n"
        for i, t in enumerate(TIMES)
    )
    with open_series([write(text)]) as series:
        columns = series.measurements()
        assert columns == [Column("Total", "m"), Column("B", "digits")]
        assert series.count(columns) == 20
        assert str(list(series.rows(columns))[3].values) == "(nan, 6999.0)"


def test_measurements_leave_out_what_counts_or_dates_the_rows(write):
    text = "station,RECORD,time,year,a,sparse,remark\n"
    text += "".join(f"44318,{i},{t:%F %T},2023,1.5,,dry\n" for i, t in enumerate(TIMES * 30))
    with open_series([write(text + "44318,0,2024-01-01,2024,1.5,7,\n")]) as series:
        assert [column.name for column in series.measurements()] == ["a", "sparse"]
