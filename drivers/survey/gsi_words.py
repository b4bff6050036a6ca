"""Leica's GSI-8 and GSI-16: one line of words as named values. No I/O."""

import math
import re
from datetime import datetime
from typing import NamedTuple

# Each quantity's word index and the unit to which it is converted.
QUANTITIES = {
    "hz": (21, "gon"),
    "v": (22, "gon"),
    "distance": (31, "m"),
    "horizontal_distance": (32, "m"),
    "height_difference": (33, "m"),
    "east": (81, "m"),
    "north": (82, "m"),
    "height": (83, "m"),
    "target_height": (87, "m"),
    "instrument_height": (88, "m"),
    "staff": (330, "m"),
}
_BY_INDEX = {index: (name, unit) for name, (index, unit) in QUANTITIES.items()}
_FACTORS = {
    "m": {"0": 1e-3, "1": 0.3048e-3, "6": 1e-4, "7": 0.3048e-4, "8": 1e-5},
    "gon": {"2": 1e-5, "3": 1e-5 / 0.9, "5": 1e-4 / 16},
}
_WORD = re.compile(r"\d\d[\d.]{4}[+-][ -~]+ ", re.ASCII)
_NUMBERED = ("11", "41")  # where a block number follows the index
_DATED = (17, 18, 19, 560, 561, 562)


class GsiError(ValueError):
    """The line is not GSI, or is damaged."""


class Block(NamedTuple):
    point: str  # empty if it names none
    values: dict[str, float]  # keys of QUANTITIES; NaN where the instrument had no value
    time: datetime | None  # by the instrument's clock, which knows no zone


def parse_block(line: str) -> Block:
    """Words that are not in QUANTITIES are checked for their form and passed over."""
    text = line.strip() + " "
    width = 24 if text.startswith("*") else 16
    text = text.removeprefix("*")
    point, values, dated = "", {}, {}
    for at in range(0, max(len(text), 1), width):
        word = text[at : at + width]
        if len(word) < width or not _WORD.fullmatch(word):
            raise GsiError(f"{word.strip()!r} is not a GSI-{width - 8} word")
        index = int(word[:2] if word[:2] in _NUMBERED else word[:3].rstrip("."))
        if index == 11:
            point = word[7:-1].strip().lstrip("0") or "0"
        elif index in _DATED:
            dated[index] = word[-9:-1]
        elif index in _BY_INDEX:
            name, unit = _BY_INDEX[index]
            values[name] = _value(word, unit)
    for name in ("distance", "horizontal_distance"):
        if values.get(name) == 0:  # as recorded when only angles were measured
            values[name] = math.nan
    return Block(point, values, _time(dated))


def _value(word: str, unit: str) -> float:
    code, digits = word[5], word[7:-1]
    if re.fullmatch(r"[0 ]*-+", digits):
        return math.nan
    if not digits.isdigit():
        raise GsiError(f"{word.strip()!r} holds no number")
    number, sign = int(digits), -1 if word[6] == "-" else 1
    if unit == "gon" and code == "4":  # DDDMMSSs
        degrees, minutes, tenths = number // 100_000, number // 1000 % 100, number % 1000
        if minutes >= 60 or tenths >= 600:
            raise GsiError(f"{word.strip()!r} is not degrees, minutes and seconds")
        return sign * (degrees + minutes / 60 + tenths / 36_000) / 0.9
    if code not in _FACTORS[unit]:
        raise GsiError(f"{word.strip()!r} has the unit code {code!r}, which does not fit the word")
    return sign * number * _FACTORS[unit][code]


def _time(words: dict[int, str]) -> datetime | None:
    if {560, 561, 562} <= words.keys():
        digits = words[562][4:] + words[561][2:6] + words[560][2:]
    elif {18, 19} <= words.keys():  # YYSS.... and MMDDhhmm
        digits = ("19" if words[18][:2] > "68" else "20") + words[18][:2] + words[19]
        digits += words[18][2:4]
    elif 17 in words:  # DDMMYYYY
        day = words[17]
        digits = day[4:] + day[2:4] + day[:2] + words.get(19, "0" * 8)[4:] + "00"
    else:
        return None
    try:
        month, day_of_month, hour, minute, second = (
            int(digits[i : i + 2]) for i in range(4, 14, 2)
        )
        return datetime(int(digits[:4]), month, day_of_month, hour, minute, second)
    except ValueError:
        raise GsiError(f"the date and time words give {digits!r}, which is no time") from None
