"""Stations for the page's tests, with scans written by hand, so that the truth is known."""

import math

from agent.base.records import Reading, Scan
from agent.base.times import parse_time
from agent.monitors.river.centre_line import CentreLine
from tests.bench_site import CONFIG, START_S, Bench

PASSWORD = "a long enough password"
MARKUP = '<img src=x onerror="alert(1)"><b>&amp;'
PEAK, PEAK_HOUR = 900.0, 150
BRIDGE = CONFIG.replace('unit = "°C"', f"unit = '{MARKUP}'") + (
    "[inspections]\nelements = ['joint', 'bearing']\nscale = [0, 100]\nthreshold = 50\n"
)
LINE = [[47.0, 8.0], [47.0, 8.004]]
RIVER = f"""
[station]
name = "ford"
every = "1h"
[ports]
line = {{ url = "sim-ports/line" }}
radio = {{ url = "sim-ports/radio" }}
[devices]
box = {{ driver = "line", port = "line", request = "?", fields = ["stage", "bed"] }}
radio = {{ driver = "drifters", port = "radio", drifters = ["d1"] }}
[channels]
stage = {{ source = "box.stage", unit = "m" }}
[monitors.reach]
model = "river"
centre_line = {LINE}
width = 10
slope = 0.0005
gauge = "stage"
drifters = ["radio.d1"]
sections = {{ pier = 200 }}
[monitors.pier]
model = "scour"
pier_width = 2
critical_depth = 1.6
value = "box.bed"
flow_depth = "stage"
"""


def bridge(folder):
    """305 hours, with a peak, a silence, and a step of 40 µε in the last 20. It is left running."""
    folder.mkdir(exist_ok=True)
    bench = Bench(folder, BRIDGE)
    bench.healthy(PEAK_HOUR - 1)
    bench.scan(Reading((PEAK, 10.0)))
    bench.healthy(120)
    for _ in range(4):
        bench.scan(Reading(error=MARKUP))
    bench.healthy(11)
    bench.healthy(20, offset=40)
    for year, rating in ((2014, 80), (2018, 74), (2020, 95), (2024, 90)):
        entry = {"rating": rating, "time_s": parse_time(f"{year}-06-01"), "repair": year == 2020}
        bench.ask("rate", element="joint", **entry)
    assert bench.active() == {"span.shift"}
    return bench


def river(folder):
    """A hole 1 m deep, and a drifter that has come 40 m along the centre line, at 1 m/s."""
    folder.mkdir(exist_ok=True)
    bench, length_m = Bench(folder, RIVER), CentreLine(LINE).length_m
    for k in range(30):
        bench.scan(Reading((1 + k % 3 / 500, 1 + k % 4 / 200)))
    for x in range(0, 41, 2):
        bench.clocks.elapsed_s += 2
        radio = Reading((47.0, 8 + 0.004 * (20 + x) / length_m, 1.0, 0.0))
        box = Reading((1 + math.sin(x) / 500, 1 + x % 3 / 200))
        bench.recorder.record(Scan(bench.recorder.now(), {"box": box, "radio": radio}))
    return bench


def hour(count):
    return START_S + 3600 * count
