import http.client
import json
import socket
import ssl
import zlib
from contextlib import closing

import pytest
from trustme import KeyType

from agent.config.site import load_site
from agent.sync.batch import MAX_UNPACKED_BYTES, Batch, Span, write_batch
from agent.sync.envelope import BATCH, MAX_BYTES, Refused, seal
from agent.sync.https import HttpsLine
from agent.sync.mqtt import MqttLine
from tests.fleet.fault_run import fault_run
from tests.fleet.faulty_links import tap
from tests.fleet.measures import fleet_load, serving, wire_bytes
from tests.fleet.parties import Office, Station, assert_same, through_broker
from tests.fleet.servers import PASSWORD, certify, mosquitto, until

EMPTY = Batch("0123456789abcdef", Span(0, 0), Span(0, 0))


def bad_batches(token, others_token):
    """Each with its refusal's code and words."""
    good = write_batch("weir", EMPTY, token)
    bomb = zlib.compress(bytes(MAX_UNPACKED_BYTES + 1), wbits=-15)
    return [
        (write_batch("weir", EMPTY, "guess"), "credential", "not that of station 'weir'"),
        (write_batch("weir", EMPTY, others_token), "credential", "not that of station 'weir'"),
        (write_batch("other", EMPTY, token), "credential", "station 'other'"),
        (good[:30] + bytes(9) + good[39:], "damaged", "checksum is wrong"),
        (seal(BATCH, "weir", b"nonsense", token), "damaged", "it is damaged"),
        (good[:3] + b"\x02" + good[4:], "newer_format", "format 2"),
        (seal(BATCH, "weir", bomb, token), "too_large", "unpacks to more than"),
    ]


@pytest.mark.parametrize(("transport", "rounds"), [("https", 1), ("mqtt", 1), ("bundle", 2)])
def test_kills_and_a_bad_link_lose_and_double_nothing(tmp_path, transport, rounds):
    counts = fault_run(tmp_path, transport, rounds=rounds)
    assert counts["station kills"] == rounds and counts["scans"]
    assert counts["cut connections"] and counts["lost acknowledgements"]


@pytest.mark.parametrize("transport", ["https", "mqtt"])
def test_each_refusal_is_clear_and_blocks_nothing(tmp_path, transport, cli):
    with serving(tmp_path, transport) as office:
        token, others = office.enroll("weir"), office.enroll("other")
        station = Station(tmp_path / "station", token="guess").configure(**office.uplink())
        with station.recording():
            station.measure(5)
        uplink = station.site.sync["office"]
        with closing(
            MqttLine("weir", uplink) if transport == "mqtt" else HttpsLine(uplink)
        ) as line:
            line.connect()
            cases = bad_batches(token, others)
            if transport == "mqtt":
                cases += [
                    (write_batch("other", EMPTY, others), "credential", "on the topic of 'weir'"),
                    (seal(BATCH, "weir", bytes(MAX_BYTES), token), "too_large", "the limit is"),
                ]
            for data, code, words in cases:
                with pytest.raises(Refused, match=words) as caught:
                    line.exchange(data)
                assert caught.value.code == code

        def sync(**changes):
            station.configure(**office.uplink() | changes)
            result = cli("sync", "-c", station.config)
            assert token not in result.err and PASSWORD not in result.err
            return result.status, result.err

        assert sync() == (1, f"office: the batch was refused: {refusal_of('weir')}\n")
        (station.folder / "token").write_text(token)
        for untrusted in (None, certify(tmp_path / "stranger").ca):
            status, said = sync(ca_file=untrusted)
            assert status == 1 and f"certificate of 127.0.0.1:{office.port} is not trusted" in said
        if transport == "mqtt":
            assert "refuses the connection: Not authorized" in sync(password_file="token")[1]
            assert "on gaugehouse/weir/batch: Not authorized" in sync(username="other")[1]
        assert office.rows("SELECT count(*) FROM stores") == [(0,)]
        assert sync() == (0, "office: delivered 5 scans and 1 events\n")
        assert_same(station, office)
        assert cli("collect", "-c", office.config, "--revoke", "weir").status == 0
        assert "revoked" in sync()[1]
        assert "refused a batch" in office.process.said() and token not in office.process.said()


def refusal_of(name):
    return (
        f"the token is not that of station {name!r}: it is wrong, revoked or another station's, "
        "or the station is not enrolled"
    )


def test_an_oversize_body_is_refused_unread_and_a_mute_caller_holds_up_nobody(tmp_path):
    with serving(tmp_path) as office, socket.create_connection(("127.0.0.1", office.port)):
        context = ssl.create_default_context(cafile=office.certificates.ca)
        with closing(http.client.HTTPSConnection("127.0.0.1", office.port, context=context)) as web:
            web.request("POST", "/v1/batches", headers={"Content-Length": str(MAX_BYTES + 1)})
            assert web.getresponse().status == 413
            web.close()
            web.request("GET", "/")
            assert "it takes POST /v1/batches" in json.load(web.getresponse())["message"]


