"""Tells one webhook or command of a station's alarms. What waits is saved with its cursor."""

import math
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from agent.alarms.message import Message, describe
from agent.base.errors import Failure, UserError
from agent.base.log import log
from agent.base.records import Event
from agent.notify.digest import RETRY_REFUSED_S, Digest, as_one, variant_of
from agent.notify.settings import NotifySettings
from agent.notify.targets import tell
from agent.store.reader import open_store
from agent.sync.credentials import LinkDown, check_files
from agent.sync.deliveries import DeliveryTable
from agent.sync.worker import Outcome

RETRY_S = 120.0
CHECK_S = 600.0  # how soon a program or a token that has gone is noticed, without an alarm

Send = Callable[[NotifySettings, Message], str]  # returns why the message was refused, if it was


class Notifier:
    def __init__(
        self,
        station: str,
        folder: str,
        name: str,
        settings: NotifySettings,
        deliveries: DeliveryTable,
        now: Callable[[], float],
        send: Send = tell,
    ) -> None:
        """Begins with what the journal holds beyond its cursor."""
        self._station, self._name, self._settings = station, name, settings
        self._deliveries, self._now, self._send = deliveries, now, send
        self._lock, self._stopping = threading.Lock(), False
        self._digest = Digest(settings, deliveries.entries[name].digest)
        self._retried_s = self._checked_s = -math.inf
        # Why `check_files` last failed. A saved error with no message behind it can only be that.
        entry = deliveries.entries[name]
        self._missing = "" if self._digest.waiting or self._digest.refused else entry.error
        with suppress(Failure, UserError, OSError), open_store(folder) as store:
            self.take(store.events(deliveries.entries[name].events, "alarm"), store.clock_fixes())

    def take(self, events: Iterable[Event], fixes: Mapping[int, float] = {}) -> None:
        """From the loop's thread, and from memory: the siren must sound without a disk."""
        deliveries, last = self._deliveries, 0
        with self._lock:
            for event in events:
                message, last = (
                    describe(self._station, deliveries.store_id, event, fixes),
                    event.seq,
                )
                self._digest.add(event.time_s, variant_of(event.body), message)
            if last:
                last = max(last, deliveries.entries[self._name].events)
                deliveries.update(self._name, events=last, digest=self._digest.save())

    def stop(self) -> None:
        self._stopping = True

    def hand_over(self) -> None:
        """Its thread may be in the middle of a slow message, and the queue is its successor's."""
        with self._lock:
            entries = self._deliveries.entries
            self._deliveries, self._digest = (
                DeliveryTable("", None, 0),
                Digest(self._settings, None),
            )
            self._deliveries.entries = entries

    def run_due(self) -> Outcome:
        name = self._name
        try:
            self._check_files()
            while self._tell_next():
                self._deliveries.urgent = True  # or a power cut would tell it again
        except (LinkDown, UserError) as error:
            self._deliveries.failed(name, str(error), isinstance(error, UserError), self._now())
            return Outcome(RETRY_S, str(error))
        except Exception as error:  # nobody foresaw it, and `sync` must be raised all the same
            self._deliveries.failed(name, repr(error), False, self._now())
            raise
        with self._lock:
            return Outcome(min(self._digest.due_s() - self._now(), CHECK_S))

    def _check_files(self) -> None:
        if self._missing or abs(self._now() - self._checked_s) >= CHECK_S:
            self._checked_s = self._now()
            try:
                check_files(self._settings)
            except UserError as error:
                self._missing = str(error)
                raise
            if self._missing:
                self._deliveries.update(self._name, error="", lasting=False)
            self._missing = ""

    def _tell_next(self) -> bool:
        name, now_s = self._name, self._now()
        with self._lock:
            digest = self._digest
            if abs(now_s - self._retried_s) >= RETRY_REFUSED_S:
                digest.retry_refused(now_s)
                self._retried_s = now_s
            if not (messages := digest.next(now_s, gather=not self._stopping)):
                return False
        refusal = self._send(self._settings, as_one(messages))
        with self._lock:
            deliveries = self._deliveries
            digest.done(messages, bool(refusal), now_s)
            deliveries.update(name, digest=digest.save())
            if refusal:
                log(f"{name}: {refusal}")
                deliveries.failed(name, refusal, True, now_s)
            elif not digest.refused:
                deliveries.update(name, contact_s=now_s, error="", lasting=False)
        return True
