"""A station that follows files and takes manual readings, on clocks that a test moves."""

import csv
import io
import math
import random
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from datetime import UTC, datetime

from agent.base.times import parse_time
from agent.cli import main
from agent.operations.status import status_of
from agent.station.following import Following
from tests.bench_site import START_S, Bench

HOUR_S = 3600.0
CONFIG = """
[station]
name = "bank"
commit_every = "1h"
clock = "system"

[devices.logger]
driver = "file"
path = "X.dat"

[channels]
strain = { source = "logger.Strain", unit = "µε" }
deck = { source = "logger.Deck", unit = "°C" }

[monitors.span]
model = "dlm"
value = "strain"
temperature = "deck"
periods = ["1d"]
learn_for = "3d"

[alarms.high]
channel = "strain"
warning_high = 1000
"""


def stamp(time_s):
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S}"


def header(*columns):
    lines = [["TOA5", "Bank", "CR1000", "1", "os", "CPU:a.CR1", "1", "T"], ["TIMESTAMP", *columns]]
    lines += [["TS", *[""] * len(columns)], ["", *["Smp"] * len(columns)]]
    return "".join(",".join(f'"{cell}"' for cell in line) + "\r\n" for line in lines)


def line(time_s, *values):
    cells = ('"NAN"' if math.isnan(value) else repr(value) for value in values)
    return f'"{stamp(time_s)}",{",".join(cells)}\r\n'


def measured(hour, offset=0.0):
    """Strain and deck temperature."""
    noise = random.Random(hour).gauss
    deck = round(10 + 3 * math.sin(hour * math.pi / 12) + noise(0, 0.3), 3)
    return round(100 + 5 * deck + noise(0, 0.5) + offset, 3), deck


def command(*argv):
    """The CSV that it prints."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        assert main([str(arg) for arg in argv]) == 0, err.getvalue()
    return list(csv.DictReader(io.StringIO(out.getvalue())))


class DatedBench(Bench):
    def __init__(self, folder, text=CONFIG):
        folder.mkdir(exist_ok=True)
        self.text = text
        super().__init__(folder, text)

    def open(self, text=None):
        super().open(text or self.text)
        followed = any(device.origin for device in self.site.devices.values())
        self.following = Following(self.site, self.recorder, None) if followed else None

    def restart(self, text=None):
        super().restart(text)

    def append(self, text, name="X.dat"):
        with open(self.folder / name, "a", newline="") as file:
            file.write(text)

    def at(self, hour, steps=math.inf):
        """Some seconds after this hour, or after the last call, the station takes what there is."""
        self.clocks.elapsed_s = max(hour * HOUR_S, self.clocks.elapsed_s) + 6
        while self.following and steps > 0 and self.following.step() <= 0:
            steps -= 1
        self.recorder.tick()

    def enter(self, hour=None, note="", only_warn=True, **values):
        time_s = None if hour is None else START_S + hour * HOUR_S
        what = {"values": values, "time_s": time_s, "note": note, "only_warn": only_warn}
        return "\n".join(self.ask("enter", **what)["done"])

    def status(self):
        return status_of(self.data, "running", self.ask("status"))

    def export(self, *flags):
        """Of a station that the test goes on with."""
        self.recorder.commit()
        return command("export", "--data-dir", self.data, *flags)

    def alarms(self):
        """Each change: its hour, its alarm and what happened."""
        self.recorder.commit()
        return [
            ((event.time_s - START_S) / HOUR_S, event.body["alarm"], event.body["action"])
            for event in self.stored("alarm")
        ]


class TroubledFile:
    """A logger's software and a station's supply at their worst, by a seed."""

    STEPS = ("append",) * 8 + ("half a line", "power cut", "restart", "rotation", "overwriting")

    def __init__(self, folder, seed):
        self.bench, self.chance, self.done = DatedBench(folder), random.Random(seed), Counter()
        self.rows, self.rest, self.offset = [], "", 0.0
        self.columns = ["Strain", "Deck"]
        self.bench.append(header(*self.columns) + self._new_line())
        self.bench.at(0)  # what was set aside before the first row was taken is for `import`

    def _line(self, row):
        named = {"Strain": row[1], "Deck": row[2], "Batt": 12.5}
        return line(row[0], *(named[column] for column in self.columns))

    def _new_line(self):
        hour = len(self.rows)
        if hour % 150 in (110, 125):  # a step that a monitor finds, and its end
            self.offset = 0.0 if self.offset else 40.0
        strain, deck = measured(hour, self.offset)
        self.rows.append((START_S + hour * HOUR_S, math.nan if hour % 37 == 36 else strain, deck))
        return self._line(self.rows[-1])

    def _step(self, what):
        bench, chance, path = self.bench, self.chance, self.bench.folder / "X.dat"
        if what in ("power cut", "restart"):
            bench.crash() if what == "power cut" else bench.recorder.close()
            bench.open()
            return
        bench.append(self.rest)
        self.rest = ""
        if what == "append":
            bench.append("".join(self._new_line() for _ in range(chance.choice([1, 1, 2, 5, 30]))))
        elif what == "half a line":
            text = self._new_line()
            cut = chance.randrange(1, len(text) - 1)
            bench.append(text[:cut])
            self.rest = text[cut:]
        elif what == "rotation":
            count = self.done[what]
            path.rename(f"{path}{f'.{count}' if count else ''}.backup")
            self.columns = chance.sample(["Strain", "Deck", *["Batt"] * chance.randrange(2)], k=2)
            self.columns += [c for c in ("Strain", "Deck") if c not in self.columns]
            bench.append(header(*self.columns))
        else:  # what is cut off unread is gone for good, so it has been read
            bench.at(len(self.rows))
            bench.recorder.commit()
            again = self.rows[len(self.rows) - chance.randint(0, min(len(self.rows), 6)) :]
            path.write_bytes((header(*self.columns) + "".join(map(self._line, again))).encode())

    def run(self, steps):
        for _ in range(steps):
            self._step(what := self.chance.choice(self.STEPS))
            self.done[what] += 1
            if self.chance.random() < 0.6:
                self.bench.at(len(self.rows), steps=self.chance.choice([1, math.inf]))
        self.bench.append(self.rest)
        self.bench.at(len(self.rows))
        return self

    def check(self):
        """Against the rows that were written, and `replay` of them. Returns the alarms' changes."""
        bench, whole = self.bench, self.bench.folder / "whole.csv"
        whole.write_text("time,strain,deck\n" + "".join(line(*row) for row in self.rows))
        stored = bench.export("--estimates")
        found = [(parse_time(r["time"]), r["strain"], float(r["deck"])) for r in stored]
        assert found == [(t, f"{y:.10g}".replace("nan", ""), deck) for t, y, deck in self.rows]
        replayed = command("replay", whole, "--monitor", "span", "-c", bench.folder / "config.toml")
        expected, holding = [], set()
        for hour, (row, own) in enumerate(zip(replayed, stored, strict=True)):
            for ours, theirs in (
                (own["span.forecast"], row["forecast"]),
                (own["span.sd"], row["sd"]),
            ):
                assert ours == theirs == "" or math.isclose(
                    float(ours), float(theirs), rel_tol=1e-5
                )
            now = set(filter(None, row["alarm"].split(";")))
            expected += [(hour, f"span.{k}", "raised") for k in now - holding]
            expected += [(hour, f"span.{k}", "cleared") for k in holding - now]
            holding = now
        changes = [
            c for c in bench.alarms() if c[1] != "logger.stale" and c[2] in ("raised", "cleared")
        ]
        assert sorted(changes) == sorted(expected)
        return changes
