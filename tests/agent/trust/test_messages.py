"""Messages that a person can bear, and none that goes missing unseen."""

import sqlite3
from contextlib import closing

import pytest

from agent.alarms.conditions import Condition
from agent.notify.message import in_words
from agent.station.delivery import Routes
from tests.bench_site import CONFIG, make_site
from tests.fleet.deployment import GAUGES


def test_critical_goes_first_and_a_flood_is_few_messages(d):
    d.station_desk.fault = "down"
    d.dead = set(GAUGES[1:])
    d.station.recorder.follow(Condition(f"c{i}", "storage", "warning", "x") for i in range(30))
    d.run(5)
    d.levels["g0"] = 300
    d.run(1)
    d.station_desk.fault = ""
    d.run(1)
    told = d.station_desk.told
    assert told[0]["alarm"] == "g0.limit"
    assert sorted(len(message.get("alarms", "1")) for message in told) == [1, 3, 30]


def test_a_hovering_value_is_summarised_while_the_journal_keeps_every_change(d):
    for k in range(200):
        d.levels["g0"] = 300 * (k % 2 == 0)
        d.run(1)
    d.run(10)
    changes = [e for e in d.station.events if e.kind == "alarm" and e.body["alarm"] == "g0.limit"]
    assert len(changes) == 200 == d.office.rows("SELECT count(*) FROM alarm_history")[0][0]
    for desk in (d.station_desk, d.office_desk):
        assert len(desk.told) < 10 and " times since " in desk.told[-1]["text"]
        assert [message["active"] for message in desk.told[-3:]] == [True, True, False]


def test_critical_is_never_held_back_behind_a_warning(d):
    for level in (150, 0, 300, 0, 150, 0, 150, 300):
        d.levels["g0"] = level
        d.run(1)
    assert (d.station_desk.told[-1]["severity"], d.station_desk.told[-1]["active"]) == (
        "critical",
        True,
    )


def test_raised_and_cleared_never_read_alike(d):
    for level in (300, 0):
        d.levels["g0"] = level
        d.run(2)
    raised, cleared = d.station_desk.told
    assert cleared["text"].startswith("Cleared.") and "leared" not in in_words(raised)


@pytest.mark.parametrize("at_office", [False, True])
def test_a_refused_message_shows_until_one_goes_through(d, at_office):
    desk = d.office_desk if at_office else d.station_desk
    desk.fault, d.levels["g0"] = "refusing", 150
    d.run(2)
    d.levels["g0"] = 0
    d.run(6)
    status = d.at_office() if at_office else d.station.status()
    assert status["verdict"] == "warning" and "400 Bad Request" in str(status)
    for mended in (False, True):
        desk.fault = "" if mended else "refusing"
        d.now_s += 2 * 86400
        d.run(8)
    assert desk.told and d.verdicts() == ("normal", "normal")


def test_a_critical_alarm_that_was_over_before_the_link_came_back(d):
    d.link = "down"
    for level in (300, *(150, 0) * 4):
        d.levels["g0"] = level
        d.run(3)
    d.link = "up"  # batches are small by now, and the newest goes first
    d.run(30)
    told = d.office_desk.of("g0.limit")
    assert "critical" in [message["severity"] for message in told] and not told[-1]["active"]


@pytest.mark.parametrize("program", ["./absent", "no-such-program", "./config.toml"])
def test_check_finds_a_program_that_cannot_be_run(tmp_path, cli, program):
    make_site(tmp_path, CONFIG + f'[notify.siren]\ncommand = ["{program}"]')
    result = cli("check", "-c", tmp_path / "config.toml")
    assert result.status == 2 and program.strip("./") in result.err


def breach_behind_an_outage(d, desk):
    desk.fault, d.levels["g0"] = "down", 300
    d.run(3)
    desk.fault = ""


def test_a_renamed_notifier_takes_over_what_waits(d):
    breach_behind_an_outage(d, d.station_desk)
    d.station.stop()
    d.station.notifier = "phones"
    d.station.start()
    d.run(2)
    assert [message["action"] for message in d.station_desk.of("g0.limit")] == ["raised"]


def test_a_renamed_notifier_of_the_office_takes_over_what_waits(d):
    breach_behind_an_outage(d, d.office_desk)
    d.stop_collector()
    notify = d.office.settings.notify
    notify["phones"] = notify.pop("desk")
    d.start_collector()
    d.run(2)
    assert [message["action"] for message in d.office_desk.of("g0.limit")] == ["raised"]


def test_open_alarms_are_told_if_damage_has_taken_the_queue(d):
    breach_behind_an_outage(d, d.station_desk)
    d.station.stop()
    with closing(sqlite3.connect(d.station.data / "journal.db")) as db, db:
        db.execute("UPDATE state SET value = value || ' ' WHERE key = 'delivery'")
    d.station.start()
    d.run(2)
    assert sorted(m["alarm"] for m in d.station_desk.told) == ["g0.limit", "station.storage"]


def test_a_notifier_that_is_replaced_in_mid_message_leaves_the_queue_alone(d):
    def slow(_settings, message):
        notifier.hand_over()
        sent.append(message["alarm"])
        return ""

    d.station_desk.fault, sent, recorder = "down", [], d.station.recorder
    d.levels |= {"g0": 300, "g1": 300}
    d.run(2)
    notifier = Routes(d.station.site, recorder, d, slow).notifiers["desk"]
    notifier.run_due()
    assert sent == ["g0.limit"] and len(recorder.deliveries.entries["desk"].digest["waiting"]) == 2


def test_an_office_whose_program_has_gone_is_not_watching(d):
    d.stop_collector()
    notify = d.office.settings.notify
    notify["desk"] = notify["desk"]._replace(url="", command=("no-such-program",))
    d.start_collector()
    d.run(1)
    assert "no-such-program" in d.at_office()["reasons"][0]
