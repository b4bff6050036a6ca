"""Seeded faults of every kind against a station and its office, with what must hold throughout.

Faults come in episodes of one to four, which overlap. Between episodes all is mended, and both
verdicts must return to normal, so that no fault hides behind an earlier one's alarm.
"""

import random
from collections import Counter

from tests.fleet.deployment import (
    COMMIT_EVERY_S,
    CRITICAL,
    EVERY_S,
    GAUGES,
    SILENT_AFTER_S,
    STALE_AFTER_S,
    STUCK_READINGS,
    WARNING,
    Deployment,
)
from tests.fleet.storm_faults import FAULTS

# How long a station may go on saying normal. A port that hangs has a sweep's grace on top.
DELAYS_S = {
    "breach": EVERY_S,
    "blind": STALE_AFTER_S + EVERY_S,
    "frozen": (10 * STUCK_READINGS + 2) * EVERY_S,
    "stopped": 0,
}
OFFICE_DELAY_S = SILENT_AFTER_S + EVERY_S  # more, for an office that the station cannot reach
_CALM_POLLS = 400  # a refused message is tried again after an hour


class Storm:
    def __init__(self, deployment: Deployment, seed):
        self.d, self.chance = deployment, random.Random(seed)
        self.faults, self.worst_s, self.counts = Counter(), Counter(), Counter()
        self.holding = set()  # what the faults under way have taken; no two take the same
        self.log = []
        self.image = self.old_bundle = None
        self._since_s, self._linked_s = {}, 0.0
        self._measured, self._may_be_lost = set(), set()
        self._criticals, self._seen_events, self._excused = [], 0, []

    def run(self, faults):
        self.d.station.start()
        self._calm()
        while self.faults.total() < faults:
            self._episode(min(self.chance.randint(1, 4), faults - self.faults.total()))
        self._audit()
        return self

    def _episode(self, count):
        running = []
        while count or running:
            if count and self.chance.random() < 0.4:
                name, (fault, takes) = self.chance.choice(list(FAULTS.items()))
                if self.holding.isdisjoint(takes) and next(under_way := fault(self), False) is None:
                    self.faults[name], count = self.faults[name] + 1, count - 1
                    self.holding.update(takes)
                    self.log.append((self.d.polls, name))
                    running.append((under_way, takes))
            self._poll()
            for under_way, takes in list(running):
                if next(under_way, False) is False:
                    self.holding.difference_update(takes)
                    running.remove((under_way, takes))
        self._calm()

    def _calm(self):
        """An operator acknowledges everything, and nothing else is needed."""
        d = self.d
        for _ in range(_CALM_POLLS):
            self._poll()
            if not all(alarm.acknowledged for alarm in d.station.recorder.alarms.open.values()):
                d.station.ask("ack", alarms=[])
            elif d.station.status()["verdict"] == d.at_office()["verdict"] == "normal":
                return
        raise AssertionError(f"not normal again: {d.station.status()}, {d.at_office()}")

    def note_loss(self, card=False):
        """Before a power cut, or before the `card` is overwritten: what may go with it."""
        d = self.d
        if recorder := d.station.recorder:
            unwritten_s = [row.time_ms / 1000 for row in recorder.journal.scans]
            if not (recorder.storage.error or d.disk_fails or "folder" in self.holding):
                assert len(set(unwritten_s)) * EVERY_S <= COMMIT_EVERY_S + EVERY_S * bool(d.hung), (
                    "a power cut would lose too much"
                )
            waiting = (recorder.layout.unpack(row)[0] for row in recorder.journal.scans)
            counts = (s.readings["count"] for s in waiting if "count" in s.readings)
            self._may_be_lost.update(int(count.values[0]) for count in counts if count.values)
        if d.hung:  # the last scan still waits for that port
            self._may_be_lost.add(d.polls)
        if card:
            self._may_be_lost |= self._measured - set(d.polls_at_office())
        if card or (recorder and recorder.storage.error):
            self._excused += [c for c in self._criticals[-50:] if not self._was_told(*c)]

    def _truths(self):
        d = self.d
        for gauge in GAUGES:
            if abs(d.levels[gauge]) > CRITICAL + 2 or d.levels[gauge] > WARNING + 2:
                hidden = gauge in d.frozen or gauge in d.dead | d.garbled or d.is_hung(gauge)
                if not hidden:
                    yield "breach", gauge
            if gauge in d.dead | d.garbled or d.is_hung(gauge):
                yield "blind", gauge
            elif gauge in d.frozen and d.station.recorder:  # which counts readings
                yield "frozen", gauge
        if not d.station.recorder:
            yield "stopped", ""

    def _poll(self):
        d, station, began_s = self.d, self.d.station, self.d.now_s
        self._since_s = {truth: self._since_s.get(truth, began_s) for truth in self._truths()}
        d.run()
        if station.recorder:
            self._measured.add(d.polls)
        # A second copy looks like a restart, until the first one calls again.
        if d.link == "down" or d.copies or not (d.intake and station.recorder):
            self._linked_s = d.now_s
        for event in station.events[self._seen_events :]:
            body = event.body if event.kind == "alarm" else {}
            rise = body.get("action") in ("raised", "escalated") and body["severity"] == "critical"
            if rise and body["shelved_until_s"] is None:
                self._criticals.append((body["alarm"], began_s))
        self._seen_events = len(station.events)
        if self._since_s:
            self._judge()

    def _judge(self):
        d = self.d
        verdicts = {"station": d.station_verdict()}
        if d.intake:
            verdicts["office"] = d.at_office()["verdict"]
        self.counts["verdicts"] += len(verdicts)
        for where in (where for where, verdict in verdicts.items() if verdict == "normal"):
            for (kind, gauge), since_s in self._since_s.items():
                cut_off = where == "office" and self._linked_s > since_s
                allowed_s = DELAYS_S[kind] + cut_off * OFFICE_DELAY_S
                key = where + ", cut off" * cut_off, kind
                self.worst_s[key] = max(self.worst_s[key], d.now_s - since_s)
                assert d.now_s - since_s <= allowed_s, (
                    f"{key} {gauge} at {d.polls}: {self.log[-5:]}"
                )

    def _was_told(self, alarm, time_s):
        """Since then, or else it was the last that people had heard of that alarm."""
        for desk in (self.d.station_desk, self.d.office_desk):
            told = desk.of(alarm)
            heard = [m for m in told if m["told_s"] <= time_s][-1:]
            heard = [m for m in heard if m["active"]] + [m for m in told if m["told_s"] > time_s]
            if any(m["severity"] == "critical" or "was critical" in m["text"] for m in heard):
                return True
        return False

    def _audit(self):
        d = self.d
        measured = set(self._measured)
        for _ in range(2 * (COMMIT_EVERY_S + SILENT_AFTER_S) // EVERY_S):
            self._poll()
        arrived = d.polls_at_office()
        assert len(arrived) == len(set(arrived)), f"stored twice: {Counter(arrived).most_common(3)}"
        lost = measured - set(arrived)
        assert lost <= self._may_be_lost, f"lost: {sorted(lost - self._may_be_lost)}"
        untold = [critical for critical in self._criticals if not self._was_told(*critical)]
        assert set(untold) <= set(self._excused), f"never told: {untold}"
        # One that the office had to drop is told again if it comes back.
        dropped = {m["alarm"] for m in d.office_desk.told if "Dropped, but" in m["text"]}
        changes = Counter(
            (m["alarm"], m["action"], m["severity"], m["time"], m["text"])
            for m in d.office_desk.told
            if m["alarm"] not in dropped
        )
        assert max(changes.values(), default=1) == 1, f"told twice: {changes.most_common(1)}"
        self.counts.update(
            polls=len(measured), lost=len(lost), criticals=len(self._criticals), untold=len(untold)
        )


def storm(folder, seed, faults):
    with Deployment(folder) as deployment:
        return Storm(deployment, seed).run(faults)
