"""The Modbus driver against a pymodbus server on loopback, also through a relay that misbehaves."""

import asyncio
import math
import socket
import struct
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from random import Random

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.bus import sweep
from drivers.device import DeviceError, PortDown
from drivers.modbus.driver import Driver, Settings
from drivers.modbus.register_map import Register, Trigger, Write
from drivers.port import Port, PortSettings

BITS = [n % 3 == 0 for n in range(16)]
SPREAD = {f"r{n}": Register(0x200 + 2 * n) for n in range(4)}  # a read each, all of one size


@contextmanager
def pymodbus(framer=FramerType.SOCKET, number=0):
    """Gives its port number."""
    coils = [SimData(0, values=BITS, datatype=DataType.BITS)]
    discrete = [SimData(0, values=[not bit for bit in BITS], datatype=DataType.BITS)]
    holding = [
        SimData(0, values=-1234, datatype=DataType.INT16),
        SimData(1, values=4_000_000_000, datatype=DataType.UINT32),
        SimData(3, values=-70_000, datatype=DataType.INT32),
        SimData(5, values=math.pi, datatype=DataType.FLOAT64),
        SimData(0x100, values=[0xC87C, 0x4628, 0x7CC8, 0x2846], datatype=DataType.REGISTERS),
        SimData(0x118, values=[0, 0, 0], datatype=DataType.REGISTERS),
        SimData(0x200, values=list(range(8)), datatype=DataType.REGISTERS),
    ]
    inputs = [SimData(0, values=2.5, datatype=DataType.FLOAT32)]

    async def start():
        device = SimDevice(255, (coils, discrete, holding, inputs))
        server = ModbusTcpServer(device, framer=framer, address=("127.0.0.1", number))
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(start())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield server.transport.sockets[0].getsockname()[1]
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(10)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def connect(number, timeout=10.0, scheme="modbus-tcp"):
    return closing(Port(PortSettings(f"{scheme}://127.0.0.1:{number}", timeout=timeout)))


@pytest.mark.parametrize(
    ("scheme", "framer"), [("socket", FramerType.RTU), ("modbus-tcp", FramerType.SOCKET)]
)
def test_every_type_table_and_write(scheme, framer):
    registers = {
        "a": Register(0, "int16", scale=0.1),
        "b": Register(1, "uint32"),
        "c": Register(3, "int32"),
        "d": Register(5, "float64"),
        "e": Register(0x100, "float32", word_order="low-first"),
        "f": Register(0x102, "float32", word_order="low-first", byte_order="low-first"),
        "g": Register(0, "float32", "input"),
        "triggered": Register(0x118),
        "written": Register(0x119, "float32"),
    }
    bits = {f"{t}{n}": Register(n, table=t) for t in ("coil", "discrete") for n in range(1, 12)}
    setup = (Write(0x119, (-1.5,), "float32"),)
    drivers = {
        "words": Driver(Settings(255, None, registers, Trigger(0x118, 42), 0, setup)),
        "bits": Driver(Settings(255, registers=bits)),
        "some": Driver(Settings(255, registers={"x": Register(0x207), "y": Register(0x208)})),
        "none": Driver(Settings(255, registers={"x": Register(0x500)})),
    }
    with pymodbus(framer) as number, connect(number, scheme=scheme) as port:
        results = sweep(port, drivers)
    wanted = -123.4, 4e9, -70_000, math.pi, 10802.12, 10802.12, 2.5, 42, -1.5
    assert results["words"] == pytest.approx(wanted)
    assert results["bits"] == (*BITS[1:12], *(not bit for bit in BITS[1:12]))
    assert results["some"][0] == 7 and "register 520 with" in results["some"].missing["y"]
    assert "no such register" in str(results["none"])


def test_a_server_that_restarts_is_read_and_set_up_again():
    driver = Driver(Settings(255, registers={"x": Register(0x118)}, setup=(Write(0x118, (5,)),)))
    with ExitStack() as stack:
        with pymodbus() as number:
            port = stack.enter_context(connect(number))
            assert sweep(port, {"d": driver})["d"] == (5,)
        result = sweep(port, {"d": driver})["d"]
        assert isinstance(result, PortDown) and "refuses the connection" in str(result)
        port._reopen_at = 0.0  # the back-off is not waited out
        with pymodbus(number=number):
            assert sweep(port, {"d": driver})["d"] == (5,)


class Relay:
    """Passes each request to the server, and does to the reply what `fault()` says.

    What it holds back goes out just before the next reply, even on a new connection.
    """

    def __init__(self, number, fault):
        self._server = socket.create_connection(("127.0.0.1", number), 10)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.number, self._fault, self._held = self._listener.getsockname()[1], fault, b""
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()
        self._server.close()

    def _run(self):
        with suppress(OSError):
            while True:
                with self._listener.accept()[0] as client, suppress(ConnectionError):
                    while (request := client.recv(300)) and self._pass(client, request):
                        pass

    def _pass(self, client, request):
        self._server.sendall(request)
        reply, fault = self._server.recv(300), self._fault()
        held, self._held = self._held, reply if fault in ("late", "twice") else b""
        sent = {"late": b"", "drop": b"", "reset": b"", "cut": reply[:8], "stall": reply[:8]}
        if fault == "reset":
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        client.sendall(held + sent.get(fault, reply))
        return fault not in ("drop", "reset", "cut", "close")


FAULTS = ["late", "twice", "stall", "drop", "reset", "cut", "close"]


@pytest.mark.parametrize("fault", FAULTS)
def test_one_late_reply_or_dropped_connection_costs_no_value(fault):
    script = iter(["", fault])
    with (
        pymodbus() as number,
        closing(Relay(number, lambda: next(script, ""))) as relay,
        connect(relay.number, 0.2 if fault in ("late", "stall") else 10) as port,
    ):
        assert Driver(Settings(255, registers=SPREAD)).read(port) == (0, 2, 4, 6)


def test_no_run_of_faults_gives_a_wrong_value():
    random, driver, right = Random(1), Driver(Settings(255, registers=SPREAD)), 0
    with (
        pymodbus() as number,
        closing(Relay(number, lambda: random.choice(FAULTS + [""] * 10))) as relay,
        connect(relay.number, 0.01) as port,
    ):
        for _ in range(25):
            port._reopen_at = 0.0
            with suppress(DeviceError):
                for value, wanted in zip(driver.read(port), (0, 2, 4, 6), strict=True):
                    assert value == wanted or math.isnan(value)
                    right += value == wanted
    assert right