def test_bad_batches_in_a_bundle_cost_only_themselves(pair, tmp_path, cli):
    station, office, _ = pair
    token, path = (station.folder / "token").read_text().strip(), tmp_path / "a.bundle"
    with station.recording():
        station.measure(5)
    assert cli("sync", "-c", station.config, "--bundle", path).status == 0
    cases = bad_batches(token, office.enroll("other"))
    cases += [(seal(BATCH, "weir", bytes(MAX_BYTES), token), "too_large", "the limit is")]
    path.write_bytes(b"".join(data for data, _, _ in cases) + path.read_bytes())
    result = cli("collect", "-c", office.config, "--bundle", path)
    assert result.status == 2 and all(words in result.err for _, _, words in cases)
    assert_same(station, office)


def test_a_stick_goes_there_and_back(pair, tmp_path, cli):
    station, office, _ = pair
    stick = tmp_path / "stick"
    stick.mkdir()
    with station.recording():
        station.measure(5)
    assert "wrote 6 records" in cli("sync", "-c", station.config, "--bundle", stick).err
    assert "5 scans, 1 events  never" in cli("status", "-c", station.config).out
    assert "6 new records" in cli("collect", "-c", office.config, "--bundle", stick).err
    (receipt,) = stick.glob("*.receipt")
    stranger = Station(tmp_path / "other", "other", office.enroll("other"))
    with stranger.recording():
        result = cli("sync", "-c", station.config, "--bundle", station.config)
    assert result.status == 2 and "is not a bundle" in result.err
    result = cli("sync", "-c", stranger.config, "--receipt", receipt)
    assert result.status == 2 and "not made for this station's token" in result.err
    assert "0 records still wait" in cli("sync", "-c", station.config, "--bundle", stick).err
    assert "0 scans, 0 events" in cli("status", "-c", station.config).out


def test_a_receipt_that_cannot_be_written_holds_up_no_other_bundle(pair, tmp_path, cli):
    station, office, _ = pair
    stick = tmp_path / "stick"
    (stick / "a.bundle.receipt").mkdir(parents=True)
    for name in ("a.bundle", "b.bundle"):
        with station.recording():
            station.measure(2)
        assert cli("sync", "-c", station.config, "--bundle", stick / name).status == 0
    result = cli("collect", "-c", office.config, "--bundle", stick)
    assert result.status == 1 and "3 new records of weir, but no receipt" in result.err
    assert_same(station, office)


@pytest.mark.parametrize("instruments", ["float32", "text"])
def test_a_reading_takes_at_most_12_bytes_on_the_wire(tmp_path, instruments):
    with serving(tmp_path, key_type=KeyType.RSA) as office:
        station = Station(tmp_path, "weir", office.enroll("weir"), channels=32, monitors=True)
        with station.recording():
            station.measure(30, instruments)
            assert sum(wire_bytes(station, office, instruments, hours=1)) <= 12
        assert office.rows("SELECT count(forecast) > 60 * 32 FROM readings") == [(1,)]


def test_many_stations_at_once_lose_nothing(tmp_path, database):
    template = Station(tmp_path)
    with template.recording():
        template.measure(60)
    with serving(tmp_path, database=database) as office:
        assert fleet_load(template, office, stations=8, hours=1) > 0


def test_two_collectors_share_a_database_and_a_broker(tmp_path, postgres, cli):
    url = postgres.new_database()
    with serving(tmp_path, "mqtt", database=url) as office:
        more = through_broker(office.port, office.certificates.ca)
        second = Office(tmp_path / "second", more, database=url)
        assert "collector.key is missing" in cli("collect", "-c", second.config).err
        key = (office.folder / "data/collector.key").read_text()
        (second.folder / "data/collector.key").write_text(key)
        station = Station(tmp_path, token=office.enroll("weir")).configure(**office.uplink())
        with second.start() as process, station.recording():
            process.wait_for("subscribed")
            for turn in range(4):
                if turn == 3:
                    office.process.stop()
                station.measure(3)
                list(station.sender().round())
        assert_same(station, second)


def test_a_brokers_acknowledgement_is_no_delivery_but_serves_for_plain_json(tmp_path, cli):
    certificates, heard = certify(tmp_path), []
    with mosquitto(certificates, ["weir"], "max_packet_size 2000") as broker:
        url = f"mqtts://127.0.0.1:{broker.port}"
        uplink = {"url": url, "ca_file": certificates.ca, "password_file": "password"}
        station = Station(tmp_path, token="token").configure(**uplink)
        with station.recording():
            station.measure(300)
            station.alarm()
        assert "no collector is subscribed" in cli("sync", "-c", station.config).err
        settings = load_site(str(station.config)).sync["office"]
        with tap(settings, "gaugehouse/#", lambda _, message: heard.append(message)):
            station.configure(**uplink, timeout="1s")
            assert cli("sync", "-c", station.config).status == 1
            assert "300 scans, 2 events  never" in cli("status", "-c", station.config).out
            station.configure(**uplink, format="json", token_file=None)
            assert cli("sync", "-c", station.config).status == 0
            until(lambda: sum(m.topic.endswith("readings") for m in heard) == 300, "all is heard")
    alarm, reading = heard[-301:-299]
    assert (alarm.topic, reading.topic) == ("gaugehouse/weir/alarms", "gaugehouse/weir/readings")
    assert json.loads(alarm.payload)["alarm"] == "pier.storage"
    exported = json.loads(cli("export", "-c", station.config, "--json").out.splitlines()[0])
    reading = json.loads(reading.payload)
    assert reading["time"] == exported["time"]
    assert reading["values"]["s1"] == pytest.approx(exported["s1"])
