"""The Modbus driver against published frames, scripted faults and a pymodbus server."""

import asyncio
import math
import struct
import threading
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus import FramerType
from pymodbus.framer import FramerRTU
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.bus import sweep
from drivers.device import BadReply, Busy, DeviceError, NoReply, Refused
from drivers.modbus.driver import Driver, Settings
from drivers.modbus.register_map import Block, Register, Trigger, plan_reads
from drivers.modbus.rtu import reply_frame
from drivers.port import Port, PortSettings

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
            assert all(isinstance(r, DeviceError) or r == (10, 20, 30) for r in results), tenths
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
    assert plan_reads([Register(141), Register(142, table="input"), Register(0), *floats]) == [
        Block("holding", 0, 124),
        Block("holding", 124, 16),
        Block("holding", 141, 1),
        Block("input", 142, 1),
    ]


@pytest.fixture
def pymodbus_url():
    bits = [SimData(0, values=False, datatype=DataType.BITS)]
    holding = [
        SimData(0, values=-1234, datatype=DataType.INT16),
        SimData(1, values=4_000_000_000, datatype=DataType.UINT32),
        SimData(3, values=-70_000, datatype=DataType.INT32),
        SimData(5, values=math.pi, datatype=DataType.FLOAT64),
        SimData(0x100, values=[0xC87C, 0x4628], datatype=DataType.REGISTERS),
        SimData(0x118, values=0, datatype=DataType.UINT16),
    ]
    inputs = [SimData(0, values=2.5, datatype=DataType.FLOAT32)]

    async def start():
        device = SimDevice(7, (bits, list(bits), holding, inputs))
        server = ModbusTcpServer(device, framer=FramerType.RTU, address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(start())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    yield f"socket://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
    asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(10)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def test_the_driver_reads_a_pymodbus_server(pymodbus_url):
    registers = {
        "a": Register(0, "int16", scale=0.1),
        "b": Register(1, "uint32"),
        "c": Register(3, "int32"),
        "d": Register(5, "float64"),
        "e": Register(0x100, "float32", word_order="low-first"),
        "f": Register(0, "float32", "input"),
        "triggered": Register(0x118),
    }
    drivers = {
        "good": Driver(Settings(7, None, registers, Trigger(0x118, 42), 0)),
        "wrong": Driver(Settings(7, registers={"x": Register(0x500)})),
    }
    with closing(Port(PortSettings(pymodbus_url, timeout=10))) as port:
        results = sweep(port, drivers)
    assert results["good"] == pytest.approx((-123.4, 4e9, -70_000, math.pi, 10802.12, 2.5, 42))
    assert "no such register" in str(results["wrong"])
