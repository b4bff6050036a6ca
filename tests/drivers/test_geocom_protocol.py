"""GeoCOM frames, transaction ids and return codes, on a scripted line."""

import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.device import BadReply, Busy, NoReply, Refused
from drivers.survey.geocom_codes import Unseen
from drivers.survey.geocom_frames import parse_reply, request
from drivers.survey.geometry import Polar
from drivers.survey.telescope import Telescope

AIM, WINDOW = Polar(1.0, 1.5, 100.0), (0.01, 0.01)
GOOD = "0,1.0,1.5,100.0"


@pytest.fixture
def scope(bench, monkeypatch):
    """Makes a telescope whose calls get these answers in turn, and then good ones."""
    monkeypatch.setattr("drivers.survey.telescope.time", bench)

    def make(answers):
        def answer(sent):
            if sent == b"c\r\n":
                return b"?\r\n"
            call, number = map(int, re.match(rb"\n%R1Q,(\d+),([1-7]):", sent).groups())
            usual = {2108: GOOD, 2029: "0,6.58e-07,950,25,18"}.get(call, "0")
            body = answers[call].pop(0) if answers.get(call) else usual
            delay_s, body = body if isinstance(body, tuple) else (0.01, body)
            return [(delay_s, f"%R1P,0,{number}:{body}\r\n".encode())]

        bench.answer = answer
        return Telescope(bench.port())

    return make


def calls(bench):
    return [int(sent.split(b",")[1]) for sent in bench.sent if b"," in sent]


def test_frames():
    assert request(9027, 3, 1e-7, 1) == b"\n%R1Q,9027,3:0.0000001000,1\r\n"
    assert parse_reply(b"%R1P,0,4:0,1.5,-2e-3").numbers(2) == [1.5, -0.002]
    assert parse_reply(b"%R1P,3081,4:0").code == 3081
    assert parse_reply(b"%N1,0,255,,0%T0,0,0,:%R1P,0,0:0").code == 0
    for values in (b"1", b"1,nan", b"1,1e999", b"1,2,3", b"1,", b"1,1_0"):
        with pytest.raises(BadReply):
            parse_reply(b"%R1P,0,1:0," + values).numbers(2)
    with pytest.raises(BadReply, match="set its interface to GeoCOM"):
        parse_reply(b"@W127")


@given(st.sampled_from([b"", b"%R1P,", b"%R1P,0,1:0,"]), st.binary(max_size=30))
def test_any_line_gives_finite_numbers_or_a_bad_reply(start, rest):
    try:
        reply = parse_reply(start + rest)
        assert reply is None or math.isfinite(reply.numbers(1)[0])
    except BadReply:
        pass


def test_a_late_reply_is_not_taken_for_the_next(scope, bench):
    assert scope({2108: [(20.5, "0,2.0,1.0,55.0"), (1.0, GOOD)]}).sight(AIM, WINDOW) == AIM
    assert calls(bench).count(2108) == 2


@pytest.mark.parametrize(
    "bad",
    [
        "0",
        "0,1,1.5,0",
        "1283,1,1.5,99",
        "1284,1,1.5,99",
        "1285,1,1.5,0",
        "1292",
        "772",
        "774",
        "775",
        "776",
        "823",
    ],
)
def test_a_doubtful_reading_is_measured_again_and_then_given_up(scope, bench, bad):
    assert scope({2108: [bad]}).sight(AIM, WINDOW) == AIM
    assert calls(bench) == [9027, 2008, 2008, 2108] * 2
    with pytest.raises(Unseen):
        scope({2108: [bad, bad]}).sight(AIM, WINDOW)


@pytest.mark.parametrize("code", ["8710", "8711", "8712"])
def test_a_missing_prism_is_searched_for_once(scope, bench, code):
    assert scope({9027: [code]}).sight(AIM, WINDOW) == AIM
    assert calls(bench)[:3] == [9027, 9029, 9037]
    with pytest.raises(Unseen, match=code):
        scope({9027: [code], 9029: [code]}).sight(AIM, WINDOW)


@pytest.mark.parametrize(
    ("code", "words"),
    [(27, "licence"), (1290, "level"), (8707, "motor"), (18, "battery"), (21, "hot"), (77, "77")],
)
def test_a_fault_is_reported_without_a_retry(scope, bench, code, words):
    with pytest.raises(Refused, match=words):
        scope({9027: [str(code)]}).sight(AIM, WINDOW)
    assert calls(bench) == [9027]


def test_busy_and_damaged_requests_are_tried_again(scope):
    assert scope({2008: ["1293", "3101"]}).sight(AIM, WINDOW) == AIM
    with pytest.raises(Busy):
        scope({2008: ["13"] * 3}).sight(AIM, WINDOW)


def test_a_sleeping_instrument_is_woken_and_an_old_one_is_tolerated(scope, bench):
    scope({0: ["3108"], 2024: ["5"]}).prepare()
    assert calls(bench)[:3] == [0, 111, 18005]
    assert b"1013.25" in bench.sent[-1]


@pytest.mark.parametrize("code", ["519", "522", "8713"])
def test_a_failed_aim_is_tried_again_and_then_costs_that_target(scope, code):
    assert scope({9027: [code]}).sight(AIM, WINDOW) == AIM
    with pytest.raises(Unseen, match=code):
        scope({9027: [code, code]}).sight(AIM, WINDOW)


@pytest.mark.parametrize("boot_s", [15, 95, math.inf])
def test_an_instrument_that_was_off_gets_time_to_start(scope, bench, boot_s):
    telescope, awake, start = scope({}), bench.answer, bench.now
    bench.answer = lambda sent: awake(sent) if bench.now > start + boot_s else []
    bench.arrive(12, b"\xfe\x00\r\n")
    if boot_s < math.inf:
        telescope.prepare()
        assert b"1013.25" in bench.sent[-1]
    else:
        with pytest.raises(NoReply, match=r"within 100s.*19200"):
            telescope.prepare()
    assert bench.now - start < 125


def test_a_move_that_never_ends_is_aborted(scope, bench):
    with pytest.raises(NoReply, match="interface is set to GeoCOM"):
        scope({9027: [(1e6, "0")] * 2}).sight(AIM, WINDOW)
    assert bench.sent.count(b"c\r\n") == 2
