"""Carries Modbus frames over TCP, where a numbered header takes the place of the CRC."""

import struct
import time

from drivers.device import BadReply, NoReply, PortDown
from drivers.framing import Cut, exactly, show
from drivers.port import Port

_HEADER = struct.Struct(">HHH")  # transaction id, protocol (0), length of what follows
_LENGTHS = range(3, 255)


def reply_frame(data: bytes) -> Cut:
    if len(data) < _HEADER.size:
        return None
    _, protocol, length = _HEADER.unpack_from(data)
    if protocol or length not in _LENGTHS:
        raise BadReply(
            f"not a Modbus TCP reply, {show(data)}; check the url's port number. "
            "A serial server that passes RTU frames on needs a socket:// url"
        )
    return exactly(_HEADER.size + length)(data)


def exchange(port: Port, request: bytes) -> bytes:
    """The request and the reply are each an address, a function code and data."""
    try:
        return _ask(port, request)
    except PortDown:
        # Servers hang up at any moment. The port's back-off spares one that is really down.
        return _ask(port, request)


def _ask(port: Port, request: bytes) -> bytes:
    header = _HEADER.pack((port.requests + 1) % 0x10000, 0, len(request))
    port.send(header + request)
    deadline, stray = time.monotonic() + port.settings.timeout, b""
    while not stray or time.monotonic() < deadline:
        try:
            reply = port.receive(reply_frame, max(deadline - time.monotonic(), 0))
        except NoReply:
            if not stray:
                raise
            break
        if reply[:2] == header[:2]:
            return reply[_HEADER.size :]
        stray = reply
    raise BadReply(f"only replies to other requests came, such as {show(stray)}")
