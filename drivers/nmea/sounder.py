"""A depth sounder that talks NMEA 0183 unasked: DBT or DPT sentences."""

import math
import time
from typing import NamedTuple

from drivers.device import BadReply, DeviceError, NoReply
from drivers.framing import show
from drivers.nmea.sentences import CHECKSUM_ADVICE, Decoder, Sentence
from drivers.port import Port

KINDS = ("DBT", "DPT")
_FRESH_S = 5.0  # sounders talk every second or two
_DBT_UNITS_M = ((2, 1.0), (0, 0.3048), (4, 1.8288))  # by field: metres, feet, fathoms
_MAX_BACKLOG_CHUNKS = 64


class Settings(NamedTuple):
    checksum: bool = True  # whether a sentence must have one

    @property
    def needs_own_port(self) -> bool:
        return True

    @property
    def may_repeat(self) -> bool:
        """A bed at rest gives the same depth for weeks."""
        return True


def depth_m(sentence: Sentence) -> float:
    """Below the transducer. An empty field or zero says that the bottom is lost, and gives NaN."""
    units = _DBT_UNITS_M if sentence.kind == "DBT" else ((0, 1.0),)
    depths = (sentence.number(index) * unit_m for index, unit_m in units)
    return next((depth for depth in depths if depth > 0), math.nan)


class Driver:
    fields = ("depth",)

    def __init__(self, settings: Settings) -> None:
        self._decoder = Decoder(KINDS, settings.checksum)
        self._depth_m = math.nan
        self._heard_s = -math.inf  # monotonic; of a sounding that no poll has had yet

    def hear(self, data: bytes) -> None:
        if sentences := self._decoder.feed(data):
            self._depth_m, self._heard_s = depth_m(sentences[-1]), time.monotonic()
            self._decoder.forget()

    def start(self, port: Port) -> float:
        return 0.0

    def read(self, port: Port) -> tuple[float, ...]:
        """The newest sounding. Waits only if there is no fresh one."""
        for _ in range(_MAX_BACKLOG_CHUNKS):
            if not (data := port.listen(0)):
                break
            self.hear(data)
        now_s, timeout_s = time.monotonic(), port.settings.timeout
        while self._heard_s < now_s - max(_FRESH_S, timeout_s):
            if (left_s := now_s + timeout_s - time.monotonic()) <= 0:
                raise self._explain(port)
            self.hear(port.listen(left_s))
        self._heard_s = -math.inf
        return (self._depth_m,)

    def _explain(self, port: Port) -> DeviceError:
        decoder, settings = self._decoder, port.settings
        damaged, other, unchecked = decoder.damaged, decoder.other, decoder.lacks_checksum
        decoder.forget()
        if not damaged and not decoder.unfinished.isascii():
            damaged = decoder.unfinished
        if unchecked:
            return BadReply(f"no checksum in {show(damaged)}; {CHECKSUM_ADVICE}")
        if damaged:
            return BadReply(f"a garbled line, {show(damaged)}; {port.garbling_advice()}")
        if other:
            return BadReply(
                f"heard {show(other)} but no depth within {settings.timeout:g}s; switch on the "
                "sounder's DBT or DPT sentence, or raise the port's `timeout`"
            )
        return NoReply(
            f"no sounding within {settings.timeout:g}s; check the sounder's power, baud (now "
            f"{settings.line_format()}; NMEA is usually 4800), whether A and B are swapped, and "
            "whether its sentences are further apart than `timeout`"
        )
