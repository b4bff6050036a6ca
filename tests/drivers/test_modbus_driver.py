"""The Modbus driver against published frames and scripted faults."""

import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.framer import FramerRTU

from drivers.bus import sweep
from drivers.device import BadReply, Busy, DeviceError, NoReply, Refused
from drivers.modbus.driver import Driver, Settings
from drivers.modbus.register_map import Block, Register, Trigger, Write, plan_reads, span
from drivers.modbus.rtu import reply_frame

# From the manual of the Geokon 3810A.
ASK_OHMS = bytes.fromhex("02 03 01 02 00 02 64 04")
OHMS = bytes.fromhex("02 03 04 C8 7C 46 28 04 F5")
TRIGGER = bytes.fromhex("02 06 01 18 00 01 C9 C2")
EXPECTED = pytest.approx((10802.12,), abs=0.005)


def framed(*body):
    return bytes(body) + FramerRTU.compute_CRC(bytes(body)).to_bytes(2)


def thermistor(**more):
    ohms = Register(0x0102, "float32", word_order="low-first")
    return Driver(Settings(2, registers={"ohms": ohms}, **more))


def mirror(request):
    """A device whose every register holds its own address."""
    return request if request[1] == 6 else framed(*request[:2], 2, *request[2:4])


def test_the_published_exchange(bench):
    bench.script(TRIGGER, OHMS)
    assert sweep(bench.port(), {"t": thermistor(trigger=Trigger(0x0118))}) == {"t": EXPECTED}
    assert bench.sent == [TRIGGER, ASK_OHMS]


@pytest.mark.parametrize("frame", [OHMS, TRIGGER, bytes.fromhex("02 83 02 30 F1")])
def test_a_frame_ends_by_its_length(frame):
    assert all(reply_frame(frame[:n]) is None for n in range(len(frame)))
    assert reply_frame(frame) == (frame, b"")
    assert reply_frame(b"\x00\xff" + frame + b"\x02\x03") == (frame, b"\x02\x03")


@given(st.binary(max_size=300))
def test_framing_any_bytes_loses_none_but_leading_glitches(data):
    if cut := reply_frame(data):
        assert b"".join(cut) == data.lstrip(b"\x00\xff") and len(cut[0]) >= 5


def test_a_slow_reply_in_pieces_is_read_with_the_default_timeout(bench):
    bench.script([(0.7 + 0.016 * n, OHMS[n : n + 1]) for n in range(len(OHMS))])
    assert thermistor().read(bench.port()) == EXPECTED


def test_no_flipped_bit_gives_a_value(bench):
    for bit in range(8 * len(OHMS)):
        damaged = (int.from_bytes(OHMS) ^ 1 << bit).to_bytes(len(OHMS))
        bench.script(damaged, OHMS)
        assert thermistor().read(bench.port()) == EXPECTED
    assert len(bench.sent) == 2 * 8 * len(OHMS)


@pytest.mark.parametrize(
    ("answer", "kind", "tries", "words"),
    [
        ([], NoReply, 2, "9600 8N1.*address.*A and B"),
        (OHMS[:-1] + b"\0", BadReply, 3, "baud and parity"),
        (OHMS[:4], BadReply, 3, "unfinished"),
        (framed(3, *OHMS[1:-2]), BadReply, 3, "foreign"),
        (framed(2, 3, 2, 0, 1), BadReply, 3, "foreign"),
        (framed(2, 0x83, 2), Refused, 1, "no such register"),
        (framed(2, 0x83, 4), Refused, 1, "failure"),
        (framed(2, 0x83, 99), Refused, 1, "exception 99"),
        (framed(2, 0x83, 5), Busy, 3, "busy"),
        (framed(2, 0x83, 6), Busy, 3, "busy"),
        ([(1.5, OHMS)], NoReply, 2, "too late; raise"),
    ],
)
def test_each_class_of_failure_has_its_tries_and_its_cause(bench, answer, kind, tries, words):
    bench.answer = lambda request: answer
    with pytest.raises(kind, match=words):
        thermistor().read(bench.port())
    assert len(bench.sent) == tries


@pytest.mark.parametrize("first", [[], framed(2, 0x83, 6)])
def test_a_sleeping_instrument_is_read_every_time(bench, first):
    port, driver = bench.port(), thermistor()
    for _ in range(3):
        bench.script(first, OHMS, OHMS)
        assert driver.read(port) == EXPECTED


