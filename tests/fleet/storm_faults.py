"""The storm's faults. Each yields once for each poll that it lasts, or never if it cannot be."""

import shutil
import sqlite3
from contextlib import closing, contextmanager, suppress

from agent.base.errors import Failure
from tests.fleet.deployment import CRITICAL, GAUGES, PORTS, WARNING, Logger

FAULTS = {}


def fault(*takes):
    def register(function):
        FAULTS[function.__name__.replace("_", " ")] = function, takes
        return function

    return register


def _lasting(storm, least=1, most=24):
    yield from [None] * storm.chance.randint(least, most)


@contextmanager
def _set(thing, key, value):
    before = getattr(thing, key)
    setattr(thing, key, value)
    yield
    setattr(thing, key, before)


def _ask(storm, do, **request):
    with suppress(Failure):  # the disk has failed, and the change waits in memory
        if storm.d.station.recorder:
            storm.d.station.ask(do, **request)


def _moving(storm, *levels, polls=(2, 10), acknowledged=False):
    gauge = storm.chance.choice(GAUGES)
    for level in levels:
        storm.d.levels[gauge] = level
        yield from _lasting(storm, *polls)
        if acknowledged:
            _ask(storm, "ack", alarms=[])
    storm.d.levels[gauge] = 0.0


@fault("structure")
def warning_breach(storm):
    yield from _moving(storm, 1.2 * WARNING, polls=(2, 24))


@fault("structure")
def critical_breach(storm):
    yield from _moving(storm, storm.chance.choice((1.2, -1.2)) * CRITICAL, polls=(1, 24))


@fault("structure")
def breach_of_the_other_limit(storm):
    yield from _moving(storm, 1.2 * CRITICAL, -1.2 * CRITICAL, acknowledged=True)


@fault("structure")
def hovering(storm):
    levels = storm.chance.choices((0, 1.2 * WARNING, 1.2 * CRITICAL), k=14)
    yield from _moving(storm, *levels, polls=(1, 2))


@fault("structure", "process")
def limit_moved_or_renamed_in_a_breach(storm):
    d, gauge = storm.d, storm.chance.choice(GAUGES)
    d.levels[gauge] = 1.2 * CRITICAL
    yield from _lasting(storm, 2, 4)
    if f"{gauge}.limit" in d.station.active():
        changed = storm.chance.choice([(gauge, 10 * CRITICAL), (f"{gauge}new", 10 * CRITICAL)])
        with _set(d.station, "limits", {**d.station.limits, gauge: changed}):
            d.station.reload()
            yield from _lasting(storm)
        d.station.reload()
    d.levels[gauge] = 0.0


@fault("process")
def unit_changed(storm):
    storm.d.station.unit = {"mm": "m", "m": "mm"}[storm.d.station.unit]
    storm.d.station.reload()
    yield


@fault("dead")
def dead_sensor(storm):
    with _set(storm.d, "dead", {storm.chance.choice(GAUGES)}):
        yield from _lasting(storm)


@fault("dead")
def shelved_dead_sensor(storm):
    with _set(storm.d, "dead", {gauge := storm.chance.choice(GAUGES)}):
        yield from _lasting(storm, 4, 6)
        if storm.d.station.recorder and f"{gauge}.stale" in storm.d.station.active():
            _ask(storm, "shelve", alarm=f"{gauge}.stale", for_s=300)
        yield from _lasting(storm)


@fault("dead")
def cut_cable(storm):
    with _set(storm.d, "dead", set(storm.chance.choice((PORTS["a"], GAUGES)))):
        yield from _lasting(storm)


@fault("hung")
def hung_port(storm):
    with _set(storm.d, "hung", {storm.chance.choice("ab")}):
        yield from _lasting(storm)


@fault("garbled")
def impossible_values(storm):
    with _set(storm.d, "garbled", {storm.chance.choice(GAUGES)}):
        yield from _lasting(storm)


@fault("frozen")
def frozen_sensor(storm):
    with _set(storm.d, "frozen", {storm.chance.choice(GAUGES): 0.25}):
        yield from _lasting(storm, 1, 70)


def _down(storm, polls=(1, 20), meanwhile=lambda: None):
    for _ in _lasting(storm, *polls):
        yield
        meanwhile()
    storm.d.station.start()


def _cut_power(storm, card=False):
    storm.note_loss(card)
    storm.d.station.cut_power()


@fault("process")
def restart(storm):
    storm.note_loss()
    storm.d.station.stop()
    yield from _down(storm, (1, 2))


@fault("process")
def power_cut(storm):
    _cut_power(storm)
    yield from _down(storm)


@fault("process")
def dead_run_with_sync_in_cron(storm):
    _cut_power(storm)
    yield from _down(storm, meanwhile=storm.d.station.sync_from_cron)


