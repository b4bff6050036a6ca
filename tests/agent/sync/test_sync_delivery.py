import json
import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from random import Random

import pytest

from agent.store.lock import lock_folder
from agent.store.salvage import salvage
from agent.sync.batch import Receipt, read_batch, write_batch, write_receipt
from agent.sync.credentials import LinkDown
from agent.sync.envelope import BATCH, Refused, batch_id, unseal
from agent.sync.schedule import Schedule
from agent.sync.sender import Forked
from agent.sync.worker import back_off_s
from tests.fleet.measures import lengthen
from tests.fleet.parties import Direct, Office, Station, assert_same


def test_batches_in_any_order_and_any_number_of_times_give_the_same_records(any_pair, tmp_path):
    station, office, line = any_pair
    elsewhere = Office(tmp_path / "elsewhere")
    token = (station.folder / "token").read_text()
    (station.folder / "token").write_text(elsewhere.enroll("weir"))
    with station.recording(), elsewhere.intake() as intake:
        made = []
        for hour in range(4):
            station.measure(10)
            station.alarm(severity=("warning", None)[hour % 2])
            made += station.sender(Direct(intake)).round()

    sealed = [write_batch("weir", batch, token.strip()) for batch in made]
    # Backwards, the scans overtake their setup and are left for the second time round.
    for data in sealed[::-1] + Random(1).sample(sealed * 2, 2 * len(sealed)):
        line.intake.take(data)
    assert office.records("weir") == station.records()
    assert office.rows("SELECT count(*) FROM readings") == [(160,)]
    assert office.rows("SELECT state FROM open_alarms") == [("cleared",)]


class Sink(Direct):
    """Receipts what it is sent and keeps nothing, so that only the station's memory counts."""

    def exchange(self, data):
        self.first = getattr(self, "first", data)
        return write_receipt("weir", Receipt(*self.intake(), batch=batch_id(data)), "token")


def test_after_90_days_a_new_alarm_leads_and_memory_is_that_of_one_day(tmp_path):
    peaks = []
    for days in (1, 90):
        station = Station(tmp_path / str(days), token="token", channels=32)
        with station.recording():
            station.measure(20)
        lengthen(station, days * 1440)
        with station.recording() as recorder:
            station.alarm()
            deliveries, steps = recorder.deliveries, iter(range(0, 10**6, 100))
            line = Sink(
                lambda deliveries=deliveries, steps=steps: (
                    deliveries.store_id,
                    deliveries.ready,
                    next(steps),
                )
            )
            batches = station.sender(line).round()
            tracemalloc.start()
            sent = [len(next(batches).scans) for _ in range(3)]
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        first = read_batch(unseal(BATCH, line.first).payload)
        assert json.loads(first.events[-1].body)["alarm"] == "pier.storage"
        assert sent[0] == 0 and sent[1] == sent[2] > 100
    assert peaks[1] < 1.1 * peaks[0] < 1.5e6


def test_a_new_alarm_overtakes_a_backlog_of_alarms(pair):
    station, office, _ = pair
    with station.recording() as recorder:
        for i in range(400):
            recorder.add_event("note", {"text": f"{i:300}"})
        station.alarm()
        batches = pair.sync()
    assert "pier.storage" in batches[0].events[-1].body and len(batches) > 2
    assert_same(station, office)


def test_a_lost_receipt_moves_no_cursor(pair):
    class Deaf(Direct):
        def exchange(self, data):
            super().exchange(data)
            raise LinkDown("the line went dead")

    with pair.station.recording() as recorder:
        pair.station.measure(5)
        with pytest.raises(LinkDown):
            list(pair.station.sender(Deaf(pair.line.intake)).round())
        assert recorder.deliveries.entries["office"].scans == 0
        pair.sync()
        assert recorder.deliveries.entries["office"].scans == recorder.journal.seq
    assert_same(pair.station, pair.office)


def test_a_collector_restored_from_a_backup_gets_the_rest_again(pair, tmp_path):
    station, office, _ = pair
    with (
        station.recording(),
        closing(sqlite3.connect(office.folder / "data/collector.db")) as live,
        closing(sqlite3.connect(tmp_path / "backup")) as backup,
    ):
        station.measure(5)
        pair.sync()
        live.backup(backup)
        station.measure(5)
        station.alarm()
        pair.sync()
        backup.backup(live)
        assert office.rows("SELECT count(*) FROM scans") == [(5,)]
        pair.sync()  # nothing is new, and the receipt alone tells the station
    assert assert_same(station, office)[1] == 10


@pytest.mark.parametrize("since", [2, 20])
def test_a_station_restored_from_a_backup_takes_a_new_store_id(pair, tmp_path, since, caplog):
    caplog.set_level("INFO")
    station, office, _ = pair
    with station.recording():
        station.measure(5)
        station.alarm()
    shutil.copytree(station.data, tmp_path / "backup")
    with station.recording():
        station.measure(10)
        pair.sync()
    shutil.rmtree(station.data)
    shutil.copytree(tmp_path / "backup", station.data)
    with station.recording() as recorder:
        station.measure(since)
        with pytest.raises(Forked):
            pair.sync()
        recorder.tick()
        pair.sync()
    counts = office.rows("SELECT count(*) FROM scans GROUP BY store ORDER BY store")
    assert counts == [(15,), (since,)]  # the first five are not stored twice
    assert office.rows("SELECT count(*) FROM alarm_changes WHERE action = 'raised'") == [(2,)]
    assert caplog.text.count(" raised") == 1
    assert "new store id" in station.records()[0][-1][4]