def test_a_late_acknowledgement_is_not_called_an_echo(bench):
    bench.answer = lambda request: [(1.5, request)]
    with pytest.raises(NoReply, match="too late"):
        thermistor(trigger=Trigger(0x0118)).start(bench.port())


def slow_at_first(bench, delay_s, requests, in_order):
    delays, free_at = [0.01] + [delay_s] * requests, {}

    def answer(request):
        due = bench.now + (delays.pop(0) if delays else 0.01)
        if in_order:
            due = free_at[request[0]] = max(due, free_at.get(request[0], 0) + 0.01)
        return [(due - bench.now, mirror(request))]

    return answer


# Without request ids, no reader can place a very late reply that newer ones have overtaken.
@pytest.mark.parametrize(("in_order", "most_timeouts"), [(True, 12), (False, 5)])
@pytest.mark.parametrize("addresses", [[1], [1, 2]])
@pytest.mark.parametrize("slow_requests", [1, 2, 3, 5, 1000])
def test_a_late_reply_never_passes_for_another_register(
    bench, addresses, slow_requests, in_order, most_timeouts
):
    registers = {"a": Register(10), "b": Register(20), "c": Register(30)}
    for tenths in range(1, 10 * most_timeouts, 4):
        bench.answer = slow_at_first(bench, tenths / 10, slow_requests, in_order)
        port = bench.port()
        drivers = {str(a): Driver(Settings(a, registers=registers)) for a in addresses}
        for _ in range(8):
            results = sweep(port, drivers).values()
            for result in (r for r in results if not isinstance(r, DeviceError)):
                for (name, register), value in zip(registers.items(), result, strict=True):
                    assert value == register.address or (
                        math.isnan(value) and "no reply in time" in result.missing[name]
                    ), tenths
        if slow_requests < 10:
            assert set(results) == {(10, 20, 30)}
        bench.sleep(60)


def test_a_declared_echo_is_passed_over(bench):
    bench.echo = True
    bench.script(TRIGGER, OHMS)
    driver = thermistor(trigger=Trigger(0x0118))
    assert sweep(bench.port(echo=True), {"t": driver}) == {"t": EXPECTED}


@pytest.mark.parametrize(("declared", "words"), [(True, "no reply"), (False, "set `echo = true`")])
def test_an_echoed_trigger_does_not_let_an_old_measurement_pass(bench, declared, words):
    bench.echo = True
    bench.answer = lambda request: [] if request == TRIGGER else OHMS
    result = sweep(bench.port(echo=declared), {"t": thermistor(trigger=Trigger(0x0118))})["t"]
    assert words in str(result)


def test_an_echo_that_has_a_valid_crc_is_no_value(bench):
    unit, at = next(
        (unit, 0x200 + low)
        for unit in range(1, 248)
        for low in range(256)
        if framed(unit, 3, 2, low, 0, 1)[7] == 0
    )
    bench.echo = True
    with pytest.raises(BadReply, match="echoes"):
        Driver(Settings(unit, registers={"x": Register(at)})).read(bench.port())
    assert framed(*bench.sent[0][:5]) == bench.sent[0][:7]


def test_an_echo_that_is_declared_but_absent_is_named(bench):
    bench.answer = lambda request: OHMS
    with pytest.raises(BadReply, match="remove `echo = true`"):
        thermistor().read(bench.port(echo=True))


def test_a_sweep_waits_once_and_a_dead_device_harms_no_other(bench):
    bench.answer = lambda request: [] if request[0] == 2 else mirror(request)
    drivers = {
        name: Driver(Settings(n, registers={"x": Register(n)}, trigger=Trigger(9), wait=wait))
        for name, n, wait in [("a", 1, 20), ("dead", 2, 90), ("c", 3, 30)]
    }
    start = bench.now
    results = sweep(bench.port(timeout=0.1), drivers)
    assert list(results) == ["a", "dead", "c"]
    assert (results["a"], type(results["dead"]), results["c"]) == ((1,), NoReply, (3,))
    assert [tuple(request[:2]) for request in bench.sent[-3:]] == [(3, 6), (1, 3), (3, 3)]
    assert 30 < bench.now - start < 31


