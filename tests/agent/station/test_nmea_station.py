import math
import os
import time
import tty
from contextlib import closing

import pytest

from agent.station.host import ManualClocks
from agent.station.loop import Loop
from agent.station.polling import Poller
from sim.devices.drifters import Losses, RadioDevice
from tests.bench_site import START_S, Bench, make_site

CONFIG = """
[station]
every = "1d"
[ports.radio]
url = "{url}"
timeout = "10ms"
[devices.radio]
driver = "drifters"
port = "radio"
drifters = ["a", "b"]
[channels]
speed = {{ source = "radio.a_speed", unit = "m/s" }}
"""


def test_months_without_a_drifter_raise_no_alarm_and_the_next_is_heard(tmp_path):
    near, far = os.openpty()
    tty.setraw(far)
    text = CONFIG.format(url=os.ttyname(far))
    bench, site, afloat, speeds = Bench(tmp_path, text), make_site(tmp_path, text), {}, []
    clocks, recorder = bench.clocks, bench.recorder
    settings, flawless = site.devices["radio"].settings, Losses(0, 0, 0, 0, 0)
    radio = RadioDevice(settings, 0.01, lambda: (clocks.wall_s(), afloat), 1, flawless)
    with closing(recorder), closing(Poller(site)) as poller:
        for day in range(100):
            clocks.elapsed_s = day * 86400
            afloat = {"a": (48.0, 11.0, 1.5)} if day in (2, 99) else {}
            os.write(near, radio.talk().data)
            poller.start_due(START_S + clocks.elapsed_s, 0, clocks.mono_s())
            for scan in poller.collect(clocks.mono_s(), wait=True):
                recorder.record(scan)
                speeds.append(scan.readings["radio"].values[2])
            assert not bench.active()
    os.close(near)
    os.close(far)
    heard = {day: round(speed, 2) for day, speed in enumerate(speeds) if not math.isnan(speed)}
    assert heard == {2: 1.5, 99: 1.5}


@pytest.mark.parametrize("policy", ["auto", "ntp"])
def test_a_drivers_time_reaches_the_clock_unless_only_ntp_is_trusted(tmp_path, monkeypatch, policy):
    text = CONFIG.format(url="loop://").replace("[station]", f'[station]\nclock = "{policy}"')
    clocks = ManualClocks(0.0)
    clocks.source = ""
    recorder, loop = Bench(tmp_path, text, clocks).recorder, Loop(make_site(tmp_path, text), clocks)
    known = START_S - 100, time.monotonic() - 100
    monkeypatch.setattr("drivers.nmea.drifters.Driver.true_time", lambda _: known)
    check = recorder.check_clock

    def check_and_stop_after_a_scan():
        check()
        if recorder.commit_in_s() < math.inf:
            loop.stop()

    monkeypatch.setattr(recorder, "check_clock", check_and_stop_after_a_scan)
    monkeypatch.setattr("agent.station.loop._LONGEST_SLEEP_S", 0.005)
    with closing(recorder), closing(loop):
        loop.run(recorder)
        assert bool(recorder.clock.doubt) == (policy == "ntp")
        assert (abs(recorder.now() - START_S) < 30) == (policy == "auto")
