"""Keeps the journal going through a full disk and a damaged file, and says what is wrong."""

import sqlite3
from collections.abc import Callable
from contextlib import suppress

from agent.alarms.conditions import Condition
from agent.base.errors import UNREADABLE, Failure
from agent.base.log import log
from agent.store import schema
from agent.store.backlog import delivered_bytes
from agent.store.journal import Journal
from agent.store.quota import Quota, wal_bytes
from agent.store.salvage import salvage


class Storage:
    def __init__(self, folder: str, quota_bytes: int, wall_s: float) -> None:
        self.folder = folder
        self.quota = Quota(folder, quota_bytes)
        self.error = ""  # why the last commit failed
        self.used_bytes = 0
        self.before_rebuild: Callable[[], None] = lambda: None  # which may take hours
        try:
            self.journal = self._open(quota_bytes, wall_s)
        except sqlite3.Error as error:
            raise Failure(f"cannot open the journal in {folder}: {error}") from None
        self.damage: str = self.journal.store.state("damage", "")
        if not self.quota.hold_reserve():
            with suppress(sqlite3.Error):
                self._squeeze()

    def _open(self, quota_bytes: int, wall_s: float) -> Journal:
        try:
            return Journal(self.folder, wal_bytes(quota_bytes))
        except (sqlite3.Error, ValueError, TypeError) as error:
            if schema.is_damage(error):
                salvage(self.folder, wall_s, str(error))
            else:
                self.quota.release_reserve()
        return Journal(self.folder, wal_bytes(quota_bytes))

    def close(self) -> None:
        self.journal.close()
        self.quota.keep_for_restart()

    def rebuild(self, time_s: float, cause: str) -> None:
        """Replaces a damaged file. What waits in memory goes into the new one."""
        self.before_rebuild()
        self.journal.close()
        try:
            self.damage = salvage(self.folder, time_s, cause)
        finally:
            self.journal.open()

    def commit(self, time_s: float, on_rebuilt: Callable[[], None]) -> bool:
        """Writes what waits. False if the disk would not take it, in which case it still waits."""
        for _ in range(2):
            try:
                self.journal.commit()
                self.used_bytes = self.journal.store.used_bytes()
            except sqlite3.Error as error:
                if not self.error:
                    log(f"cannot write the journal: {error}")
                self.error = str(error)
                with suppress(sqlite3.Error, OSError):
                    self._mend(error, time_s, on_rebuilt)
            else:
                self.error = ""
                if self.quota.squeezed_bytes is not None and self.quota.hold_reserve():
                    self.journal.limit_log(self.journal.wal_bytes)
                return True
        return False

    def summarise(self) -> None:
        """Charts are only slower without it, so a failure is left for a commit to meet."""
        try:
            self.journal.summarise()
        except (sqlite3.Error, *UNREADABLE) as error:
            log(f"cannot write the summaries for charts: {error}")

    def _mend(self, error: sqlite3.Error, time_s: float, on_rebuilt: Callable[[], None]) -> None:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            self._squeeze()
        elif not code:  # the connection is closed, after a rebuild that failed
            self.journal.open()
        elif schema.is_damage(error):
            self.rebuild(time_s, str(error))
            on_rebuilt()

    def _squeeze(self) -> None:
        self.quota.squeeze(self.journal.store.used_bytes())
        self.journal.limit_log(0)
        self.journal.store.db.execute("PRAGMA wal_checkpoint(RESTART)")
        self.quota.claim_log(self.journal.path + "-wal")

    def set_quota(self, quota_bytes: int) -> None:
        if quota_bytes != self.quota.quota_bytes:
            self.quota, self.journal.wal_bytes = (
                Quota(self.folder, quota_bytes),
                wal_bytes(quota_bytes),
            )
            with suppress(sqlite3.Error):
                self.journal.limit_log(self.journal.wal_bytes)
                if not self.quota.hold_reserve():
                    self._squeeze()

    def accept_damage(self) -> None:
        """Someone has acknowledged it, which is all that can end it."""
        self.damage = self.journal.state["damage"] = ""

    def _short_of_room(self, delivered: int) -> bool:
        """A journal that is full of delivered readings is in good health."""
        used_bytes = self.used_bytes
        if self.quota.nearly_full(used_bytes):
            with suppress(sqlite3.Error):
                used_bytes -= int(delivered_bytes(self.journal.store, delivered))
        return self.quota.nearly_full(used_bytes)

    def condition(self, delivered: int = 0) -> Condition:
        quota_mb = self.quota.quota_bytes / 1e6
        if self.error:
            text = f"the journal cannot be written ({self.error}); readings wait in memory"
            return Condition("station", "storage", "critical", text)
        if self.damage:
            return Condition("station", "storage", "critical", self.damage)
        if self.quota.squeezed_bytes is not None:
            text = "the disk is full; new readings take the place of the oldest"
            return Condition("station", "storage", "warning", text)
        if self._short_of_room(delivered):
            text = f"the journal is near its quota of {quota_mb:g} MB; the oldest readings will go"
            return Condition("station", "storage", "warning", text)
        return Condition("station", "storage")
