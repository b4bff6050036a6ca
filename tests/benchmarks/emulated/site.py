"""What lies outside the logger: an instrument that counts, and someone who hears the alarms."""

import json
import random
import threading
import time
from contextlib import suppress
from typing import NamedTuple

EVERY_S, COMMIT_EVERY_S, LIMIT = 0.2, 2.0, 50
CONFIGURATION = f"""
[station]
name = "emulated"
every = "{EVERY_S * 1000:g}ms"
commit_every = "{COMMIT_EVERY_S:g}s"
clock = "system"
[ports.line]
url = "/dev/ttyS1"
baud = 115200
[devices.box]
driver = "line"
port = "line"
request = "?\\r"
fields = ["count", "level", "step"]
stale_after = "1min"
[channels]
count = {{ source = "box.count" }}
level = {{ source = "box.level", stuck_readings = 0 }}
step = {{ source = "box.step", stuck_readings = 0 }}
[alarms.high]
channel = "level"
warning_high = {LIMIT}
[notify.host]
command = ["/bin/sh", "-c", "cat >/dev/ttyS2"]
"""
# `high` hovers, so its messages are summarised. Each of these is raised once, and must be told.
STEPS, SPARE_STEPS = 80, 10
for step in range(1, STEPS + 1):
    CONFIGURATION += f'[alarms.step{step}]\nchannel = "step"\nwarning_high = {step - 0.5}\n'


class Reading(NamedTuple):
    count: int
    level: int
    time_s: float


class Site:
    """Keeps the truth: every reading that was given, and every message that was heard."""

    def __init__(self, seed):
        self.given, self.told = [], []
        self.telling = threading.Event()
        self.crossing = 0.06  # the chance that a reading is on the limit's other side
        self.step, self.climbing = 0, 0.0  # and the chance that a reading is a step higher
        self._chance, self._high = random.Random(seed), False

    def answer(self, line):
        with suppress(OSError):
            while heard := line.recv(99):
                if b"?" in heard:
                    count = len(self.given) + 1
                    self._high ^= self._chance.random() < self.crossing
                    # An alarm's text gives the level, which so tells one breach from another.
                    level = LIMIT + count if self._high else -count
                    if self.step < STEPS - SPARE_STEPS:
                        self.step += self._chance.random() < self.climbing
                    self.given.append(Reading(count, level, time.monotonic()))
                    line.sendall(f"{count} {level} {self.step}\r\n".encode())

    def listen(self, line):
        with suppress(OSError), line.makefile("rb") as heard:
            for text in heard:
                if text.endswith(b"\n"):  # the power may fail in the middle of one
                    self.told.append(json.loads(text))
                    self.telling.set()

    def measures(self, readings=3, within_s=90):
        """Whether the instrument is asked that many more times."""
        wanted = len(self.given) + readings
        return until(lambda: len(self.given) >= wanted, within_s)

    def alarms(self, within_s=30):
        """Whether a new breach is told."""
        self.step += 1
        return until(lambda: f"step{self.step}.limit" in self.alarms_told(), within_s)

    def alarms_told(self):
        return {name for m in list(self.told) for name in m.get("alarms", [m["alarm"]])}


def until(holds, within_s):
    give_up_s = time.monotonic() + within_s
    while not holds():
        if time.monotonic() > give_up_s:
            return False
        time.sleep(0.02)
    return True
