"""What is not being measured must not look normal, and a changed site must still be drawn."""

import re
from types import SimpleNamespace

from agent.base.records import Reading
from agent.collector.keys import revoke
from agent.operations import fleet
from agent.operations.sources import Fleet, Folders
from agent.station import control
from agent.station.requests import answer
from agent.web.access import Access
from agent.web.app import create_app
from tests.agent.sync.conftest import pair  # noqa: F401
from tests.bench_site import CONFIG, Bench
from tests.page_sites import PASSWORD

RELIABLE = CONFIG.replace(
    "learn_for", "reliability = { resistance = 900, resistance_sd = 50 }\nlearn_for"
)


def client_of(source):
    return create_app(source, Access(PASSWORD)).test_client()


def seen(client):
    """The headline, the pills, and the first station's verdict as a metric."""
    text, metrics = client.get("/").text, client.get("/metrics").text
    headline = re.search(r"<strong>(.+?)<", text)[1]
    pills = re.findall(r'class="pill [\w ]+">(.+?)<', text)
    return headline, pills, float(re.search(r"\ngaugehouse_verdict\S+ (\S+)", metrics)[1])


def test_a_station_is_normal_only_while_it_reads(tmp_path, monkeypatch):
    bench = Bench(tmp_path, RELIABLE)
    client = client_of(Folders([bench.data]))
    with monkeypatch.context() as patch:
        patch.setattr(control, "ask", lambda _, request, **__: answer(bench.recorder, request))
        bench.recorder.commit()
        assert seen(client) == ("Not watching", ["learning"], 3)
        bench.healthy(5)
        text = client.get("/").text
        assert "Reliability index<" in text and "Lowest ahead" not in text
        bench.healthy(75)
        assert seen(client) == ("Normal", ["watching"], 0)
        for _ in range(4):
            bench.scan(Reading(error="no answer"))
        assert seen(client) == ("Warning, and not watching", ["warning", "sensor fault"], 1)
        bench.healthy(2)
    bench.recorder.close()
    client.post(
        "/api/v1/stations/bench/ack",
        json={"alarm": "box.stale", "by": "operator \ud800"},
        headers={"Authorization": f"Bearer {PASSWORD}"},
    )
    assert seen(client) == ("Not watching", ["stopped"], 3)
    assert "reading is of 1 Jun 2026, 11:00 UTC" in client.get("/").text  # not the ack's time
    assert 'http-equiv="refresh"' in client.get("/stations/bench/channels/strain").text


def test_a_stopped_collector_does_not_call_its_fleet_normal(pair, monkeypatch):  # noqa: F811
    station, office, _ = pair
    with station.recording():
        station.measure(2)
        pair.sync()
    now_s = station.clocks.wall_s()
    monkeypatch.setattr(fleet, "time", SimpleNamespace(time=lambda: now_s))
    client = client_of(Fleet(office.settings.collector))
    assert seen(client) == ("All normal", ["Normal"], 0)
    now_s += 86400
    assert seen(client) == ("1 needs attention", ["Not watching"], 3)
    assert "<strong>Not watching" in client.get("/stations/weir").text
    with office.intake() as intake, intake.database.transaction() as db:
        revoke(db, "weir")
    assert seen(client) == ("None is enrolled", ["Revoked"], 3)


def test_a_report_leaves_out_what_an_earlier_configuration_forecast(tmp_path):
    both = CONFIG.replace("°C", "µε").replace('temperature = "deck"\n', "")
    bench = Bench(tmp_path, both + '[monitors.gone]\nmodel = "dlm"\nvalue = "deck"\n')
    bench.healthy(10)
    bench.restart(both.replace('value = "strain"', 'value = "deck"'))
    bench.healthy(26)
    bench.recorder.close()
    client = client_of(Folders([bench.data], recorded=True))
    band = client.get("/api/v1/stations/bench/series/span.band?span=all").json
    assert 20 <= len(band["low"]) <= 26 and max(band["low"]) < 20  # the strain is near 150
    assert f"{len(band['low'])} innovations" in client.get("/stations/bench/report").text
