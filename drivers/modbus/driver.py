"""A Modbus RTU instrument, described by a register map or a preset."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Literal, NamedTuple

from drivers.fields import check_names
from drivers.modbus.register_map import PRESETS, Preset, Register, Trigger, plan_reads
from drivers.modbus.rtu import Client
from drivers.port import Port
from drivers.retry import Retry
from drivers.settings import Between, Seconds, SettingError

DEFAULT_WAIT_S = 1.0


class Settings(NamedTuple):
    address: Annotated[int, Between(1, 247)]
    preset: Literal["vibrating-wire", "radar-velocity", "radar-flow"] | None = None
    registers: Mapping[str, Register] = {}
    trigger: Trigger | None = None
    wait: Annotated[Seconds, Between(0, 600)] | None = None

    def check(self) -> None:
        registers, trigger = self.layout()
        if not registers:
            raise SettingError("give `registers` or a `preset`")
        check_names(list(registers), "registers")
        if self.wait and not trigger:
            raise SettingError("is the time from trigger to result; give `trigger` too", "wait")

    def layout(self) -> Preset:
        """The preset, with what the configuration adds or replaces."""
        base = PRESETS[self.preset] if self.preset else Preset({}, None)
        return Preset({**base.registers, **self.registers}, self.trigger or base.trigger)

    @property
    def wait_s(self) -> float:
        return DEFAULT_WAIT_S if self.wait is None else self.wait


class Driver:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._registers, self._trigger = settings.layout()
        self._blocks = plan_reads(self._registers.values())
        self._retry = Retry(f"its address (now {settings.address}), whether A and B are swapped")
        self.fields = tuple(self._registers)

    def start(self, port: Port) -> float:
        if self._trigger is None:
            return 0.0
        client = Client(port, self._settings.address)
        self._retry(port, partial(client.write_trigger, self._trigger))
        return self._settings.wait_s

    def read(self, port: Port) -> tuple[float, ...]:
        client = Client(port, self._settings.address)
        words: dict[tuple[str, int], int] = {}
        for block in self._blocks:
            reply = self._retry(port, partial(client.read_block, block))
            words.update(((block.table, at), word) for at, word in enumerate(reply, block.address))
        return tuple(_value(register, words) for register in self._registers.values())


def _value(register: Register, words: Mapping[tuple[str, int], int]) -> float:
    table = register.table
    if register.health is not None and not words[table, register.health]:
        return math.nan
    return register.decode([words[table, register.address + n] for n in range(register.words)])
