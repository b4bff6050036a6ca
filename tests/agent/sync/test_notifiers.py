import json
import sqlite3
import time

import pytest

from agent.demo.rig import make_rig
from agent.notify.notifier import Notifier
from agent.station.requests import answer
from tests.fleet.faulty_links import web_server
from tests.fleet.measures import serving
from tests.fleet.parties import Station, toml
from tests.fleet.servers import until


@pytest.fixture
def hook():
    """A webhook that answers with its `statuses`, and then with 200."""

    def reply(path, headers, body):
        server.calls.append((path, headers, body))
        return server.statuses.pop(0) if server.statuses else 200, b""

    with web_server(reply) as server:
        server.calls, server.statuses = [], []
        server.url = f"http://127.0.0.1:{server.port}/secret-topic"
        server.told = lambda key: [json.loads(body)[key] for _, _, body in server.calls]
        yield server


def notifier(station):
    recorder, target = station.recorder, station.site.notify["desk"]
    return Notifier("weir", str(station.data), "desk", target, recorder.deliveries, recorder.now)


def test_a_webhook_hears_each_new_alarm_in_order_across_failures_and_restarts(tmp_path, hook, cli):
    station = Station(tmp_path, token="sesame")
    with station.recording():
        station.alarm("old")
    station.configure(toml("notify.desk", url=hook.url, token_file="token"))
    hook.statuses += [503, 200, 400]
    with station.recording():
        for name in "abc":
            station.alarm(name)
        assert "503 Service Unavailable" in notifier(station).run_due().error
    shown = cli("status", "-c", station.config).out
    assert "3 events" in shown and "503" in shown and "secret" not in shown
    for _ in range(3):
        with station.recording():
            assert not notifier(station).run_due().error
    assert hook.told("source") == ["a", "a", "b", "c", "b"]  # the refused one holds up no other
    assert hook.calls[0][1]["Authorization"] == "Bearer sesame"


def test_plain_text_for_the_critical_only_and_nothing_from_the_shelf(tmp_path, hook):
    more = toml("notify.desk", url=hook.url, format="text", severity="critical")
    station = Station(tmp_path).configure(more)
    with station.recording() as recorder:
        for severity in ("warning", "critical", "warning", None, "critical"):
            station.alarm(severity=severity, text="9 µε")
        answer(recorder, {"do": "shelve", "alarm": "pier", "for_s": 60, "by": "ann", "note": ""})
        station.alarm(severity=None)
        station.alarm(severity="critical")
        notifier(station).run_due()
    assert [body.decode() for _, _, body in hook.calls] == [
        "weir: pier.storage escalated (critical) at 2026-03-02T00:00:00Z\n9 µε\n",
        "weir: pier.storage eased (warning) at 2026-03-02T00:00:00Z\n9 µε\n",
        "weir: pier.storage raised (critical) at 2026-03-02T00:00:00Z\n9 µε\n",
    ]


def test_a_command_gets_the_alarm_as_data_and_is_tried_again(tmp_path):
    script, text = tmp_path / "siren", f"$(touch {tmp_path}/owned); `id` \0"
    station = Station(tmp_path).configure(toml("notify.desk", command=["./siren", "$HOME"]))
    with station.recording():
        station.alarm(text=text)
        assert "cannot run" in notifier(station).run_due().error
        script.write_text("#!/bin/sh\nexit 3\n")
        script.chmod(0o755)
        assert "status 3" in notifier(station).run_due().error
        script.write_text('#!/bin/sh\n{ cat; echo "$1"; echo "$GAUGEHOUSE_TEXT"; } >"$0.out"\n')
        assert not notifier(station).run_due().error
    data, argument, variable = (tmp_path / "siren.out").read_text().splitlines()
    assert (json.loads(data)["text"], argument, variable) == (text, "$HOME", text[:-1] + " ")
    assert not (tmp_path / "owned").exists()


def test_a_command_that_hangs_is_ended(tmp_path):
    station = Station(tmp_path).configure(
        toml("notify.desk", command=["sleep", "600"], timeout="100ms")
    )
    with station.recording():
        station.alarm()
        assert "did not end within 0.1 s" in notifier(station).run_due().error


def test_people_are_told_while_the_disk_refuses(tmp_path, hook, monkeypatch):
    def refuse():
        raise sqlite3.OperationalError("read-only file system")

    station = Station(tmp_path).configure(toml("notify.desk", url=hook.url))
    with station.recording() as recorder, monkeypatch.context() as patch:
        desk = notifier(station)
        recorder.on_news = desk.take
        patch.setattr(recorder.journal, "commit", refuse)
        patch.setattr(recorder.storage, "_mend", lambda *_: None)
        station.alarm()
        desk.run_due()
    assert hook.told("alarm") == ["station.storage", "pier.storage"]  # critical first


def test_a_running_station_tells_and_sends_an_alarm_at_once(tmp_path, hook, cli):
    desk = toml("notify.desk", url=hook.url)
    with serving(tmp_path, more=desk) as office:
        station = Station(tmp_path, token=office.enroll("weir"), every="100ms")
        more = desk + toml("alarms.hot", channel="t0", warning_high=-100, on_delay="300ms")
        station.configure(more, **office.uplink())
        with make_rig(station.site, time.time), station.start():
            until(lambda: hook.told("alarm").count("hot.limit") == 2, "both have told")
            assert cli("sync", "-c", station.config).status == 0
            link = json.loads(cli("status", "--json", "-c", station.config).out)["sync"]["office"]
        assert link["last_contact"] and link["backlog_events"] == 0
        assert office.rows("SELECT count(*) >= 3 FROM scans") == [(1,)]
