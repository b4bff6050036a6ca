import threading

import pytest

from agent.station import polling, worker
from agent.station.polling import Poller
from tests.bench_site import make_site

SITE = """
[ports]
quick = { url = "quick" }
slow = { url = "slow" }
[devices]
a = { driver = "line", port = "quick", request = "a", fields = "x", every = "1min" }
b = { driver = "line", port = "quick", request = "b", fields = "x", every = "10min" }
c = { driver = "line", port = "slow", request = "c", fields = "x", every = "1min" }
"""


@pytest.fixture
def rig(tmp_path, monkeypatch):
    free, answered = threading.Event(), threading.Semaphore(0)
    free.set()

    def sweep(port, drivers):
        if "c" in drivers:
            free.wait()
        return {name: ZeroDivisionError() if name == "b" else (1.0,) for name in drivers}

    monkeypatch.setattr(worker, "sweep", sweep)
    poller = Poller(make_site(tmp_path, SITE), answered.release)
    yield poller, free, answered
    free.set()
    poller.close()


def scans(poller, time_s):
    poller.start_due(time_s, 0, time_s)
    return [(s.time_s, "".join(sorted(s.readings))) for s in poller.collect(time_s, wait=True)]


def test_slots_lie_on_the_grid_and_missed_ones_are_skipped(rig):
    poller = rig[0]
    assert scans(poller, 6007) == [(6007, "abc")]
    assert scans(poller, 6059) == []
    assert scans(poller, 6060.2) == [(6060, "ac")]
    assert scans(poller, 9030) == [(9030, "abc")]
    assert poller.idle_for_s(9030, 9030) == 30


def test_a_step_back_realigns_the_schedule(rig):
    poller = rig[0]
    scans(poller, 600_000)
    poller.move_clock(-500_010, 99_990, 0)
    assert scans(poller, 100_020) == [(100_020, "ac")]


def test_a_slow_port_delays_no_other_and_a_hung_one_is_reported(rig):
    poller, free, answered = rig
    free.clear()
    found = []
    for time_s in (6000, 6060, 9660):
        poller.start_due(time_s, 0, time_s)
        assert answered.acquire(timeout=30)
        found += poller.collect(time_s + polling.GATHER_S)
    assert [(s.time_s, "a" in s.readings) for s in found] == [(t, True) for t in (6000, 6060, 9660)]
    assert "has hung" in found[-1].readings["c"].error
    free.set()
    late = poller.collect(9700, wait=True)  # it is dated after the scans that said it had hung
    assert [(s.time_s, list(s.readings)) for s in late] == [(9700, ["c"])]


def test_a_driver_that_crashes_is_a_fault_of_its_device_alone(rig):
    rig[0].start_due(0, 0, 0)
    (scan,) = rig[0].collect(0, wait=True)
    assert "ZeroDivisionError" in scan.readings["b"].fault and scan.readings["a"].values == (1.0,)
