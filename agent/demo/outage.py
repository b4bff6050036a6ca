"""The demo's office: a real collector, at the end of a link that fails for some days."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from agent.alarms.message import Message
from agent.base.records import Event
from agent.collector.intake import Intake
from agent.collector.settings import default_office
from agent.config.site import Site
from agent.station.recorder import Recorder
from agent.sync.credentials import LinkDown
from agent.sync.sender import Sender

Say = Callable[[float, str, str], None]  # the time, who speaks, and what


class Outage:
    """Stands in for the network. All else is what `run` and `collect` use."""

    def __init__(
        self, site: Site, recorder: Recorder, intake: Intake, down_s: float, up_s: float, say: Say
    ) -> None:
        self._recorder, self._intake, self._say = recorder, intake, say
        self._down_s, self._up_s = down_s, up_s
        ((name, uplink),) = site.sync.items()
        with intake.database.transaction() as db, open(uplink.token_file, "w") as file:
            file.write(intake.keys.enroll(db, site.station.name))
        place = site.station.name, site.station.data_dir
        self._sender = Sender(*place, name, uplink, recorder.deliveries, recorder.now, self)
        self._due_s, self._alarm, self._down = 0.0, False, False
        self._bytes, self._behind = 0, False
        recorder.listeners.append(self._hear)
        intake.on_news = self._relay

    def _hear(self, event: Event) -> None:
        self._alarm |= event.kind == "alarm"

    def _relay(self, message: Message) -> None:
        if message["source"] == "collector" and message["action"] == "raised":
            self._say(self._recorder.now(), "office", f"collector.stale raised: {message['text']}")
        elif self._behind and message["action"] == "raised":
            self._say(
                self._recorder.now(),
                "office",
                f"hears of {message['alarm']}, ahead of the readings",
            )

    def connect(self) -> bool:
        if self._down:
            raise LinkDown("the mobile network is down")
        return False

    def exchange(self, data: bytes) -> bytes:
        self._bytes += len(data)
        return self._intake.take(data).receipt

    def close(self) -> None:
        """There is no socket."""

    def step(self) -> None:
        now_s = self._recorder.now()
        if self._down != (self._down_s <= now_s < self._up_s):
            self._down, self._due_s = not self._down, now_s
            self._say(now_s, "world", f"the mobile network {'fails' if self._down else 'is back'}")
        readings = now_s >= self._due_s
        if not (readings or self._alarm):
            return
        if readings:
            self._due_s = now_s + self._sender.pause_s()
        self._alarm, self._bytes = False, 0
        try:
            scans = sum(len(batch.scans) for batch in self._sender.round(readings))
        except LinkDown:
            self._behind = True
        else:
            if self._behind:
                self._behind = False
                self._say(
                    now_s, "office", f"has caught up: {scans} scans in {self._bytes / 1e3:.0f} kB"
                )
        self._intake.review_silence()

    def sum_up(self) -> str:
        self._recorder.commit()
        self._down_s = self._up_s = self._due_s = 0.0
        self.step()
        query = "SELECT count(*) FROM scans"
        with self._intake.database.session() as db:
            arrived = db.row(query)[0]
        made = self._recorder.journal.store.db.execute(query).fetchone()[0]
        return f"The office holds {arrived} of the station's {made} scans."


@contextmanager
def outage(
    site: Site, recorder: Recorder, span_s: tuple[float, float], say: Say
) -> Iterator[Outage]:
    folder = os.path.join(site.station.data_dir, "office")
    with closing(Intake(default_office(folder), recorder.now)) as intake:
        yield Outage(site, recorder, intake, *span_s, say)
