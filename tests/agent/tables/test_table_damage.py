"""Codes for no value, damaged rows and totals."""

from datetime import datetime, timedelta

import pytest

from agent.base.errors import UserError


def lines(cells):
    start = datetime(2024, 1, 1)
    return [f"{start + timedelta(hours=i)},{cell}\n" for i, cell in enumerate(cells)]


def column(read, cells, **options):
    return [value for _, value in read("time,v\n" + "".join(lines(cells)), **options)]


@pytest.mark.parametrize(
    ("others", "code"),
    [
        ([6998, 6999, 7000], -7999),
        ([8410, 8415, 8420], 6999),
        ([9100, 9120, 9110], 9999),
        ([0, 20, 50000], -9999),
        ([5.5, 5.6, -6000], -9999.99),
        ([10, 200, 355], 999),
        ([1.5, 12, -3], -99.9),
        ([1.5, 12, 3], 99),
        ([1.5, 2, 3], -32768),
        ([1.5, 2, 3], 9.9e37),
        ([1.5, 2, 3], -999.900024),
        ([1.5, 2, 3], -7777),
        ([1.5, 2, 3], -9998),
        ([], -7999),
    ],
)
def test_a_code_far_from_the_other_values_is_no_value(read, capsys, others, code):
    assert column(read, [code, *others, code]) == [None, *others, None]
    assert f"took {code:.12g} as a missing value in 'v'" in capsys.readouterr().err


@pytest.mark.parametrize(
    "cells",
    [
        [6990, 6999, 7003],
        [5000, 6999, 9000],
        [1013, 1020, 999, 999],
        [-9950, -9999, -9900],
        [45, 80, 99, 99.9, 99],
        [0, 0, 12, 99, 0],
        [99.9, 99.9],
        [20, -300, -777],
    ],
)
def test_the_same_number_among_its_like_is_a_reading(read, capsys, cells):
    assert column(read, cells) == cells
    assert capsys.readouterr().err == ""


def test_a_code_is_judged_by_its_whole_column(read):
    assert column(read, [6999] * 5000 + [7001]) == [6999] * 5000 + [7001]
    assert column(read, [6999] * 5000 + [12]) == [None] * 5000 + [12]


def test_a_code_that_the_header_declares(read):
    rows = "time,v\n" + "".join(lines([3, -1]))
    assert [v for _, v in read("# NoData: -1\n# Missing values: 3\n" + rows)] == [3, None]
    assert [v for _, v in read("# NoData: -1\n" + rows, missing=["none"])] == [3, -1]


def test_the_flag_states_or_overrides(read, capsys):
    cells = [1.5, -7999, 0, -1]
    assert column(read, cells, missing=["none"]) == cells
    assert column(read, cells, missing=["0,-1.0"]) == [1.5, -7999, None, None]
    assert "kept -7999" in capsys.readouterr().err
    assert column(read, [*cells, "Dry"], missing=["dry"]) == [1.5, None, 0, -1, None]


@pytest.mark.parametrize(
    "damaged",
    [
        "2024-01-0#~ 03:00,1,dry,2",
        "\x7f\x7f,1,dry,2",
        ",1,dry,2",
        "2024-01-32 03:00:00,1,dry,2",
        "2024-01-01 03:00:00,1,wet, windy,2",
        "2024-01-01 03:00:00,1,wet, windy,",
        "2024-01-01 03:00:00,1,5,dry,2",
        "2024-01-01 03:00:00,1,dry2024-01-01 04:00:00,1,dry,2",
        '2024-01-01 03:00:00,"1,dry,2',
    ],
)
def test_a_few_damaged_rows_are_passed_over_and_many_refused(read, capsys, damaged):
    rows = lines(f"{i},dry,2" for i in range(40))
    rows[3] = rows[20] = damaged + "\n"
    found = read("time,v,sky,w\n" + "".join(rows), columns=["v"])
    assert [value for _, value in found] == [i for i in range(40) if i not in (3, 20)]
    assert "passed over damaged rows (2 lines: 5, 22)" in capsys.readouterr().err
    rows[30:33] = [damaged + "\n"] * 3
    with pytest.raises(UserError, match=r"line 5: .*5 rows are damaged"):
        read("time,v,sky,w\n" + "".join(rows), columns=["v"])


def test_a_damaged_value_costs_only_itself(read, capsys):
    rows = lines(["1,2"] * 20 + ["1.#~,3"])
    assert read("time,v,w\n" + "".join(rows), columns=["v", "w"])[-1][1:] == (None, 3)
    assert "damaged values of 'v' (line 22)" in capsys.readouterr().err


def test_the_few_values_of_a_sparse_column_must_be_sound(read):
    with pytest.raises(UserError, match=r"'12 m' in column 'v'.*--missing"):
        column(read, ["", "", "3"] * 3 + [""] * 500 + ["12 m"] * 3, columns=["v"])


@pytest.mark.parametrize(
    "label", ["Total", "TOTALS:", "Total for D4", "Total May 2024", "Average", "Max"]
)
def test_totals_are_no_readings_even_with_a_date(read, label):
    rows = [f"D4,{line}" for line in lines(range(30))]
    rows[10:10] = rows[31:] = [f"{label},2024-01-02 05:00:00,435\n"]
    assert [value for _, value in read("drain,time,v\n" + "".join(rows))] == list(range(30))


def test_a_total_may_be_named_after_its_values(read):
    rows = lines([*(f"{i},D4,Ann" for i in range(29)), "29,D4,Max", "435,Total,"])
    assert [value for _, value in read("time,v,drain,by\n" + "".join(rows))] == list(range(30))
