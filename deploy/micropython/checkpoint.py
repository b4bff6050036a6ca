"""Keeps an object's SAVED attributes in flash, in two files that are written in turn.

A power cut spoils one file at most. Each holds a layout number, a serial number, the values as
tagged binary, and a CRC-32. They are streamed, since the heap has no room for a second copy, and
binary, since a board's floats do not always survive printing.
"""

import struct
from array import array
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterator  # noqa: UP035

_FORMAT = 1
_FILES = ("state0.bin", "state1.bin")


def _leaves(item: "Any") -> "Iterator[tuple[Any, str, str]]":
    """Owner, stored key and attribute. SAVED holds pairs of the last two, or one name for both."""
    for entry in item.SAVED:
        key, name = (entry, entry) if isinstance(entry, str) else entry
        part = getattr(item, name)
        if hasattr(part, "SAVED"):
            yield from _leaves(part)
        else:
            yield item, key, name


def _write(file: "Any", value: "Any", crc: int) -> int:
    if isinstance(value, list):
        data = b"l" + struct.pack("<q", len(value))
    elif isinstance(value, array):
        data = b"a" + struct.pack("<q", len(value)) + bytes(value)
    elif isinstance(value, float):
        data = b"d" + struct.pack("<d", value)
    else:
        data = (b"b" if isinstance(value, bool) else b"i") + struct.pack("<q", int(value))
    file.write(data)
    crc = crc32(data, crc)
    for part in value if isinstance(value, list) else ():
        crc = _write(file, part, crc)
    return crc


def _read(file: "Any") -> "Any":
    tag = file.read(1)
    number = struct.unpack("<d" if tag == b"d" else "<q", file.read(8))[0]
    if tag == b"a":
        return array("d", file.read(8 * number))
    if tag != b"l":
        return bool(number) if tag == b"b" else number
    parts = [None] * number
    for i in range(number):
        parts[i] = _read(file)
    return parts


def _is_whole(file: "Any") -> bool:
    crc, left = 0, file.seek(0, 2) - 4
    file.seek(0)
    while left > 0 and (data := file.read(min(left, 64))):
        crc, left = crc32(data, crc), left - len(data)
    return bool(crc and file.read(4) == struct.pack("<I", crc))


class Checkpoint:
    def __init__(self, meaning: str) -> None:
        """A state that was saved under another `meaning` is not loaded."""
        self._meaning = f"{_FORMAT} {meaning}".encode()
        self._serial = 0

    def _layout(self, item: "Any") -> int:
        crc: int = crc32(self._meaning)
        for _, key, _ in _leaves(item):
            crc = crc32(key.encode(), crc)
        return crc

    def save(self, item: "Any") -> None:
        with open(_FILES[(self._serial + 1) % 2], "wb") as file:
            head = struct.pack("<II", self._layout(item), self._serial + 1)
            file.write(head)
            crc = crc32(head)
            for owner, _, name in _leaves(item):
                crc = _write(file, getattr(owner, name), crc)
            file.write(struct.pack("<I", crc))
        self._serial += 1  # after a failure, the same file is tried again

    def load(self, item: "Any") -> bool:
        """Fills a new object from the newest whole file. False if a saved state is lost."""
        newest, layout, written = "", 0, False
        for path in _FILES:
            try:
                with open(path, "rb") as file:
                    head = file.read(8)
                    written = written or bool(head)
                    if len(head) == 8 and _is_whole(file):
                        its_layout, serial = struct.unpack("<II", head)
                        if serial > self._serial:
                            newest, layout, self._serial = path, its_layout, serial
            except OSError:
                pass
        if not newest or layout != self._layout(item):
            return not written
        with open(newest, "rb") as file:
            file.read(8)
            for owner, _, name in _leaves(item):
                setattr(owner, name, None)  # there is no room for both
                setattr(owner, name, _read(file))
        return True
