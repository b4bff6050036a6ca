"""Sets a damaged journal aside, and copies what can still be read into a new one."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

from agent.alarms.table import ALARM_KEYS
from agent.store import schema
from agent.store.journal import encode
from agent.store.reader import read_only, read_parts
from agent.store.rows import Layout, ScanRow
from agent.store.schema import GENERATION

_SIDE_FILES = ("", "-wal", "-shm")


def salvage(folder: str, time_s: float, cause: str) -> str:
    """Returns what happened, in words. Cut off at any point, it can be run again."""
    path = os.path.join(folder, schema.FILE)
    fresh, mended = path + ".new", path + ".mended"
    number = 1
    while os.path.exists(aside := os.path.join(folder, f"damaged-{number}.db")):
        number += 1
    try:
        copied = _rebuild(path, fresh, mended, time_s)
    except (OSError, sqlite3.Error):  # no room for a copy; measuring matters more
        copied = 0
        _remove(fresh)
    finally:
        _remove(mended)
    text = (
        f"the journal was damaged ({cause}); {copied} records were saved from it, "
        f"and it is kept as {os.path.basename(aside)}"
    )
    with closing(sqlite3.connect(fresh, isolation_level=None)) as db:
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            schema.create(db, {"store_id": encode(os.urandom(8).hex())})
        db.execute("REPLACE INTO state VALUES ('damage', ?)", (encode(text),))
    try:
        os.link(path, aside)  # the journal's own name is never without a file
    except OSError:  # a file system without links
        os.rename(path, aside)
    for ending in _SIDE_FILES[1:]:
        with suppress(FileNotFoundError):
            os.rename(path + ending, aside + ending)
    os.replace(fresh, path)
    return text


def _rebuild(path: str, fresh: str, mended: str, time_s: float) -> int:
    _remove(fresh)
    with closing(sqlite3.connect(fresh, isolation_level=None)) as db:
        schema.create(db, {"store_id": encode(os.urandom(8).hex())})
    old = _open_damaged(path)
    if old is None:
        # The first page holds only the schema, which is the same in every journal.
        import shutil  # with its compressors, too heavy to hold for this rare need

        shutil.copyfile(path, mended)
        with open(fresh, "rb") as good, open(mended, "r+b") as bad:
            page = bytearray(good.read(schema.PAGE_BYTES))
            page[28:32] = bytes(4)  # the page count; zero means "ask the file"
            bad.write(page)
        old = _open_damaged(mended)
    if old is None:
        return 0
    with closing(old), closing(sqlite3.connect(fresh, isolation_level=None)) as new:
        new.execute("PRAGMA journal_mode = OFF")  # or the disk would need room for two copies
        new.execute("BEGIN")
        copied = _copy(old, new, time_s)
        new.execute("COMMIT")
        new.execute("PRAGMA journal_mode = WAL")
    return copied


def _open_damaged(path: str) -> sqlite3.Connection | None:
    db = read_only(path)
    try:
        db.execute("PRAGMA writable_schema = ON")  # lets SQLite read a file that was cut short
        if {row[0] for row in db.execute("SELECT name FROM sqlite_master")} >= set(schema.TABLES):
            return db
    except (sqlite3.Error, ValueError):
        pass
    db.close()
    return None


def _copy(old: sqlite3.Connection, new: sqlite3.Connection, time_s: float) -> int:
    for table in ("state", "alarms", "checkpoint"):
        with suppress(sqlite3.DatabaseError, ValueError, TypeError, zlib.error):
            for row in old.execute(f"SELECT * FROM {table}"):
                _validate(table, row)
                new.execute(f"REPLACE INTO {table} VALUES ({','.join('?' * len(row))})", row)
    layouts = {}
    for (body,) in new.execute("SELECT body FROM checkpoint").fetchall():
        # It has a checksum, so its copy of the newest setup is the better one.
        saved = next(read_parts(body))
        seq, setup = saved["setup_seq"], saved["setup"]
        layouts[seq] = Layout(seq, setup)
        row = seq, int(time_s * 1000), encode(setup)
        new.execute("INSERT INTO events VALUES (?, ?, 0, 'setup', ?)", row)
    for row in _readable(old, "events"):
        with suppress(sqlite3.IntegrityError, ValueError, TypeError, KeyError):
            body = json.loads(row[4])
            if row[0] in layouts:
                new.execute("UPDATE events SET time_ms = ? WHERE seq = ?", (int(row[1]), row[0]))
                continue
            if row[3] == "setup":
                layouts[row[0]] = Layout(row[0], body)
            new.execute("INSERT INTO events VALUES (?, ?, ?, ?, ?)", row)
    for row in _readable(old, "scans"):
        with suppress(sqlite3.IntegrityError, ValueError, TypeError, KeyError):
            layouts[row[3]].unpack(ScanRow(*row))
            new.execute("INSERT INTO scans VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
    return _record_losses(new, time_s)


def _validate(table: str, row: Any) -> None:
    if table == "checkpoint":
        zlib.decompress(row[2])
    elif table == "alarms":
        ALARM_KEYS.load(json.loads(row[1]))
    else:
        json.loads(row[1])


def _readable(db: sqlite3.Connection, table: str) -> Iterator[Any]:
    """Every row that can be reached, stepping over bad pages in ever longer strides."""
    after, stride = 0, 1
    while after < 1 << 62:
        held = None  # until the next row shows that its number is in order
        try:
            for row in db.execute(f"SELECT * FROM {table} WHERE seq > ? ORDER BY seq", (after,)):
                if held and after < held[0] < row[0]:
                    after, stride = held[0], 1
                    yield held
                held = row
            if held and after < held[0] < 1 << 62:
                yield held
            return
        except (sqlite3.DatabaseError, ValueError):
            if held and held[0] == after + 1:
                yield held
            after += stride
            stride += 1 + stride // 8


def _record_losses(db: sqlite3.Connection, time_s: float) -> int:
    """Every number is used once, so a gap that no lost range explains is the damage."""
    known = [json.loads(b) for (b,) in db.execute("SELECT body FROM events WHERE kind = 'lost'")]
    dropped = db.execute("SELECT value FROM state WHERE key = 'dropped_through'").fetchone()
    known += [{"first": 0, "last": int(dropped[0])}] if dropped else []
    floor = db.execute("SELECT value FROM state WHERE key = 'seq_floor'").fetchone()
    everything = "SELECT seq, time_ms FROM scans UNION ALL SELECT seq, time_ms FROM events"
    gaps, count, last, last_ms = [], 0, 0, None
    for seq, time_ms in db.execute(everything + " ORDER BY seq"):
        if seq > last + 1 and not any(k["first"] < seq and last < k["last"] for k in known):
            gaps.append((last + 1, seq - 1, (last_ms or time_ms) / 1000, time_ms / 1000))
        count, last, last_ms = count + 1, seq, time_ms
    start = (max(last, int(floor[0]) if floor else 0) // GENERATION + 1) * GENERATION
    gaps.append((last + 1, start, last_ms / 1000 if last_ms else time_s, time_s))
    for seq, (first, final, from_s, until_s) in enumerate(gaps, start + 1):
        lost = {"first": first, "last": final, "from_s": from_s, "until_s": until_s}
        body = encode({**lost, "count": None, "cause": "the journal was damaged"})
        db.execute("INSERT INTO events VALUES (?, ?, 0, 'lost', ?)", (seq, int(time_s * 1e3), body))
    db.execute("REPLACE INTO state VALUES ('seq_floor', ?)", (encode(start),))
    return count


def _remove(path: str) -> None:
    for ending in _SIDE_FILES:
        with suppress(FileNotFoundError):
            os.remove(path + ending)
