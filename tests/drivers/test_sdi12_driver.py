"""The SDI-12 driver against the standard's examples and scripted faults."""

import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.bus import sweep
from drivers.device import BadReply, Refused
from drivers.sdi12.driver import Driver, Settings
from drivers.sdi12.frames import crc, parse_promise, parse_values, reply_frame

THREE = b"0+3.14+2.718+1.414Ipz\r\n"
VALUES = (3.14, 2.718, 1.414)


def sensor(address="0", fields="abc", **more):
    return Driver(Settings(address, tuple(fields), **more))


def checked(text):
    return text + crc(text) + b"\r\n"


@pytest.mark.parametrize(
    ("line", "values"),
    [
        (b"0+3.14OqZ", [3.14]),
        (b"0+3.14+2.718+1.414Ipz", list(VALUES)),
        (b"0AP@", []),
        (b"0+40.41LD\x7f", [40.41]),
    ],
)
def test_published_replies(line, values):
    frame = line + b"\r\n"
    assert all(reply_frame(frame[:n]) is None for n in range(len(frame)))
    assert reply_frame(frame) == (line, b"")
    assert reply_frame(b"\0" + frame + b"0\r") == (line, b"0\r")
    assert parse_values(line, b"0", True) == values


@given(st.lists(st.decimals(-9999, 9999, places=3), max_size=9))
def test_any_values_are_read_back(numbers):
    text = ("b" + "".join(f"{number:+f}" for number in numbers)).encode()
    assert parse_values(text + crc(text), b"b", True) == [float(number) for number in numbers]


@given(st.binary(max_size=40) | st.text("0+-.19e ", max_size=12).map(str.encode), st.booleans())
def test_any_bytes_give_finite_values_or_a_bad_reply(data, flag):
    with suppress(BadReply):
        assert all(map(math.isfinite, parse_values(data, b"0", flag)))
    with suppress(BadReply):
        assert parse_promise(data, b"0", flag) <= (999, 99)


def test_a_radar_gauges_exchange_ends_its_wait_at_the_service_request(bench):
    bench.script([(0.01, b"00023\r\n"), (0.8, b"0\r\n")], b"0+100.050+25.000+0\r\n")
    start = bench.now
    assert sensor(crc=False).read(bench.port()) == (100.05, 25, 0)
    assert bench.sent == [b"0M!", b"0D0!"]
    assert 0.8 < bench.now - start < 1


@pytest.mark.parametrize("request_", [[], [(0.5, b"\x85\r\n")]])
def test_without_a_service_request_the_promised_time_is_waited_out(bench, request_):
    bench.script([(0.01, b"00053\r\n"), *request_], THREE)
    start = bench.now
    assert sensor().read(bench.port()) == VALUES
    assert 5 < bench.now - start < 6.1


def test_a_late_service_request_is_passed_over(bench):
    bench.script(b"0\r\n00003\r\n", b"0\r\n" + THREE)
    assert sensor().read(bench.port()) == VALUES
    assert bench.sent == [b"0MC!", b"0D0!"]


def test_any_lost_character_has_the_same_data_asked_for_again(bench):
    for lost in range(len(THREE)):
        bench.sent.clear()
        bench.script(b"00003\r\n", THREE[:lost] + THREE[lost + 1 :], THREE)
        assert sensor().read(bench.port()) == VALUES
        assert bench.sent.count(b"0MC!") == 1


@pytest.mark.parametrize("damaged", [b"0003\r\n", b"10003\r\n", b"000x3\r\n"])
def test_a_damaged_promise_is_asked_for_again(bench, damaged):
    bench.script(damaged, b"00003\r\n", THREE)
    assert sensor().read(bench.port()) == VALUES


def test_without_a_crc_a_lost_sign_shows_in_the_count(bench):
    bench.script(b"00003\r\n", b"0+12+3\r\n", b"0\r\n", b"00003\r\n", b"0+1+2+3\r\n")
    assert sensor(crc=False).read(bench.port()) == (1, 2, 3)


def test_an_aborted_measurement_is_tried_three_times(bench):
    bench.answer = lambda request: b"00003\r\n" if b"M" in request else b"0AP@\r\n"
    with pytest.raises(BadReply, match="promised 3 values and gave 0"):
        sensor().read(bench.port())
    assert bench.sent == [b"0MC!", b"0D0!"] * 3


def test_values_come_over_several_pages_and_unnamed_ones_are_dropped(bench):
    bench.echo = True
    bench.script(b"00004\r\n", checked(b"0+1-9999"), checked(b"0-.5+4."))
    driver = sensor(command="M2", invalid=(-9999,), terminator="\r")
    assert driver.read(bench.port(echo=True)) == pytest.approx((1, math.nan, -0.5), nan_ok=True)
    assert bench.sent == [b"0MC2!\r", b"0D0!\r", b"0D1!\r"]


def test_concurrent_sensors_measure_together(bench):
    bench.script(b"001003\r\n", b"101201\r\n", THREE, checked(b"1+7"))
    drivers = {"a": sensor(command="C"), "b": sensor("1", "x", command="C")}
    start = bench.now
    assert sweep(bench.port(), drivers) == {"a": VALUES, "b": (7,)}
    assert bench.sent == [b"0CC!", b"1CC!", b"0D0!", b"1D0!"]
    assert 12 < bench.now - start < 13


def test_more_fields_than_values_is_explained(bench):
    bench.script(b"00002\r\n")
    with pytest.raises(Refused, match="gives 2 values for M, but `fields` names 3"):
        sensor().read(bench.port())


def test_an_undeclared_echo_is_named(bench):
    bench.echo = True
    bench.script(b"00003\r\n")
    with pytest.raises(BadReply, match="set `echo = true`"):
        sensor().read(bench.port())
