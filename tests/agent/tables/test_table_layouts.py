"""Headers, titles, footers, encodings and damage: the same two readings in many wrappings."""

import codecs

import pytest

from agent.base.errors import UserError
from agent.tables.series import Column, open_series
from agent.tables.table import open_table

ROWS = "2024-01-13,1.5\n2024-01-14,-2\n"
PLAIN = "time,v\n" + ROWS
WANT = [("2024-01-13T00:00:00Z", 1.5), ("2024-01-14T00:00:00Z", -2)]
TOA5 = (
    '"TOA5","Pier","CR300","1","OS","CPU:a.CR3","77","Hourly"\r\n'
    '"TIMESTAMP","RECORD","Strain","Peak_TMx"\r\n"TS","RN","ue",""\r\n"","","Avg","TMx"\r\n'
    '"2024-01-31 23:00:00",0,"NAN","2024-01-31 22:10:00"\r\n'
    '"2024-01-31 24:00:00",1,7.25,"2024-01-31 23:10:00"\r\n'
)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (PLAIN, ""),
        (PLAIN.rstrip(), ""),
        (PLAIN.replace("\n", "\r"), ""),
        (PLAIN + "\0" * 300_000, ""),
        (PLAIN + "\x1a", ""),
        ("time,v,\n" + ROWS, ""),
        ("# time,v\n" + ROWS, ""),
        ("sep=:\n" + PLAIN.replace(",", ":"), ""),
        ("Date Time   v\n2024-01-13 00:00  1,5\n2024-01-14 00:00   -2\n", ""),
        ('"time","v"\n"1",2024-01-13,1.5\n"2",2024-01-14,-2\n', ""),
        ('time,v,note\n2024-01-13,1.5,"two\nlines"\n2024-01-14,-2,wet, cold\n', ""),
        ("time,v,note\n2024-01-13,1.5,ok\0,\n2024-01-14,-2,\n", ""),
        ("Site,Weir\nSerial,1234\nStart,2024-01-01\n\n" + PLAIN, "titles"),
        (
            "From,2024-01-01\nTo,2024-01-03\nMade,2024-02-01\nn,time,v\n1,2024-01-13,1.5\n2,2024-01-14,-2\n",
            "titles",
        ),
        ("time,v\n2024-01-13,1.5\n#2024-01-13,9\n,\n2024-01-14,-2\n", "comments (line 3)"),
        ("time,v\n2024-01-13,1.5\nRestarted\n2024-01-14,-2\n", "neither a time nor a value"),
        ("time,v\n2024-01-13,1.5\n\ufefftime,v\n2024-01-14,-2\n", "repeated header (line 3)"),
        (PLAIN + "Mean,-0.25\nEnd\n", "footer (line 5)"),
        (PLAIN + "2024-01-1", "cut short (line 4)"),
        (PLAIN + "2024-01-15,3e", "cut short (line 4)"),
        (PLAIN + "2024-01-15,3\0\0\0", "cut short (line 4)"),
        ("time,v\n2024-01-13,1.5\n2024-01-13,9\0\0\0" + "2024-01-14,-2\n", "cut short (line 3)"),
    ],
    ids=lambda value: repr(value[:60]),
)
def test_wrappings(read, capsys, text, note):
    assert read(text, columns=["v"]) == WANT
    err = capsys.readouterr().err
    assert note in err if note else not err


