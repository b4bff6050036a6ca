"""A station with every kind of monitor, on a fast clock, through faults, outages and restarts.

The instruments and the collector are in a second process, so that the gauges are the station's.
"""

import gc
import multiprocessing
import os
import random
import re
import threading
from contextlib import closing, suppress
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from agent.base.times import DAY_S
from agent.config.site import bind_site
from agent.config.source import parse
from agent.station.host import ManualClocks
from agent.station.loop import open_recorder
from agent.station.polling import Poller
from agent.station.requests import answer
from agent.sync.credentials import LinkDown
from agent.sync.sender import Sender
from tests.fleet.parties import START_S, Direct, Office

FAULTS = ("silence", "noise", "split", "late", "stuck")


def every_monitor(folder):
    """The tables of the four example sites, as one."""
    table = {}
    for kind in ("bridge", "dam", "scour", "river"):
        text = (files("agent.demo") / "sites" / f"{kind}.toml").read_text(encoding="utf-8")
        source = parse(str(folder / "config.toml"), text)
        for section in ("ports", "devices", "channels", "monitors", "alarms"):
            for name, entry in source.table.get(section, {}).items():
                table.setdefault(section, {}).setdefault(name, entry)
    table["devices"]["theodolite"]["targets"] = str(
        files("agent.demo") / "sites" / "dam_targets.toml"
    )
    table["monitors"]["pier"] |= {"flow_depth": "pier_depth", "velocity": "pier_velocity"}
    for name in ("gauge1", "gauge2"):
        table["devices"][name]["wait"] = "0s"
    for device in table["devices"].values():
        device.pop("every", None)
    table["station"] = {"name": "weir"}
    source.table.clear()
    source.table.update(table)
    return source