def test_the_budget_holds_back_readings_but_never_an_alarm(pair):
    station, office, _ = pair
    station.configure(daily_budget_mb=0.05)
    with station.recording():
        station.measure(100)
    lengthen(station, 19000)
    with station.recording() as recorder:
        sent = sum(len(batch.scans) for batch in pair.sync())
        assert 0 < sent < 19100 and recorder.deliveries.entries["office"].spent_bytes <= 50000
        assert office.rows("SELECT next_s > 3600 FROM enrolled") == [(1,)]
        station.alarm()
        assert sum(len(batch.scans) for batch in pair.sync()) == 0
        assert office.rows("SELECT alarm FROM open_alarms") == [("pier.storage",)]
        station.clocks.elapsed_s += 86400
        assert next(station.sender(pair.line).round()).scans


def test_readings_wait_for_their_hour_and_alarms_do_not(pair):
    station, office, line = pair
    with station.recording():
        schedule = Schedule(station.sender(line), station.clocks.mono_s)
        assert schedule.run_due().wait_s == 3600
        station.measure(30)
        station.alarm()
        schedule.alarm()
        assert schedule.run_due().wait_s == 1800
        assert office.rows("SELECT count(*) FROM open_alarms") == [(1,)]
        assert office.rows("SELECT count(*) FROM scans") == [(0,)]
        station.measure(30)
        schedule.run_due()
    assert_same(station, office)


def test_backing_off_grows_to_a_limit_and_is_spread():
    assert 0.5 <= back_off_s(1, 900) <= 1 and 8 <= back_off_s(5, 900) <= 16
    late = {back_off_s(10**6, 900) for _ in range(20)}
    assert len(late) > 1 and 450 <= min(late) <= max(late) <= 900


def test_a_route_with_a_small_limit_gets_smaller_batches_and_passes_over_a_giant(pair):
    class Narrow(Direct):
        def exchange(self, data):
            if len(data) > 2000:
                raise Refused("too_large", "too large")
            return super().exchange(data)

    station, office, line = pair
    with station.recording() as recorder:
        station.measure(300)
        giant = recorder.add_event("note", {"text": Random(1).randbytes(20000).hex()})
        station.measure(5)
        list(station.sender(Narrow(line.intake)).round())
    assert office.records("weir")[1] == station.records()[1]
    assert office.rows("SELECT first_seq, last_seq FROM lost_ranges") == [(giant.seq, giant.seq)]


@pytest.mark.parametrize("delivered", [True, False])
def test_a_full_journal_loses_only_what_was_not_delivered(tmp_path, delivered):
    office = Office(tmp_path / "office")
    station = Station(tmp_path / "station", token=office.enroll("weir"), channels=32, quota_mb=1)
    with station.recording():
        station.measure(5)
    lengthen(station, 1900)
    with station.recording() as recorder, office.intake() as intake:
        if delivered:
            list(station.sender(Direct(intake)).round())
        station.measure(400)
        alarms = list(recorder.alarms.open)
        list(station.sender(Direct(intake)).round())
    events, scans = station.records()
    lost = office.rows("SELECT first_seq, last_seq, cause FROM lost_ranges")
    assert len(scans) < 2305
    if delivered:
        assert (alarms, lost, [e for e in events if e[3] == "lost"]) == ([], [], [])
        assert office.rows("SELECT count(*) FROM scans") == [(2305,)]
    else:
        assert alarms == ["station.storage"]
        assert lost == [(2, scans[0][0] - 1, "the quota was reached")]


def test_delivery_goes_on_after_a_salvage_and_the_loss_is_reported(any_pair, cli):
    station, office, _ = any_pair
    with station.recording():
        station.measure(5)
        any_pair.sync()
        station.measure(10)
    with closing(sqlite3.connect(station.data / "journal.db")) as db, db:
        db.execute("UPDATE scans SET raw = x'00' WHERE seq IN (3, 9, 10)")
    salvage(str(station.data), station.clocks.wall_s(), "a test")
    with station.recording():
        station.measure(5)
    backlog = json.loads(cli("status", "-c", station.config, "--json").out)["sync"]["office"]
    assert 13 <= backlog["backlog_scans"] <= 15
    with station.recording():
        any_pair.sync()
    lost = office.rows("SELECT first_seq, last_seq, cause FROM lost_ranges ORDER BY first_seq")
    assert lost == [(9, 10, "the journal was damaged"), (17, 1 << 36, "the journal was damaged")]
    assert "are lost: the journal was damaged" in cli("status", "-c", office.config).out


def test_a_failing_link_raises_sync_after_its_delay_and_clears(pair):
    class Dead(Direct):
        def connect(self):
            raise LinkDown("no network")

    station = pair.station.configure(alarm_after="10min")
    with station.recording() as recorder:
        with pytest.raises(LinkDown):
            list(station.sender(Dead(None)).round())
        station.measure(9)
        assert not recorder.alarms.open
        station.measure(2)
        assert "no network" in recorder.alarms.open["office.sync"].text
        pair.sync()
        recorder.tick()
        assert not recorder.alarms.open["office.sync"].active


def test_run_waits_for_a_command_that_holds_the_folder(tmp_path, cli, monkeypatch):
    station = Station(tmp_path)
    held = lock_folder(str(station.data))
    monkeypatch.setattr("agent.commands.run.time.sleep", lambda _: held.close())
    assert cli("run", "-c", station.config, "--for", "0s").status == 0 and held.closed
