"""A Modbus server that holds the configured register map."""

import struct
import time

from drivers.modbus.driver import Settings
from drivers.modbus.register_map import BIT_TABLES, Register
from sim.devices.device import Measure, Reply

_LONGEST_FRAME = 256
_TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_NO_FUNCTION, _NO_REGISTER, _BAD_VALUE = 1, 2, 3


def with_crc(body: bytes) -> bytes:
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return body + crc.to_bytes(2, "little")


def encode(register: Register, value: float) -> list[bytes]:
    """The register's words, lowest address first. Values beyond its range saturate."""
    raw = value / register.scale
    if register.table in BIT_TABLES:
        return [bytes((0, raw > 0))]
    bits = int(register.type[-2:])
    if register.type.startswith("float"):
        data = (
            struct.pack(">f", min(max(raw, -3e38), 3e38)) if bits == 32 else struct.pack(">d", raw)
        )
    else:
        signed = register.type.startswith("int")
        low = -(1 << bits - 1) if signed else 0
        data = round(min(max(raw, low), low + (1 << bits) - 1)).to_bytes(bits // 8, signed=signed)
    step = -1 if register.byte_order == "low-first" else 1
    words = [data[at : at + 2][::step] for at in range(0, len(data), 2)]
    return words[::-1] if register.word_order == "low-first" else words


class ModbusDevice:
    def __init__(self, settings: Settings, timeout_s: float, measure: Measure) -> None:
        self._address = settings.address
        self._longest_read = max(
            settings.max_read, *(register.words for register in settings.layout()[0].values())
        )
        self._writable = {w.address + n for w in settings.setup for n in range(len(w.words()))}
        self._registers, self._trigger = settings.layout()
        self._measuring_s = 0.4 * settings.wait_s
        self._measure = measure
        self._heard = b""
        self._result = self._previous = self._sample()
        self._ready_at = 0.0

    def hear(self, data: bytes) -> list[Reply]:
        self._heard += data
        replies = []
        while request := self._next_request():
            replies.append(Reply(with_crc(self.answer(request[:-2]))))
        self._heard = self._heard[-_LONGEST_FRAME:]
        return replies

    def answer(self, request: bytes) -> bytes:
        """Both are an address, a function code and data. Another's request gets nothing."""
        if request[0] != self._address:
            return b""
        function, body = request[1], request[2:]
        result: bytes | int
        if function not in (*_TABLES, 6, 16):
            result = _NO_FUNCTION
        elif len(body) < 4:
            result = _BAD_VALUE
        elif function in _TABLES:
            result = self._read(_TABLES[function], *struct.unpack_from(">HH", body))
        else:
            data = body[2:] if function == 6 else body[5:]
            result = self._write(int.from_bytes(body[:2]), data) or body[:4]
        if isinstance(result, int):
            return bytes((self._address, function | 0x80, result))
        return request[:2] + result

    def _next_request(self) -> bytes | None:
        """A pseudo-terminal keeps no gaps, so a frame is found by its address and CRC."""
        start = -1
        while (start := self._heard.find(self._address, start + 1)) >= 0:
            rest = self._heard[start : start + _LONGEST_FRAME]
            if len(rest) < 4:
                break
            if rest[1] in (15, 16):
                length = 9 + rest[6] if len(rest) > 6 else 9
            else:
                length = 4 if rest[1] in (7, 11, 12, 17) else 8
            frame = rest[:length]
            if len(frame) == length and with_crc(frame[:-2]) == frame:
                self._heard = self._heard[start + length :]
                return frame
        return None

    def _write(self, first: int, data: bytes) -> int:
        """The exception code, or 0. What `setup` writes changes no measurement."""
        if self._trigger and first == self._trigger.address:
            if data == self._trigger.value.to_bytes(2):
                self._previous, self._result = self._words(), self._sample()
                self._ready_at = time.monotonic() + self._measuring_s
                return 0
            if first not in self._writable:
                return _BAD_VALUE
        if not data or len(data) % 2:
            return _BAD_VALUE
        return 0 if self._writable >= {*range(first, first + len(data) // 2)} else _NO_REGISTER

    def _read(self, table: str, first: int, number: int) -> bytes | int:
        if not 1 <= number <= self._longest_read:
            return _BAD_VALUE
        held = self._words()
        try:
            words = [held[table, first + n] for n in range(number)]
        except KeyError:
            return _NO_REGISTER
        data = b"".join(words)
        if table in BIT_TABLES:
            bits = sum(word[1] << n for n, word in enumerate(words))
            data = bits.to_bytes((number + 7) // 8, "little")
        return bytes((len(data),)) + data

    def _words(self) -> dict[tuple[str, int], bytes]:
        if self._trigger is None:
            return self._sample()
        # Like the real thing, it serves the old measurement until a new one is done.
        return self._result if time.monotonic() >= self._ready_at else self._previous

    def _sample(self) -> dict[tuple[str, int], bytes]:
        healthy = {(r.table, r.health) for r in self._registers.values()}
        return {(table, at): b"\0\1" for table, at in healthy if at is not None} | {
            (register.table, address): word
            for register, value in zip(self._registers.values(), self._measure(), strict=True)
            for address, word in enumerate(encode(register, value), register.address)
        }
