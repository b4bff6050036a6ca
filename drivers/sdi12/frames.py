"""SDI-12 replies: bytes in, numbers out. No I/O."""

import re
from typing import NamedTuple

from drivers.device import BadReply
from drivers.framing import Cut, show

ADDRESSES = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
_VALUE = re.compile(rb"[+-](?:\d{1,9}(?:\.\d{0,9})?|\.\d{1,9})")


class Identity(NamedTuple):
    address: str
    sdi12_version: str
    vendor: str
    model: str
    version: str
    serial: str  # or whatever else the maker puts there


def is_address(text: str) -> bool:
    return len(text) == 1 and text in ADDRESSES


def reply_frame(data: bytes) -> Cut:
    """Waits for the LF: until then the sensor holds the bus."""
    line, end, rest = data.partition(b"\n")
    # Some adapters pass the break on as a NUL.
    return (line.removesuffix(b"\r").lstrip(b"\0"), rest) if end else None


def crc(data: bytes) -> bytes:
    """The three characters that follow `data`. They may include DEL."""
    value = 0
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ 0xA001 if value & 1 else value >> 1
    return bytes(0x40 | (value >> shift) & 0x3F for shift in (12, 6, 0))


def parse_promise(reply: bytes, address: bytes, concurrent: bool) -> tuple[int, int]:
    """The answer to M or C: seconds until the values are ready, and how many there will be."""
    digits = _after_address(reply, address)
    # This reply never has a CRC, so only its length can show a lost character.
    if not digits.isdigit() or len(digits) != (5 if concurrent else 4):
        raise _damaged("a malformed answer to the measurement command", reply)
    return int(digits[:3]), int(digits[3:])


def parse_values(reply: bytes, address: bytes, has_crc: bool) -> list[float]:
    """The answer to D or R. It holds no values if the measurement was aborted."""
    if has_crc:
        if crc(reply[:-3]) != reply[-3:]:
            raise BadReply(
                f"a wrong CRC in {show(reply)}; characters are being lost or changed, "
                "or the sensor needs `crc = false`"
            )
        reply = reply[:-3]
    text = _after_address(reply, address)
    values = _VALUE.findall(text)
    if b"".join(values) != text:
        raise _damaged("malformed values", reply)
    return [float(value) for value in values]


def parse_identity(reply: bytes, address: bytes) -> Identity:
    """The answer to I, whose fields have fixed widths."""
    if not re.fullmatch(rb"\d\d[ -~]+", text := _after_address(reply, address)):
        raise _damaged("a malformed identification", reply)
    fields = (text[2:10], text[10:16], text[16:19], text[19:])
    version = f"{text[:1].decode()}.{text[1:2].decode()}"
    return Identity(address.decode(), version, *(field.decode().strip() for field in fields))


def _after_address(reply: bytes, address: bytes) -> bytes:
    if not reply.startswith(address):
        raise _damaged(f"a reply that is not from address {address.decode()}", reply)
    return reply[1:]


def _damaged(what: str, reply: bytes) -> BadReply:
    return BadReply(f"{what}, {show(reply)}; check the adapter's baud rate and the cable")
