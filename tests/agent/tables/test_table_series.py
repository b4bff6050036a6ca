"""Choosing columns, ordering and merging rows, pipes, workbooks, memory and progress."""

import io
import os
import tracemalloc
from datetime import date, datetime, time

import openpyxl
import pytest

from agent.base import progress
from agent.base.errors import UserError
from agent.tables import workbook
from agent.tables.series import Row, open_series

WIDE = "time,RECORD,Höhe (m),T [°C],T [°F],Water_Level,junk\n1970-01-02,1,2,3,4,5,x\n"


@pytest.mark.parametrize(
    ("name", "want"), [("Höhe (m)", 2), ("HO\u0308HE", 2), ("t[°f]", 4), (" water level", 5)]
)
def test_names_are_forgiving(read, name, want):
    assert read(WIDE, columns=[name])[0][1] == want


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (None, r"--value: 'Höhe \(m\)', .*'Water_Level'$"),
        ("T", "fits several columns"),
        ("Water_Lvel", "did you mean 'Water_Level'"),
        ("time", "is the time"),
    ],
)
def test_unclear_names_are_refused(read, name, message):
    with pytest.raises(UserError, match=message):
        read(WIDE, columns=[name])


def test_order_is_stable_and_rows_can_be_read_again(write, capsys):
    path = write("time,v\n1970-01-03,1\n1970-01-02,2\n\n1970-01-03,3\n1970-01-02,4\n")
    want = [Row(3, 86400, (2,)), Row(6, 86400, (4,)), Row(2, 172800, (1,)), Row(5, 172800, (3,))]
    with open_series([path]) as series:
        columns = [series.column("v", "--value")]
        assert list(zip(series.rows(columns), series.rows(columns))) == list(zip(want, want))
    err = capsys.readouterr().err
    assert err.count("sorted") == 1
    assert "all kept: 2" in err


def test_a_late_error_comes_before_the_first_row(write):
    with open_series(
        [write("time,v\n" + "2024-01-01,1\n" * 2000 + "2024-01-02,?!\n" * 50)]
    ) as series:
        column = series.column("v", "--value")
        with pytest.raises(UserError, match="line 2002"):
            series.rows([column])


def test_files_are_merged(read):
    assert read(
        "time,Strain\n2024-02-01,2\n",
        "strain;Date\n1;2024-01-01\n",
        "time,temp\n2024-01-15,9\n",
        "time,Strain\n",
        columns=["strain", "temp"],
    ) == [
        ("2024-01-01T00:00:00Z", 1, None),
        ("2024-01-15T00:00:00Z", None, 9),
        ("2024-02-01T00:00:00Z", 2, None),
    ]


def test_files_in_different_units_are_not_merged(read):
    with pytest.raises(UserError, match=r"in mm in .*a.csv but m in .*b.csv"):
        read("time,v\n,mm\n2024-01-01,1\n", "time,v\n,m\n2024-02-01,1\n")


def test_standard_input_and_pipes(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"time,v\n1970-01-02,1\n")))
    reading, writing = os.pipe()
    os.write(writing, b"time,v\n1970-01-03,2\n")
    os.close(writing)
    with open_series(["-", f"/dev/fd/{reading}"]) as series:
        rows = list(series.rows([series.column(None, "--value")]))
    os.close(reading)
    assert rows == [Row(2, 86400, (1,)), Row(2, 172800, (2,))]


def test_a_path_that_is_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(UserError, match="cannot be read"), open_series([str(path)]):
            pass


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_workbook_sheets(read, capsys):
    data = xlsx(
        Cover=[["Weir survey"]],
        North=[["Title"], [], ["When", "v"], [datetime(2024, 1, 2, 3, 4, 5), 1.234]],
        South=[["Date", "Time", "v"], [date(2024, 1, 2), time(6), "2,5"]],
    )
    assert read(data) == [("2024-01-02T03:04:05Z", 1.234)]
    assert "'North'" in capsys.readouterr().err
    assert read(data, decimal="comma") == read(data)
    assert read(data, sheet="south") == read(data, sheet="3") == [("2024-01-02T06:00:00Z", 2.5)]
    with pytest.raises(UserError, match="did you mean 'North'"):
        read(data, sheet="Nort")


def test_bad_workbooks(read, monkeypatch):
    data = xlsx(A=[["time", "v"], [date(2024, 1, 2), 1], [], [date(2024, 1, 3), "wet"]])
    with pytest.raises(UserError, match="line 4: 'wet'"):
        read(data)
    with pytest.raises(UserError, match="not a readable xlsx"):
        read(data[:-200])
    monkeypatch.setattr(workbook, "MAX_UNPACKED", 1000)
    with pytest.raises(UserError, match="unpacks to more"):
        read(data)


def test_memory_does_not_grow_with_the_file(write, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_S", 1e9)

    def peak(count):
        path = write("time,v,note\n" + f"2024-01-01,1.5,{'x' * 50}\n" * count)
        with open_series([path]) as series:
            tracemalloc.start()
            assert sum(1 for _ in series.rows([series.column("v", "--value")])) == count
            size = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return size

    assert peak(20_000) < peak(2_000) + 1_000_000  # Buffers fill; keeping rows would add 3 MB.


def test_progress_shows_on_a_long_job(read, monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_S", -1)
    assert len(read("time,v\n" + "2024-01-01,1.5\n" * 5000)) == 5000
    assert "%|" in capsys.readouterr().err
