"""A depth sounder that talks NMEA 0183 unasked."""

import math
from functools import partial

from drivers.nmea.sounder import Settings
from sim.devices.device import Measure, Reply
from sim.devices.nmea import sentence


class SounderDevice:
    def __init__(self, settings: Settings, timeout_s: float, measure: Measure) -> None:
        """`measure` gives the depth below the transducer in metres, or NaN for a lost bottom."""
        self._measure = measure
        self._sentence = partial(sentence, checksum=settings.checksum)
        self.talks_every_s: float | None = min(timeout_s / 10, 1.0)

    def hear(self, data: bytes) -> list[Reply]:
        return []

    def talk(self) -> Reply:
        (depth_m,) = self._measure()
        feet, metres, fathoms = (
            f"{depth_m / unit_m:.2f}" if 0 < depth_m < math.inf else ""
            for unit_m in (0.3048, 1, 1.8288)
        )
        lines = (
            self._sentence("SDDBT", feet, "f", metres, "M", fathoms, "F"),
            self._sentence("SDDPT", metres, "0.0"),
            self._sentence("SDMTW", "11.5", "C"),
        )
        return Reply("".join(lines).encode())
