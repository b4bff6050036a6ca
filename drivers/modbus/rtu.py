"""Modbus RTU exchanges: minimalmodbus builds and checks the frames, a Port carries them."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import minimalmodbus  # type: ignore[import-untyped]

from drivers.device import BadReply, Busy, Refused
from drivers.framing import Cut, exactly, show
from drivers.modbus.register_map import Block, Trigger
from drivers.port import Port

_READ = {"holding": 3, "input": 4}
_WRITE = 6
_EXCEPTION = 0x80
_ACKNOWLEDGED, _BUSY = 5, 6
_REFUSALS = {
    1: "it lacks this function; check `table` and `trigger`",
    2: "it has no such register; check `table`, and whether the manual counts from 1",
    3: "it does not accept this value or length",
    4: "it reports a failure of its own",
    10: "the gateway has no path to it",
    11: "it does not answer the gateway",
}
# minimalmodbus insists on something that looks like an open port, though it never gets to use it.
_NO_SERIAL: Any = SimpleNamespace(open=None, close=None, read=None, write=None, is_open=True)


def reply_frame(data: bytes) -> Cut:
    """A reply's length follows from its first three bytes."""
    # An RS-485 driver that switches on can make a stray 00 or FF. Neither is an address.
    data = data.lstrip(b"\x00\xff")
    if len(data) < 3:
        return None
    if data[1] & _EXCEPTION:
        return exactly(5)(data)
    return exactly(5 + data[2] if data[1] in _READ.values() else 8)(data)


class Client(minimalmodbus.Instrument):  # type: ignore[misc]
    def __init__(self, port: Port, address: int) -> None:
        super().__init__(_NO_SERIAL, address)
        self._port = port
        self._reply = b""

    def read_block(self, block: Block) -> list[int]:
        with self._explaining(f"reading {block.table} register {block.address}"):
            return list(self.read_registers(block.address, block.words, _READ[block.table]))

    def write_trigger(self, trigger: Trigger) -> None:
        with self._explaining(f"writing register {trigger.address}"):
            self.write_register(trigger.address, trigger.value, functioncode=_WRITE)

    def _communicate(self, request: bytes, number_of_bytes_to_read: int) -> bytes:
        # The library's own I/O sits out the timeout on every exception reply, and knows
        # nothing of late replies or vanished ports.
        port = self._port
        port.send(request)
        self._reply = port.receive(reply_frame)
        if request[1] != _WRITE and request.startswith(self._reply):
            # For a few addresses, the start of an echoed read is a reply with a valid CRC.
            port.settle(port.settings.timeout)
            if port.heard_own_request():
                raise BadReply("echo")
        return self._reply

    @contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        try:
            yield
        except minimalmodbus.ModbusException as error:
            reply = self._reply
            refused = isinstance(error, minimalmodbus.SlaveReportedException)
            # The library passes over exception 5, then finds the reply malformed.
            acknowledged = reply[1] & _EXCEPTION and reply[2] == _ACKNOWLEDGED
            if acknowledged or (refused and reply[2] == _BUSY):
                raise Busy(f"the instrument stays busy when {action}") from None
            if refused:
                reason = _REFUSALS.get(reply[2], "see its manual")
                raise Refused(
                    f"the instrument refused {action} with exception {reply[2]}: {reason}"
                ) from None
            raise BadReply(
                f"a damaged or foreign reply, {show(reply)}; two instruments may have address "
                f"{self.address}, or else {self._port.garbling_advice()}"
            ) from None