def test_a_last_value_cut_short_is_not_a_reading(read, capsys):
    text = "time,v\n" + "".join(f"2024-01-{day:02},1234.50\n" for day in range(1, 29))
    assert read(text + "2024-01-29,12")[-1] == ("2024-01-28T00:00:00Z", 1234.5)
    assert "cut short (line 30)" in capsys.readouterr().err
    assert read(text + "2024-01-29,12.00")[-1] == ("2024-01-29T00:00:00Z", 12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a.csv: is empty"),
        ("time,v\n", "no data rows"),
        ("a,v\n1,2\n3,4\n", "no column of dates.*--time"),
        ("time,v\nsoon,7\n" + ROWS, "line 2: 'soon'"),
        ("time,v\n,7\n" + ROWS, "line 2: 'time' is blank"),
        (PLAIN + "2024-02-30,1\n", "line 4: '2024-02-30'"),
        (PLAIN + "2024-01-15,ERR\n", "line 4: 'ERR' in column 'v' is not a number"),
        ("time,v\n2024-01-13,12,5\n", "line 2: .*'12,5'"),
        ('time,v,n\n2024-01-12,"1,a\n2024-01-13,2,b\n', "line 2: a quotation mark"),
        (PLAIN + "time,w\n" + ROWS, "line 4: the header changes"),
        ("time a v\n2024-01-13 1 2\n2024-01-14 2\n2024-01-15 1 2\n", "line 3: has 2 cells"),
        (PLAIN + "x" * 200_000, "line 4: is longer than"),
        ("a," * 5000, "more than 4096 columns"),
        (b"\xd0\xcf\x11\xe0", "save it as plain xlsx"),
        (bytes(range(1, 256)) * 4, "is not text"),
    ],
    ids=lambda value: repr(value[:40]),
)
def test_refusals_name_place_and_cause(read, text, message):
    with pytest.raises(UserError, match=message):
        read(text, columns=["v"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_are_found(read, encoding):
    assert read(("time,Höhe €\n" + ROWS).encode(encoding), columns=["Höhe €"]) == WANT


def test_a_code_page_is_named_or_noted(read, capsys):
    data = ("time,уровень\n" + ROWS).encode("cp1251")
    assert read(data) == WANT
    assert "--encoding" in capsys.readouterr().err
    assert read(data, columns=["уровень"], encoding="cp1251") == WANT
    assert read(codecs.BOM_UTF8 + PLAIN.encode(), encoding="cp1251") == WANT
    for name in ("klingon", "hex"):
        with pytest.raises(UserError, match="--encoding"):
            read(data, encoding=name)


def test_toa5_downloads_joined(read):
    later = TOA5.replace("01-31", "02-01").replace('"77"', '"78"')
    assert read(TOA5 + later) == [
        ("2024-01-31T23:00:00Z", None),
        ("2024-02-01T00:00:00Z", 7.25),
        ("2024-02-01T23:00:00Z", None),
        ("2024-02-02T00:00:00Z", 7.25),
    ]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (TOA5, Column("Strain", "ue")),
        (ROWS, Column("column 2", "")),
        ("time,Level (m)\n" + ROWS, Column("Level (m)", "m")),
        ("time,Level [m a.s.l.]\n" + ROWS, Column("Level [m a.s.l.]", "m a.s.l.")),
        ("time,Level\n,mm\n" + ROWS, Column("Level", "mm")),
        ("Details,Values\ntime,Level\nUTC,[mm]\n" + ROWS, Column("Level", "mm")),
        ('time,"Pier 2, north"\n' + ROWS, Column("Pier 2, north", "")),
        ('time,"T, °F (LGR S/N: 1)"\n' + ROWS, Column("T, °F (LGR S/N: 1)", "°F")),
        ("Load, '2020-01-01-00:00:00'\n737791,1\n737792,2\n", Column("Load", "")),
        (",time,v\n0,2024-01-13,1\n1,2024-01-14,2\n", Column("v", "")),
    ],
)
def test_the_only_measurement_and_its_unit(write, text, column):
    with open_series([write(text)]) as series:
        assert series.column(None, "--value") == column


def test_equal_headings_are_told_apart(read):
    rows = "2024-01-13,1,2\n"
    assert read(",A,B\ntime,v,v\n" + rows, columns=["B v"])[0][1] == 2
    assert read("time,v,v\n" + rows, columns=["v #3"])[0][1] == 2
    with pytest.raises(UserError, match="several columns"):
        read("time,v,v\n" + rows, columns=["v"])


@pytest.mark.parametrize(
    "rows",
    [
        [["id", "year", "rating"], ["007", "2001", "7.50"], ["1e3", "2002", ""]],
        [["bridge", "2012", "2013"], ["A-1", "70", "68"], ["#2", "", "81"], ["B", "9", "8"]],
        [["name", "owner"], ["Mill Road", "county"], ["Weir", "town"]],
    ],
)
def test_a_table_without_times_keeps_its_text(write, rows):
    with open_table(write("".join(",".join(row) + "\n" for row in rows))) as table:
        assert [table.names, *(record.cells for record in table.records())] == rows


def test_one_row_under_many_titles(read):
    titles = "Serial_number:\n2034567\nProject ID:\nDam\nLEVEL\nUNIT: m\nOffset: 0.000000 m\n"
    text = titles + "TEMPERATURE\nUNIT: °C\nDate,Time,LEVEL\n12/30/2023,09:15:00 PM,1.5\n"
    assert read(text) == [("2023-12-30T21:15:00Z", 1.5)]
