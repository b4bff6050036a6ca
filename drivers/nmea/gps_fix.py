"""What a GPS receiver's sentences say: when, where, how fast, and whether to believe it."""

import math
import re
from datetime import date
from typing import NamedTuple

from drivers.nmea.sentences import Sentence

KINDS = ("RMC", "GGA", "GLL", "VTG")
DAY_S = 86400
ROLLOVER_S = 1024 * 7 * DAY_S  # the satellites count weeks in ten bits

_KNOT_M_S = 1852 / 3600
_UNMEASURED_MODES = ("N", "E", "M", "S")  # none, estimated, manual, simulated
_MEASURED_QUALITIES = (1, 2, 3, 4, 5, 9)  # 9 is SBAS on some receivers
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d(?:\.\d*)?)")
_ANGLE = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d*)?)")


class Fix(NamedTuple):
    second: float  # of the day, UTC
    day: int | None  # since 1970, as the receiver has it; only RMC gives one
    lat: float
    lon: float
    speed_m_s: float
    usable: bool

    def after_s(self, other: "Fix") -> float:
        """How much later this is than `other`, across midnight and week rollovers."""
        apart_s, period_s = self.second - other.second, DAY_S
        if self.day is not None and other.day is not None:
            apart_s, period_s = apart_s + (self.day - other.day) * DAY_S, ROLLOVER_S
        return math.remainder(apart_s, period_s)

    def joined(self, other: "Fix") -> "Fix":
        """With what another sentence says of the same moment. Either may condemn it."""
        return self._replace(
            day=other.day if self.day is None else self.day,
            speed_m_s=other.speed_m_s if math.isnan(self.speed_m_s) else self.speed_m_s,
            usable=self.usable and other.usable,
        )


def read_fix(sentence: Sentence, max_hdop: float) -> Fix | None:
    """From RMC, GGA or GLL. None if it has no time."""
    text, day, speed_m_s = sentence.text, None, math.nan
    if sentence.kind == "RMC":
        when, place = text(0), 2
        usable = text(1) == "A" and text(11) not in _UNMEASURED_MODES
        day, speed_m_s = _day(text(8)), sentence.number(6) * _KNOT_M_S
    elif sentence.kind == "GGA":
        when, place = text(0), 1
        usable = sentence.number(5) in _MEASURED_QUALITIES and not sentence.number(7) > max_hdop
    else:
        when, place = text(4), 0
        usable = text(5) == "A" and text(6) not in _UNMEASURED_MODES
    if not (clock := _TIME.fullmatch(when)):
        return None
    lat = _degrees(text(place), text(place + 1), "N", "S")
    lon = _degrees(text(place + 2), text(place + 3), "E", "W")
    # Many receivers send zeros for what they do not know.
    usable = usable and abs(lat) <= 90 and abs(lon) <= 180 and (lat, lon) != (0, 0)
    second = int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
    return Fix(second, day, lat, lon, speed_m_s, usable)


def read_speed_m_s(vtg: Sentence) -> float:
    if len(vtg.data) == 4:  # the old form, without unit letters
        knots, km_h = vtg.number(2), vtg.number(3)
    elif vtg.text(8) in _UNMEASURED_MODES:
        return math.nan
    else:
        knots, km_h = vtg.number(4), vtg.number(6)
    return km_h / 3.6 if math.isnan(knots) else knots * _KNOT_M_S


def _degrees(angle: str, side: str, plus: str, minus: str) -> float:
    if not (match := _ANGLE.fullmatch(angle)) or side not in (plus, minus):
        return math.nan
    return (int(match[1]) + float(match[2]) / 60) * (1 if side == plus else -1)


def _day(text: str) -> int | None:
    if len(text) != 6 or not text.isdigit():
        return None
    year = 1980 + (int(text[4:]) - 80) % 100
    try:
        return (date(year, int(text[2:4]), int(text[:2])) - date(1970, 1, 1)).days
    except ValueError:
        return None