def test_the_preset_can_be_added_to_and_overridden():
    more = {"resistance": Register(7), "volts": Register(8)}
    settings = Settings(1, "vibrating-wire", more)
    assert Driver(settings).fields == ("frequency", "resistance", "volts")
    assert settings.layout().registers["resistance"].address == 7
    assert settings.layout().trigger == Trigger(0x0118, 1)


def test_markers_and_non_numbers_become_nan():
    marked = Register(0, "float32", scale=10, invalid=(-999.9,))
    for value in (-999.9, math.inf, math.nan):
        assert math.isnan(marked.decode(struct.unpack(">2H", struct.pack(">f", value))))
    assert math.isnan(Register(0, "int16", scale=0.1, invalid=(-32768.0,)).decode([0x8000]))


def test_reads_join_neighbours_up_to_the_protocols_limit():
    floats = [Register(2 * n, "float32") for n in range(70)]
    reads = plan_reads([Register(141), Register(142, table="input"), Register(0), *floats])
    assert list(map(span, reads)) == [
        Block("holding", 0, 124),
        Block("holding", 124, 16),
        Block("holding", 141, 1),
        Block("input", 142, 1),
    ]


def test_max_read_limits_a_read_and_never_divides_a_value():
    registers = [Register(0), Register(1), Register(2), Register(3, "float64"), Register(7)]
    blocks = [span(read)[1:] for read in plan_reads(registers, 2)]
    assert blocks == [(0, 2), (2, 1), (3, 4), (7, 1)]


@pytest.mark.parametrize(
    ("data", "word_order", "byte_order"),
    [
        ("46 28 C8 7C", "high-first", "high-first"),
        ("C8 7C 46 28", "low-first", "high-first"),
        ("28 46 7C C8", "high-first", "low-first"),
        ("7C C8 28 46", "low-first", "low-first"),
    ],
)
def test_the_four_byte_orders(data, word_order, byte_order):
    words = list(struct.unpack(">2H", bytes.fromhex(data)))
    orders = {"word_order": word_order, "byte_order": byte_order}
    assert (Register(0, "float32", **orders).decode(words),) == EXPECTED
    assert Write(0, (10802.121,), "float32", **orders).words() == words


SETUP = bytes.fromhex("01 10 00 10 00 02 04 00 01 00 02 22 A2")
SETUP_DONE = bytes.fromhex("01 10 00 10 00 02 40 0D")
ASK_COILS, COILS = bytes.fromhex("01 01 00 00 00 02 BD CB"), bytes.fromhex("01 01 01 02 D0 49")


def switches():
    coils = {"a": Register(0, table="coil"), "b": Register(1, table="coil")}
    return {"d": Driver(Settings(1, registers=coils, setup=(Write(0x10, (1, 2)),)))}


@pytest.mark.parametrize("outage", [[], framed(1, 0x81, 11)])
def test_setup_is_written_first_and_again_after_an_outage(bench, outage):
    port, drivers, powered = bench.port(), switches(), True
    bench.answer = lambda request: {SETUP: SETUP_DONE}.get(request, COILS) if powered else outage
    assert [sweep(port, drivers)["d"] for _ in range(2)] == [(0, 1)] * 2
    assert bench.sent == [SETUP, ASK_COILS, ASK_COILS]
    powered = False
    assert isinstance(sweep(port, drivers)["d"], DeviceError)
    powered, bench.sent = True, []
    assert sweep(port, drivers)["d"] == (0, 1) and bench.sent[0] == SETUP


def test_nothing_is_read_while_the_setup_is_refused(bench):
    bench.answer = lambda request: framed(1, 0x90, 2) if request == SETUP else COILS
    port, drivers = bench.port(), switches()
    for _ in range(2):
        assert "writing holding registers 16 to 17" in str(sweep(port, drivers)["d"])
    assert bench.sent == [SETUP] * 2


@pytest.mark.parametrize("glitch", [b"", b"\xff", b"\x00\xff", b"\xff\x00"])
@pytest.mark.parametrize("address", [248, 255])
def test_high_addresses(bench, address, glitch):
    reply = glitch + framed(address, 3, 2, 0xFF, 0xFF)
    bench.script([(0.001 * n, reply[n : n + 1]) for n in range(len(reply))])
    assert Driver(Settings(address, registers={"x": Register(0)})).read(bench.port()) == (65535,)


