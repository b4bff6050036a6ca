"""The station's memory: takes scans and operators' requests, and journals all that follows.

A scan and the alarms that it causes are committed together, and only then is anyone told. The
recorder has no threads; `run`, `demo` and the operators' commands all work through it.
"""

import sqlite3
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from typing import TypedDict

from agent.alarms.conditions import Condition
from agent.alarms.table import AlarmTable, Change
from agent.base.errors import UserError
from agent.base.records import Event, Scan, Setup
from agent.filters import state
from agent.monitors.fits import read_fit
from agent.station.clock import SHIFT_KEYS, Shift, StationClock
from agent.station.engine import Engine, EngineStatus
from agent.station.host import Clocks
from agent.station.recovery import Recovered, apply_event, checkpoint, recall_ratings, recover
from agent.station.storage import Storage
from agent.store.lock import lock_folder
from agent.store.rows import Layout
from agent.sync.deliveries import FORKED, DeliveryTable, delivered

# Saving every filter is the dearest write, so it is rare; a restart catches up from the journal.
CHECKPOINT_RECORDS = 500
_CLOCK_GRACE_S = 120.0  # NTP usually answers well within this after a boot
_NOTEWORTHY_STEP_S = 60.0
_OWN = ("clock", "storage", "sync")  # the station's own, which the engine knows nothing of


class ClockStatus(TypedDict):
    trusted: bool
    reason: str


class Summary(EngineStatus):
    time_s: float
    clock: ClockStatus
    storage: dict[str, int]


