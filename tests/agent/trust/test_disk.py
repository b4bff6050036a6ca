"""Watching does not depend on the disk, and damage to it is found and set aside."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from agent.station.host import ManualClocks
from agent.station.loop import open_recorder
from agent.store.reader import open_store
from agent.store.volatile import volatile_kind
from tests.bench_site import START_S, Bench, make_site

ROOT = "20 1 179:2 / / rw - ext4 /dev/mmcblk0p2 rw\n"


def assert_told_without_a_disk(d):
    d.levels["g1"] = 300
    d.run(8)
    for desk in (d.station_desk, d.office_desk):
        assert {"g1.limit", "station.storage"} <= {m["alarm"] for m in desk.told if m["active"]}
    assert d.verdicts() == ("critical", "critical")


def assert_nothing_lost(d, polls):
    d.run(20)
    assert d.polls_at_office()[: len(polls)] == polls
    assert [m["action"] for m in d.office_desk.of("g1.limit")] == ["raised"]


def test_a_card_that_fails_is_told_and_its_readings_are_written_later(d):
    d.disk_fails = True
    assert_told_without_a_disk(d)
    assert "cannot be written" in d.at_office()["reasons"][0]
    d.disk_fails = False
    assert_nothing_lost(d, list(range(1, d.polls)))


def test_a_card_that_is_unwritable_at_boot(d):
    d.station.stop()
    d.disk_fails = True
    d.station.start()
    assert_told_without_a_disk(d)
    d.disk_fails = False
    assert_nothing_lost(d, list(range(1, d.polls)))


@pytest.mark.parametrize("deleted", [False, True])
def test_a_data_folder_that_vanishes(d, deleted):
    away = d.station.data.rename(d.folder / "away")
    if deleted:
        shutil.rmtree(away)
    assert_told_without_a_disk(d)
    if not deleted:
        away.rename(d.station.data)
    assert_nothing_lost(d, list(range(1, d.polls)))


def test_a_data_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "data").write_text("a file in its place")
    bench = Bench(tmp_path)
    bench.healthy(3, offset=2000)
    assert bench.active() == {"station.storage", "high.limit"}
    (tmp_path / "data").unlink()
    bench.healthy(2)
    assert not bench.active() and bench.recorder.close() and len(bench.stored("scans")) == 5


@pytest.mark.parametrize(
    ("mounts", "kind"),
    [
        (ROOT, ""),
        (ROOT + "30 20 0:9 / /srv/my\\040site rw - tmpfs tmpfs rw\n", "tmpfs"),
        (ROOT + "30 20 0:9 / /srv/my rw - tmpfs tmpfs rw\n", ""),
        ("20 1 0:2 / / rw - overlay overlayroot rw,upperdir=/media/root-rw/overlay\n", "overlay"),
        ("20 1 0:2 / / rw - overlay o rw\n30 20 8:1 / /srv rw - ext4 /dev/sda1 rw\n", ""),
        ("20 1 0:2 / / rw - overlay o rw,upperdir=/var/lib/docker/overlay2/a/diff\n", ""),
    ],
)
def test_a_file_system_that_forgets(tmp_path, mounts, kind):
    (tmp_path / "mounts").write_text(mounts)
    assert volatile_kind("/srv/my site/data", str(tmp_path / "mounts")) == kind


def test_a_data_folder_that_forgets_is_an_alarm(tmp_path):
    recorder = open_recorder(make_site(tmp_path), ManualClocks(START_S), lambda _: None, "tmpfs")
    assert "tmpfs" in recorder.alarms.open["station.storage"].text
    assert any("tmpfs" in lapse for lapse in recorder.health().lapses) and recorder.close()


@pytest.mark.parametrize(
    ("table", "column", "where"),
    [
        *(("state", "value", f"key = '{key}'") for key in ("clock", "store_id", "summary")),
        ("alarms", "body", "1"),
        ("checkpoint", "body", "1"),
        ("events", "body", "kind = 'alarm'"),
        ("scans", "raw", "seq = 4"),
    ],
)
def test_one_flipped_bit_is_found_and_stops_nothing(tmp_path, cli, table, column, where):
    bench = Bench(tmp_path)
    bench.healthy(5, offset=2000)
    bench.recorder.close()
    with closing(sqlite3.connect(tmp_path / "data" / "journal.db")) as db, db:
        (value,) = db.execute(f"SELECT {column} FROM {table} WHERE {where}").fetchone()
        data = bytearray(value.encode() if isinstance(value, str) else value)
        data[len(data) // 2] ^= 1
        value = data.decode() if isinstance(value, str) else bytes(data)
        db.execute(f"UPDATE {table} SET {column} = ? WHERE {where}", (value,))
    found = cli("check", "--data-dir", bench.data)
    assert found.status == 1 and "DAMAGED" in found.out
    bench.open()
    assert "high.limit" in bench.active()
    bench.healthy(1, offset=2000)
    bench.recorder.close()
    assert cli("check", "--repair", "--data-dir", bench.data).status == 0
    assert len(bench.stored("scans")) == 6 - (table == "scans")
    assert (tmp_path / "data" / "damaged-1.db").exists()


@pytest.mark.parametrize("emptied", [False, True])
def test_a_journal_that_has_gone_is_missed_at_both_ends(d, emptied):
    d.levels["g0"] = 300
    d.run(3)
    d.station.stop()
    (d.station.data / "journal.db").write_bytes(b"")
    if not emptied:
        (d.station.data / "journal.db").unlink()
    d.levels["g0"] = 0
    d.station.start()
    d.run(3)
    assert d.verdicts() == ("critical", "critical") and d.station.active() == {"station.storage"}
    assert "not on evidence" in d.office_desk.of("g0.limit")[-1]["text"]


def test_a_log_that_is_deleted_and_made_anew_by_a_reader(d):
    for ending in ("-wal", "-shm"):
        (d.station.data / f"journal.db{ending}").unlink()
    (d.station.data / "journal.db-wal").touch()
    d.run(30)
    card = shutil.copytree(d.station.data, d.folder / "as a power cut leaves it")
    with open_store(str(card)) as store:
        assert len(list(store.scans())) >= d.polls - 6


def test_a_disk_that_comes_back_over_what_was_written_meanwhile(d):
    away = d.station.data.rename(d.folder / "away")
    d.station.data.mkdir()
    d.run(20)
    d.station.ask("ack", alarms=[])
    d.station.data.rename(d.folder / "beneath")
    away.rename(d.station.data)
    d.run(20)
    assert "taken the place" in d.station.recorder.alarms.open["station.storage"].text
    assert d.verdicts() == ("critical", "critical")
