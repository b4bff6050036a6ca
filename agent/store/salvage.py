"""Sets a damaged journal aside, and copies what can still be read into a new one."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

from agent.alarms.table import ALARM_KEYS
from agent.base.errors import UNREADABLE
from agent.store import schema
from agent.store.checksums import checksum, scan_checksum, seal_event
from agent.store.journal import encode, new_store_id
from agent.store.reader import LAST, is_sound_scan, read_only, read_parts, sound_event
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
            schema.create(db, new_store_id())
        schema.put_row(db, "state", "damage", encode(text))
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
        schema.create(db, new_store_id())
    old = _open_damaged(path)
    if old is None:
        # The first page holds only the schema, and the tables start alike in every journal.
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
    db.text_factory = lambda data: data.decode(errors="replace")
    try:
        db.execute("PRAGMA writable_schema = ON")  # lets SQLite read a file that was cut short
        if {row[0] for row in db.execute("SELECT name FROM sqlite_master")} >= set(schema.TABLES):
            return db
    except (sqlite3.Error, ValueError):
        pass
    db.close()
    return None


def _copy(old: sqlite3.Connection, new: sqlite3.Connection, time_s: float) -> int:
    unchecked, alarms_are_whole = _copy_small_tables(old, new)
    layouts, last_changes = {}, {}
    for (body,) in new.execute("SELECT body FROM checkpoint").fetchall():
        saved = next(read_parts(body))  # it has the newest setup, should that event be lost
        layouts[saved["setup_seq"]] = Layout(saved["setup_seq"], saved["setup"])
        _add_event(
            new, (saved["setup_seq"], int(time_s * 1000), 0, "setup", encode(saved["setup"]))
        )
    for stored in _readable(old, "events"):
        with suppress(*UNREADABLE):
            seq, _, _, kind, text = row = sound_event(stored, unchecked)
            body = json.loads(text)
            if kind == "alarm":
                last_changes[body["alarm"]] = ALARM_KEYS.load(body)
            elif kind == "setup" and seq in layouts:  # in format 1, that copy is the surer
                row = *row[:4], encode(saved["setup"])
            elif kind == "setup":
                layouts[seq] = Layout(seq, body)
            _add_event(new, row)
    known = {name for (name,) in new.execute("SELECT id FROM alarms")}
    for name, alarm in () if alarms_are_whole else last_changes.items():
        if name not in known and not alarm.finished:
            schema.put_row(new, "alarms", name, encode(ALARM_KEYS.dump(alarm)))
    for row in _readable(old, "scans"):
        with suppress(sqlite3.IntegrityError, *UNREADABLE):
            if is_sound_scan(row, unchecked):
                layouts[row[3]].unpack(ScanRow(*row[:8]))
                new.execute(
                    f"INSERT INTO scans VALUES ({'?, ' * 8}?)", (*row[:8], scan_checksum(row))
                )
    return _record_losses(new, time_s)


def _add_event(db: sqlite3.Connection, row: Any) -> None:
    db.execute("REPLACE INTO events VALUES (?, ?, ?, ?, ?)", seal_event(row))


def _copy_small_tables(old: sqlite3.Connection, new: sqlite3.Connection) -> tuple[int, bool]:
    """Returns up to which record a checksum may be lacking, and whether no alarm was lost."""
    unchecked, whole = LAST, True
    for table, width in (("state", 2), ("alarms", 2), ("checkpoint", 3)):
        try:
            rows = old.execute(f"SELECT * FROM {table}").fetchall()
        except sqlite3.DatabaseError:
            rows, whole = [], whole and table != "alarms"
        for row in rows:
            if not _is_sound(table, row[:width], row[width] if len(row) > width else None):
                whole = whole and table != "alarms"
            elif row[0] == schema.UNCHECKED:
                unchecked = int(row[1])
            else:
                schema.put_row(new, table, *row[:width])
    return unchecked, whole


def _is_sound(table: str, values: Any, crc: int | None) -> bool:
    """A row of format 1 has no checksum, and must at least be readable."""
    try:
        if table == "checkpoint":
            all(read_parts(values[2]))
        elif table == "alarms":
            ALARM_KEYS.load(json.loads(values[1]))
        else:
            json.loads(values[1])
    except UNREADABLE:
        return False
    return crc in (None, checksum(*values))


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
    dropped = db.execute("SELECT value FROM state WHERE key LIKE '%dropped_through'")
    known += [{"first": 0, "last": int(last)} for (last,) in dropped]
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
        _add_event(db, (seq, int(time_s * 1e3), 0, "lost", body))
    schema.put_row(db, "state", "seq_floor", encode(start))
    return count


def _remove(path: str) -> None:
    for ending in _SIDE_FILES:
        with suppress(FileNotFoundError):
            os.remove(path + ending)