class Recorder:
    def __init__(
        self,
        folder: str,
        clocks: Clocks,
        setup: Setup | None = None,
        quota_bytes: int = 1 << 60,
        commit_every_s: float = 60.0,
        tell: Callable[[Event], None] | None = None,
        links: Mapping[str, tuple[str, float]] | None = None,
    ) -> None:
        """Without a `setup`, goes on with the one that is stored. For `links` see DeliveryTable."""
        self.clocks, self.commit_every_s = clocks, commit_every_s
        self.listeners = [tell] if tell else []  # told of each event once it is on disk
        self._told = self._saved_seq = 0
        self._waiting_since_s: float | None = None  # monotonic
        self._offline = setup is None
        with ExitStack() as self._held:
            self._held.enter_context(lock_folder(folder))
            self.storage = Storage(folder, quota_bytes, clocks.wall_s())
            self.journal = self.storage.journal
            self._held.callback(self.storage.close)
            self._start(setup, links)
            self._held = self._held.pop_all()

    def _start(self, setup: Setup | None, links: Mapping[str, tuple[str, float]] | None) -> None:
        clocks = self.clocks
        try:
            found = self._load()
        except (sqlite3.DatabaseError, ValueError, KeyError, TypeError) as error:
            self.storage.rebuild(clocks.wall_s(), str(error))
            try:
                found = self._load()
            except (ValueError, KeyError, TypeError):
                found = None
        store = self.journal.store
        self.deliveries = DeliveryTable(
            store.state("store_id"), store.state("delivery"), self.journal.seq
        )
        if links is not None:
            self.deliveries.declare(links)
        self.clock = StationClock(clocks.boot_id, lambda: self.journal.seq + 1)
        shift = self.clock.start(
            clocks.wall_s(),
            clocks.mono_s(),
            clocks.time_source(),
            store.last()[1],
            store.state("clock"),
        )
        if found:
            self.engine, self.layout, self._behind = found
        elif setup is None:
            raise UserError(f"{store.path} holds no saved state; `gaugehouse run` makes it")
        else:
            self.engine = Engine(setup)
        self.journal.state["clock"] = state.save(self.clock)
        if shift:
            self.shift_clock(shift)
        if setup is not None:
            self._adopt(setup, changed=not found or setup != self.engine.setup)
            if not found:
                self._latch_open_alarms()
            self.review()
            self.commit(save=True)

    def _load(self) -> Recovered | None:
        self.alarms = AlarmTable(self.journal.store.alarms())
        return recover(self.journal.store)

    def _adopt(self, setup: Setup, changed: bool) -> None:
        notes = []
        if changed:
            old, self.engine = self.engine, Engine(setup)
            self.engine.restore(old.save(runners=()))
            for name in list(old.runners):
                notes += self.engine.restore_runners({name: old.runners.pop(name).save()})
            recall_ratings(self.engine, self.journal.store)
            self._declare_setup()
        for name, runner in self.engine.runners.items():
            if fit := read_fit(self.storage.folder, name):
                notes += runner.warm(fit)
        for text in notes:
            self.add_event("note", {"text": text})

    def _latch_open_alarms(self) -> None:
        """The saved state was lost, so the open alarms are all that is known of its findings."""
        for alarm in self.alarms.open.values():
            if alarm.active and (runner := self.engine.runners.get(alarm.source)):
                runner.latch.keep([alarm.as_condition()])

    def _declare_setup(self) -> None:
        setup = self.engine.setup
        self.layout = Layout(self.add_event("setup", setup).seq, setup)
        self.journal.state |= {"station": setup["station"], "clock_policy": setup["clock"]}

    def reconfigure(self, setup: Setup, quota_bytes: int, commit_every_s: float) -> list[str]:
        """Takes a new setup as a restart would. Returns notes on what could not be kept."""
        self.commit_every_s, before = commit_every_s, self.journal.seq
        self.storage.set_quota(quota_bytes)
        self._adopt(setup, changed=setup != self.engine.setup)
        notes = [e.body["text"] for e in self.journal.events if e.seq > before and e.kind == "note"]
        self.review()
        self.commit(save=True)
        return notes

    def now(self) -> float:
        return self.clock.now(self.clocks.mono_s())

    def add_event(self, kind: str, body: object, time_s: float | None = None) -> Event:
        when_s = self.now() if time_s is None else time_s
        event = self.journal.add_event(kind, when_s, self.clock.doubt, body)
        apply_event(self.engine, event)
        return event

    def record(self, scan: Scan) -> None:
        scan = scan._replace(time_s=round(scan.time_s * 1000) / 1000)  # as it will be read back
        estimates = self.engine.step(scan)
        self.journal.add_scan(self.layout.pack(self.journal.next_seq(), scan, estimates))
        self._behind += 1
        if self._waiting_since_s is None:
            self._waiting_since_s = self.clocks.mono_s()
        self.review(scan.time_s)
        self.tick()

    def review(self, time_s: float | None = None) -> None:
        """Brings the alarms into line with the engine's conditions."""
        holding = {(c.source, c.kind): c for c in self.engine.conditions()}
        for alarm in self.alarms.open.values():
            if alarm.active and alarm.condition not in _OWN:
                key = alarm.source, alarm.condition
                holding.setdefault(key, Condition(*key))
        self.follow(holding.values(), time_s)

    def follow(self, conditions: Iterable[Condition], time_s: float | None = None) -> None:
        when_s = self.now() if time_s is None else time_s
        for condition in conditions:
            self.enter(self.alarms.follow(condition, when_s, self.clock.doubt), when_s)

    def enter(self, change: Change | None, time_s: float | None = None) -> None:
        if change:
            alarm = change.alarm
            self.journal.alarms[alarm.name] = None if alarm.finished else alarm
            self.add_event("alarm", change.body(), time_s)

    def check_clock(self) -> Shift | None:
        clocks = self.clocks
        shift = self.clock.check(clocks.wall_s(), clocks.mono_s(), clocks.time_source)
        if shift:
            self.shift_clock(shift)
        return shift

    def shift_clock(self, shift: Shift) -> None:
        self.add_event("clock", SHIFT_KEYS.dump(shift))
        self.journal.state["clock"] = state.save(self.clock)
        for alarm in self.alarms.fix_clock(shift.fixes, shift.by_s):
            self.journal.alarms[alarm.name] = alarm
        if not shift.fixes and abs(shift.by_s) > _NOTEWORTHY_STEP_S:
            # It clears at once, and stays listed until someone has seen it.
            text = f"{shift.cause}: a step of {shift.by_s:+.0f} s, so earlier times may be wrong"
            self.follow([Condition("station", "clock", "warning", text)])

    def tick(self) -> None:
        """Does what is due: shelves that run out, the station's own alarms, the commit."""
        clock, now_s = self.clock, self.now()
        for change in self.alarms.expire(now_s):
            self.enter(change)
        if not clock.doubt:
            self.follow([Condition("station", "clock")])
        elif clock.stepped or now_s - clock.since_s >= _CLOCK_GRACE_S:
            text = f"{clock.reason}; `gaugehouse clock TIME` gives the station the true time"
            self.follow([Condition("station", "clock", "warning", text)])
        self._review_links(now_s)
        urgent = self.journal.events and self.journal.events[-1].seq > self._told
        if urgent or self.deliveries.urgent or self.commit_in_s() <= 0:
            self.commit()

    def _review_links(self, now_s: float) -> None:
        self.follow(self.deliveries.conditions(now_s))
        for alarm in list(self.alarms.open.values()):
            if alarm.condition == "sync" and alarm.source not in self.deliveries.entries:
                self.follow([Condition(alarm.source, "sync")])

    def commit_in_s(self) -> float:
        if self._waiting_since_s is None:
            return float("inf")
        return self._waiting_since_s + self.commit_every_s - self.clocks.mono_s()

    def commit(self, save: bool = False) -> bool:
        """False if the disk refused. Listeners are then told all the same: nothing else could."""
        done = self._write(save)
        if not self._offline:
            self.follow([self.storage.condition(delivered(self.deliveries.entries))])
            if self.journal.events and self.journal.events[-1].seq > self._told:
                done = self._write(False)
            if done:
                self.storage.summarise()
        # After a refusal, try again in a while even if every scan is to be committed.
        retry_s = max(0.0, 10 - self.commit_every_s)
        self._waiting_since_s = None if done else self.clocks.mono_s() + retry_s
        return done

    def _write(self, save: bool) -> bool:
        journal, storage = self.journal, self.storage
        with suppress(sqlite3.Error):  # the commit will meet the same fault, and deal with it
            if self.deliveries.save(journal):
                self.add_event("note", {"text": FORKED})
            safe = delivered(self.deliveries.entries)
            dropped = storage.quota.plan_drop(journal, self.now(), self.clock.doubt, safe)
            save = save or dropped > self._saved_seq  # a restart would need those scans
        # After a failed commit, scans that the engine has seen may never reach the disk.
        if save or storage.error or self._behind >= CHECKPOINT_RECORDS:
            self._checkpoint()
        events = list(journal.events)

        def restate() -> None:
            journal.alarms.update(self.alarms.open)
            self._declare_setup()
            self._checkpoint()
            self.deliveries.save(journal)

        done = storage.commit(self.now(), restate)
        if done:
            self.deliveries.ready = journal.seq
        for event in events:
            if event.seq > self._told:
                self._told = event.seq
                for listener in self.listeners:
                    listener(event)
        return done

    def _checkpoint(self) -> None:
        self.journal.set_checkpoint(checkpoint(self.engine, self.layout))
        self.journal.state["summary"] = self.summary()
        self._behind, self._saved_seq = 0, self.journal.seq

    def summary(self) -> Summary:
        """What `status` shows, apart from the alarms."""
        quota = self.storage.quota
        known = self.journal.store.state("summary") if self._offline else None
        quota_bytes = known["storage"]["quota_bytes"] if known else quota.quota_bytes
        return {
            "time_s": self.now(),
            "clock": {"trusted": not self.clock.doubt, "reason": self.clock.reason},
            "storage": {"quota_bytes": quota_bytes},
            **self.engine.describe(),
        }

    def close(self) -> bool:
        """A clean stop. False if something could not be written."""
        with self._held:
            return self.commit(save=True)
