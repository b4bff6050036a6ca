"""Tells one webhook or command of a station's alarms, in order, from the journal."""

import json
from collections import deque
from collections.abc import Callable

from agent.alarms.message import describe
from agent.base.errors import Failure, UserError
from agent.base.records import Event
from agent.notify.message import wanted
from agent.notify.settings import NotifySettings
from agent.notify.targets import tell
from agent.store.reader import open_store
from agent.sync.credentials import LinkDown
from agent.sync.deliveries import DeliveryTable
from agent.sync.worker import Outcome

RETRY_S = 120.0
_NEXT = "SELECT * FROM events WHERE seq > ? AND kind = 'alarm' ORDER BY seq LIMIT 1"


class Notifier:
    def __init__(
        self,
        station: str,
        folder: str,
        name: str,
        settings: NotifySettings,
        deliveries: DeliveryTable,
        now: Callable[[], float],
    ) -> None:
        self._station, self._folder, self._name, self._settings = station, folder, name, settings
        self._deliveries, self._now = deliveries, now
        # The siren must sound even while the disk refuses the alarm.
        self._recent: deque[Event] = deque(maxlen=64)

    def alarm(self, event: Event) -> None:
        self._recent.append(event)

    def run_due(self) -> Outcome:
        deliveries, name = self._deliveries, self._name
        while True:
            event, fixes = self._next(deliveries.entries[name].events)
            if event is None:
                return Outcome()
            message = describe(self._station, deliveries.store_id, event, fixes)
            if not wanted(message, self._settings):
                deliveries.passed(name, event.seq)
                continue
            try:
                tell(name, self._settings, message)
            except (LinkDown, UserError) as error:
                deliveries.failed(name, str(error), isinstance(error, UserError), self._now())
                return Outcome(RETRY_S, str(error))
            except Exception as error:  # nobody foresaw it, and `sync` must be raised all the same
                deliveries.failed(name, type(error).__name__, False, self._now())
                raise
            deliveries.arrived(name, deliveries.store_id, event.seq, 0, self._now())
            deliveries.urgent = True  # or a power cut would tell it again

    def _next(self, after: int) -> tuple[Event | None, dict[int, float]]:
        found, fixes = [event for event in self._recent.copy() if event.seq > after], {}
        try:
            with open_store(self._folder) as store:
                if row := store.db.execute(_NEXT, (after,)).fetchone():
                    found.append(Event(row[0], row[1] / 1000, row[2], row[3], json.loads(row[4])))
                if any(event.doubt for event in found):
                    fixes = store.clock_fixes()
        except Failure:
            if not found:
                raise
        return min(found, key=lambda event: event.seq, default=None), fixes