def script(table, days, chance, faults):
    def at():
        return f"{chance.randrange(days * 4) * 6}h"

    events = [{"kind": "step", "device": "gauge1", "at": f"{days * 14}h", "size": 60}]
    for _ in range(faults):
        device = chance.choice(list(table["devices"]))
        where = {"kind": chance.choice(FAULTS), "device": device}
        if chance.random() < 0.25:
            where = {"kind": "unplug", "port": table["devices"][device]["port"]}
        events.append({**where, "at": at(), "duration": f"{chance.randint(6, 30)}h"})
    for _ in range(1 + days // 200):
        size = chance.uniform(20, 120)
        events.append({"kind": "flood", "at": at(), "duration": "3d", "size": size})
    for day in range(3, days, 365):
        events.append({"kind": "release", "device": "radio", "at": f"{day * 1440 - 1}min"})
    return events


def play_the_world(pipe, folder, table):
    """Answers a time once the instruments are at it, and a batch with its receipt."""
    from agent.demo.rig import make_rig

    source, now_s = parse(str(folder / "config.toml"), ""), START_S
    source.table.update(table)
    with (
        make_rig(bind_site(source), lambda: now_s, prompted=True) as rig,
        Office(folder / "office", batches_per_minute=100000).intake(lambda: now_s) as intake,
    ):
        while message := pipe.recv():
            if isinstance(message, bytes):
                pipe.send(intake.take(message).receipt)
            else:
                now_s = message
                pipe.send(rig.update())


class Outside(Direct):
    down = False

    def __init__(self, folder, table):
        context = multiprocessing.get_context("spawn")
        self._pipe, far = context.Pipe()
        self._process = context.Process(target=play_the_world, args=(far, folder, table))
        self._process.start()
        far.close()

    def ask(self, message):
        self._pipe.send(message)
        return self._pipe.recv()

    def exchange(self, data):
        if self.down:
            raise LinkDown("the network is down")
        return self.ask(bytes(data))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._pipe.send(None)
        self._process.join()


class Gauges(NamedTuple):
    day: int
    resident_mib: float
    open_files: int
    threads: int
    largest_store_mb: float


class Soak:
    def __init__(self, folder, days, seed, quota_mb, faults, restarts):
        self.days, self.restarts, self.chance = days, restarts, random.Random(seed)
        self.office = Office(folder / "office", batches_per_minute=100000)
        (folder / "token").write_text(self.office.enroll("weir"))
        source = every_monitor(folder)
        table = source.table
        table["station"] |= {"every": "6h", "commit_every": "1h", "quota_mb": quota_mb}
        table["devices"]["theodolite"]["every"] = "1d"
        table["monitors"]["pier"]["flood_every"] = "1h"
        for port in table["ports"].values():
            port["timeout"] = "100ms"
        table["sync"] = {"office": {"token_file": "token"}}
        table["sim"] = {"seed": seed, "events": script(table, days, self.chance, faults)}
        self.site, self.clocks = bind_site(source), ManualClocks(START_S)
        starts = [self.chance.uniform(0, days) for _ in range(1 + days // 365)]
        # One outage is long enough for the quota to take readings that were never delivered.
        self.outages = [(day, day + self.chance.uniform(1, 10)) for day in starts]
        self.outages.append((0.4 * days, 0.8 * days))
        self.alarms, self.scans, self.kills, self._largest = [], 0, 0, 0

    def run(self, marks):
        """Yields the gauges on each of so many evenly spaced days."""
        # The last two fifths are unbroken, since a restart would hide a leak.
        stops = {self.chance.randrange(1, self.days * 3 // 5) for _ in range(self.restarts)}
        marked = {round(self.days * (i + 1) / marks) for i in range(marks)}
        with Outside(self.office.folder.parent, self.site.source.table) as self.line:
            day = 0
            for stop in [*sorted(stops), self.days]:
                recorder = open_recorder(self.site, self.clocks, self._hear)
                gc.collect()  # of the last run, which in life is a process that has ended
                with closing(Poller(self.site)) as poller:
                    while day < stop:
                        day += 1
                        self._live(recorder, poller, day)
                        if day in marked:
                            yield self._gauges(day)
                if stop < self.days and self.chance.random() < 0.5:
                    self.kills += 1
                    recorder.storage.close()  # with nothing more written
                else:
                    self._send(recorder, down=stop < self.days)
                    recorder.close()

    def _hear(self, event):
        if event.kind == "alarm":
            self.alarms.append((event.seq, event.body["alarm"], event.body["action"]))

    def _live(self, recorder, poller, day):
        clocks = self.clocks
        while clocks.elapsed_s < day * DAY_S:
            self.line.ask(clocks.wall_s())
            poller.start_due(recorder.now(), 0, clocks.mono_s())
            for scan in poller.collect(clocks.mono_s(), wait=True):
                recorder.record(scan)
                poller.poll_faster(recorder.engine.poll_faster(), recorder.now())
                self.scans += 1
            clocks.elapsed_s += round(poller.idle_for_s(recorder.now(), clocks.mono_s()), 3)
        if day % 90 == 0:
            for name, alarm in list(recorder.alarms.open.items()):
                if not alarm.acknowledged:
                    answer(recorder, {"do": "ack", "alarms": [name], "by": "operator", "note": ""})
        self._send(recorder, any(start <= day < end for start, end in self.outages))
        stored = Path(self.site.station.data_dir).glob("journal.db*")
        self._largest = max(self._largest, sum(path.stat().st_size for path in stored))

    def _send(self, recorder, down):
        place = self.site.station.name, self.site.station.data_dir, "office"
        sender = Sender(
            *place, self.site.sync["office"], recorder.deliveries, recorder.now, self.line
        )
        self.line.down = down
        recorder.commit()
        try:
            list(sender.round())
        except LinkDown:
            assert down

    def _gauges(self, day):
        resident = re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1]
        counts = len(os.listdir("/proc/self/fd")), threading.active_count()
        return Gauges(day, int(resident) / 1024, *counts, self._largest / 1e6)

    def alarms_missing_in_the_office(self):
        there = {seq for (seq,) in self.office.rows("SELECT seq FROM events WHERE kind = 'alarm'")}
        return [alarm for alarm in self.alarms if alarm[0] not in there]
