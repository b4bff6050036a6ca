"""Targets for what passes between a station and its collector."""

import json
import sqlite3
import zlib
from contextlib import closing
from itertools import count
from pathlib import Path
from unittest.mock import patch

from agent.base.errors import UserError
from agent.collector.bundles import import_bundle
from agent.collector.intake import Intake
from agent.collector.keys import KEY_FILE
from agent.collector.settings import default_office
from agent.store.rows import ScanRow
from agent.sync.batch import (
    Batch,
    EventRow,
    Receipt,
    Span,
    read_batch,
    read_receipt,
    read_refusal,
    write_batch,
    write_refusal,
)
from agent.sync.envelope import BATCH, RECEIPT, Refused, seal, unseal
from tests.fuzz.target import Target

JOURNAL = Path(__file__).parents[1] / "data" / "format-1" / "journal.db"
STORE = "0123456789abcdef"
NOTES = '{"devices":{"box":["","low",{"strain":"fog"}]},"spikes":["span"]}'


def _records():
    """A real journal's first event of each kind, and a few of its scans."""
    with closing(sqlite3.connect(f"{JOURNAL.as_uri()}?immutable=1", uri=True)) as db:
        query = "SELECT min(seq), time_ms, doubt, kind, body FROM events GROUP BY kind ORDER BY 1"
        events = list(map(EventRow._make, db.execute(query)))
        return events, list(map(ScanRow._make, db.execute("SELECT * FROM scans LIMIT 3")))


def _batch(events, scans, store=STORE):
    span = Span(0, max((record.seq for record in events + scans), default=0))
    return Batch(store, span, span, events, scans, span.through)


def _collector(folder):
    """With a fixed key and salt, so that the seeds are the same in every run."""
    (folder / KEY_FILE).touch(0o600)
    (folder / KEY_FILE).write_text("0" * 64)
    intake = Intake(default_office(str(folder)), lambda: 1.8e9)
    with intake.database.transaction() as db, patch("secrets.token_hex", lambda size: "00"):
        return intake, intake.keys.enroll(db, "weir")


def batch_target(folder):
    """The input is a batch before compression: its JSON, a line feed, and its columns."""

    def run(data):
        head, _, words = data.partition(b"\n")
        try:
            batch = read_batch(
                zlib.compress(len(head).to_bytes(4, "little") + head + words, 1, -15)
            )
        except Refused:
            return False
        assert read_batch(unseal(BATCH, write_batch("weir", batch, "t")).payload) == batch
        return True

    sample = _batch([EventRow(1, 1000, 0, "note", "{}")], _records()[1])
    data = zlib.decompress(unseal(BATCH, write_batch("weir", sample, "t")).payload, -15)
    end = 4 + int.from_bytes(data[:4], "little")
    return Target(run, [data[4:end] + b"\n" + data[end:]])


def envelope_target(folder):
    """Any bytes as an envelope, as a compressed batch, as a signed receipt and as a refusal."""

    def as_envelope(data):
        unseal(BATCH, data).verify("t")
        assert data in seeds  # nothing else has a true signature

    def as_receipt(data):
        receipt = read_receipt(seal(RECEIPT, "weir", data, "t"), "t")
        assert isinstance(receipt.store_id + receipt.batch, str) and abs(receipt.time_s) < 1e12

    def run(data):
        accepted = read_refusal(data, "b") is not None
        for parse in (as_envelope, read_batch, as_receipt):
            try:
                parse(data)
                accepted = True
            except Refused:
                pass
        return accepted

    sealed = write_batch("weir", _batch([], _records()[1]), "t")
    seeds = [
        sealed,
        unseal(BATCH, sealed).payload,
        json.dumps(Receipt(STORE, 3, 4, 1.7e9, "b")._asdict()).encode(),
        write_refusal(Refused("rate", "too fast"), "b"),
    ]
    return Target(run, seeds)


def bundle_target(folder):
    intake, token = _collector(folder)
    scans = _records()[1]
    batches = [write_batch("weir", _batch([], [scan]), token) for scan in scans]

    def run(data):
        """Every batch that is whole is taken, whatever lies round it."""
        (folder / "in.bundle").write_bytes(data)
        steps = []
        try:
            imported = import_bundle(intake, str(folder / "in.bundle"), steps.append)
        except UserError:
            return False
        assert all(step > 0 for step in steps)
        taken = len(steps) - sum(map(len, imported.refusals.values()))
        assert taken == sum(map(data.count, batches))
        return not imported.refusals

    return Target(run, [b"".join(batches)])


def records_target(folder):
    """A line for each record of a signed batch: an event's kind and body, or a scan's notes."""
    intake, token = _collector(folder)
    events, scans = _records()
    stores = count()

    def run(data):
        """It is stored whole. A record that cannot be understood holds up no other."""
        batch_events, batch_scans, store = [], [], next(stores)
        scan = scans[0]._replace(time_ms=scans[0].time_ms + store)  # or it would be a copy
        for seq, line in enumerate(data.decode("latin-1").split("\n")[:40], 1):
            kind, _, body = line.partition(" ")
            if kind == "scan":
                batch_scans.append(scan._replace(seq=seq, doubt=seq % 2, setup=1, notes=body))
            elif kind != "gap":
                batch_events.append(EventRow(seq, scan.time_ms, seq % 2, kind, body))
        batch = _batch(batch_events, batch_scans, f"{store:016x}")
        try:
            taken = intake.take(write_batch("weir", batch, token), carried=True)
        except Refused as refusal:
            assert refusal.code == "damaged"
            return False
        assert taken.new == len(batch_events) + len(batch_scans)
        return True

    lines = [f"{e.kind} {e.body}" for e in sorted(events, key=lambda e: e.kind != "setup")]
    lines += ["scan ", f"scan {NOTES}", "gap", 'clock {"fixes":1,"by_s":60.5}']
    lines += ['lost {"first":2,"last":30,"cause":"quota","restored":true}']
    return Target(run, ["\n".join(lines).encode()])
