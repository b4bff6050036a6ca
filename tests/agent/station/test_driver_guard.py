"""Whatever a driver raises or returns, it costs only its own reading, and is an alarm at once."""

import math
from contextlib import closing

import pytest

from agent.station.polling import Poller
from drivers.device import Explained
from drivers.line.driver import Driver
from tests.bench_site import CONFIG, Bench

TWO = CONFIG + '[devices.other]\ndriver = "line"\nport = "line"\nrequest = "!"\nfields = ["x"]\n'


def broken(*_):
    raise ZeroDivisionError("a bug")


def leaves(*_):
    raise SystemExit(3)


FAULTS = [
    *(("read", fault) for fault in (broken, leaves)),
    *(("read", lambda *_, given=given: given) for given in (None, (1.0,), ("1", "2"), (1, None))),
    ("read", lambda *_: Explained((1.0, 2.0), None)),
    *(("start", lambda *_, given=given: given) for given in (None, math.nan, 1e9)),
    ("start", broken),
    ("true_time", broken),
    ("true_time", lambda *_: (math.nan, 0.0)),
    ("__init__", broken),
]


@pytest.mark.parametrize(("method", "fault"), FAULTS)
def test_a_fault_in_a_driver(tmp_path, monkeypatch, capsys, method, fault):
    bench, sound = Bench(tmp_path, TWO), Driver.__init__
    faulty = [True]

    def choose(self, settings):
        sound(self, settings)
        self.read = lambda port: (5.0, 6.0)[: len(self.fields)]
        if "strain" in self.fields and faulty:
            setattr(self, method, fault if method != "__init__" else fault())

    monkeypatch.setattr(Driver, "__init__", choose)
    recorder, seen = bench.recorder, []
    with closing(Poller(bench.site)) as poller:
        for _ in range(4):
            bench.clocks.elapsed_s += 3600
            poller.start_due(recorder.now(), 0, bench.clocks.mono_s())
            for scan in poller.collect(bench.clocks.mono_s(), wait=True):
                recorder.record(scan)
                assert scan.readings["other"].values == (5.0,)
            seen.append(bench.active())
            if len(seen) == 2:
                faulty.clear()
    assert seen == [{"box.sensor"}] * 3 + [set()] and recorder.close()
    logged = capsys.readouterr().err
    assert "the driver of box failed while" in logged and logged.count("Traceback") == 1
