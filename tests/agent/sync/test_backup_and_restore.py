"""A backup of a running station, restored after the station has gone on and sent more."""

import shutil
import zipfile

import pytest

from agent.store.backlog import count_scans
from agent.store.reader import open_store
from tests.fleet.parties import assert_same


@pytest.fixture
def ask(cli, monkeypatch):
    def run(party, *argv, status=0):
        with monkeypatch.context() as patch:
            if hasattr(party, "clocks"):
                party.clocks.elapsed_s += 1
                patch.setattr("time.time", party.clocks.wall_s)
            result = cli(*argv, "-c", party.config)
        assert result.status == status, result.err
        return result

    return run


def times(station):
    return {scan[1] for scan in station.records()[1]}


def open_alarms(office):
    query = "SELECT alarm FROM open_alarms WHERE alarm LIKE ?"
    return {name for (name,) in office.rows(query, "%.storage")}


def test_a_restored_station_neither_doubles_nor_loses_a_record(any_pair, ask, tmp_path):
    station, office, _ = any_pair
    with station.recording():
        station.measure(5)
        any_pair.sync()
        station.alarm("old")
        station.measure(5)  # in the backup, and not yet sent
        ask(station, "backup", tmp_path / "first.zip")
        station.measure(40)
        station.alarm("since")
        any_pair.sync()
    measured = times(station)
    assert open_alarms(office) == {"old.storage", "since.storage"}
    # The same backup twice, then one of a restored journal, then the oldest again.
    for turn, name in enumerate(["first", "first", "turn1", "first"]):
        shutil.rmtree(station.data)
        ask(station, "restore", tmp_path / f"{name}.zip")
        with station.recording() as recorder:
            station.measure(3)
            ask(station, "backup", tmp_path / f"turn{turn}.zip")
            station.alarm(f"turn{turn}")
            any_pair.sync()
            assert recorder.deliveries.entries["office"].scans == recorder.journal.seq
            assert not recorder.deliveries.forked
        measured |= times(station)
        stored = office.rows("SELECT time_s FROM readings WHERE channel = 's0'")
        assert sorted(round(1000 * time_s) for (time_s,) in stored) == sorted(measured)
        assert open_alarms(office) == {"old.storage", f"turn{turn}.storage"}
        with open_store(str(station.data)) as store:
            assert count_scans(store, 0) == len(times(station))
        assert "sound" in ask(station, "check").out
    assert len(measured) == 62
    assert len(ask(office, "export").out.splitlines()) == 63
    assert office.rows("SELECT count(*) FROM alarm_history WHERE alarm = 'old.storage'") == [(1,)]
    assert all("restored" in cause for (cause,) in office.rows("SELECT cause FROM lost_ranges"))


def test_what_only_the_backup_holds_reaches_the_collector(pair, ask, tmp_path):
    station, office, _ = pair
    (station.data / "fits").mkdir(parents=True)
    (station.data / "fits/other.json").write_text("{}")
    with station.recording() as recorder:
        station.measure(7)
        learned = recorder.engine.save()
        backup = ask(station, "backup", tmp_path).out.strip()
        assert "stop it first" in ask(station, "restore", backup, "--replace", status=1).err
    assert "exists already" in ask(station, "backup", backup, status=2).err
    assert "--replace" in ask(station, "restore", backup, status=2).err
    ask(station, "restore", backup, "--replace")
    assert (station.data / "replaced-1/journal.db").exists()
    assert (station.data / "fits/other.json").read_text() == "{}"
    assert (station.data / "configuration/config.toml").read_text() == station.config.read_text()
    with station.recording() as recorder:
        assert recorder.engine.save() == learned
        pair.sync()
        assert office.records("weir") == station.records()


def test_a_bad_backup_changes_nothing(pair, ask, tmp_path):
    station, good, bad = pair.station, tmp_path / "good.zip", tmp_path / "bad.zip"
    with station.recording():
        station.measure(50)
    ask(station, "backup", good)
    before, whole = station.records(), good.read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) // 2] ^= 1
    for content in (b"", whole[:-100], flipped):
        bad.write_bytes(content)
        assert "damaged" in ask(station, "restore", bad, "--replace", status=2).err
    assert station.records() == before and not list(station.data.glob("*.part"))
    with zipfile.ZipFile(good, "a") as archive:
        archive.writestr("fits/../../stray", "x")
    ask(station, "restore", good, "--replace")
    assert not list(tmp_path.rglob("stray"))


def test_a_restored_collector_keeps_its_tokens_and_is_sent_the_rest(pair, ask, tmp_path):
    station, office, line = pair
    with station.recording():
        station.measure(5)
        pair.sync()
        ask(office, "backup", tmp_path / "office.zip")
        station.measure(5)
        pair.sync()
        restore = "restore", tmp_path / "office.zip", "--replace"
        assert "stop the collector" in ask(office, *restore, status=1).err
        line.intake.close()
        ask(office, *restore)
        assert office.rows("SELECT count(*) FROM scans") == [(5,)]
        with office.intake() as line.intake:
            pair.sync()
    assert assert_same(station, office)[1] == 10