def with_holes(holes, failure):
    """Every register holds its own address, and a read that touches a hole fails."""

    def answer(request):
        first, count = struct.unpack(">HH", request[2:6])
        if holes & {*range(first, first + count)}:
            return failure
        return framed(1, 3, 2 * count, *struct.pack(f">{count}H", *range(first, first + count)))

    return answer


def row(count):
    return Driver(Settings(1, registers={f"r{n}": Register(n) for n in range(count)}))


@pytest.mark.parametrize("failure", [framed(1, 0x83, 2), framed(1, 0x83, 4), []])
@pytest.mark.parametrize("holes", [{0}, {3}, {6}, {1, 2, 5}])
def test_an_unreadable_register_costs_only_its_own_value(bench, holes, failure):
    port, driver, holes = bench.port(), row(7), set(holes)
    bench.answer, requests = with_holes(holes, failure), []
    for _ in range(2):
        bench.sent.clear()
        values = driver.read(port)
        requests.append(len(bench.sent))
        assert values == pytest.approx(
            [math.nan if n in holes else n for n in range(7)], nan_ok=True
        )
        assert list(values.missing) == [f"r{n}" for n in sorted(holes)] and not values.warning
        assert all(f"holding register {n}" in values.missing[f"r{n}"] for n in holes)
    assert requests[1] < requests[0]
    holes.clear()
    driver.read(port)
    bench.sent.clear()
    assert driver.read(port) == tuple(range(7)) and len(bench.sent) == 1


def test_an_unreadable_health_register_is_named(bench):
    bench.answer = with_holes({0x14}, framed(1, 0x83, 2))
    values = Driver(Settings(1, "radar-flow")).read(bench.port())
    assert values[0] == 0.004 and "holding register 20 " in values.missing["distance"]


def test_a_dead_instrument_is_not_searched_register_by_register(bench):
    port, driver = bench.port(), row(100)
    for timeouts in (12, 4, 4):
        start = bench.now
        with pytest.raises(NoReply, match="power"):
            driver.read(port)
        assert bench.now - start == pytest.approx(timeouts, abs=0.1)


def test_a_gateways_refusal_is_the_whole_instruments(bench):
    bench.answer = lambda request: framed(1, 0x83, 11)
    with pytest.raises(Refused, match="does not answer the gateway"):
        row(7).read(bench.port())
    assert len(bench.sent) == 1


TCP = "modbus-tcp://127.0.0.1"
ASK_TCP = bytes.fromhex("00 01 00 00 00 06 01 03 00 04 00 01")
TEN = bytes.fromhex("00 01 00 00 00 05 01 03 02 00 0A")


def fourth():
    return Driver(Settings(1, registers={"x": Register(4)}))


def test_a_tcp_exchange_in_pieces(bench):
    bench.script([(0.01 * n, TEN[n : n + 1]) for n in range(len(TEN))])
    assert fourth().read(bench.port(TCP)) == (10,) and bench.sent == [ASK_TCP]


def test_transaction_ids_are_the_ports_and_wrap(bench):
    bench.answer = lambda request: request[:2] + TEN[2:]
    port = bench.port(TCP)
    port.requests = 0xFFFE
    assert [fourth().read(port) for _ in range(3)] == [(10,)] * 3
    assert [request[:2].hex() for request in bench.sent] == ["ffff", "0000", "0001"]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda request: [], "connection is accepted; check `address`"),
        (lambda request: [(1.5, request[:2] + TEN[2:])], "too late"),
        (lambda request: b"\0\0" + TEN[2:], "replies to other requests"),
        (lambda request: [(n / 3, b"\0\0" + TEN[2:]) for n in range(99)], "other requests"),
        (lambda request: b"HTTP/1.1 400 Bad Request\r\n", "not a Modbus TCP reply"),
        (lambda request: request[:2] + TEN[2:6] + b"\2" + TEN[7:], "foreign"),
    ],
)
def test_each_failure_over_tcp_has_its_cause(bench, answer, words):
    bench.answer = answer
    with pytest.raises(DeviceError, match=words):
        fourth().read(bench.port(TCP))
    assert bench.now < 1020
