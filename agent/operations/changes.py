"""Turns a form, or the JSON of the API, into a request for the station. Both have the same keys."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from agent.base.errors import UserError, nearest
from agent.base.times import YEAR_S, parse_duration
from agent.base.words import read_moment
from agent.station.control import MAX_TEXT, Request

T = TypeVar("T")
KEYS = {
    "ack": ("alarm",),
    "shelve": ("alarm", "for"),
    "rebaseline": ("monitor",),
    "rate": ("element", "rating", "time", "repaired", "undo"),
}


def read_change(action: str, given: Mapping[str, Any]) -> Request:
    known = (*KEYS[action], "by", "note")
    for key in given:
        if key not in known:
            raise UserError(f"there is no key {key!r:.80}; {nearest(key[:80], known)}")
    change: dict[str, object] = {
        "do": action,
        "by": _text(given, "by"),
        "note": _text(given, "note", needed=False),
    }
    if action == "ack":
        return change | {"alarms": [_text(given, "alarm")]}
    if action == "rebaseline":
        return change | {"monitor": _text(given, "monitor")}
    if action == "shelve":
        for_s = _parsed("for", _text(given, "for"), parse_duration)
        if for_s > YEAR_S:
            raise UserError("for: an alarm can be shelved for 1y at most")
        return change | {"alarm": _text(given, "alarm"), "for_s": for_s}
    return {**change, **_rating(given)}


def _rating(given: Mapping[str, Any]) -> Request:
    repair, undo, date = _flag(given, "repaired"), _flag(given, "undo"), _text(given, "time", False)
    rating = given.get("rating")
    rating = None if rating in (None, "") else _parsed("rating", str(rating)[:100], _number)
    if undo and (repair or date or rating is not None):
        raise UserError("withdrawing takes only the element; enter the right rating afterwards")
    if rating is None and not (undo or repair):
        raise UserError("rating: give one, or say that the element was repaired")
    date += "-01-01" if re.fullmatch(r"\d{4}", date) else ""
    time_s = _parsed("time", date, read_moment) if date else None
    what = {"rating": rating, "time_s": time_s, "repair": repair, "undo": undo}
    return {"element": _text(given, "element"), **what}


def _text(given: Mapping[str, Any], key: str, needed: bool = True) -> str:
    text = given.get(key, "")
    if not isinstance(text, str) or len(text) > MAX_TEXT:
        raise UserError(f"{key}: expected text of {MAX_TEXT} characters at most")
    if needed and not text.strip():
        raise UserError(f"{key}: it must not be empty")
    return text.strip()


def _flag(given: Mapping[str, Any], key: str) -> bool:
    value = given.get(key, False)
    if value != "on" and not isinstance(value, bool):  # "on" is a ticked box
        raise UserError(f"{key}: expected true or false")
    return bool(value)


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text.replace(",", "."))):
            return number
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a number")


def _parsed(key: str, text: str, parse: Callable[[str], T]) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise UserError(f"{key}: {error}") from None
