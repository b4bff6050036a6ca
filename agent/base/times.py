"""Times and durations as people write them. Inside, both are seconds, and times are UTC."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

HOUR_S = 3600.0
DAY_S = 86400.0
YEAR_S = 365.25 * DAY_S
EARLIEST_S, LATEST_S = -5364662400.0, 7258118400.0  # 1800 and 2200: the years that records may have
_UNITS = {"y": YEAR_S, "w": 7 * DAY_S, "d": DAY_S, "h": HOUR_S, "min": 60.0, "s": 1.0, "ms": 0.001}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LONGEST_S = 1000 * YEAR_S


def parse_duration(text: str) -> float:
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(ms|s|min|h|d|w|y)\s*", text)
    if not match:
        raise ValueError(f"{text!r} is not a duration; write it like 500ms, 30s, 10min, 4h or 30d")
    seconds = float(match[1]) * _UNITS[match[2]]
    if seconds > _LONGEST_S:
        raise ValueError(f"{text!r} is longer than 1000 years")
    return seconds


def format_duration(seconds: float) -> str:
    """Three significant digits, in a form that `parse_duration` reads."""
    unit = next((u for u in ("y", "d", "h", "min", "s") if abs(seconds) >= _UNITS[u]), "ms")
    return f"{float(f'{seconds / _UNITS[unit]:.3g}'):g}{unit}" if seconds else "0s"


def spell_duration(seconds: float) -> str:
    """In the largest unit that loses nothing."""
    for unit in ("y", "d", "h", "min"):
        text = f"{seconds / _UNITS[unit]:.4g}{unit}"
        if seconds >= _UNITS[unit] and "e" not in text and parse_duration(text) == seconds:
            return text
    return f"{seconds:.6f}".rstrip("0").rstrip(".") + "s"


def parse_time(text: str) -> float:
    """An ISO 8601 date or time; UTC unless it says otherwise."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(
            f"{text!r} is not a time; write it like 2026-03-01 or 2026-03-01T14:30:00Z"
        ) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


@lru_cache(maxsize=2)
def _date(days: float) -> str:
    return f"{(_EPOCH + timedelta(days)).date()}T"


@lru_cache(maxsize=288)
def _clock(seconds: float) -> str:
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:02.0f}Z"


def format_time(time_s: float) -> str:
    """ISO 8601 UTC, with a fraction only where there is one."""
    if not time_s % 1:  # the same, but quicker for a run of readings
        return _date(time_s // DAY_S) + _clock(time_s % DAY_S)
    moment = _EPOCH + timedelta(seconds=time_s)
    micro = moment.microsecond
    digits = "microseconds" if micro % 1000 else "milliseconds" if micro else "seconds"
    return moment.isoformat(timespec=digits).replace("+00:00", "Z")


def file_stamp(time_s: float) -> str:
    """For a file's name, such as 20260428T104000Z."""
    return f"{_EPOCH + timedelta(seconds=int(time_s)):%Y%m%dT%H%M%SZ}"


def to_year(time_s: float) -> float:
    """The calendar year, with the share of it that has passed."""
    year = (_EPOCH + timedelta(seconds=time_s)).year
    start_s, end_s = (datetime(y, 1, 1, tzinfo=UTC).timestamp() for y in (year, year + 1))
    return year + (time_s - start_s) / (end_s - start_s)
