"""NMEA 0183 without I/O: bytes in, checked sentences out, each with the name of its sender."""

import math
import re
from collections.abc import Container
from typing import NamedTuple

import pynmea2  # type: ignore[import-untyped]

MAX_LINE_BYTES = 400  # the standard's 82 is often exceeded, and a tag block comes on top
CHECKSUM_ADVICE = "switch checksums on in the instrument, or set `checksum = false`"

_SENTENCE = re.compile(rb"\$[A-Z][A-Z0-9]([A-Z0-9]{3})[ -#%-)+-~]*(\*[0-9A-Fa-f]{2})? *")
_TAG_BLOCK = re.compile(rb"\\([ -)+-\[\]-~]*)\*([0-9A-Fa-f]{2})\\\Z")
_PREFIX = re.compile(rb"[ \t]*+([\w-]*+)[ \t,:;>]*+")
_NUMBER = re.compile(r" *\+?(\d{1,9}\.?\d*|\.\d+) *")
# Without a checksum, only its number of fields shows that a sentence was not cut off.
_LEAST_FIELDS = {"DBT": 6, "DPT": 2, "RMC": 11, "GGA": 10, "GLL": 6, "VTG": 8}


class Sentence(NamedTuple):
    sender: str  # from a tag block or a prefix; empty if there is none
    kind: str  # such as "RMC". The talker says nothing that matters here
    data: list[str]

    def text(self, index: int) -> str:
        """Older versions of a sentence lack the last fields."""
        return self.data[index].strip() if index < len(self.data) else ""

    def number(self, index: int) -> float:
        """NaN unless the field is a plain number that is not negative."""
        return float(text) if _NUMBER.fullmatch(text := self.text(index)) else math.nan


class Decoder:
    def __init__(self, kinds: Container[str], needs_checksum: bool = True) -> None:
        """Sentences of other kinds are passed over, unchecked. A wrong checksum never passes."""
        self._kinds, self._needs_checksum = kinds, needs_checksum
        self._rest = b""
        self.forget()

    def forget(self) -> None:
        """Starts a new account of what could not be used."""
        self.damaged_bytes = 0
        self.damaged = b""  # the last such line
        self.other = b""  # the last line of clean text that was not a wanted sentence

    def feed(self, data: bytes) -> list[Sentence]:
        *lines, self._rest = (self._rest + data).replace(b"\r", b"\n").split(b"\n")
        if len(self._rest) > MAX_LINE_BYTES:
            # Enough is kept for the line to be too long still when it ends.
            self._refuse(self._rest[: -MAX_LINE_BYTES - 1])
            self._rest = self._rest[-MAX_LINE_BYTES - 1 :]
        return [sentence for line in lines if line and (sentence := self._decode(line))]

    @property
    def lacks_checksum(self) -> bool:
        """Whether that may be all that is wrong with the last damaged line."""
        match = _SENTENCE.fullmatch(self.damaged, max(self.damaged.rfind(b"$"), 0))
        return self._needs_checksum and match is not None and not match[2]

    @property
    def unfinished(self) -> bytes:
        return self._rest

    def _decode(self, line: bytes) -> Sentence | None:
        start = line.rfind(b"$")
        if len(line) > MAX_LINE_BYTES or not line.isascii():
            self._refuse(line)
        elif start < 0 or not (match := _SENTENCE.fullmatch(line, start)):
            if start < 0 and line.decode().expandtabs().isprintable():
                self.other = line
            else:
                self._refuse(line)
        elif (kind := match[1].decode()) not in self._kinds or line[start + 1] == ord("P"):
            self.other = line
        else:
            try:
                data = pynmea2.parse(line[start:].decode(), check=self._needs_checksum).data
                old_vtg = (kind, len(data)) == ("VTG", 4)
                if not (match[2] or old_vtg) and len(data) < _LEAST_FIELDS[kind]:
                    raise ValueError("it is cut off")
                return Sentence(_sender(line[:start]), kind, data)
            except ValueError:
                self._refuse(line)
        return None

    def _refuse(self, line: bytes) -> None:
        self.damaged_bytes += len(line)
        self.damaged = line[:MAX_LINE_BYTES] or self.damaged


def _sender(head: bytes) -> str:
    """From what precedes the `$`. Raises ValueError if that is damaged."""
    if block := _TAG_BLOCK.search(head):
        tags = block[1].decode()
        if pynmea2.NMEASentence.checksum(tags) != int(block[2], 16):
            raise ValueError("the tag block's checksum is wrong")
        return next((tag[2:] for tag in tags.split(",") if tag.startswith("s:")), "")
    if prefix := _PREFIX.fullmatch(head):
        return prefix[1].decode()
    raise ValueError("neither a tag block nor an id")
