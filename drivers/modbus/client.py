"""Modbus requests: minimalmodbus builds and checks the frames, `rtu` or `tcp` carries them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import minimalmodbus  # type: ignore[import-untyped]

from drivers.device import BadReply, Busy, Refused
from drivers.framing import show
from drivers.modbus import rtu, tcp
from drivers.modbus.register_map import BIT_TABLES, Block
from drivers.port import Port

_READ = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_ACKNOWLEDGED, _BUSY = 5, 6
_GATEWAY_REFUSALS = {10: "the gateway has no path to it", 11: "it does not answer the gateway"}
_REFUSALS = {
    1: "it lacks this function; check `table`, or a write's `function`",
    2: "it has no such register; check `table`, and whether the manual counts from 1",
    3: "it does not accept this value or length",
    4: "it reports a failure of its own",
    **_GATEWAY_REFUSALS,
}
# minimalmodbus insists on something that looks like an open port, though it never gets to use it.
_NO_SERIAL: Any = SimpleNamespace(open=None, close=None, read=None, write=None, is_open=True)


class RequestRefused(Refused):
    """The instrument itself refused this request, and may accept others."""


class GatewayRefused(Refused):
    """A gateway cannot reach the instrument."""


class Client(minimalmodbus.Instrument):  # type: ignore[misc]
    def __init__(self, port: Port, address: int) -> None:
        super().__init__(_NO_SERIAL, address)
        self._port = port
        self._reply = b""

    def read_block(self, block: Block) -> list[int]:
        read = self.read_bits if block.table in BIT_TABLES else self.read_registers
        with self._explaining(f"reading {block}"):
            return list(read(block.address, block.words, _READ[block.table]))

    def write_words(self, address: int, words: Sequence[int], function: int) -> None:
        with self._explaining(f"writing {Block('holding', address, len(words))}"):
            if function == 16:
                self.write_registers(address, list(words))
            else:
                self.write_register(address, words[0], functioncode=function)

    def _communicate(self, request: bytes, number_of_bytes_to_read: int) -> bytes:
        # The library's own I/O sits out the timeout on every exception reply, and knows
        # nothing of late replies, vanished ports or TCP.
        if not self._port.settings.is_modbus_tcp:
            self._reply = rtu.exchange(self._port, request)
            return self._reply
        self._reply = tcp.exchange(self._port, request[:-2])
        return self._reply + bytes(minimalmodbus._calculate_crc(self._reply))

    @contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        try:
            yield
        except minimalmodbus.ModbusException as error:
            _, function, code = self._reply[:3]
            refused = isinstance(error, minimalmodbus.SlaveReportedException)
            # The library passes over exception 5, then finds the reply malformed.
            if (function & rtu.EXCEPTION and code == _ACKNOWLEDGED) or (refused and code == _BUSY):
                raise Busy(f"the instrument stays busy when {action}") from None
            if refused:
                kind = GatewayRefused if code in _GATEWAY_REFUSALS else RequestRefused
                reason = _REFUSALS.get(code, "see its manual")
                raise kind(
                    f"the instrument refused {action} with exception {code}: {reason}"
                ) from None
            raise BadReply(
                f"a damaged or foreign reply, {show(self._reply)}; two instruments may have "
                f"address {self.address}, or else {self._port.garbling_advice()}"
            ) from None
