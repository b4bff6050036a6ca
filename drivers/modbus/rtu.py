"""Carries Modbus RTU frames over a serial line."""

from functools import partial

from drivers.device import BadReply
from drivers.framing import Cut, exactly
from drivers.port import Port

EXCEPTION = 0x80
_LAST_READ, _WRITE_ONE = 4, 6  # function codes


def reply_frame(data: bytes, address: int = 1) -> Cut:
    """A reply's length follows from its first three bytes."""
    # An RS-485 driver that switches on can make a stray 00 or FF. Neither is a function code.
    rest = data.lstrip(b"\x00\xff")
    data = b"\xff" + rest if address == 0xFF and data.endswith(b"\xff" + rest) else rest
    if len(data) < 3:
        return None
    if data[1] & EXCEPTION:
        return exactly(5)(data)
    return exactly(5 + data[2] if 1 <= data[1] <= _LAST_READ else 8)(data)


def exchange(port: Port, request: bytes) -> bytes:
    port.send(request)
    reply = port.receive(partial(reply_frame, address=request[0]))
    if request[1] != _WRITE_ONE and request.startswith(reply):
        # For a few addresses, the start of an echoed request is a reply with a valid CRC.
        port.settle(port.settings.timeout)
        if port.heard_own_request():
            raise BadReply("echo")
    return reply
