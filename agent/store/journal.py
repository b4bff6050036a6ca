"""The journal's one writer. Records wait in memory until `commit` writes them all, with fsync."""

import json
import os
import sqlite3
import zlib
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from agent.alarms.table import ALARM_KEYS, Alarm
from agent.base.errors import UNREADABLE
from agent.base.records import Event, Setup
from agent.store import schema, summaries
from agent.store.checksums import scan_checksum, seal_event
from agent.store.reader import Store, read_journal
from agent.store.rows import ScanRow

MAX_WAITING = 5000  # scans, and as many events, while the disk refuses them
_STRETCH = 512  # scans that are summarised at a time
_CHECKSUMS_A_COMMIT = 1000  # for rows of format 1
# More than a station can use, and below 2^53, which any JSON reader holds, until the year 2242.
NUMBERS_A_SECOND = 1 << 20


def new_store_id() -> str:
    return os.urandom(8).hex()


def _identity(path: str) -> tuple[int, ...]:
    """Of the file and its log, which a reader would make anew."""
    found = os.stat(path)
    return found.st_dev, found.st_ino, os.stat(path + "-wal").st_ino


def encode(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


class Journal:
    """The caller holds the folder's lock."""

    def __init__(self, folder: str, wal_bytes: int = 1 << 20, opened: bool = True) -> None:
        self.path, self.wal_bytes = os.path.join(folder, schema.FILE), wal_bytes
        self.scans: deque[ScanRow] = deque()
        self.events: list[Event] = []
        self.alarms: dict[str, Alarm | None] = {}  # None deletes
        self.state: dict[str, Any] = {}
        self.checkpoint: tuple[int, bytearray] | None = None
        self.drop_through = 0  # stored scans up to this one go at the next commit
        self.drop_events: list[int] = []  # and these events
        self._overflow: dict[str, Any] | None = None
        self.seq = self.stored_seq = self._summary_due = 0  # `stored_seq` was last committed
        self._file: tuple[int, ...] | None = None  # its identity, while it may be written
        if opened:
            self.open()
            self.go_on_from_store()

    def open(self) -> None:
        db = sqlite3.connect(self.path, isolation_level=None, timeout=2)
        try:
            if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                schema.create(db, new_store_id())
            store = Store(db, self.path)
            # FULL even for readings: one that was sent and then forgotten would have its number
            # used twice.
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA cache_size = 64")
            db.execute("PRAGMA secure_delete = OFF")
            if store.version < schema.VERSION:
                schema.upgrade(db)
            self.store = Store(db, self.path)
            self.limit_log(self.wal_bytes)
            db.execute(f"PRAGMA journal_size_limit = {2 * self.wal_bytes}")
            self.last_stored()  # which may find damage
            self._file = _identity(self.path)
        except BaseException:
            db.close()
            raise

    def open_for_reading(self, time_s: float, from_file: bool = True) -> None:
        """While it cannot be written: what the file holds, or else an empty journal in memory."""
        with suppress(sqlite3.Error, OSError, ValueError, TypeError):
            if from_file:
                self.store = Store(read_journal(self.path), self.path)
                self.last_stored()
                return
        schema.create(db := sqlite3.connect(":memory:", isolation_level=None), new_store_id())
        # A doubtful span is named by a number, which must not be that of one on the disk.
        schema.put_row(db, "state", "seq_floor", encode(int(time_s * NUMBERS_A_SECOND)))
        self.store = Store(db, "")

    def last_stored(self) -> int:
        return int(max(self.store.last()[0], self.store.state("seq_floor", 0)))

    def go_on_from_store(self) -> None:
        self.stored_seq = self.last_stored()
        self.seq = max(self.seq, self.stored_seq)

    @property
    def was_opened(self) -> bool:
        return self._file is not None

    def is_in_place(self) -> bool:
        """SQLite would go on writing to files that have been removed, and say nothing."""
        try:
            return _identity(self.path) == self._file
        except OSError:
            return False

    def renumber(self, after: int, setup: Setup, time_s: float) -> int:
        """For another journal: what waits follows `after`, and its setup. Returns by how much."""
        by = after + 1 - self.stored_seq
        self.scans = deque(row._replace(seq=row.seq + by, setup=after + 1) for row in self.scans)
        self.events = [event._replace(seq=event.seq + by) for event in self.events]
        first_s = self.scans[0].time_ms / 1000 if self.scans else time_s
        self.events.insert(0, Event(after + 1, first_s, 0, "setup", setup))
        if lost := self._overflow:
            lost.update(first=lost["first"] + by, last=lost["last"] + by)
        self.seq, self.stored_seq, self._summary_due = self.seq + by, after, 0
        self.drop_through, self.drop_events = 0, []
        return by

    def limit_log(self, size_bytes: int) -> None:
        """Past this size the log is emptied into the file."""
        pages = max(size_bytes // schema.PAGE_BYTES, 1)
        self.store.db.execute(f"PRAGMA wal_autocheckpoint = {pages}")

    def close(self) -> None:
        self._file = None
        self.store.db.close()

    def next_seq(self) -> int:
        self.seq += 1
        return self.seq

    def add_scan(self, row: ScanRow) -> None:
        self.scans.append(row)
        if len(self.scans) > MAX_WAITING:
            old = self.scans.popleft()
            self._lose(old.seq, old.time_ms / 1000)

    def add_event(self, kind: str, time_s: float, doubt: int, body: object) -> Event:
        event = Event(self.next_seq(), round(time_s, 3), doubt, kind, body)
        self.events.append(event)
        if len(self.events) > MAX_WAITING:
            # The first alarms of a spell matter most, and the alarms table keeps the outcome.
            old = self.events.pop(MAX_WAITING // 2)
            self._lose(old.seq, old.time_s)
        return event

    def _lose(self, seq: int, time_s: float) -> None:
        if self._overflow is None:
            self._overflow = {"first": seq, "last": seq, "from_s": time_s, "count": 0}
            self._overflow["cause"] = "the disk could not be written"
            self.events.insert(0, Event(self.next_seq(), time_s, 0, "lost", self._overflow))
        lost = self._overflow
        lost.update(last=max(seq, lost["last"]), until_s=time_s, count=lost["count"] + 1)

    def set_checkpoint(self, parts: Iterable[Any]) -> None:
        """They must include every record added so far. Only one is held at a time."""
        packer, body = zlib.compressobj(1), bytearray()
        for part in parts:
            body += packer.compress(encode(part).encode() + b"\n")
        body += packer.flush()
        self.checkpoint = self.seq, body

    def commit(self) -> None:
        """Raises sqlite3.Error with nothing written, and everything still waiting."""
        db = self.store.db
        events = [
            seal_event((e.seq, round(e.time_s * 1000), e.doubt, e.kind, encode(e.body)))
            for e in self.events
        ]
        scans, unchecked = ((*row, scan_checksum(row)) for row in self.scans), self.store.unchecked
        try:
            db.execute("BEGIN IMMEDIATE")
            if self.drop_through:
                db.execute("DELETE FROM scans WHERE seq <= ?", (self.drop_through,))
                summaries.drop(self.store, self.drop_through)
            db.executemany("DELETE FROM events WHERE seq = ?", ((n,) for n in self.drop_events))
            # REPLACE, since a commit that reported an error may still have reached the disk.
            db.executemany("REPLACE INTO scans VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", scans)
            db.executemany("REPLACE INTO events VALUES (?, ?, ?, ?, ?)", events)
            for event in (event for event in self.events if event.kind == "replaced"):
                with suppress(*UNREADABLE):  # a chart may be wrong, but the commit must go on
                    summaries.redo(self.store, event.body["time_s"])
            for name, alarm in self.alarms.items():
                if alarm is None:
                    db.execute("DELETE FROM alarms WHERE id = ?", (name,))
                else:
                    schema.put_row(db, "alarms", name, encode(ALARM_KEYS.dump(alarm)))
            for key, value in self.state.items():
                schema.put_row(db, "state", key, encode(value))
            if self.checkpoint:
                schema.put_row(db, "checkpoint", 1, *self.checkpoint)
            if unchecked:
                unchecked = schema.add_checksums(db, unchecked, _CHECKSUMS_A_COMMIT)
            db.execute("COMMIT")
        except sqlite3.Error:
            if db.in_transaction:
                db.execute("ROLLBACK")
            raise
        for waiting in (self.scans, self.events, self.alarms, self.state, self.drop_events):
            waiting.clear()
        self.checkpoint, self.drop_through, self._overflow = None, 0, None
        self.stored_seq, self.store.unchecked = self.seq, unchecked

    def summarise(self) -> None:
        """Follows the committed scans. Of a backlog it takes little, since measuring waits."""
        if self.seq < self._summary_due:
            return
        stretches = 2 + min(self.seq - self._summary_due, MAX_WAITING) // _STRETCH
        self._summary_due, db = self.seq + summaries.EVERY, self.store.db
        if self.seq - summaries.summarised(self.store) < summaries.EVERY:
            return
        try:
            db.execute("BEGIN IMMEDIATE")
            for statement in summaries.tables():
                db.execute(statement)
            if all(summaries.catch_up(self.store, _STRETCH) for _ in range(stretches)):
                self._summary_due = self.seq
            db.execute("COMMIT")
        except BaseException:
            self._summary_due = self.seq + summaries.EVERY
            if db.in_transaction:
                db.execute("ROLLBACK")
            raise
