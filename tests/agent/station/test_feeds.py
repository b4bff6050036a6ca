import csv
import io

import pytest

from agent.base.errors import UserError
from agent.station.polling import Poller
from tests.bench_site import CONFIG, Bench, make_site

FED = CONFIG.replace(
    "[monitors.span]",
    """expected = { source = "span.forecast", calibration = { kind = "linear", scale = 2 } }

[monitors.second]
model = "dlm"
value = "expected"

[alarms.expectation]
channel = "expected"
warning_high = 200

[monitors.span]""",
)


def test_an_estimate_is_a_channel_for_limits_monitors_and_export(tmp_path, cli):
    bench = Bench(tmp_path, FED)
    bench.healthy(60)
    assert "expectation.limit" in bench.active()
    bench.recorder.close()
    out = cli("export", "--data-dir", bench.data, "--estimates").out
    last = list(csv.DictReader(io.StringIO(out)))[-1]
    assert float(last["expected"]) == pytest.approx(2 * float(last["span.forecast"]))
    assert float(last["second.forecast"]) == pytest.approx(float(last["expected"]), rel=0.1)


def test_monitors_that_feed_each_other_are_refused(tmp_path):
    with pytest.raises(UserError, match="feed each other"):
        make_site(tmp_path, FED.replace('temperature = "deck"', 'temperature = "expected"'))


def test_a_hurried_device_is_due_sooner_and_then_returns_to_its_pace(tmp_path):
    poller = Poller(make_site(tmp_path))
    poller.start_due(0.0, 0, 0.0)
    list(poller.collect(0.0, wait=True))
    poller.poll_faster({"box": 120.0}, 10.0)
    assert poller.idle_for_s(10.0, 10.0) == 110
    poller.poll_faster({}, 20.0)
    assert poller.idle_for_s(20.0, 20.0) == 3580
    poller.close()
