"""The measurements that both the tests and the benchmarks take, at a size of their choosing."""

import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import trustme

from agent.store.checksums import scan_checksum
from agent.store.reader import open_store
from agent.store.schema import put_row
from agent.sync.batch import read_receipt, write_batch
from agent.sync.https import HttpsLine
from agent.sync.selection import select_batch
from agent.sync.settings import UplinkSettings
from tests.fleet.faulty_links import wire_to
from tests.fleet.parties import Office, through_broker
from tests.fleet.servers import certify, held_port, mosquitto, until


@contextmanager
def serving(folder, transport="https", key_type=trustme.KeyType.ECDSA, more="", **keys):
    """A running collector. It has `port`, and `uplink(port)` for a station's settings."""
    certificates = certify(folder / "tls", key_type)
    with ExitStack() as stack:
        port = stack.enter_context(held_port())
        keys |= {"certificate_file": certificates.chain, "private_key_file": certificates.key}
        keys["listen"], uplink = f"127.0.0.1:{port}", {"ca_file": certificates.ca}
        if transport == "mqtt":
            port = stack.enter_context(mosquitto(certificates, ["weir", "other"])).port
            more += through_broker(port, certificates.ca)
            uplink["password_file"] = "password"
        office = Office(folder / "office", more, **keys)
        office.process = stack.enter_context(office.start())
        office.process.wait_for("subscribed" if transport == "mqtt" else "collecting")
        scheme = "mqtts" if transport == "mqtt" else "https"
        office.port, office.certificates = port, certificates
        office.uplink = lambda port=port: {"url": f"{scheme}://127.0.0.1:{port}", **uplink}
        yield office


def wire_bytes(station, office, instruments, hours):
    """For each reading of hourly rounds: the TLS stream both ways, and TCP/IP headers."""
    with wire_to(office.port) as wire:
        sender = station.configure(**office.uplink(wire.port)).sender()
        list(sender.round())
        until(lambda: not wire.open, "the connection has closed")
        wire.stream_bytes = wire.header_bytes = readings = 0
        for _ in range(hours):
            station.measure(60, instruments)
            readings += station.channels * sum(len(batch.scans) for batch in sender.round())
        until(lambda: not wire.open, "the connection has closed")
    assert readings == hours * 60 * station.channels
    return wire.stream_bytes / readings, wire.header_bytes / readings


def lengthen(station, scans):
    """Repeats a stopped station's scans, a minute apart, until it has so many more."""
    with closing(sqlite3.connect(station.data / "journal.db")) as db, db:
        rows = [row[:-1] for row in db.execute("SELECT * FROM scans")]
        seq = max(rows[-1][0], db.execute("SELECT max(seq) FROM events").fetchone()[0])
        more = (
            (seq + i, rows[-1][1] + 60000 * i, *rows[i % len(rows)][2:])
            for i in range(1, scans + 1)
        )
        sealed = ((*row, scan_checksum(row)) for row in more)
        db.executemany("INSERT INTO scans VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", sealed)
        (body,) = db.execute("SELECT body FROM checkpoint").fetchone()
        put_row(db, "checkpoint", 1, seq + scans, body)  # or a start would replay them
    station.clocks.elapsed_s += 60 * scans


def fleet_load(template, office, stations, hours, at_once=16):
    """Many stations send the template's journal, an hour to a connection. Returns readings/s."""
    with office.intake() as intake, intake.database.transaction() as db:
        tokens = {f"s{i}": intake.keys.enroll(db, f"s{i}") for i in range(stations)}
    with open_store(str(template.data)) as store:
        scans = list(store.scans())
        assert len(scans) == 60 * hours
        hour_bytes = sum(len(s.raw) + len(s.estimates) + len(s.notes) + 24 for s in scans[:60])
        newest, batches = (
            store.last()[0],
            [select_batch(store, (0, 0), store.last()[0], 1 << 20, 0)],
        )
        while (after := batches[-1].scan_span.through) < newest:
            batches.append(select_batch(store, (newest, after), newest, 0, hour_bytes))
    # Packed beforehand: in life that work is spread over the stations' own processors.
    sealed = {
        name: [write_batch(name, b._replace(store_id=f"{i:016x}"), token) for b in batches]
        for i, (name, token) in enumerate(tokens.items())
    }
    uplink = UplinkSettings(**{key: str(value) for key, value in office.uplink().items()})

    def call(name):
        for data in sealed[name]:
            with closing(HttpsLine(uplink)) as line:
                receipt = read_receipt(line.exchange(data), tokens[name])
        assert (receipt.events, receipt.scans) == (newest, newest)

    started_s = time.perf_counter()
    with ThreadPoolExecutor(at_once) as pool:
        list(pool.map(call, tokens))
    seconds = time.perf_counter() - started_s
    records, readings = template.records(), len(scans) * template.channels
    assert all(office.records(name) == records for name in tokens)
    counted = office.rows("SELECT station, count(value) FROM readings GROUP BY station")
    assert dict(counted) == dict.fromkeys(tokens, readings)
    return stations * readings / seconds
