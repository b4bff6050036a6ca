"""The node on the real MicroPython interpreter, with the station's Modbus driver on its bus."""

import contextlib
import json
import math
import os
import pty
import shutil
import subprocess
import sys
import tomllib
import tty
from pathlib import Path
from types import SimpleNamespace

from agent.base.binding import bind
from drivers.modbus import driver as modbus
from drivers.port import Port, PortSettings
from tests.node.precision import NODE, ROOT, load
from tests.series import bridge_rows

MICROPYTHON = shutil.which("micropython", path=str(Path(sys.executable).parent))
HERE = Path(__file__).parent
HEAP = "heapsize=128K"
MICROSTRAIN_A_COUNT = 2000 * 1000 / 2**31  # the HX711's data sheet: ±2²³ at ±0.5 V/V ÷ 128
MEANING = "1 200000"
MOST_HYPOTHESES = 52  # two for each doubling of age: 19 doublings for ramps and 7 for steps


def readings(seed, every_s, count):
    """Strain and temperature of the simulated bridge, in the steps that the sensors have."""
    return [
        (round(y / MICROSTRAIN_A_COUNT) * MICROSTRAIN_A_COUNT, round(celsius * 16) / 16)
        for _, y, celsius in bridge_rows(seed, every_s, count)
    ]


def copy_files(folder):
    for target, source in json.loads((NODE / "package.json").read_text())["urls"]:
        (folder / target).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(NODE / source, folder / target)


def on_cpython(folder):
    """The state in a folder, or a new one, and a function that saves it there."""
    checkpoint = load("checkpoint", single=False).Checkpoint(MEANING)
    watch = load("watch", single=False).Watch(1.0)
    state = SimpleNamespace(SAVED=("watch", "lost"), watch=watch, lost=False)
    with contextlib.chdir(folder):
        assert checkpoint.load(state)

    def save():
        with contextlib.chdir(folder):
            checkpoint.save(state)

    return watch, save


def make_old(watch):
    """As many hypotheses as the detector can ever hold, which takes years to come about."""
    onsets = watch.tracker.onsets
    ramp = next(test for test in onsets.tests if test[0] == 1)
    while len(onsets.tests) < MOST_HYPOTHESES:
        onsets.tests.insert(0, [1, 0, 1 << 21, *ramp[3:8], ramp[8][:]])


def on_littlefs(folder, *arguments):
    command = [MICROPYTHON, "-X", "heapsize=4M", HERE / "flash.py", MEANING, *map(str, arguments)]
    env = {**os.environ, "MICROPYPATH": f"{ROOT}:{NODE}"}
    return json.loads(subprocess.check_output(command, cwd=folder, env=env))


@contextlib.contextmanager
def terminal():
    """A pseudo-terminal: the device's descriptor, and the path that its user opens."""
    device, user = pty.openpty()
    tty.setraw(user)
    try:
        yield device, os.ttyname(user)
    finally:
        os.close(device)
        os.close(user)


class Pico:
    def __init__(self, process, path):
        self.process, self.path = process, path
        self.port = Port(PortSettings(path, timeout=10.0))
        table = tomllib.loads((NODE / "station.toml").read_text())["devices"]["node"]
        self.driver = modbus.Driver(bind(modbus.Settings, table, also=("driver", "port")))
        self.heap = 0

    def measure(self, rows):
        """Returns the registers, as the station reads them, after the last of these readings."""
        for strain, celsius in rows:
            counts = "-" if math.isnan(strain) else round(strain / MICROSTRAIN_A_COUNT)
            print(counts, "-" if math.isnan(celsius) else celsius, file=self.process.stdin)
        print(file=self.process.stdin, flush=True)
        self.said = ""
        while not (line := self.process.stdout.readline()).strip().isdigit():
            assert line, self.said
            self.said += line
        self.heap = int(line)
        return SimpleNamespace(**dict(zip(self.driver.fields, self.driver.read(self.port))))


@contextlib.contextmanager
def powered(folder, heap=HEAP):
    """The node that is installed in a folder. Its power is cut at the end."""
    with terminal() as (device, path):
        command = [MICROPYTHON, "-X", heap, HERE / "pico.py", str(device)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(command, cwd=folder, pass_fds=[device], text=True, **pipes) as child:
            pico = Pico(child, path)
            try:
                yield pico
            finally:
                pico.port.close()
                child.kill()
