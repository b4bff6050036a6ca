import math
from contextlib import closing

import pytest

from agent.base.errors import UserError
from agent.demo.rig import make_rig
from agent.monitors.river.centre_line import CentreLine
from agent.station.polling import Poller
from sim.crossing import on_the_map
from tests.bench_site import START_S, make_site

SITE = """
[station]
every = "1s"

[ports]
sonar = { url = "sonar", timeout = "250ms" }
loop = { url = "loop", timeout = "250ms" }
radio = { url = "radio", timeout = "250ms" }
radar = { url = "radar", timeout = "250ms" }

[devices]
sonar = { driver = "sounder", port = "sonar" }
radio = { driver = "drifters", port = "radio", drifters = ["a", "b"] }
radar = { driver = "modbus", port = "radar", address = 1, preset = "radar-flow" }
logger = { driver = "host", fields = ["free_mb"] }

[devices.reader]
driver = "rfid-uhf"
port = "loop"
check_tag = "E2000000000000000000FFFF"
tags = { shallow = "E20000000000000000000001", deep = "E20000000000000000000002" }

[sim]
events = [
  { kind = "release", device = "radio", at = "10s" },
  { kind = "flood", at = "1h", duration = "1d", size = 90 },
  { kind = "antenna", device = "reader", at = "2d" },
]
"""


@pytest.fixture
def read(tmp_path):
    site, clock = make_site(tmp_path, SITE), [START_S]
    with make_rig(site, lambda: clock[0], prompted=True) as rig, closing(Poller(site)) as poller:

        def read(elapsed_s):
            clock[0] = START_S + elapsed_s
            rig.update()
            poller.start_due(clock[0], 0, elapsed_s)
            (scan,) = poller.collect(elapsed_s, wait=True)
            return {
                f"{name}.{field}": value
                for name, reading in scan.readings.items()
                for field, value in zip(site.devices[name].fields, reading.values)
            }

        read.crossing = rig.world.crossing
        yield read


def test_a_flood_digs_a_hole_that_the_sounder_and_the_tags_show_through_their_drivers(read):
    calm = [read(t) for t in range(1, 9)]
    assert not any(values["reader.shallow"] for values in calm)
    assert all(values["logger.free_mb"] > 0 for values in calm)
    assert calm[0]["radar.velocity"] == pytest.approx(0.48 / 0.85, rel=0.25)
    peak = [read(12 * 3600 + t) for t in range(15)]
    true_m = read.crossing.pier.scour_m(START_S + 12 * 3600)
    heard = sorted(v["sonar.depth"] for v in peak if not math.isnan(v["sonar.depth"]))
    assert true_m > 0.5
    assert heard[len(heard) // 2] == pytest.approx(0.5 + true_m, abs=0.1)
    assert sum(values["reader.shallow"] for values in peak) > 9
    assert 8 - peak[0]["radar.distance"] > 4
    assert "reader.shallow" not in read(2 * 86400 + 1)


def test_released_drifters_are_heard_where_they_are(read):
    assert math.isnan(read(5)["radio.a_lat"])
    line, errors = CentreLine(read.crossing.plan.centre_line), []
    for t in range(20, 140, 4):
        values = read(t)
        if values["radio.a_age"] < 1:
            x, _ = line.project(values["radio.a_lat"], values["radio.a_lon"])
            errors.append(x - read.crossing.river.drifter("radio.a", START_S + t)[0])
    assert len(errors) > 10 and max(map(abs, errors)) < 4


def test_the_map_agrees_with_the_agents_projection_round_a_bend():
    points = [(60.0, 10.0), (60.001, 10.002), (60.001, 10.006)]
    for x, y in [(20, 3), (120, -4), (300, 2)]:
        assert CentreLine(points).project(*on_the_map(points, x, y)) == pytest.approx((x, y), 0.01)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ('kind = "release", device = "sonar"', "has no drifters"),
        ('kind = "antenna", device = "radio"', "not an RFID reader"),
        ('kind = "silence", device = "logger"', "not simulated"),
        ('kind = "flood", size = 5', "needs a `duration`"),
    ],
)
def test_an_event_that_cannot_happen_is_refused(tmp_path, event, words):
    site = make_site(tmp_path, SITE.replace('kind = "antenna", device = "reader"', event))
    with pytest.raises(UserError, match=words):
        make_rig(site, lambda: START_S)
