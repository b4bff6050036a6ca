"""A TI Series 2000, Oregon RFID or Biomark reader. Tags never collide, as real ones can."""

import re
import time
from collections.abc import Callable, Mapping
from itertools import cycle, islice

from drivers.rfid.text import Settings
from sim.devices.device import Reply

_ANIMAL = 2**63


def code_of(tag: str) -> int:
    """The 64 bits that the tag sends."""
    *first, last = re.split("[_. ]", tag)
    if not first:
        return int(last, 16)
    if len(last) == 16:
        return int(first[0]) * 2**52 + int(last)
    base = 16 if len(last) == 10 else 10
    return _ANIMAL + int(first[0], base) * 2**38 + int(last, base)


def _as_animal(code: int) -> tuple[int, int] | None:
    return divmod(code - _ANIMAL, 2**38) if 0 <= code - _ANIMAL < 2**48 else None


def _ti_tag(code: int) -> str:
    if animal := _as_animal(code):
        return "LA 00000 0 {:03} {:012}\r\n".format(*animal)
    return f"LR {code >> 52:04} {code % 2**52:016}\r\n"


class TextReader:
    def __init__(
        self,
        settings: Settings,
        timeout_s: float,
        answering: Callable[[], Mapping[str, float]],
        jammed: Callable[[], bool] = lambda: False,
    ) -> None:
        """`answering` gives the dBm of each tag in range, the check tag included."""
        self._reader = settings.reader
        self._answering, self._jammed = answering, jammed
        self._noise_told = False
        self._cycles = 10 + 2 * len(settings.tags)
        self._line_mode = False
        self._heard = b""
        # On a fast clock there is no time between polls, and tags are printed with the answer.
        self.talks_every_s = 1.0 if timeout_s >= 1 else None

    def talk(self) -> Reply:
        return Reply((self._detections() or "\r\n").encode())

    def hear(self, data: bytes) -> list[Reply]:
        if self._reader == "ti":
            answers = [self._obey(chr(byte)) for byte in data]
        else:
            *commands, rest = (self._heard + data).split(b"\r")
            self._heard = rest[-16:]
            answers = [self._detections() + self._answer(command) for command in commands]
        return [Reply(answer.encode()) for answer in answers if answer]

    def _obey(self, command: str) -> str:
        if command in "L\x1b":
            self._line_mode = command == "L"
            return self._detections() or "E\r\n"
        return "S2500 - REV 1.10\r\n" if command == "V" else ""

    def _answer(self, command: bytes) -> str:
        if self._reader == "oregon":
            return "\r\nHSG*> "
        if command.strip().upper() != b"RFS":
            return self._biomark("MSG", "Invalid Command")
        return "INF: Start Of Full Status Report\r\nID: 01\r\nINF: End Of Full Status Report\r\n"

    def _detections(self) -> str:
        codes = [code_of(tag) for tag in self._answering()]
        jammed = self._jammed()
        if self._reader == "ti":
            lines = [*map(_ti_tag, codes)] or ["LI\r\n" if jammed else "L\r\n"]
            return "".join(islice(cycle(lines), self._cycles)) if self._line_mode else ""
        spell = self._oregon_tag if self._reader == "oregon" else self._biomark_tag
        news = ""
        if self._reader == "biomark" and jammed != self._noise_told:
            news = self._biomark(*(("ALM", "Noise High") if jammed else ("MSG", "Noise In Spec.")))
            self._noise_told = jammed
        return news + "".join(map(spell, codes)) * 2  # a tag in range is read again and again

    def _oregon_tag(self, code: int) -> str:
        animal = _as_animal(code)
        tag = "A\t{:03}_{:012}".format(*animal) if animal else ""
        tag = tag or f"R\t{code >> 52:04}_{code % 2**52:016}"
        now = time.strftime("%Y-%m-%d %H:%M:%S.000", time.gmtime())
        return f"I\t{now}\tG\t00:00:00.000\t{tag}\tSIM\t1\t0.8\r\n"

    def _biomark_tag(self, code: int) -> str:
        animal = _as_animal(code)
        return self._biomark("TAG", "{:03X}.{:010X}".format(*animal) if animal else f"{code:016X}")

    def _biomark(self, kind: str, body: str) -> str:
        return f"{kind}: 01 {time.strftime('%m/%d/%Y %H:%M:%S.000', time.gmtime())} {body}\r\n"
