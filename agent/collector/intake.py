"""Takes a batch, by whichever route it came, and answers once it is committed."""

import json
import logging
import os
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

from agent.alarms.message import Message
from agent.base.errors import Failure
from agent.collector.alarms import add_events
from agent.collector.database import Database, Session, Unavailable
from agent.collector.keys import Keys
from agent.collector.samples import add_samples
from agent.collector.settings import Office
from agent.collector.silence import deadline_s, follow_silence
from agent.collector.stores import ReceivedStore, find_gaps, joined, open_received, unbroken
from agent.notify.message import in_words
from agent.store.rows import ScanRow
from agent.sync.batch import Batch, EventRow, Receipt, read_batch, write_receipt
from agent.sync.envelope import BATCH, Refused, batch_id, unseal

_LOCK = "UPDATE enrolled SET salt = salt WHERE station = ? RETURNING salt, contact_s, next_s"
_COMPLAINTS_A_MINUTE = 30

log = logging.getLogger(__name__)


class Taken(NamedTuple):
    station: str
    receipt: bytes
    new: int  # records that were not there before
    forked: bool


class Rate:
    """For each name, a minute's worth at once, and then a steady flow."""

    def __init__(self, per_minute: int) -> None:
        self._per_minute, self._lock = per_minute, threading.Lock()
        self._buckets: dict[str, tuple[float, float]] = {}

    def allows(self, name: str, now_s: float) -> bool:
        with self._lock:
            left, then_s = self._buckets.get(name, (self._per_minute, now_s))
            left = min(left + max(now_s - then_s, 0) * self._per_minute / 60, self._per_minute)
            self._buckets[name] = left - (left >= 1), now_s
            return left >= 1


class Intake:
    def __init__(self, office: Office, now: Callable[[], float]) -> None:
        self.office, self.now = office, now
        folder = office.collector.data_dir
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise Failure(f"cannot write to {folder}: {error.strerror}") from None
        self.database = Database(office.collector)
        self.keys = Keys(folder, self.database)
        self.on_news: Callable[[Message], None] = lambda _: None
        self._rate = Rate(office.collector.batches_per_minute)
        self._complaints = Rate(_COMPLAINTS_A_MINUTE)

    def close(self) -> None:
        self.database.close()

    def take(self, data: bytes, sender: str | None = None, carried: bool = False) -> Taken:
        """`sender` is the name that the route has authenticated. Raises Refused."""
        try:
            return self._take(data, sender, carried)
        except Unavailable as error:
            self._complain(str(error))
            raise Refused("unavailable", "the collector cannot write its database") from None
        except Refused as refusal:
            if refusal.code != "rate" and not carried:
                self._complain(f"refused a batch: {refusal}")
            raise

    def _complain(self, text: str) -> None:
        if self._complaints.allows("", self.now()):
            log.warning("%s", text)

    def _take(self, data: bytes, sender: str | None, carried: bool) -> Taken:
        envelope, now_s = unseal(BATCH, data), self.now()
        station = envelope.station
        if sender not in (None, station):
            text = f"it names station {station!r:.80}, but came on the topic of {sender!r:.80}"
            raise Refused("credential", text)
        with self.database.session() as db:
            token = self.keys.token(db, station)
        envelope.verify(token)  # before anything is unpacked, or counted against the station
        assert token
        if not carried and not self._rate.allows(station, now_s):
            limit = self.office.collector.batches_per_minute
            raise Refused("rate", f"a station may send {limit} batches a minute")
        batch = read_batch(envelope.payload)
        with self.database.transaction() as db:
            db.row(_LOCK, station)
            received = open_received(db, station, batch.store_id)
            fresh = _fresh(db, received, batch)
            news = follow_silence(db, station, None, now_s, self.office.notify)
            if fresh:
                news += add_events(db, received, fresh.events, self.office.notify)
                # A new card may have no true time yet, but one that calls is the one in use.
                new_card = not (carried or received.event_spans or received.scan_spans)
                received = _file(db, received, fresh)
                _note_contact(
                    db, received, batch._replace(sent_s=now_s) if new_card else batch, now_s
                )
        self._announce(news)
        cursors = unbroken(received.event_spans), unbroken(received.scan_spans)
        receipt = Receipt(batch.store_id, *cursors, round(now_s, 3), batch_id(data), not fresh)
        new = len(fresh.events) + len(fresh.scans) if fresh else 0
        return Taken(station, write_receipt(station, receipt, token), new, not fresh)

    def review_silence(self, listening_since_s: float = 0.0) -> float:
        """Raises the alarms that are due, and returns when the next one could be."""
        now_s, allowed_s = self.now(), self.office.collector.silent_after

        def due_s(salt: str | None, contact_s: float | None, next_s: float) -> float:
            # While the collector was down, silence was not the station's fault.
            since_s = contact_s and max(contact_s, listening_since_s)
            return deadline_s(since_s if salt else None, next_s, allowed_s)

        with self.database.session() as db:
            stations = db.rows("SELECT station, salt, contact_s, next_s FROM enrolled")
            query = "SELECT station FROM open_alarms WHERE alarm = 'collector.stale'"
            raised = {station for (station,) in db.rows(query)}
        for station, *heard in stations:
            if (not heard[0]) if station in raised else due_s(*heard) <= now_s:
                with self.database.transaction() as db:
                    heard = db.row(_LOCK, station)  # it may have called just now
                    since_s = heard[1] if due_s(*heard) <= now_s else None
                    news = follow_silence(db, station, since_s, now_s, self.office.notify)
                self._announce(news)
        ahead = (due_s(*heard) for _, *heard in stations)
        return min((time_s for time_s in ahead if time_s > now_s), default=float("inf"))

    def _announce(self, news: Sequence[Message]) -> None:
        for message in news:
            if not message["shelved"]:
                log.info("%s", "; ".join(in_words(message).splitlines()))
            self.on_news(message)


