"""One store in a collector's database, read the way a journal is read."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Any

from agent.alarms.message import describe
from agent.base.errors import UNREADABLE
from agent.base.records import Event, Setup
from agent.channels.calibrator import Calibrator
from agent.collector.database import Session
from agent.collector.stores import clock_fixes
from agent.store.rows import ScanRow
from drivers.settings import SettingError

SCAN_COLUMNS = "seq, time_ms, doubt, setup, absent, raw, estimates, notes"
_EVENT_COLUMNS = "seq, time_ms, doubt, kind, body FROM events"
_NO_COPY = "NOT EXISTS (SELECT 1 FROM copies c WHERE c.store = events.store AND c.seq = events.seq)"
_CHUNK = 500


class Collected:
    """Answers the calls of a Store that `alarms`, `export` and charts make."""

    def __init__(self, db: Session, store: int) -> None:
        self._db, self.key = db, store

    def query(self, sql: str, *values: Any) -> list[Any]:
        cursor = self._db.run(sql, *values)
        return list(cursor.fetchall()) if cursor.description else []

    def has_table(self, name: str) -> bool:
        if isinstance(self._db.connection, sqlite3.Connection):
            return bool(self.query("SELECT 1 FROM sqlite_master WHERE name = ?", name))
        return bool(self._db.row("SELECT to_regclass(?)", name)[0])

    def setup(self, seq: int) -> Setup | None:
        query = "SELECT body FROM events WHERE store = ? AND seq = ? AND kind = 'setup'"
        row = self._db.row(query, self.key, seq)
        return json.loads(row[0]) if row else None

    def last(self) -> tuple[int, float]:
        query = "SELECT seq, time_ms FROM {} WHERE store = ? ORDER BY seq DESC LIMIT 1"
        rows = [self._db.row(query.format(table), self.key) for table in ("scans", "events")]
        seq, time_ms = max(filter(None, rows), default=(0, 0))
        return seq, time_ms / 1000

    def events(self, after: int = 0, kind: str | None = None) -> Iterator[Event]:
        """All of one kind; or else the history, which leaves out what another store has too."""
        where, values = ("kind = ?", [kind]) if kind else (_NO_COPY, [])
        return self._readable(self._walk(_EVENT_COLUMNS, after, where, *values))

    def events_before(self, until_s: float, most: int) -> list[Event]:
        where = f"store = ? AND (doubt <> 0 OR time_ms <= ?) AND {_NO_COPY}"
        query = f"SELECT {_EVENT_COLUMNS} WHERE {where} ORDER BY seq DESC LIMIT ?"
        return list(self._readable(self._db.rows(query, self.key, min(until_s, 1e15) * 1e3, most)))

    def _readable(self, rows: Iterable[Any]) -> Iterator[Event]:
        for seq, time_ms, doubt, found, body in rows:
            try:
                event = Event(seq, time_ms / 1000, doubt, found, dict(json.loads(body)))
                if found == "setup":
                    Calibrator(event.body)
                elif found == "alarm":
                    describe("", "", event, {})
            except (*UNREADABLE, SettingError):  # the collector said so when it came
                continue
            yield event

    def scans(
        self, after: int = 0, from_s: float = -1e15, until_s: float = 1e15
    ) -> Iterator[ScanRow]:
        within = "(doubt <> 0 OR time_ms BETWEEN ? AND ?)"
        rows = self._walk(f"{SCAN_COLUMNS} FROM scans", after, within, from_s * 1e3, until_s * 1e3)
        return map(ScanRow._make, rows)

    def scans_between(self, after: int, through: int, most: int) -> list[ScanRow]:
        return self._scans("seq > ? AND seq <= ? ORDER BY seq LIMIT ?", after, through, most)

    def scans_before(self, seq: int, most: int) -> list[ScanRow]:
        return self._scans("seq < ? ORDER BY seq DESC LIMIT ?", seq, most)

    def _scans(self, where: str, *values: int) -> list[ScanRow]:
        query = f"SELECT {SCAN_COLUMNS} FROM scans WHERE store = ? AND {where}"
        return list(map(ScanRow._make, self._db.rows(query, self.key, *values)))

    def clock_fixes(self) -> dict[int, float]:
        return clock_fixes(self._db, self.key)

    def _walk(self, source: str, after: int, where: str, *values: Any) -> Iterator[Any]:
        query = (
            f"SELECT {source} WHERE store = ? AND seq > ? AND {where} ORDER BY seq LIMIT {_CHUNK}"
        )
        while rows := self._db.rows(query, self.key, after, *values):
            yield from rows
            after = rows[-1][0]
