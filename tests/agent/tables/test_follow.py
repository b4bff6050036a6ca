"""Following a growing file: each row once, whatever happens to the file or the follower."""

import json
import math
import os
import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from agent.tables.follow import Follower
from agent.tables.names import Column
from agent.tables.options import TableOptions

START = datetime(2024, 3, 1, tzinfo=UTC)


def toa5_header(names):
    rows = [
        ["TOA5", "Weir", "CR1000", "4471", "OS", "CPU:w.CR1", "20811", "Hourly"],
        ["TIMESTAMP", "RECORD", *names],
        ["TS", "RN", *["mm"] * len(names)],
        ["", "", *["Smp"] * len(names)],
    ]
    return "".join(",".join(f'"{cell}"' for cell in row) + "\r\n" for row in rows)


def toa5_row(n, *values):
    return f'"{START + timedelta(hours=n):%F %T}",{n},{",".join(map(str, values))}\r\n'


def csv_header(names):
    return f"time;{';'.join(names)}\n"


def csv_row(n, *values):
    cells = ";".join(map(str, values)).replace(".", ",")
    return f"{START + timedelta(hours=n):%d.%m.%Y %H:%M};{cells}\n"


class Logger:
    """Writes rows whose value of `a` is their number and a half."""

    def __init__(self, path, header, row, encoding):
        self.path, self.header, self.row, self.encoding = path, header, row, encoding
        self.names, self.count, self.set_aside, self.pending = ["a"], 0, 0, b""
        self.begin([])

    def line(self, n):
        return self.row(n, *(n + 0.5 if name == "a" else 7.25 for name in self.names))

    def begin(self, numbers):
        self.numbers, self.pending = list(numbers), b""
        text = self.header(self.names) + "".join(map(self.line, numbers))
        self.path.write_bytes(text.encode(self.encoding))

    def append(self, rows, held_back=0):
        new = range(self.count, self.count + rows)
        self.count, self.numbers = self.count + rows, self.numbers + list(new)
        data = self.pending + "".join(map(self.line, new)).encode(self.encoding)
        cut = max(0, len(data) - held_back)
        with self.path.open("ab") as file:
            file.write(data[:cut])
        self.pending = data[cut:]

    def rotate(self, names, copy):
        self.append(0)
        number = f".{self.set_aside}" if self.set_aside else ""
        aside = self.path.with_name(f"{self.path.name}{number}.backup")
        aside.write_bytes(self.path.read_bytes()) if copy else self.path.rename(aside)
        self.names, self.set_aside = names, self.set_aside + 1
        self.begin([])


def drain(follower):
    rows = follower.read(1000)
    while follower.behind:
        rows += follower.read(1000)
    return rows


@pytest.mark.parametrize(
    ("seed", "header", "row", "encoding"),
    [
        (1, toa5_header, toa5_row, "ascii"),
        (2, csv_header, csv_row, "utf-8"),
        (3, toa5_header, toa5_row, "utf-16-le"),
    ],
)
def test_each_row_once_through_appends_cuts_rotations_and_restarts(
    tmp_path, seed, header, row, encoding
):
    rng, path = random.Random(seed), tmp_path / "weir.dat"
    logger, taken = Logger(path, header, row, encoding), []

    def restart():
        position = json.loads(json.dumps(taken[-1].position)) if taken else None
        return Follower(str(path), TableOptions(), position)

    logger.append(1)
    taken += (follower := restart()).read(1)
    for _ in range(1000 if seed == 1 else 150):
        event = rng.random()
        if event < 0.45:
            logger.append(rng.randrange(4), rng.choice([0, rng.randrange(40)]))
        elif event < 0.75:
            taken += follower.read(rng.randint(1, 6))
        elif event < 0.85:
            follower.read(rng.randrange(3))  # Lost in a power cut.
            follower = restart()
        elif event < 0.9:
            logger.rotate(rng.choice([["a"], ["b", "a"], ["a", "c", "b"]]), rng.random() < 0.3)
        elif event < 0.95:
            logger.begin(logger.numbers)
        else:  # Rows that are cut away before they are read are beyond any reader.
            logger.append(0)
            taken += drain(follower)
            logger.begin(logger.numbers[rng.randint(0, len(logger.numbers)) :])
    logger.append(1)
    taken += drain(follower)
    want = [(START.timestamp() + 3600 * n, n + 0.5) for n in range(logger.count)]
    assert [(row.time_s, row.values["a"]) for row in taken] == want
    assert follower.problem is None


