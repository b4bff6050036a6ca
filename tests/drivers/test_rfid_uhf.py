"""The UHF driver against published frames, scripted faults and the simulator."""

import math

import pytest

from agent.base.errors import UserError
from agent.config.site import bind_site
from agent.config.source import parse
from drivers.device import BadReply, Busy, DeviceError, NoReply, Refused
from drivers.rfid.uhf import Driver, Settings
from drivers.rfid.uhf_frames import frame
from sim.devices.rfid_uhf import UhfReader

# Published for the IND903 reader, but for CLOSING, which is from a firmware's comment.
SELECT = bytes.fromhex("A0 04 01 74 00 E7")
SELECTED = bytes.fromhex("A0 04 01 74 10 D7")
ASK = bytes.fromhex("A0 04 01 89 01 D1")
TAG = bytes.fromhex("A0 13 01 89 04 30 00 E2 00 30 16 66 13 01 21 15 50 74 EF 45 BF")
CLOSING = bytes.fromhex("A0 0A 01 89 00 00 1B 00 00 00 01 B0")
TAGS = {"a": "E200301666130121155074EF", "b": "e200 0001"}


def error(code):
    body = bytes((0xA0, 4, 1, 0x89, code))
    return body + bytes((-sum(body) & 255,))


def answering(bench, rounds):
    bench.answer = lambda request: SELECTED if request[3] == 0x74 else rounds


@pytest.mark.parametrize("step", [1, 100])
def test_the_published_exchange(bench, step):
    data = TAG + CLOSING
    answering(bench, [(0.001 * n, data[n : n + step]) for n in range(0, len(data), step)])
    values = Driver(Settings(TAGS)).read(bench.port())
    assert values == pytest.approx((1, 0, -60, math.nan), nan_ok=True) and not values.missing
    assert bench.sent == [SELECT, ASK, ASK, ASK]


@pytest.mark.parametrize("message", [SELECTED, TAG, CLOSING])
def test_a_frame_ends_by_its_length(message):
    assert all(frame(message[:n]) is None for n in range(len(message)))
    assert frame(message + b"\xa0") == (message, b"\xa0")


def test_no_flipped_bit_makes_a_tag_vanish_or_appear(bench):
    for bit in range(8 * len(TAG)):
        answering(bench, (int.from_bytes(TAG) ^ 1 << bit).to_bytes(len(TAG)) + CLOSING)
        with pytest.raises(DeviceError):
            Driver(Settings(TAGS)).read(bench.port())


@pytest.mark.parametrize(
    ("rounds", "kind", "words"),
    [
        (error(0x22), Refused, "antenna 1 is missing"),
        (error(0x31), Busy, "inventory"),
        (error(0x52), Refused, "radio"),
        (TAG, BadReply, "mid-round"),
        ([], NoReply, "power"),
    ],
)
def test_faults(bench, rounds, kind, words):
    answering(bench, rounds)
    with pytest.raises(kind, match=words):
        Driver(Settings(TAGS)).read(bench.port())


def test_no_tags_is_a_reading_unless_the_check_tag_is_among_them(bench):
    answering(bench, error(0x36))
    assert Driver(Settings(TAGS)).read(bench.port())[:2] == (0, 0)
    with pytest.raises(Refused, match="check tag 0001"):
        Driver(Settings(TAGS, "0001")).read(bench.port())


def test_with_one_antenna_gone_unheard_tags_are_unknown(bench):
    bench.script(SELECTED, error(0x22), SELECTED, *[TAG + CLOSING] * 3)
    values = Driver(Settings(TAGS, antennas=(1, 3))).read(bench.port())
    assert values == pytest.approx((1, math.nan, -60, math.nan), nan_ok=True)
    assert set(values.missing) == {"b", "b_rssi"} and "antenna 1" in values.warning


def test_the_simulated_reader(bench):
    heard = {TAGS["a"]: -60.2}
    settings = Settings(TAGS, antennas=(1, 2))
    device = UhfReader(settings, 1.0, lambda: heard)
    replies = [
        reply.data for byte in b"\xa0\xff" + SELECT + ASK for reply in device.hear(bytes([byte]))
    ]
    assert replies == [SELECTED, TAG + CLOSING]
    heard[TAGS["b"]] = -75.0
    bench.answer = lambda request: [(0, reply.data) for reply in device.hear(request)]
    assert Driver(settings).read(bench.port()) == (1, 1, -60, -75)
    assert bench.now == pytest.approx(1000, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('"rfid-uhf"\ntags = {}', "at least one"),
        ('"rfid-uhf"\ntags.a = "E20"', r"tags\.a: 'E20' is not an EPC"),
        ('"rfid-uhf"\ntags = {a = "0001", a_rssi = "0002"}', "'a_rssi' is named twice"),
        ('"rfid-uhf"\ntags.a = "0001"\nantennas = [1, 1]', "each once"),
        ('"rfid-text"\nreader = "ti"\ntags.a = "900_999999999999"', "not a tag id"),
        (
            '"rfid-text"\nreader = "ti"\ntags.a = "3D9.2098AB0380"\ncheck_tag = "985_140000297856"',
            "check_tag: is the same tag as 'a'",
        ),
    ],
)
def test_mistakes_in_the_keys(keys, words):
    text = f'[ports.p]\nurl = "p"\n[devices.d]\nport = "p"\ndriver = {keys}\n'
    with pytest.raises(UserError, match=rf"site\.toml:\d+: devices.*{words}"):
        bind_site(parse("site.toml", text))
