"""The text-line driver: only a whole, fresh line that fits is a reading."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.device import BadReply, NoReply
from drivers.framing import text_line
from drivers.line.driver import Driver, Settings
from drivers.line.line_format import LineFormat


@pytest.mark.parametrize("end", [b"\r", b"\n", b"\r\n"])
def test_a_line_needs_its_end(end):
    assert all(text_line(b"\n1,2"[:n]) is None for n in range(5))
    line, rest = text_line(b"\n1,2" + end + b"3")
    assert line == b"1,2" and text_line(rest + end)[0] == b"3"


@pytest.mark.parametrize(
    ("template", "line", "values"),
    [
        (None, b" 1.5, -2e3,", [1.5, -2000]),
        (None, b"+.5\t7.", [0.5, 7]),
        (None, b"1;NaN", [1, math.nan]),
        (None, b"12", None),
        (None, b"1,2,3", None),
        (None, b"1,5;2,5", None),
        (None, b"ERROR 5 7", None),
        (None, b"1,\xb2", None),
        (None, "1,٢".encode(), None),
        ("T={} °C RH={} %", "T= 21.5 °C  RH=40 %".encode(), [21.5, 40]),
        ("T={} °C RH={} %", b"T=21.5 \xb0C RH=40 %", [21.5, 40]),
        ("T={} °C RH={} %", b"T=21.5 \xb0F RH=40 %", None),
        ("$S,{*},{},{}*{*}", b"$S,12:00:01,3,4*5A", [3, 4]),
        ("{*} {} {}", b"2026-01-01 3 4", [3, 4]),
    ],
)
def test_formats(template, line, values):
    expected = values and pytest.approx(values, nan_ok=True)
    assert LineFormat(2, template).parse(line) == expected


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(",; \t")
)
def test_any_numbers_are_read_back(numbers, separator):
    assert LineFormat(len(numbers)).parse(separator.join(map(repr, numbers)).encode()) == numbers


@given(st.text("{}*[]\\^(-a 1", max_size=12), st.binary(max_size=30))
def test_any_format_and_any_bytes_give_the_right_count_or_nothing(template, line):
    values = LineFormat(template.count("{}"), template).parse(line)
    assert values is None or len(values) == template.count("{}")


def test_a_polled_instrument_is_not_read_from_the_buffer(bench):
    bench.arrive(-5, b"1,1\r\n-9")
    bench.script([(0.1, b"2,-9"), (0.2, b"99\r\n")])
    values = Driver(Settings(("a", "b"), "R\r", invalid=(-999,))).read(bench.port())
    assert values == pytest.approx((2, math.nan), nan_ok=True)
    assert bench.sent == [b"R\r"]


def test_half_a_line_is_no_reading(bench):
    bench.answer = lambda request: b"12"
    with pytest.raises(BadReply, match="unfinished"):
        Driver(Settings(("a",), "R\r")).read(bench.port())


def test_an_echoed_request_that_looks_like_a_number_is_no_reading(bench):
    bench.echo = True
    with pytest.raises(BadReply, match="echo = true"):
        Driver(Settings(("a",), "1\r\n")).read(bench.port())


def test_a_line_that_does_not_fit_is_shown(bench):
    bench.answer = lambda request: b"T=5\r\n"
    with pytest.raises(BadReply, match=r"'T=5' does not fit '\{\}'"):
        Driver(Settings(("a",), "R\r")).read(bench.port())


def test_a_talker_is_read_from_a_line_that_was_seen_to_begin(bench):
    bench.arrive(-60, b"1\r\n2\r\n")
    bench.arrive(0.016, b"3\r\n4\r\n5\r\n-11")  # held back in the adapter
    bench.arrive(0.3, b"6\r\n")
    bench.arrive(0.9, b"7\r\n")
    assert Driver(Settings(("a",))).read(bench.port()) == (7,)
    assert not bench.sent


def test_a_talker_that_has_died_is_not_read_from_the_buffer(bench):
    bench.arrive(-60, b"1\r\n2\r\n3\r\n")
    with pytest.raises(NoReply, match="further apart"):
        Driver(Settings(("a",))).read(bench.port())


def test_a_talker_that_never_pauses_is_read_despite_a_garbled_line(bench):
    for n in range(100):
        bench.arrive(0.007 * n, b"\xff\r\n" if n < 15 else b"8\r\n")
    assert Driver(Settings(("a",))).read(bench.port()) == (8,)
