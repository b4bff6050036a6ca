"""GeoCOM's ASCII requests and replies. No I/O."""

import math
import re
from typing import NamedTuple

from drivers.device import BadReply
from drivers.framing import show

# Older series put a sign-on message before the reply, on the same line.
_REPLY = re.compile(rb"(?:%N1[ -~]*)?%R1P,(\d{1,5})(?:,(\d{1,5}))?:(\d{1,5})(?:,([ -~]*))?")
_NUMBER = re.compile(rb"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")


class Reply(NamedTuple):
    transaction: int  # 0 if the instrument could not read the request's
    code: int  # that of the link if it is not 0, else that of the call
    values: bytes

    def numbers(self, count: int) -> list[float]:
        parts = self.values.split(b",") if self.values else []
        numbers = [float(part) for part in parts if _NUMBER.fullmatch(part)]
        if not len(parts) == len(numbers) == count or not all(map(math.isfinite, numbers)):
            found = show(self.values) if parts else "none"
            raise BadReply(f"expected {count} numbers from the instrument, got {found}")
        return numbers


def request(call: int, transaction: int, *arguments: float) -> bytes:
    # Fixed notation, since an exponent is not known to be understood.
    spelt = (str(each) if isinstance(each, int) else f"{each:.10f}" for each in arguments)
    # The leading line feed clears whatever noise the instrument has collected.
    return f"\n%R1Q,{call},{transaction}:{','.join(spelt)}\r\n".encode()


def parse_reply(line: bytes) -> Reply | None:
    """None for a line that is sound but answers no request."""
    if match := _REPLY.fullmatch(line):
        return Reply(int(match[2] or 0), int(match[1]) or int(match[3]), match[4] or b"")
    if line == b"?" or (line.startswith(b"%N1") and b"%R1P" not in line):
        return None
    if line.startswith(b"%R1Q"):
        raise BadReply("the request came back; set `echo = true` on the port")
    if re.match(rb"@[EW]\d{3}", line):
        raise BadReply("the instrument speaks GSI; set its interface to GeoCOM")
    raise BadReply(f"not a GeoCOM reply, {show(line)}; check baud (often 19200) and parity")
