"""Numbers, times and lengths of time as the page shows them."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from agent.base.times import DAY_S, YEAR_S, parse_time

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EARLIEST_S, LATEST_S = -3e10, 2e11  # well inside the calendar
_UNITS = (("year", YEAR_S), ("day", DAY_S), ("hour", 3600.0), ("minute", 60.0), ("second", 1.0))


def moment(time_s: float) -> datetime:
    return _EPOCH + timedelta(seconds=min(max(time_s, EARLIEST_S), LATEST_S))


def day(time_s: float) -> str:
    then = moment(time_s)
    return f"{then.day} {then:%b %Y}"


def stamp(time: float | str) -> str:
    time_s = parse_time(time) if isinstance(time, str) else time
    return f"{day(time_s)}, {moment(time_s):%H:%M} UTC"


def prose(text: object) -> str:
    """An alarm's text, with its times written as the page's are."""

    def rewrite(match: re.Match[str]) -> str:
        with suppress(ValueError):
            return stamp(match[0])
        return match[0]

    return re.sub(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ", rewrite, str(text))


def duration(seconds: float) -> str:
    """In the largest unit of which there are at least two, or exactly one."""
    for name, unit_s in _UNITS:
        if seconds >= 2 * unit_s or seconds == unit_s or (unit_s == 1 and seconds >= 1):
            count = round(seconds / unit_s)
            return f"{count} {name}{'s' * (count != 1)}"
    return f"{seconds:.2g} seconds"


def period(seconds: float) -> str:
    """As `duration`, but not rounded to whole units: the tide's 12.42 hours are not 12."""
    name, unit_s = next((u for u in _UNITS if seconds >= 2 * u[1] or seconds == u[1]), _UNITS[-1])
    count = f"{seconds / unit_s:.4g}"
    return f"{count} {name}{'s' * (count != '1')}"


def every(seconds: float) -> str:
    return f"every {period(seconds).removeprefix('1 ')}"


def ago(seconds: float) -> str:
    return f"{duration(seconds)} ago" if seconds >= 1 else "just now"


def figure(value: float | None, unit: str = "", sd: float | None = None, sign: str = "") -> str:
    """To two digits of `sd` if there is one, else to five of its own."""
    if value is None or not math.isfinite(value):
        return "–"
    if sd and 1e-9 < sd < 1e9 and abs(value) < 1e12:
        power = int(f"{sd:.1e}".partition("e")[2])  # once rounded: 0.00999 is 0.010
        text = f"{value:{sign}z.{max(0, 1 - power)}f}"
    else:
        text = f"{value:{sign}z.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:{sign}z.5g}"
    return f"{text.replace('-', '−')} {unit}".rstrip()


def spread(value: float | None, sd: float | None, unit: str = "", sign: str = "") -> str:
    if value is None or not sd or not math.isfinite(value + sd):
        return figure(value, unit, sign=sign)
    return f"{figure(value, '', sd, sign)} ± {figure(sd, unit, sd)}"


def read_moment(text: str) -> float:
    time_s = parse_time(text)
    if not EARLIEST_S < time_s < LATEST_S:
        raise ValueError(f"{text!r} is too far from the present")
    return time_s
