"""The CRC-32 of each row of a journal. SQLite checks a file's structure, but not its values."""

import struct
import zlib
from typing import Any

_MARK = ',"crc":"'
_SUFFIX = len(_MARK) + 10


def checksum(*values: Any) -> int:
    """Of whole numbers, text and bytes. Signed, so that it is stored in four bytes."""
    crc = 0
    for value in values:
        if not isinstance(value, bytes | bytearray):
            value = f"{type(value) is str}{value}".encode(errors="replace")
        crc = zlib.crc32(value, zlib.crc32(struct.pack("<q", len(value)), crc))
    return crc - (1 << 31)


def scan_checksum(row: Any) -> int | None:
    """Quicker, since charts read many. None for a row whose values have the wrong types."""
    try:
        head = struct.pack("<4q3I", *row[:4], *map(len, row[4:7]))
        return zlib.crc32(b"".join((head, *row[4:7], row[7].encode()))) - (1 << 31)
    except (struct.error, TypeError, ValueError, AttributeError):
        return None


def seal_event(row: Any) -> tuple[Any, ...]:
    """An event has its checksum as the last key of its body."""
    return *row[:4], f'{row[4][:-1]}{_MARK}{checksum(*row[:5]) + (1 << 31):08x}"}}'


def is_sealed(body: Any) -> bool:
    return isinstance(body, str) and body[-_SUFFIX:].startswith(_MARK)


def unseal_event(row: Any) -> tuple[Any, ...] | None:
    """The row as it was before `seal_event`, or None if it is damaged."""
    if not is_sealed(row[4]):
        return None
    plain = *row[:4], row[4][:-_SUFFIX] + "}"
    return plain if seal_event(plain)[4] == row[4] else None