@pytest.fixture
def grow(tmp_path):
    """Appends text, and gives the new rows. Each time is a restart."""

    def grow(text, **options):
        with open(tmp_path / "x.dat", "ab") as file:
            file.write(text.encode())
        grow.follower = Follower(str(tmp_path / "x.dat"), TableOptions(**options), grow.position)
        rows = drain(grow.follower)
        grow.position = rows[-1].position if rows else grow.position
        grow.notes = "\n".join(grow.follower.take_notes())
        return rows

    grow.position = None
    return grow


def values(rows, name="a"):
    return [None if math.isnan(row.values[name]) else row.values[name] for row in rows]


def test_a_file_written_byte_by_byte(grow):
    text = toa5_header(["a"]) + toa5_row(0, 1.25) + toa5_row(1, '"NAN"') + toa5_row(2, 30)
    rows = []
    for character in text:
        rows += grow(character)
        assert grow.follower.problem is None
    assert values(rows) == [1.25, None, 30]
    assert Column("a", "mm") in grow.follower.columns
    assert rows[-1].position["line"] == 7


def test_a_new_header_within_the_file(grow):
    grow(toa5_header(["a"]) + toa5_row(0, 1) + toa5_row(1, 2))
    assert grow(toa5_header(["b", "a"])) == []
    assert values(grow(toa5_row(1, 8, 2) + toa5_row(2, 8, 3))) == [3]
    assert values(grow(toa5_row(3, 9, 4)), "b") == [9]


def test_codes_and_damage_are_noted_and_nothing_is_printed(grow, capsys):
    grow(toa5_header(["a", "b"]) + toa5_row(0, 1.5, 6998))
    rows = grow(toa5_row(1, -7999, 6999) + '"2024-03-0#",2,1,1\r\n' + toa5_row(3, "1.#", 7000))
    assert (values(rows), values(rows, "b")) == ([None, None], [6999, 7000])
    for note in (
        "-7999 as a missing value in 'a'",
        "damaged rows (line 7)",
        "damaged values of 'a' (line 8)",
    ):
        assert note in grow.notes
    assert grow.follower.problem is None
    assert values(grow(toa5_row(4, -7999, 0) + toa5_row(5, 0, 0), missing=["0"])) == [-7999, None]
    grow("x,1,2,3\r\n" * 5)
    assert "many rows are damaged" in grow.follower.problem
    assert capsys.readouterr().err == ""


def test_a_long_table(grow):
    rows = grow("time,sensor,value\n2024-01-01,P1,1.5\n")
    rows += grow("2024-01-02,P1,2.5\n2024-01-02,P2,7\n2024-01-03,P2,8\n")
    assert [row.values for row in rows] == [{"P1": 1.5}, {"P1": 2.5, "P2": 7}, {"P2": 8}]
    assert [column.name for column in grow.follower.columns] == ["P1", "P2"]


def test_an_open_date_order_waits_and_loses_nothing(grow):
    assert grow("time,a\n01/02/2024,1\n") == []
    assert "`date_order` dmy" in grow.follower.problem
    assert values(grow("13/02/2024,2\n")) == [1, 2]


def test_the_repeated_hour(grow):
    moments = [datetime(2023, 10, 28, 22, tzinfo=UTC) + timedelta(minutes=30 * i) for i in range(9)]
    grow("time,a\n")
    for moment in moments:
        line = f"{moment.astimezone(ZoneInfo('Europe/Berlin')):%F %T},1\n"
        assert [row.time_s for row in grow(line, timezone="Europe/Berlin")] == [moment.timestamp()]


def test_a_new_file_with_a_clock_in_the_past_is_a_problem(grow, tmp_path):
    grow("time,a\n2024-01-01,1\n")
    os.remove(tmp_path / "x.dat")
    assert grow("time,a\n2000-01-01,2\n") == []
    assert "check the logger's clock" in grow.follower.problem


def test_what_cannot_be_read_is_a_problem(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "book").write_bytes(b"PK\x03\x04\n")
    (tmp_path / "noise").write_bytes(random.Random(1).randbytes(5000))
    for name in ("absent", "pipe", "book", "noise", "."):
        follower = Follower(str(tmp_path / name), TableOptions(), None)
        assert follower.read(5) == []
        assert str(tmp_path / name) in follower.problem


def test_a_call_does_bounded_work(grow, tmp_path):
    grow("time,a\n2024-01-01,1\n")
    with open(tmp_path / "x.dat", "ab") as file:
        file.write(b"\0" * 5_000_000 + b"2024-01-02,2\n")
    assert grow.follower.read(5) == [] and grow.follower.behind
    assert values(drain(grow.follower)) == [2]


def test_a_station_loads_nothing_heavy_for_it():
    heavy = "{'tempfile', 'zipfile', 'numpy', 'sqlite3', 'openpyxl', 'tqdm'}"
    code = (
        "import sys; before = set(sys.modules); import agent.tables.follow; "
        f"print({heavy} & (set(sys.modules) - before))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
