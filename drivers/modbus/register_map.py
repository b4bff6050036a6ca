"""A Modbus register map: which reads fetch it, and what the words mean. No I/O."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Literal, NamedTuple

from drivers.fields import valid_or_nan
from drivers.settings import Between, SettingError

MAX_READ, _MAX_WRITE = 125, 123  # registers
Word = Annotated[int, Between(0, 0xFFFF)]
Type = Literal["uint16", "int16", "uint32", "int32", "float32", "float64"]
Order = Literal["high-first", "low-first"]
BIT_TABLES = ("coil", "discrete")
_ENTRIES = {
    "holding": "holding register",
    "input": "input register",
    "coil": "coil",
    "discrete": "discrete input",
}
_LAYOUTS = {
    "uint16": ">H",
    "int16": ">h",
    "uint32": ">I",
    "int32": ">i",
    "float32": ">f",
    "float64": ">d",
}


class Block(NamedTuple):
    table: str
    address: int
    words: int  # or bits

    @property
    def end(self) -> int:
        return self.address + self.words

    def __str__(self) -> str:
        where = f"s {self.address} to {self.end - 1}" if self.words > 1 else f" {self.address}"
        return _ENTRIES[self.table] + where


class Register(NamedTuple):
    address: Word  # as on the wire, from 0
    type: Type = "uint16"
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    word_order: Order = "high-first"
    scale: float = 1.0
    invalid: tuple[float, ...] = ()  # before scaling
    health: Word | None = None  # a register of the same table that is 0 while this one is wrong
    byte_order: Order = "high-first"  # within each word

    def check(self) -> None:
        for key in ("type", "word_order", "byte_order") if self.table in BIT_TABLES else ():
            if getattr(self, key) != self._field_defaults[key]:
                raise SettingError(f"a {_ENTRIES[self.table]} is one bit; remove the key", key)
        if self.address + self.words > 0x10000:
            raise SettingError(f"a {self.type} here would end past register 65535", "address")
        if self.scale == 0:
            raise SettingError("must not be 0", "scale")
        _check_values(self.type, self.invalid, "invalid")

    @property
    def words(self) -> int:
        return struct.calcsize(_LAYOUTS[self.type]) // 2

    def parts(self) -> tuple[Block, ...]:
        """All that must be read to know the value."""
        own = Block(self.table, self.address, self.words)
        return (own,) if self.health is None else (own, Block(self.table, self.health, 1))

    def value_of(self, words: Sequence[int], health: Sequence[int] = (1,)) -> float:
        """From the words of each of its parts."""
        return self.decode(words) if health[0] else math.nan

    def decode(self, words: Sequence[int]) -> float:
        layout = _LAYOUTS[self.type]
        ordered = _reorder(words, self.word_order, self.byte_order)
        (raw,) = struct.unpack(layout, struct.pack(f">{len(words)}H", *ordered))
        # A marker such as -999.9 has no exact float32, and must be compared as one.
        markers = [struct.unpack(layout, _pack(self.type, marker))[0] for marker in self.invalid]
        return valid_or_nan(raw, markers) * self.scale


class Write(NamedTuple):
    address: Word
    value: tuple[float, ...]  # several fill the registers that follow
    type: Type = "uint16"
    word_order: Order = "high-first"
    byte_order: Order = "high-first"
    function: Literal[6, 16] = 16

    def check(self) -> None:
        _check_values(self.type, self.value, "value")
        count = len(self.words())
        if not 1 <= count <= _MAX_WRITE:
            raise SettingError(f"must fill 1 to {_MAX_WRITE} registers, not {count}", "value")
        if self.function == 6 and count > 1:
            raise SettingError(f"function 6 writes one register, not {count}", "function")
        if self.address + count > 0x10000:
            raise SettingError("the write would end past register 65535", "address")

    def words(self) -> list[int]:
        words: list[int] = []
        for value in self.value:
            natural = [word for (word,) in struct.iter_unpack(">H", _pack(self.type, value))]
            words += _reorder(natural, self.word_order, self.byte_order)
        return words


def _pack(kind: Type, value: float) -> bytes:
    return struct.pack(_LAYOUTS[kind], int(value) if value == int(value) else value)


def _check_values(kind: Type, values: Iterable[float], key: str) -> None:
    for value in values:
        try:
            _pack(kind, value)
        except (struct.error, OverflowError):
            raise SettingError(f"a {kind} cannot hold {value:g}", key) from None


def _reorder(words: Sequence[int], word_order: Order, byte_order: Order) -> Sequence[int]:
    """From the instrument's order to highest byte first, or back."""
    if byte_order == "low-first":
        words = [word >> 8 | (word & 0xFF) << 8 for word in words]
    return words[::-1] if word_order == "low-first" else words


class Trigger(NamedTuple):
    address: Word
    value: Word = 1
    function: Literal[6, 16] = 6


class Preset(NamedTuple):
    registers: Mapping[str, Register]
    trigger: Trigger | None


_MEAN_VELOCITY = Register(0x0004, scale=0.001)
PRESETS = {
    "vibrating-wire": Preset(
        {
            "frequency": Register(0x0100, "float32", word_order="low-first", invalid=(0.0,)),
            "resistance": Register(0x0102, "float32", word_order="low-first", invalid=(0.0,)),
        },
        Trigger(0x0118),
    ),
    "radar-velocity": Preset({"velocity": _MEAN_VELOCITY}, None),
    "radar-flow": Preset(
        {
            "velocity": _MEAN_VELOCITY,
            "distance": Register(0x0015, scale=0.001, invalid=(0.0,), health=0x0014),
        },
        None,
    ),
}


def plan_reads(registers: Iterable[Register], max_read: int = MAX_READ) -> list[list[Block]]:
    """The parts that each read fetches. A value is never divided, however low `max_read` is.

    Joins neighbours only: instruments refuse a read that spans an unused register.
    """
    reads: list[list[Block]] = []
    for part in sorted({part for register in registers for part in register.parts()}):
        if reads and part.table == (last := span(reads[-1])).table:
            touches = part.address <= last.end
            if touches and max(last.end, part.end) - last.address <= max_read:
                reads[-1].append(part)
                continue
        reads.append([part])
    return reads


def span(parts: Sequence[Block]) -> Block:
    """The one read that covers these, which are in order."""
    return parts[0]._replace(words=max(part.end for part in parts) - parts[0].address)