@fault("disk")
def unwritable_card(storm):
    with _set(storm.d, "disk_fails", True):
        yield from _lasting(storm)


@fault("disk", "process")
def unwritable_at_boot(storm):
    _cut_power(storm)
    with _set(storm.d, "disk_fails", True):
        yield from _down(storm, (1, 2))
        yield from _lasting(storm)


@fault("disk", "process", "folder")
def data_folder_moved_away(storm):
    data = storm.d.station.data
    away = data.rename(data.with_name("away"))
    yield from _lasting(storm)
    away.rename(data)
    yield from _lasting(storm, 8, 8)


@fault("disk", "process", "folder")
def data_folder_deleted(storm):
    if not storm.d.station.recorder.storage.error:
        shutil.rmtree(storm.d.station.data)
        yield from _lasting(storm, 14, 14)


@fault("disk", "process")
def flipped_bit(storm):
    _cut_power(storm)
    tables = {"state": ("key", "value"), "alarms": ("id", "body"), "checkpoint": ("id", "body")}
    table, (key, column) = storm.chance.choice(list(tables.items()))
    with closing(sqlite3.connect(storm.d.station.data / "journal.db")) as db, db:
        if rows := db.execute(f"SELECT {key}, CAST({column} AS BLOB) FROM {table}").fetchall():
            name, data = storm.chance.choice(rows)
            data = bytearray(data)
            data[storm.chance.randrange(len(data))] ^= 1 << storm.chance.randrange(7)
            value = bytes(data) if table == "checkpoint" else data.decode(errors="replace")
            db.execute(f"UPDATE {table} SET {column} = ? WHERE {key} = ?", (value, name))
    yield from _down(storm, (1, 2))


def _copy_card(storm, to):
    """As at a power cut: with its log."""
    shutil.rmtree(to, ignore_errors=True)
    return shutil.copytree(storm.d.station.data, to, ignore=shutil.ignore_patterns("*-shm"))


@fault("disk", "process")
def older_image_put_back(storm):
    station, image = storm.d.station, storm.image
    storm.image = image or _copy_card(storm, storm.d.folder / "image")
    if image:
        _cut_power(storm, card=True)
        shutil.rmtree(station.data)
        image.rename(station.data)
        storm.image = None
        yield from _down(storm, (1, 3))


@fault("disk", "process")
def cut_log(storm):
    station, copy = storm.d.station, _copy_card(storm, storm.d.folder / "cut")
    _cut_power(storm, card=True)
    shutil.rmtree(station.data)
    with open(copy.rename(station.data) / "journal.db-wal", "ab") as log:
        log.truncate(int(log.tell() * storm.chance.random()))
    yield from _down(storm, (1, 3))


@fault("process")
def renamed_station(storm):
    d = storm.d
    storm.note_loss()
    d.station.stop()
    d.station.name = name = f"weir{len(d.tokens)}"
    d.tokens[name] = d.office.enroll(name)
    yield from _down(storm, (1, 2))


@fault("disk", "process", "link", "office")
def two_copies_at_once(storm):
    d = storm.d
    twin = Logger(d, d.folder / "twin", d.station.name, spare=True)
    _copy_card(storm, twin.data)
    twin.start()
    with _set(d, "copies", [twin]):
        yield from _lasting(storm, 12, 20)
    twin.cut_power()
    assert "collector.copies" in [alarm["alarm"] for alarm in d.at_office()["alarms"]]


@fault("clock")
def clock_in_the_future(storm):
    with _set(storm.d.station, "clock_error_s", 365 * 86400.0):
        yield from _lasting(storm)


@fault("link")
def link_down(storm):
    with _set(storm.d, "link", "down"):
        yield from _lasting(storm, 1, 30)


@fault("link")
def receipts_lost(storm):
    with _set(storm.d, "link", "losing receipts"):
        yield from _lasting(storm)


@fault("office")
def collector_restarts(storm):
    for _ in range(storm.chance.randint(1, 4)):
        storm.d.stop_collector()
        yield from _lasting(storm, 1, 3)
        storm.d.start_collector()
        yield from _lasting(storm, 1, 4)


@fault("office")
def old_bundle(storm):
    d, old = storm.d, storm.old_bundle
    if d.station.recorder and "disk" not in storm.holding and not d.station.recorder.storage.error:
        storm.old_bundle = d.station.bundle()
    for data in old or ():
        d.intake.take(data, carried=True)
    if old:
        yield


@fault("desk")
def webhook_down_or_refusing(storm):
    desk = storm.chance.choice((storm.d.station_desk, storm.d.office_desk))
    with _set(desk, "fault", storm.chance.choice(("down", "down", "refusing"))):
        yield from _lasting(storm)
