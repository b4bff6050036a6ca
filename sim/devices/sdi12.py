"""An SDI-12 sensor as it looks through a USB adapter."""

import re
import time
from collections.abc import Sequence

from drivers.sdi12.driver import Settings
from sim.devices.device import Measure, Reply

_MEASURE = re.compile(r"([MC])(C?)([1-9]?)")
_TEXTS = {"": "", "I": "14GAUGEHSESIM001100", "X": "+1"}  # X stands for any maker's command


def with_crc(text: str) -> str:
    crc = 0
    for bit in (ord(character) >> n & 1 for character in text for n in range(8)):
        crc = crc >> 1 ^ (0xA001 if (crc ^ bit) & 1 else 0)
    return text + chr(64 + crc // 4096) + chr(64 + crc // 64 % 64) + chr(64 + crc % 64)


def spell(value: float) -> str:
    """A sign and at most seven digits."""
    value = min(max(value, -9_999_999), 9_999_999)
    return f"{value:+.{min(3, 7 - len(f'{abs(value):.0f}'))}f}"


class Sdi12Device:
    def __init__(
        self, settings: Settings, timeout_s: float, measure: Measure, commands: Sequence[str] = ()
    ) -> None:
        """`commands` are those of all devices at this address, which together are one sensor.

        Each answers its own command, and the first also all that is nobody's.
        """
        self._address, self._command = settings.address, settings.command
        self._commands = commands or [settings.command]
        self._holds_data = self._is_mine("")
        self._measure = measure
        self._preset = settings.preset
        # The protocol counts in whole seconds, and a site on a fast clock cannot spare one.
        self._promise_s = 1 if timeout_s >= 1 else 0
        self._heard = ""
        self._pages: list[str] = []
        self._crc = False
        self._ready_at = 0.0

    def hear(self, data: bytes) -> list[Reply]:
        *commands, rest = (self._heard + data.decode("latin-1")).split("!")
        self._heard = rest[-80:]
        replies = []
        for text in commands:
            # With no break to mark its start, a command is the printable end of what came.
            command = re.split(r"[^ -~]", text)[-1]
            if time.monotonic() < self._ready_at and command[:1] == self._address:
                self._pages = []  # disturbed while measuring
            if command == "?" or command[:1] == self._address:
                replies += self._answer(command[1:])
        return replies

    def _is_mine(self, command: str) -> bool:
        return self._command == (command if command in self._commands else self._commands[0])

    def _answer(self, command: str) -> list[Reply]:
        if match := _MEASURE.fullmatch(command):
            self._crc, self._holds_data = bool(match[2]), self._is_mine(match[1] + match[3])
            return self._begin(concurrent=match[1] == "C") if self._holds_data else []
        if re.fullmatch(r"D\d", command):
            page = int(command[1])
            values = "".join(self._pages[page : page + 1])
            return [self._line(values, self._crc)] if self._holds_data else []
        if match := re.fullmatch(r"R(C?)(\d)", command):
            wanted = f"R{match[2]}"
            values = "".join(map(spell, self._values())) if wanted == self._command else ""
            return [self._line(values, bool(match[1]))] if self._is_mine(wanted) else []
        if re.fullmatch(r"A[0-9A-Za-z]", command):
            self._address, command = command[1], ""
        text = _TEXTS.get("X" if command.startswith("X") else command)
        return [self._line(text)] if text is not None and self._is_mine("") else []

    def _values(self) -> list[float]:
        values = list(self._measure())
        if self._preset == "radar-level":
            return [*values, 0]  # no error
        if self._preset == "radar-velocity":
            return [*values, *values, 45, 1, 0, 0]  # tilt, direction, good signal, no vibration
        return values

    def _begin(self, concurrent: bool) -> list[Reply]:
        values = [spell(value) for value in self._values()][: 99 if concurrent else 9]
        self._pages = [""]
        for value in values:
            if len(self._pages[-1] + value) > (75 if concurrent else 35):
                self._pages.append("")
            self._pages[-1] += value
        measuring_s = 0.2 * self._promise_s
        self._ready_at = time.monotonic() + measuring_s
        replies = [self._line(f"{self._promise_s:03}{len(values):0{2 if concurrent else 1}}")]
        if self._promise_s and not concurrent:
            replies.append(self._line("")._replace(delay_s=measuring_s))
        return replies

    def _line(self, text: str, crc: bool = False) -> Reply:
        text = self._address + text
        return Reply(f"{with_crc(text) if crc else text}\r\n".encode())
