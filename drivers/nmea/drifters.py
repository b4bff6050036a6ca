"""GPS drifters heard by radio as NMEA 0183. A poll gives the newest fix of each, once."""

import math
import time
from typing import Annotated, NamedTuple

from drivers.device import Explained
from drivers.fields import check_names
from drivers.framing import show
from drivers.nmea.gps_fix import KINDS, Fix, read_fix, read_speed_m_s
from drivers.nmea.gps_time import GpsTime, Heard
from drivers.nmea.sentences import CHECKSUM_ADVICE, Decoder
from drivers.port import Port
from drivers.settings import Between, SettingError

MAX_DRIFTERS = 32
PARTS = ("lat", "lon", "speed", "age")
_MAX_BACKLOG_CHUNKS = 64
_LATE_IN_A_ROW = 5
_UNDATED_MEMORY_S = 3600.0  # a time of day says nothing of the order of two releases


class Settings(NamedTuple):
    drifters: tuple[str, ...]  # the ids that the radio gives them
    max_hdop: Annotated[float, Between(0.5, 100)] = 5.0
    checksum: bool = True  # whether a sentence must have one

    def check(self) -> None:
        if not 1 <= len(self.drifters) <= MAX_DRIFTERS:
            raise SettingError(f"name from 1 to {MAX_DRIFTERS} drifters", "drifters")
        check_names(self.drifters, "drifters")
        for name in self.drifters:
            if not name.isascii() or len(name) > 32:
                raise SettingError(
                    f"{name!r} is not an id of up to 32 ASCII characters", "drifters"
                )

    @property
    def needs_own_port(self) -> bool:
        return True

    @property
    def may_repeat(self) -> bool:
        return True

    @property
    def may_lack(self) -> bool:
        """For most of the year no drifter is in the water."""
        return True


class _Drifter:
    """Puts one drifter's sentences together into fixes, and drops late and repeated ones."""

    def __init__(self, clock: GpsTime) -> None:
        self._clock = clock
        self._newest: Heard | None = None
        self._condemned: Fix | None = None
        self._unread: list[Heard] = []  # the last two usable fixes since the poll
        self._open = False  # the last sentence was of the newest fix
        self._behind: list[Fix] = []  # late fixes in a row, each newer than the one before

    @property
    def has_news(self) -> bool:
        return bool(self._unread)

    def add(self, fix: Fix, mono_s: float) -> None:
        old, after_s = self._newest, math.inf
        if old and (mono_s - old.mono_s < _UNDATED_MEMORY_S or (fix.day and old.fix.day)):
            after_s = fix.after_s(old.fix)
        self._open = abs(after_s) < 0.001
        if self._open:
            self._amend(fix)
        elif not fix.usable:
            self._condemned = fix  # its time may be a guess, so it makes no other fix late
        elif self._condemned and not fix.after_s(self._condemned):
            return
        elif after_s > 0 or self._overtakes(fix):
            self._newest, self._open = Heard(fix, mono_s), True
            self._condemned, self._behind = None, []
            self._unread = [*self._unread[-1:], self._newest]
            self._clock.add(self._newest)

    def add_speed(self, speed_m_s: float, mono_s: float) -> None:
        """VTG has no time, so it counts only straight after a position."""
        if self._newest and self._open and mono_s - self._newest.mono_s < 1:
            self._amend(self._newest.fix._replace(speed_m_s=speed_m_s))

    def _amend(self, fix: Fix) -> None:
        if old := self._newest:
            self._newest = new = old._replace(fix=old.fix.joined(fix))
            self._clock.amend(old, new)
            if self._unread and self._unread[-1] is old:
                self._unread[-1:] = [new] if new.fix.usable else []

    def _overtakes(self, fix: Fix) -> bool:
        """Whether so many fixes are late that it was the newest which had the wrong time."""
        after_s = fix.after_s(self._behind[-1]) if self._behind else math.inf
        if after_s:
            self._behind = [*self._behind, fix] if after_s > 0 else [fix]
        return len(self._behind) >= _LATE_IN_A_ROW

    def take(self, mono_s: float) -> tuple[float, ...]:
        unread, self._unread = self._unread, []
        if not unread:
            return (math.nan,) * len(PARTS)
        before, heard = unread[0], unread[-1]
        # The poll may have come between the two sentences of a fix.
        whole = math.isnan(heard.fix.speed_m_s) and not math.isnan(before.fix.speed_m_s)
        if whole and 0 < heard.fix.after_s(before.fix) <= 2:
            heard = before
        age_s = round(self._clock.age_s(heard, mono_s), 1)
        return heard.fix.lat, heard.fix.lon, heard.fix.speed_m_s, age_s


class Driver:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.fields = tuple(f"{name}_{part}" for name in settings.drifters for part in PARTS)
        self._decoder = Decoder(KINDS, settings.checksum)
        self._clock = GpsTime()
        self._drifters = {name: _Drifter(self._clock) for name in settings.drifters}
        self._nameless = settings.drifters[0] if len(settings.drifters) == 1 else ""
        self._polled_s: float | None = None
        self._understood = False  # anything from our drifters, since the poll
        self._stranger: str | None = None

    def hear(self, data: bytes) -> None:
        mono_s = time.monotonic()
        for sentence in self._decoder.feed(data):
            drifter = self._drifters.get(sentence.sender or self._nameless)
            if drifter is None:
                self._stranger = sentence.sender
                continue
            self._understood = True
            if sentence.kind == "VTG":
                drifter.add_speed(read_speed_m_s(sentence), mono_s)
            elif fix := read_fix(sentence, self._settings.max_hdop):
                drifter.add(fix, mono_s)

    def start(self, port: Port) -> float:
        return 0.0

    def read(self, port: Port) -> tuple[float, ...]:
        began_s, drifters = time.monotonic(), self._drifters.values()
        for _ in range(_MAX_BACKLOG_CHUNKS):
            if not (data := port.listen(0)):
                break
            self.hear(data)
        if self._polled_s is None:
            # Nobody has listened yet, and this may be the only poll of `probe`.
            self._polled_s = began_s
            while (left_s := began_s + port.settings.timeout - time.monotonic()) > 0:
                if all(drifter.has_news for drifter in drifters):
                    break
                self.hear(port.listen(left_s))
        now_s = time.monotonic()
        values = tuple(value for drifter in drifters for value in drifter.take(now_s))
        warning = "" if self._understood else self._complaint(port, now_s - self._polled_s)
        self._polled_s, self._understood, self._stranger = now_s, False, None
        self._decoder.forget()
        return Explained(values, {}, warning) if warning else values

    def _complaint(self, port: Port, listened_s: float) -> str:
        """Silence is normal, and so is a little noise. Steady talk that is of no use is not."""
        if self._stranger:
            return f"heard only other drifters, such as {self._stranger!r:.40}; check `drifters`"
        if self._stranger is not None:
            return "the fixes carry no id; have the radio add one, or give each drifter a port"
        if self._decoder.damaged_bytes > max(30, 2 * listened_s):
            advice = CHECKSUM_ADVICE if self._decoder.lacks_checksum else port.garbling_advice()
            return (
                f"heard only lines that are garbled or lack a checksum, such as "
                f"{show(self._decoder.damaged)}; {advice}"
            )
        return ""

    def true_time(self) -> tuple[float, float] | None:
        mono_s = time.monotonic()
        utc_s = self._clock.utc_s(mono_s, time.time())
        return None if utc_s is None else (utc_s, mono_s)
