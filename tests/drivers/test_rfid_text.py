"""Low-frequency readers against published lines, real logs, scripted faults and the simulator."""

import csv
import math
from collections import Counter

import pytest

from drivers.device import BadReply, NoReply, Refused
from drivers.rfid.text import KEPT_POLLS, Driver, Settings
from drivers.rfid.text_lines import DECODERS, identify
from sim.devices.rfid_text import TextReader

TAGS = {"top": "900_226000123456", "mid": "900_226000123457", "low": "0000_0000000012345678"}
CHECK = "3E7.0000001D01"
PROMPT = b"\r\nHSG*> "
REPORT = b"INF: Start Of Full Status Report\r\nINF: End Of Full Status Report\r\n"


def decode(reader, data):
    """The events, which must not depend on how the bytes arrive."""
    whole, decoder = DECODERS[reader]().feed(data), DECODERS[reader]()
    assert [event for n in range(len(data)) for event in decoder.feed(data[n : n + 1])] == whole
    return whole


def oregon(tag, kind="A"):
    return f"I\t2024-03-01 10:00:00.100\tG\t00:00:00.000\t{kind}\t{tag}\tPR1\t1\t0.8\r\n".encode()


def biomark(kind, body, node=""):
    return f"{kind}: 01 {node}06/05/2019 11:06:35.750 {body}\r\n".encode()


def driver(reader, check_tag=None):
    return Driver(Settings(reader, TAGS, check_tag))


def unknown(values):
    return [name for name, value in zip(TAGS, values) if math.isnan(value)]


