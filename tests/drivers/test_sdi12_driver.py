"""The SDI-12 driver against the standard's examples and scripted faults."""

import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.bus import sweep
from drivers.device import BadReply, DeviceError, Refused
from drivers.sdi12.commissioning import Bus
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


def test_continuous_values_come_at_once(bench):
    published = b"0+26.52+67.73+100280+35JKy\r\n"  # the manual of a Seeed weather sensor
    bench.script(b"0+3.14\r\n", published)
    assert sensor(fields="a", command="R0", crc=False).read(bench.port()) == (3.14,)
    assert sensor(command="R0").read(bench.port()) == (26.52, 67.73, 100280)
    assert bench.sent == [b"0R0!", b"0RC0!"]


@pytest.mark.parametrize(
    ("reply", "words"),
    [(b"0", "no values for R1"), (b"0AP@", "no values"), (b"0+3.14OqZ", "gives 1 values for R1")],
)
def test_too_few_continuous_values_are_explained(bench, reply, words):
    bench.script(reply + b"\r\n")
    with pytest.raises(Refused, match=words):
        sensor(command="R1").read(bench.port())


def test_each_measurement_of_a_sensor_is_fetched_before_its_next(bench):
    promises = [b"000501\r\n", b"100501\r\n"]
    bench.script(*promises, *map(checked, (b"0+1", b"1+3")), promises[0], checked(b"0+2"))
    drivers = {
        "a": sensor("0", "x", command="C"),
        "b": sensor("0", "x", command="C1"),
        "c": sensor("1", "x", command="C"),
    }
    assert list(sweep(bench.port(), drivers).items()) == [("a", (1,)), ("b", (2,)), ("c", (3,))]
    assert bench.sent == [b"0CC!", b"1CC!", b"0D0!", b"1D0!", b"0CC1!", b"0D0!"]


def test_a_late_reply_to_one_command_never_passes_for_anothers(bench):
    for tenths in range(1, 50, 3):
        bench.answer = lambda sent, s=tenths / 10: [(s, checked(b"0+" + sent[-2:-1]))]
        port, drivers = bench.port(), {n: sensor("0", "x", command=f"R{n}") for n in "12"}
        for _ in range(3):
            for name, result in sweep(port, drivers).items():
                assert isinstance(result, DeviceError) or result == (int(name),), tenths
        bench.sleep(60)


IDENTITY = b"013NRSYSINC1000001.2101\r\n"  # the manual of the Campbell CR1000


def test_the_published_identification(bench):
    bench.script(IDENTITY)
    found = Bus(bench.port(), "\r").identify("0")
    assert found == ("0", "1.3", "NRSYSINC", "100000", "1.2", "101") and bench.sent == [b"0I!\r"]


def test_a_scan_finds_slow_and_sleeping_sensors_and_tells_of_a_collision(bench):
    answers = {b"3!": [[(0.6, b"3\r\n")]] * 2, b"z!": [[], b"\0z\r\n"], b"0!": [b"\xb0\r"]}
    bench.answer = lambda sent: answers[sent].pop(0) if answers.get(sent) else []
    assert Bus(bench.port(), "").scan() == (["3", "z"], b"\xb0")


def test_a_scan_names_an_echo(bench):
    bench.echo = True
    with pytest.raises(BadReply, match="set `echo = true`"):
        Bus(bench.port(), "").scan()


@pytest.mark.parametrize("obeys", [True, False])
def test_a_change_of_address_is_judged_by_its_outcome(bench, obeys):
    address = b"0"

    def answer(sent):
        nonlocal address
        if sent == b"0A1!" and obeys:
            address = b"1"  # and its reply is lost
        return {address + b"!": address + b"\r\n", address + b"I!": address + IDENTITY[1:]}.get(
            sent, []
        )

    bench.answer = answer
    if obeys:
        assert Bus(bench.port(), "").change_address("0", "1").address == "1"
    else:
        with pytest.raises(Refused, match="keeps address 0"):
            Bus(bench.port(), "").change_address("0", "1")
    assert bench.sent.count(b"0A1!") == 1
