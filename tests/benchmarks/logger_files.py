"""A followed file through 1,000 mishaps, and the import of ten years of 50 hourly columns."""

import math
import random
import re
import subprocess
import tempfile
import time
from pathlib import Path

from agent.store.reader import open_store
from tests.benchmarks.printing import row
from tests.dated_site import HOUR_S, TroubledFile, header, line
from tests.fleet.reference import installed_python, run_installed

SEEDS, STEPS = range(1, 4), 1000
HOURS, COLUMNS, MONITORS = 87_660, 50, 4
WITH_PEAK = """
import re, sys
from agent.cli import main
status = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""


def mishaps(folder):
    kinds = list(dict.fromkeys(TroubledFile.STEPS))
    row("Seed", *kinds, "Rows, each stored once", "Alarm changes, each as in `replay`")
    for seed in SEEDS:
        troubled = TroubledFile(folder / f"seed-{seed}", seed).run(STEPS)
        changes = troubled.check()
        row(seed, *(troubled.done[kind] for kind in kinds), len(troubled.rows), len(changes))


def write_site(folder):
    """Returns the logger's file, which ends at the present hour."""
    names = [f"g{n}" for n in range(1, COLUMNS)]
    config = '[station]\nclock = "system"\ncommit_every = "1s"\n'
    config += '[devices.logger]\ndriver = "file"\npath = "X.dat"\n[channels]\n'
    config += "".join(f'{n} = {{ source = "logger.{n}" }}\n' for n in ("deck", *names))
    for name in names[:MONITORS]:
        config += f'[monitors.{name}]\nmodel = "dlm"\nvalue = "{name}"\ntemperature = "deck"\n'
    (folder / "config.toml").write_text(config)
    noise, last = random.Random(1).gauss, int(time.time() / HOUR_S)
    with open(folder / "X.dat", "w", newline="") as file:
        file.write(header("deck", *names))
        for hour in range(last - HOURS, last):
            deck = 10 + 9 * math.sin(hour / 1395.2) + 3 * math.sin(hour * math.pi / 12)
            values = (deck + noise(0, 0.1), *(100 + 5 * deck + noise(0, 1) for _ in names))
            file.write(line(hour * HOUR_S, *(round(value, 2) for value in values)))
    return folder / "X.dat"


def stored_times_s(folder):
    with open_store(str(folder / "data")) as store:
        return [scan.time_ms / 1000 for scan in store.scans()]


def ten_years(folder, command):
    path, config = write_site(folder), folder / "config.toml"
    row("Step", "Rows in the journal", "Seconds", "Peak memory, MiB", "Progress shown")
    for step in ("import", "import again"):
        argv, started_s = [command[0], "-c", WITH_PEAK, "import", path, "-c", config], time.time()
        done = subprocess.run(argv, capture_output=True, text=True, check=True, cwd=folder)
        seconds, shown = time.time() - started_s, bool(re.search(r"ing: +\d+%", done.stderr))
        times_s = stored_times_s(folder)
        row(step, len(times_s), f"{seconds:.0f}", f"{int(done.stdout) / 1024:.1f}", shown)
        assert len(set(times_s)) == len(times_s) == HOURS
    with open(path, "a", newline="") as file:
        file.write(line(times_s[-1] + HOUR_S, 10.0, *[150.0] * (COLUMNS - 1)))

    def has_the_new_row():
        with open_store(str(folder / "data")) as store:
            return any(store.scans(0, times_s[-1] + 1, math.inf))

    started_s = time.time()
    with run_installed(command, config) as station:
        while not has_the_new_row():
            assert station.popen.poll() is None and time.time() < started_s + 600
            time.sleep(1)
        seconds, status = time.time() - started_s, Path(f"/proc/{station.popen.pid}/status")
        peak = int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
    stored = len(stored_times_s(folder))
    row("`run`, up to one new row", stored, f"{seconds:.0f}", f"{peak / 1024:.1f}", "")
    assert stored == HOURS + 1


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        mishaps(folder)
        print()
        ten_years(folder, installed_python(folder / "python"))


if __name__ == "__main__":
    main()