@pytest.mark.parametrize(
    ("reader", "line", "events"),
    [
        ("ti", b"LR 4095 4503599627370495", ["F" * 16, "answer"]),
        ("ti", b"LW 2095 3453577809046784", [f"82F{3453577809046784:013X}", "answer"]),
        ("ti", b"L10M 01 4095 4503599627370495", ["F" * 16, "answer"]),
        ("ti", b"L10M 05 ABCFED672889AD38", ["ABCFED672889AD38", "answer"]),
        ("ti", b"XR FFFFFFFFFFFFFFFF", ["F" * 16, "answer"]),
        ("ti", b"R 0123456789ABCDEF", ["0123456789ABCDEF"]),
        ("ti", b"L1", ["answer"]),
        ("ti", b"LI", ["invalid", "answer"]),
        ("ti", b"L1I", ["invalid", "answer"]),
        ("ti", b"S2500 - REV 1.1x", []),
        ("ti", b"\xfe\x00\x02", ["reset"]),
        ("ti", b"LR 4096 4503599627370495", ["garbled", "answer"]),
        ("ti", b"095 4503599627370495", []),
        ("ti", b"L\r\n095 4503599627370495", ["answer", "garbled"]),
        ("ti", b"LQ 982 000001088420", ["garbled"]),
        ("ti", b"LA 982 00000108842", ["garbled", "answer"]),
        ("ti", b"LA 00000 0 982 000001088420", [identify("982_000001088420"), "answer"]),
        ("ti", b"LA 982 000001088420", [identify("982_000001088420"), "answer"]),
        ("ti", b"LA 0000 0 3D6 0000109BA4", [identify("982_000001088420"), "answer"]),
        ("biomark", biomark("TAG", "3D9.2098AB0380"), [identify("985.140000297856")]),
        ("biomark", biomark("TAG", "3D9.2098AB0380 30.0 C 202 mV"), ["8000F66098AB0380"]),
        ("biomark", biomark("ALM", "Noise High"), ["fault"]),
        ("biomark", biomark("MSG", "Noise High Threshold Set To 50 %"), ["note"]),
        ("biomark", biomark("TAG", "3D9.2098AB038"), ["garbled"]),
        ("oregon", b"D,2021-01-19,08:10:17.77,00:00:00.20,HA,900_000000000001,3,2", [1]),
        ("oregon", b"S  2019-05-17 04:57:00.500  G  A  900_000000000002  PR1  12", [2]),
        ("oregon", b"HSG*> S;900_000000000003;A", ["answer", 3]),
        ("oregon", oregon("900_000000000001", "P"), ["phantom"]),
        ("oregon", b"x" * 5000, ["garbled"]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_lines(reader, line, events):
    wanted = [identify(f"900_{each:012}") if isinstance(each, int) else each for each in events]
    found = decode(reader, line + b"\r\n")
    assert [identify(e.text) if e.kind == "tag" else e.kind for e in found] == wanted


def test_a_real_oregon_upload(shared):
    data = (shared / "formats/orfid_data_file.txt").read_bytes()
    table = csv.DictReader(data.decode().splitlines()[3:], delimiter="\t")
    wanted = [row["TAG"] for row in table if row["DTY"] == "S"]
    events = decode("oregon", data)
    assert [event.text for event in events if event.kind == "stored"] == wanted
    assert len(wanted) == 238
    assert {event.kind for event in events} == {"answer", "note", "stored"}
    live = b"".join(line for line in data.splitlines(True) if line.startswith(b"S\t"))
    assert [event[:2] for event in decode("oregon", live)] == [("tag", tag) for tag in wanted]


def test_a_real_biomark_log(shared):
    data = (shared / "formats/biomark_first5000.log").read_bytes()
    rows = [line.split() for line in data.decode().splitlines()]
    events = decode("biomark", data)
    assert [event.antenna for event in events] == [row[2] for row in rows]
    assert [e.text for e in events if e.kind == "tag"] == [r[5] for r in rows if r[0] == "TAG:"]
    kinds = Counter(event.kind for event in events)
    assert (len(events), kinds["tag"], kinds["fault"], kinds["garbled"]) == (5000, 11, 78 + 2343, 0)


@pytest.mark.parametrize("reader", DECODERS)
def test_the_simulated_reader_is_followed_without_waiting_once_the_port_is_open(bench, reader):
    answering = {}
    settings = Settings(reader, TAGS, CHECK)
    device, reading = TextReader(settings, 0.1, lambda: answering), Driver(settings)
    bench.answer = lambda request: [(0, reply.data) for reply in device.hear(request)]
    port = bench.port()
    for names in (["top", "low"], ["mid"], [], list(TAGS)):
        answering = dict.fromkeys([CHECK, *(TAGS[name] for name in names)], -60.0)
        assert reading.read(port) == tuple(float(name in names) for name in TAGS)
    assert bench.now == pytest.approx(1000 if reader == "ti" else 1001, abs=1e-6)
    answering = {}
    with pytest.raises(Refused, match=f"check tag {CHECK} is not heard"):
        reading.read(port)


def test_a_tag_that_passes_between_polls_counts_once(bench):
    bench.answer = lambda request: PROMPT
    reading, port = driver("oregon"), bench.port()
    line = oregon(TAGS["low"], "R")
    reading.hear(line[:30])
    bench.arrive(0, line[30:])
    assert reading.read(port) == (0, 0, 1)
    assert reading.read(port) == (0, 0, 0)


def test_a_line_that_arrives_just_before_the_request_is_heard(bench):
    bench.answer, bench.character_s = lambda request: PROMPT, 0.001
    reading, port = driver("oregon"), bench.port()
    reading.read(port)
    reading.read(port)
    bench.arrive(0.001, oregon(TAGS["top"]))  # in the pause that `send` keeps after a reply
    assert reading.read(port) == (1, 0, 0)


@pytest.mark.parametrize(
    ("reader", "answer", "lines"),
    [
        ("oregon", PROMPT, oregon("999_000000007425") + oregon(TAGS["top"])),
        ("biomark", REPORT, biomark("TAG", CHECK) + biomark("TAG", "900.226000123456")),
    ],
    ids=["oregon", "biomark"],
)
def test_tags_get_time_to_answer_on_a_port_that_has_just_opened(bench, reader, answer, lines):
    bench.answer = lambda request: [(0.01, answer), (0.5, lines)]
    reading, port = driver(reader, CHECK), bench.port()
    for _ in range(2):
        assert reading.read(port) == (1, 0, 0)
        port.close()


@pytest.mark.parametrize("reader", DECODERS)
def test_a_dead_or_garbled_reader_gives_no_values(bench, reader):
    reading, port = driver(reader), bench.port()
    reading.hear(b"L\r\n" * 50 + PROMPT + REPORT)  # it was alive a while ago
    with pytest.raises(NoReply, match="power"):
        reading.read(port)
    bench.answer = lambda request: b"\xe3\x91\xfc\r\n"
    with pytest.raises(BadReply, match="baud"):
        reading.read(port)


def test_endless_noise_does_not_hold_the_poll(bench):
    for n in range(200):
        bench.arrive(n / 2, b"\xaa")
    with pytest.raises(BadReply):
        driver("ti").read(bench.port())
    assert bench.now < 1030


@pytest.mark.parametrize(("failures", "value"), [(KEPT_POLLS, 1), (KEPT_POLLS + 1, 0)])
def test_a_sighting_outlasts_a_few_failed_polls(bench, failures, value):
    bench.answer = lambda request: PROMPT
    reading, port = driver("oregon", "900_000000000001"), bench.port()
    reading.hear(oregon("900_000000000001"))
    reading.read(port)
    reading.hear(oregon(TAGS["top"]))
    for _ in range(failures):
        with pytest.raises(Refused):
            reading.read(port)
    reading.hear(oregon("900_000000000001"))
    assert reading.read(port) == (value, 0, 0)


def test_phantoms_strangers_and_damaged_ids_are_not_our_tags(bench):
    bench.answer = lambda request: PROMPT
    reading, port = driver("oregon"), bench.port()
    reading.hear(oregon(TAGS["top"], "P") * 3)
    reading.hear(b"".join(oregon(f"985_{n:012}") for n in range(600)) + oregon(TAGS["low"]))
    assert reading.read(port) == (0, 0, 1)
    reading.hear(oregon(TAGS["top"]) * 5 + oregon(TAGS["mid"]))
    values = reading.read(port)
    assert (values[0], values[2], unknown(values)) == (1, 0, ["mid"])


@pytest.mark.parametrize(
    ("reader", "heard", "answer", "why"),
    [
        ("oregon", b"I\t2024\xb0\r\n", PROMPT, "garbled"),
        ("oregon", b"--- Upload #1 ---\r\n" + oregon(TAGS["top"]), PROMPT, "memory"),
        ("oregon", b"E\t2024-03-01 10:00:00.100\tG\tReader stopped\r\n", PROMPT, "stopped"),
        ("biomark", b"INF: Start\r\n" + biomark("TAG", "384.349EA7F640"), REPORT, "memory"),
        ("ti", b"LI\r\n" * 30, b"LI\r\n", "invalid"),
        ("ti", b"L\r\n" * 30 + b"L? 900 226000123456\r\n", b"L\r\n", "garbled"),
    ],
)
def test_silence_proves_nothing_while_the_reader_cannot_hear(bench, reader, heard, answer, why):
    bench.answer = lambda request: answer
    reading = driver(reader)
    reading.hear(heard)
    values = reading.read(bench.port())
    assert unknown(values) == list(TAGS) and why in values.missing["top"]
    assert why in values.warning


def test_an_antenna_alarm_stands_until_it_is_mended(bench):
    bench.answer = lambda request: REPORT
    reading, port = driver("biomark"), bench.port()
    alarm = biomark("ALM", "Node Antenna Current Low", "06 ")
    reading.hear(alarm + biomark("TAG", "900.226000123456", "03 "))
    values = reading.read(port)
    assert values[0] == 1 and unknown(values) == ["mid", "low"] and "antenna 06" in values.warning
    assert unknown(reading.read(port)) == list(TAGS)
    for cure in (("MSG", "Node Antenna Current In Spec."), ("TAG", CHECK)):
        reading.hear(alarm + biomark(*cure, "06 "))
        values = reading.read(port)
        assert values == (0, 0, 0) and not values.warning


NOISY, QUIET = (
    biomark("ALM", "Node Noise High", "03 "),
    biomark("MSG", "Node Noise In Spec.", "03 "),
)


def test_noise_outlasts_a_strong_tag_and_tags_get_time_to_answer_after_it(bench):
    bench.answer = lambda request: REPORT
    reading, port = driver("biomark", CHECK), bench.port()
    check = biomark("TAG", CHECK, "03 ")
    reading.hear(NOISY + check)
    values = reading.read(port)
    assert unknown(values) == list(TAGS) and "Noise High" in values.warning
    reading.hear(check + QUIET)
    bench.arrive(0.8, biomark("TAG", "900.226000123456", "03 "))
    values = reading.read(port)
    assert values == (1, 0, 0) and not values.warning


def test_noise_that_flaps_proves_no_absence_and_holds_no_poll(bench):
    bench.answer = lambda request: REPORT
    for n in range(200):
        bench.arrive(n / 2, NOISY + QUIET)
    assert unknown(driver("biomark").read(bench.port())) == list(TAGS) and bench.now < 1005


@pytest.mark.parametrize("reader", ["ti", "biomark"])
def test_the_simulated_reader_tells_of_a_jam(bench, reader):
    jammed, reading, port = True, driver(reader), bench.port()
    device = TextReader(Settings(reader, TAGS), 0.1, dict, lambda: jammed)
    bench.answer = lambda request: [(0, reply.data) for reply in device.hear(request)]
    assert unknown(reading.read(port)) == list(TAGS)
    jammed = False
    assert reading.read(port) == (0, 0, 0)


def test_a_reader_that_does_not_know_the_request_is_alive_all_the_same(bench):
    bench.script(biomark("MSG", "Invalid Command"))
    assert driver("biomark").read(bench.port()) == (0, 0, 0)


def test_ti_is_put_back_into_line_mode_and_heard_out_after_a_reset(bench):
    line = b"LR 0000 0000000012345678\r\n"
    bench.script([(0.1 * n, b"L\r\n" if n < 12 else line) for n in range(1, 40)])
    reading = driver("ti")
    reading.hear(b"L\r\n" * 100 + b"\xff\x02\r\n")
    assert reading.read(bench.port()) == (0, 0, 1)
    assert bench.sent == [b"L"]
