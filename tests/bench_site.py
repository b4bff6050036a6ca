"""A small site whose scans a test writes by hand, on clocks that it moves."""

import math

from agent.base.records import Reading, Scan
from agent.config.site import bind_site
from agent.config.source import parse
from agent.station.host import ManualClocks
from agent.station.loop import open_recorder
from agent.station.requests import answer
from agent.store.reader import open_store

START_S = 1_780_002_000.0
CONFIG = """
[station]
name = "bench"
every = "1h"
commit_every = "1h"

[ports.line]
url = "sim-ports/line"

[devices.box]
driver = "line"
port = "line"
request = "?\\r"
fields = ["strain", "temperature"]

[channels]
strain = { source = "box.strain", unit = "µε", valid_min = -5000, valid_max = 5000 }
deck = { source = "box.temperature", unit = "°C" }

[monitors.span]
model = "dlm"
value = "strain"
temperature = "deck"
periods = ["1d"]
learn_for = "3d"
false_alarms_per_year = 0.01

[alarms.high]
channel = "strain"
warning_high = 1000
critical_high = 2000
"""


def make_site(folder, text=CONFIG):
    path = folder / "config.toml"
    path.write_text(text, encoding="utf-8")
    return bind_site(parse(str(path), text))


class Bench:
    def __init__(self, folder, text=CONFIG, clocks=None):
        self.folder, self.data = folder, str(folder / "data")
        self.clocks, self.told, self.count = clocks or ManualClocks(START_S), [], 0
        self.open(text)

    def open(self, text=CONFIG):
        self.site = make_site(self.folder, text)
        self.recorder = open_recorder(self.site, self.clocks, self.told.append)

    def restart(self, text=CONFIG):
        self.recorder.close()
        self.open(text)

    def crash(self):
        """Lets go of the store with nothing more written."""
        self.recorder.storage.close()

    def scan(self, reading):
        self.clocks.elapsed_s += 3600
        recorder = self.recorder
        recorder.check_clock()
        recorder.record(Scan(recorder.now(), {"box": reading}, recorder.clock.doubt))

    def healthy(self, count, offset=0.0):
        for _ in range(count):
            self.count += 1
            noise = (self.count**3 * 7919 % 1009) / 1009
            deck = 10 + 3 * math.sin(self.count * math.pi / 12) + self.count**2 % 17 / 100
            self.scan(Reading((100 + 5 * deck + noise + offset, deck)))

    def ask(self, do, **request):
        return answer(self.recorder, {"do": do, "by": "operator", "note": "", **request})

    def active(self):
        return {name for name, alarm in self.recorder.alarms.open.items() if alarm.active}

    def stored(self, kind):
        with open_store(self.data) as store:
            return list(store.scans() if kind == "scans" else store.events(kind=kind))
