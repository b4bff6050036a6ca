"""A Modbus register map: which reads fetch it, and what the words mean. No I/O."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Literal, NamedTuple

from drivers.fields import valid_or_nan
from drivers.settings import Between, SettingError

MAX_WORDS_A_READ = 125
Word = Annotated[int, Between(0, 0xFFFF)]
_LAYOUTS = {
    "uint16": ">H",
    "int16": ">h",
    "uint32": ">I",
    "int32": ">i",
    "float32": ">f",
    "float64": ">d",
}


class Register(NamedTuple):
    address: Word  # as on the wire, from 0
    type: Literal["uint16", "int16", "uint32", "int32", "float32", "float64"] = "uint16"
    table: Literal["holding", "input"] = "holding"
    word_order: Literal["high-first", "low-first"] = "high-first"
    scale: float = 1.0
    invalid: tuple[float, ...] = ()  # before scaling
    health: Word | None = None  # a register of the same table that is 0 while this one is wrong

    def check(self) -> None:
        if self.address + self.words > 0x10000:
            raise SettingError(f"a {self.type} here would end past register 65535", "address")
        if self.scale == 0:
            raise SettingError("must not be 0", "scale")
        for marker in self.invalid:
            try:
                self._as_stored(marker)
            except (struct.error, OverflowError):
                raise SettingError(f"a {self.type} cannot hold {marker:g}", "invalid") from None

    @property
    def words(self) -> int:
        return struct.calcsize(_LAYOUTS[self.type]) // 2

    def parts(self) -> tuple["Register", ...]:
        """All that must be read to know the value."""
        return (self,) if self.health is None else (self, Register(self.health, table=self.table))

    def decode(self, words: Sequence[int]) -> float:
        ordered = words if self.word_order == "high-first" else words[::-1]
        (raw,) = struct.unpack(_LAYOUTS[self.type], struct.pack(f">{len(words)}H", *ordered))
        return valid_or_nan(raw, [self._as_stored(marker) for marker in self.invalid]) * self.scale

    def _as_stored(self, value: float) -> float:
        """A marker such as -999.9 has no exact float32, and must be compared as one."""
        layout = _LAYOUTS[self.type]
        packed = struct.pack(layout, int(value) if value == int(value) else value)
        return float(struct.unpack(layout, packed)[0])


class Trigger(NamedTuple):
    address: Word
    value: Word = 1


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


class Block(NamedTuple):
    table: str
    address: int
    words: int


def plan_reads(registers: Iterable[Register]) -> list[Block]:
    """Joins neighbours only: instruments refuse a read that spans an unused register."""
    blocks: list[Block] = []
    for new in sorted(
        Block(r.table, r.address, r.words) for each in registers for r in each.parts()
    ):
        if blocks:
            last = blocks[-1]
            words = max(last.words, new.address + new.words - last.address)
            touches = new.table == last.table and new.address <= last.address + last.words
            if touches and words <= MAX_WORDS_A_READ:
                blocks[-1] = last._replace(words=words)
                continue
        blocks.append(new)
    return blocks
