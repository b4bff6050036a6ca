"""Follows a logger's growing file, and takes each of its rows once.

A place in a file is known by the bytes before it. Where those are still there, under whatever
name, reading goes on from it. In any other file, rows count from the first that is later than the
last one taken.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from typing import Any, NamedTuple

from agent.base.errors import UserError
from agent.base.times import format_time
from agent.tables.damage import DamagedRow, damage_note
from agent.tables.growing import GrowingFile, files_beside, is_set_aside
from agent.tables.names import Column
from agent.tables.notes import Notes
from agent.tables.options import TableOptions
from agent.tables.section import Section, open_section, read_head
from agent.tables.separators import Record
from agent.tables.source import check_encoding, refuse_unless_text

_MOST_BLOCKS = 16  # In one call, however few rows they give.
_MOST_NOTES = 100
# A damaged row adds 10 and a sound one takes off 1, so the level rises where over a tenth are bad.
_DAMAGE_STEP, _DAMAGE_PROBLEM, _DAMAGE_MOST = 10, 40, 60


class FollowedRow(NamedTuple):
    time_s: float  # UTC Unix seconds.
    values: dict[str, float]  # By column name; NaN where missing.
    position: dict[str, Any]  # JSON data. A Follower made with it goes on with the next row.


class _Place(NamedTuple):
    """Its fields are stored keys."""

    offset: int = 0
    line: int = 0
    header: int = 0  # The offset of the header that applies.
    mark: int = 0
    inode: int = 0
    changed: float = 0.0  # The file's modification time.
    time: float = -1e18  # Of the last row taken,
    ties: int = 0  # and how many rows in a run had that time.


class Follower:
    """After each `read`, `columns`, `problem` and `behind` say how things stand."""

    def __init__(
        self, path: str, options: TableOptions, position: Mapping[str, Any] | None = None
    ) -> None:
        if options.encoding:
            check_encoding(options.encoding)
        self.problem: str | None = None  # Why rows are not coming, for as long as that lasts.
        self.behind = False  # Whether another `read` at once may give more.
        self._path, self._options = path, options
        stored = position or {}
        self._place = _Place(**{key: stored[key] for key in _Place._fields if key in stored})
        self._orders: dict[str, str] = dict(stored.get("orders", {}))
        self._previous_s = self._place.time  # Of the row before, taken or not.
        self._repeats: int | None = None  # While rows taken before pass: the ties still to come.
        self._damage, self._last_damage = 0, ""
        self._messages: list[str] = []
        self._notes = Notes(path, self._keep)
        self._full = False  # Whether a row waits that `most` left out.
        self._current: Section | None = None
        self._section: tuple[bytes, Section] | None = None
        self._last_times: dict[tuple[int, int, float], float] = {}

    @property
    def columns(self) -> list[Column]:
        """Empty until the file has a row. Of a long table, the sensors met so far."""
        return self._current.columns if self._current else []

    def take_notes(self) -> list[str]:
        """What was assumed or passed over since the last call."""
        notes, self._messages = self._messages, []
        return notes

    def _keep(self, message: str) -> None:
        if len(self._messages) < _MOST_NOTES:
            self._messages.append(_with_keys(message))

    def read(self, most: int) -> list[FollowedRow]:
        """Up to `most` new rows, in the file's order. Raises nothing, whatever the file holds."""
        rows: list[FollowedRow] = []
        self.problem, self.behind, self._full = None, True, False
        try:
            for _ in range(_MOST_BLOCKS):
                if not self._full and not self._advance(rows, most):
                    self.behind = False
                    break
        except OSError as error:
            self.problem = f"{self._path}: cannot be read: {error.strerror or error}"
        except UserError as error:
            self.problem = _with_keys(str(error))
        self._notes.flush()
        if self.problem:
            self.behind = False
        elif self._damage >= _DAMAGE_PROBLEM:
            self.problem = f"many rows are damaged; {self._last_damage}"
        elif self._repeats is not None and not self.behind and self._previous_s < self._place.time:
            self.problem = (
                f"{self._path}: its rows end before {format_time(self._place.time)}, the time of "
                "the last one taken; check the logger's clock"
            )
        return rows

    def _open(self, path: str) -> "closing[GrowingFile]":
        return closing(GrowingFile(path, self._options.encoding))

    def _advance(self, rows: list[FollowedRow], most: int) -> bool:
        """Reads one block. False if there is nothing more for now."""
        place, renamed, left = self._place, None, 0
        if place.offset:
            for path in self._names():
                with suppress(FileNotFoundError), self._open(path) as file:
                    if file.mark(place.offset) == place.mark:
                        moved = self._read_block(file, place, rows, most)
                        if moved or path == self._path:
                            return moved
                        renamed, left = path, file.stat.st_size - place.offset
                        break
        with self._open(self._next_file(renamed) if place.offset else self._path) as file:
            # Until it has a row, nothing tells this file from the next.
            if not self._section_at(file, 0):
                return False
            if left > 2:
                self._notes.say(f"passed over the unfinished last line of {renamed}")
            if place.offset:
                how = f"was renamed to {renamed}" if renamed else "was cut short or replaced"
                self._keep(f"{self._path}: {how}; went on after {format_time(place.time)}")
            self._repeats, self._previous_s = place.ties, place.time
            return self._read_block(file, place._replace(offset=0, line=0, header=0), rows, most)

    def _names(self) -> Iterator[str]:
        yield self._path
        beside = files_beside(self._path, self._place.inode)
        yield from (path for path, stat in beside if stat.st_size >= self._place.offset)

    def _next_file(self, renamed: str | None) -> str:
        """The file may have been set aside more than once since it was last read."""
        known, self._last_times, later = self._last_times, {}, []
        for path, stat in files_beside(self._path, self._place.inode):
            recent = stat.st_mtime >= self._place.changed and path != renamed
            if recent and is_set_aside(path, self._path, renamed):
                key = (stat.st_ino, stat.st_size, stat.st_mtime)
                last_s = self._last_times[key] = known.get(key) or self._last_time(path)
                if last_s > self._place.time:
                    later.append((last_s, path))
        return min(later)[1] if later else self._path

    def _last_time(self, path: str) -> float:
        with self._open(path) as file, self._notes.untallied(), suppress(UserError):
            if section := self._section_at(file, 0):
                section.look_at(file.lines_around(file.stat.st_size))
                return max(section.nearby_times(), default=-math.inf)
        return -math.inf

    def _section_at(self, file: GrowingFile, start: int) -> Section | None:
        refuse_unless_text(file.start, self._notes)
        head = read_head(file, start)
        if self._section:
            # A young file's layout is found again as it grows, since a few rows show little.
            known, section = self._section
            grown = len(head) > len(known) * (1.5 if len(section.table.sample) > 10 else 1)
            if head.startswith(known) and not grown:
                return section
        options = self._options._replace(encoding=file.encoding)
        if found := open_section(head, options, self._notes, self._orders):
            self._section = head, found
        return found

    def _read_block(
        self, file: GrowingFile, place: _Place, rows: list[FollowedRow], most: int
    ) -> bool:
        if not (section := self._section_at(file, place.header)):
            return False
        section.look_at(file.lines_around(place.offset))
        place = place._replace(inode=file.stat.st_ino, changed=file.stat.st_mtime)
        table, started = section.table, place.offset
        body = file.end_of_lines(place.header, table.last_header_line)
        self._current = section
        for end, mark, raw in file.marked_lines(place.offset):
            after = place._replace(offset=end, line=place.line + 1, mark=mark)
            record = table.record_of(raw, after.line) if end > body else None
            if record and table.begins_header(record):
                if not (below := self._section_at(file, place.offset)):
                    break
                if below.table.header_rows:
                    self._place, self._repeats = place._replace(header=place.offset), place.ties
                    return True
            elif record and (time_s := self._time_of(section, record)) is not None:
                # The lines of a long table that share a time make one row.
                joins = bool(section.long and rows and rows[-1].time_s == time_s)
                if len(rows) >= most + joins:
                    self._full = True
                    return True
                if not self._is_repeat(time_s, place):
                    values = section.values_of(record)
                    if joins and values.keys().isdisjoint(rows[-1].values):
                        values = rows.pop().values | values
                    after = self._taken(after, time_s)
                    position = after._asdict() | {"orders": dict(self._orders)}
                    rows.append(FollowedRow(time_s, values, position))
                self._previous_s, self._damage = time_s, max(0, self._damage - 1)
            place = after
            if end > body:  # Many files begin with the same header.
                self._place = place
        return place.offset > started

    def _time_of(self, section: Section, record: Record) -> float | None:
        try:
            return section.time_of(record, self._previous_s)
        except DamagedRow as error:
            self._notes.tally(damage_note(None), record.line)
            self._damage = min(_DAMAGE_MOST, self._damage + _DAMAGE_STEP)
            self._last_damage = str(error)
            return None

    def _is_repeat(self, time_s: float, place: _Place) -> bool:
        if self._repeats is None:
            return False
        if time_s == place.time and self._repeats:
            self._repeats -= 1
        elif time_s >= place.time:
            self._repeats = None
        return self._repeats is not None

    def _taken(self, place: _Place, time_s: float) -> _Place:
        if time_s < place.time:
            self._notes.tally("the time steps back", place.line)
        return place._replace(time=time_s, ties=place.ties + 1 if time_s == place.time else 1)


def _with_keys(message: str) -> str:
    """A station has configuration keys where `replay` has flags."""
    flags = r"--(timezone|time|date-order|encoding|decimal|missing|sensor)\b"
    return re.sub(flags, lambda flag: f"`{flag[1].replace('-', '_')}`", message)
