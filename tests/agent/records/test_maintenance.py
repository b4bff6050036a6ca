"""The log book, and work on the site."""

import pytest

from agent.base.errors import UserError
from agent.base.records import Reading
from agent.operations.verdict import headline
from tests import bench_site
from tests.bench_site import START_S
from tests.dated_site import HOUR_S, DatedBench, header, line, measured
from tests.fleet.deployment import EVERY_S, SILENT_AFTER_S, Deployment


def announce(bench, hours, *devices):
    return bench.ask("maintenance", devices=devices, for_s=hours * HOUR_S, note="new cable")["done"]


@pytest.fixture
def bench(tmp_path):
    bench = DatedBench(tmp_path, bench_site.CONFIG)
    bench.healthy(5)
    return bench


@pytest.mark.parametrize("devices", [(), ("box",)])
def test_readings_are_marked_teach_nothing_and_page_nobody(bench, devices):
    learned = bench.recorder.engine.runners["span"].save()
    announce(bench, 7.5, *devices)
    bench.healthy(2, offset=3000)
    bench.crash()
    bench.open()
    for _ in range(4):
        bench.scan(Reading((), "no reply"))
    bench.healthy(1, offset=3000)
    status = bench.status()
    assert (status["verdict"], headline(status).word) == ("warning", "Maintenance")
    assert "new cable" in status["reasons"][0]
    assert not bench.alarms() and bench.recorder.engine.runners["span"].save() == learned
    bench.healthy(1, offset=3000)
    assert "high.limit" in bench.active()
    assert "".join(row["station.maintenance"] for row in bench.export())[-7:] == "1111110"


def test_a_marked_reading_clears_no_alarm(bench):
    bench.healthy(1, offset=3000)
    announce(bench, 9)
    bench.healthy(3)
    assert bench.status()["verdict"] == "critical"
    assert announce(bench, 0) == ["maintenance of the site has ended"]
    bench.healthy(1)
    assert bench.status()["verdict"] == "normal"


def test_what_is_refused(bench):
    for hours, device, words in ((1, "bx", "did you mean 'box'"), (800, "box", "31d at most")):
        with pytest.raises(UserError, match=words):
            announce(bench, hours, device)


def test_rows_are_marked_by_their_own_time_and_the_last_is_judged_at_the_end(tmp_path):
    bench = DatedBench(tmp_path)
    bench.append(header("Strain", "Deck"))

    def log(hours, offset=0):
        bench.append("".join(line(START_S + h * HOUR_S, *measured(h, offset)) for h in hours))
        bench.at(hours[-1])

    log(range(3))
    announce(bench, 5, "logger")
    bench.at(6.9)
    bench.append("".join(line(START_S + h * HOUR_S, 2000, 10) for h in range(3, 8)))
    log([8])
    assert not bench.alarms() and bench.status()["verdict"] == "normal"
    announce(bench, 5)
    log([9], offset=2000)
    assert not bench.alarms()
    bench.restart()
    announce(bench, 0)
    assert bench.active() == {"high.limit"}
    bench.crash()
    bench.open()
    assert bench.active() == {"high.limit"}


def test_the_office_knows_of_it_and_excuses_a_site_that_is_switched_off(tmp_path):
    silent_polls = SILENT_AFTER_S // EVERY_S + 2
    with Deployment(tmp_path) as d:
        d.station.start()
        d.run(12)
        d.station.ask("maintenance", devices=[], for_s=2 * SILENT_AFTER_S)
        d.levels["g0"] = 300
        d.run(2)
        assert headline(d.at_office()).word == "Maintenance"
        d.station.cut_power()
        d.run(silent_polls)
        assert not d.office_desk.told
        d.run(2 * silent_polls)
        assert [message["alarm"] for message in d.office_desk.told] == ["collector.stale"]


def test_a_note_is_in_the_history_and_the_report(tmp_path, cli):
    config = tmp_path / "config.toml"
    config.write_text(bench_site.CONFIG)
    assert cli("note", "wet patch <at> the toe", "--by", "Kim", "-c", config).status == 0
    assert cli("note", " ", "-c", config).status == 2
    assert "note by Kim: wet patch <at> the toe" in cli("alarms", "--history", "-c", config).out
    cli("report", "-c", config, "--output", tmp_path / "r.html")
    assert "wet patch &lt;at&gt; the toe" in (tmp_path / "r.html").read_text()
