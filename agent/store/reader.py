"""Reads a journal, in short transactions, so that a slow reader never holds up the station."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, Protocol

from agent.alarms.table import ALARM_KEYS, Alarm
from agent.base.errors import Failure, UserError
from agent.base.records import Event, Setup
from agent.store import schema
from agent.store.rows import ScanRow

_CHUNK = 500
LAST = 1 << 62  # beyond every sequence number


class Damaged(Failure):
    def __init__(self, path: str, cause: str) -> None:
        super().__init__(f"{path}: {cause}; `gaugehouse check --repair` saves what can be read")
        self.cause = cause


class Records(Protocol):
    """One store's history: in its own journal, or as a collector holds it."""

    key: int  # which store it is, in tables that several share

    def query(self, sql: str, *values: Any) -> list[Any]: ...
    def has_table(self, name: str) -> bool: ...
    def last(self) -> tuple[int, float]: ...
    def setup(self, seq: int) -> Setup | None: ...
    def events(self, after: int = 0, kind: str | None = None) -> Iterator[Event]: ...
    def scans(self, after: int, from_s: float, until_s: float) -> Iterator[ScanRow]: ...
    def scans_between(self, after: int, through: int, most: int) -> list[ScanRow]: ...
    def scans_before(self, seq: int, most: int) -> list[ScanRow]: ...
    def clock_fixes(self) -> dict[int, float]: ...


def read_parts(checkpoint: bytes) -> Iterator[Any]:
    """Unpacked as they are asked for. Raises ValueError, perhaps only at the end."""
    unpacker, rest = zlib.decompressobj(), b""
    try:
        for at in range(0, len(checkpoint), 8192):
            *lines, rest = (rest + unpacker.decompress(checkpoint[at : at + 8192])).split(b"\n")
            yield from map(json.loads, lines)
    except (zlib.error, TypeError) as error:
        raise ValueError(f"the saved state is unreadable: {error}") from None
    if not unpacker.eof:
        raise ValueError("the saved state is unreadable: it is cut short")
    if rest:
        yield json.loads(rest)


class Store:
    key = 0

    def __init__(self, db: sqlite3.Connection, path: str) -> None:
        self.db, self.path = db, path
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if db.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
            raise sqlite3.DatabaseError("it is not a gaugehouse journal")
        if version > schema.VERSION:
            raise UserError(
                f"{path} has format {version}, and this gaugehouse reads up to "
                f"{schema.VERSION}; upgrade gaugehouse"
            )

    def query(self, sql: str, *values: Any) -> list[Any]:
        return self.db.execute(sql, values).fetchall()

    def has_table(self, name: str) -> bool:
        return bool(self.query("SELECT 1 FROM sqlite_master WHERE name = ?", name))

    def setup(self, seq: int) -> Setup | None:
        """None if there is no such setup."""
        rows = self.query("SELECT body FROM events WHERE seq = ? AND kind = 'setup'", seq)
        return json.loads(rows[0][0]) if rows else None

    def state(self, key: str, default: Any = None) -> Any:
        row = self.db.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else default

    def alarms(self) -> list[Alarm]:
        rows = self.db.execute("SELECT body FROM alarms").fetchall()
        return [ALARM_KEYS.load(json.loads(body)) for (body,) in rows]

    def checkpoint(self) -> tuple[int, Iterator[Any]]:
        """The last sequence number that the saved state includes, and its parts, if it exists."""
        row = self.db.execute("SELECT seq, body FROM checkpoint").fetchone()
        return (row[0], read_parts(row[1])) if row else (0, iter(()))

    def last(self) -> tuple[int, float]:
        """The newest record's sequence number and time."""
        query = "SELECT seq, time_ms FROM {} ORDER BY seq DESC LIMIT 1"
        rows = [self.db.execute(query.format(t)).fetchone() for t in ("scans", "events")]
        seq, time_ms = max(filter(None, rows), default=(0, 0))
        return seq, time_ms / 1000

    def events(self, after: int = 0, kind: str | None = None) -> Iterator[Event]:
        for seq, time_ms, doubt, found, body in self._walk(
            "events", after, "(?3 IS NULL OR kind = ?3)", kind
        ):
            yield Event(seq, time_ms / 1000, doubt, found, json.loads(body))

    def scans(
        self, after: int = 0, from_s: float = -1e15, until_s: float = 1e15
    ) -> Iterator[ScanRow]:
        """Rows of doubtful time come whatever the range, since their true time may lie in it."""
        within = "(doubt OR time_ms BETWEEN ?3 AND ?4)"
        return map(ScanRow._make, self._walk("scans", after, within, from_s * 1000, until_s * 1000))

    def scans_between(self, after: int, through: int, most: int) -> list[ScanRow]:
        query = "SELECT * FROM scans WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT ?"
        return list(map(ScanRow._make, self.query(query, after, through, most)))

    def scans_before(self, seq: int, most: int) -> list[ScanRow]:
        """The newest first."""
        query = "SELECT * FROM scans WHERE seq < ? ORDER BY seq DESC LIMIT ?"
        return list(map(ScanRow._make, self.query(query, seq, most)))

    def clock_fixes(self) -> dict[int, float]:
        """For each doubtful span whose true time became known, the seconds to add."""
        bodies = (event.body for event in self.events(kind="clock"))
        return {body["fixes"]: body["by_s"] for body in bodies if body.get("fixes")}

    def used_bytes(self) -> int:
        pages, free = (
            self.db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count")
        )
        return int(pages - free) * schema.PAGE_BYTES

    def _walk(self, table: str, after: int, where: str, *values: Any) -> Iterator[Any]:
        query = f"SELECT * FROM {table} WHERE seq > ?1 AND {where} ORDER BY seq LIMIT ?2"
        while rows := self.db.execute(query, (after, _CHUNK, *values)).fetchall():
            yield from rows
            after = onward(after, rows[-1][0])


def onward(after: int, seq: int | None) -> int:
    """A damaged table can lead a walk back to where it has been, for ever."""
    if seq is None or seq <= after:
        raise sqlite3.DatabaseError("its records are out of order")
    return seq


def read_only(path: str, more: str = "") -> sqlite3.Connection:
    quoted = path.replace("%", "%25").replace("?", "%3f").replace("#", "%23")
    return sqlite3.connect(f"file:{quoted}?mode=ro{more}", uri=True, isolation_level=None)


@contextmanager
def open_store(folder: str) -> Iterator[Store]:
    path = os.path.join(folder, schema.FILE)
    if not os.path.exists(path):
        if os.path.exists(os.path.join(folder, schema.COLLECTOR_FILE)):
            raise UserError(f"{folder} is a collector's, and this command is for a station")
        raise UserError(f"{folder} holds no data yet; `gaugehouse run` starts the station")
    # A stopped station's file is whole, and can be read even where nothing may be written.
    cramped = not os.access(folder, os.W_OK) or os.statvfs(folder).f_bavail < 16
    frozen = cramped and not os.path.exists(path + "-wal")
    try:
        with closing(read_only(path, "&immutable=1" if frozen else "")) as db:
            yield Store(db, path)
    except (sqlite3.Error, json.JSONDecodeError, UnicodeDecodeError) as error:
        if schema.is_damage(error):
            raise Damaged(path, str(error)) from None
        raise Failure(f"{path}: {error}") from None