def _fresh(db: Session, received: ReceivedStore, batch: Batch) -> Batch | None:
    """The batch without what is stored already. None if a number stands for another record."""
    records: list[EventRow | ScanRow] = [*batch.events, *batch.scans]
    stored: dict[int, int] = {}
    for seqs in filter(None, ([e.seq for e in batch.events], [s.seq for s in batch.scans])):
        for table in ("events", "scans"):
            query = f"SELECT seq, time_ms FROM {table} WHERE store = ? AND seq BETWEEN ? AND ?"
            stored.update(db.rows(query, received.id, seqs[0], seqs[-1]))
    if any(stored.get(record.seq, record.time_ms) != record.time_ms for record in records):
        log.warning("%s: its journal was restored or copied; it is told so", received.station)
        return None
    events = [event for event in batch.events if event.seq not in stored]
    return batch._replace(events=events, scans=[s for s in batch.scans if s.seq not in stored])


def _file(db: Session, received: ReceivedStore, batch: Batch) -> ReceivedStore:
    event_spans, scan_spans = joined(received.event_spans, batch.event_span), received.scan_spans
    scans: Sequence[ScanRow] = []
    # Scans that overtook their setup are left unreceipted, and so come again after it.
    query = "SELECT 1 FROM events WHERE store = ? AND seq = ?"
    setups = {scan.setup for scan in batch.scans}
    if all(setup <= unbroken(event_spans) or db.row(query, received.id, setup) for setup in setups):
        scans, scan_spans = batch.scans, joined(scan_spans, batch.scan_span)
        db.append("scans", [(received.id, *scan) for scan in scans])
        add_samples(db, received, scans)
    settled = min(unbroken(event_spans), unbroken(scan_spans))
    # A record that was given up for lost may yet turn up, in a bundle that took its time.
    after = min([received.settled, *(lane[0].seq - 1 for lane in (batch.events, scans) if lane)])
    for first, last, cause in find_gaps(db, received.id, after, settled) if after < settled else ():
        log.warning("%s: records %d to %d are lost: %s", received.station, first, last, cause)
    db.run(
        "UPDATE stores SET event_spans = ?, scan_spans = ?, settled = ?, "
        "newest = CASE WHEN newest > ? THEN newest ELSE ? END WHERE id = ?",
        json.dumps(event_spans),
        json.dumps(scan_spans),
        settled,
        *[batch.newest] * 2,
        received.id,
    )
    return received._replace(event_spans=event_spans, scan_spans=scan_spans, settled=settled)


def _note_contact(db: Session, received: ReceivedStore, batch: Batch, now_s: float) -> None:
    station, sent_s = received.station, min(batch.sent_s, now_s)
    db.run("UPDATE enrolled SET contact_s = ? WHERE station = ?", now_s, station)
    if batch.next_s:
        db.run("UPDATE enrolled SET next_s = ? WHERE station = ?", batch.next_s, station)
    # A bundle from a card that has since been replaced must not bring its alarms back.
    latest = "UPDATE enrolled SET store = ?, sent_s = ? WHERE station = ? AND sent_s <= ?"
    db.run(latest, received.id, sent_s, station, sent_s)
