import os
import random
import resource
import shutil
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from agent.base.errors import UserError
from agent.base.records import Reading
from agent.store import journal
from tests.bench_site import CONFIG, Bench

PLAIN = CONFIG[: CONFIG.index("[monitors")] + CONFIG[CONFIG.index("[alarms") :]


def accounted_for(bench):
    """Every sequence number is stored or in a lost range."""
    with closing(sqlite3.connect(Path(bench.data, "journal.db"))) as db:
        stored = [
            s for (s,) in db.execute("SELECT seq FROM scans UNION ALL SELECT seq FROM events")
        ]
    assert len(stored) == len(set(stored))
    spans = [(s, s) for s in stored] + [
        (e.body["first"], e.body["last"]) for e in bench.stored("lost")
    ]
    reach = 0
    for first, last in sorted(spans):
        if first > reach + 1:
            return False
        reach = max(reach, last)
    return True


def test_the_quota_drops_the_oldest_readings_and_no_alarm(cli, tmp_path):
    bench = Bench(tmp_path, PLAIN.replace("[station]", "[station]\nquota_mb = 1"))
    bench.healthy(1, offset=1000)
    for i in range(3000):
        bench.scan(Reading((100.0 + i % 7, 10.0 + i % 5), missing={"spare": "x" * 500}))
        files = Path(bench.data).glob("journal.db*")
        assert sum(file.stat().st_size for file in files) <= 1e6
    bench.recorder.close()
    assert bench.stored("scans")[0].seq > 1000 and accounted_for(bench)
    assert bench.stored("alarm")[0].body["alarm"] == "high.limit"
    assert bench.active() == {"station.storage"}
    assert cli("check", "--data-dir", bench.data).status == 0


@contextmanager
def no_writes():
    """The kernel refuses every write to a file."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("room", [5000, 20])
def test_while_nothing_can_be_written_records_wait_in_bounded_memory(tmp_path, monkeypatch, room):
    monkeypatch.setattr(journal, "MAX_WAITING", room)
    monkeypatch.setattr("logging.Logger.error", lambda *_: None)
    bench = Bench(tmp_path)
    bench.healthy(100)
    with no_writes():
        bench.healthy(50, offset=40)
        during, waiting = bench.active(), len(bench.recorder.journal.scans)
    assert during == {"span.shift", "station.storage"} and 20 <= waiting <= room
    bench.healthy(2, offset=40)
    bench.recorder.commit()
    state = bench.recorder.engine.save()
    bench.crash()
    bench.open()
    assert bench.recorder.engine.save() == state and bench.active() == {"span.shift"}
    assert [e for e in bench.told if e.kind == "alarm"] == bench.stored("alarm")
    assert accounted_for(bench) and (len(bench.stored("scans")) == 152) == (room == 5000)
    bench.recorder.close()


def test_on_a_full_disk_new_readings_and_alarms_take_the_place_of_old_readings(
    tmp_path, monkeypatch
):
    bench = Bench(tmp_path, PLAIN.replace("[station]", "[station]\nquota_mb = 1"))
    bench.healthy(2000)
    db, reserve = bench.recorder.journal.store.db, Path(bench.data, "reserve")
    pages, spare = db.execute("PRAGMA page_count").fetchone()[0], reserve.stat().st_size // 4096
    db.execute(f"PRAGMA max_page_count = {pages}")
    monkeypatch.setattr("agent.store.quota.free_bytes", lambda _: 0)
    for _ in range(100):
        bench.healthy(50)
        db.execute(f"PRAGMA max_page_count = {pages + spare * (not reserve.exists())}")
    bench.healthy(1, offset=1000)
    assert "the disk is full" in bench.recorder.alarms.open["station.storage"].text
    assert bench.stored("alarm")[-1].body["alarm"] == "high.limit"
    assert bench.stored("scans")[0].seq > 1000 and accounted_for(bench)
    monkeypatch.undo()
    bench.healthy(3)
    assert not bench.active() and reserve.exists()
    bench.recorder.close()


def test_a_stop_on_a_full_disk_keeps_room_for_the_next_start(tmp_path):
    bench, reserve = Bench(tmp_path), tmp_path / "data" / "reserve"
    bench.recorder.storage.quota.release_reserve()
    assert not reserve.exists()
    bench.recorder.storage.close()
    assert reserve.stat().st_size > 100_000


@pytest.fixture(scope="module")
def aged(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("aged"))
    bench.healthy(2000)
    bench.healthy(10, offset=40)
    bench.recorder.close()
    return bench


def spoil(aged, tmp_path, how):
    shutil.copytree(aged.data, tmp_path / "data")
    path = tmp_path / "data" / "journal.db"
    data, noise = bytearray(path.read_bytes()), random.Random(how).randbytes
    if how == "header":
        data[:4096] = noise(4096)
    elif how == "middle":
        start = len(data) // 2 // 4096 * 4096
        data[start : start + 8192] = noise(8192)
    elif how == "cut":
        del data[len(data) * 3 // 4 :]
    elif how == "all":
        data[:] = noise(len(data))
    else:
        for _ in range(40):
            data[random.Random(noise(4)).randrange(len(data))] = noise(1)[0]
    path.write_bytes(data)
    return bytes(data)


@pytest.mark.parametrize(("how", "saved"), [("header", 2010), ("cut", 1200), ("all", 0)])
def test_a_damaged_store_is_set_aside_and_measuring_goes_on(cli, aged, tmp_path, how, saved):
    spoiled = spoil(aged, tmp_path, how)
    assert cli("check", "--data-dir", tmp_path / "data").status == 1
    bench = Bench(tmp_path, clocks=aged.clocks)
    bench.healthy(5, offset=40)
    bench.restart()
    assert (tmp_path / "data" / "damaged-1.db").read_bytes() == spoiled
    assert bench.active() == {"station.storage"} | ({"span.shift"} if saved else set())
    scans = bench.stored("scans")
    assert len(scans) >= saved + 5 and accounted_for(bench)
    assert not saved or scans[-5].seq > aged.stored("scans")[-1].seq
    assert set(scans[:-5]) <= set(aged.stored("scans"))
    bench.ask("ack", alarms=["station.storage"])
    assert "station.storage" not in bench.recorder.alarms.open
    bench.recorder.close()
    assert cli("check", "--data-dir", bench.data).status == 0


@pytest.mark.parametrize("how", ["middle", *range(12)])
def test_check_repairs_damage_that_the_station_has_not_met(cli, aged, tmp_path, how):
    spoil(aged, tmp_path, how)
    data = tmp_path / "data"
    for command in ("status", "export", "alarms"):
        assert cli(command, "--data-dir", data).status in (0, 1)
    assert cli("check", "--repair", "--data-dir", data).status == 0
    bench = Bench(tmp_path, clocks=aged.clocks)
    bench.healthy(3)
    assert bench.recorder.close() and cli("check", "--data-dir", data).status == 0


def test_a_newer_format_is_refused_and_left_alone(aged, tmp_path):
    shutil.copytree(aged.data, tmp_path / "data")
    with closing(sqlite3.connect(tmp_path / "data" / "journal.db")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(UserError, match="format 99"):
        Bench(tmp_path)
    assert not any(name.startswith("damaged") for name in os.listdir(tmp_path / "data"))
