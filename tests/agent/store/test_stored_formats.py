"""Files as format 1 wrote them. They are never made again: every release must open them."""

import hashlib
import shutil
import time
from pathlib import Path

import pytest

from agent.station.host import ManualClocks
from tests.bench_site import START_S, Bench

STORED = Path(__file__).parents[2] / "data" / "format-1"
CONFIG = (STORED / "config.toml").read_text(encoding="utf-8")


def reopen(tmp_path, name, target, hours):
    (tmp_path / target).parent.mkdir(parents=True)
    shutil.copy(STORED / name, tmp_path / target)
    bench = Bench(tmp_path, CONFIG, ManualClocks(START_S + hours * 3600))
    bench.count = hours
    return bench


def test_a_journal_opens_whole_and_goes_on(cli, tmp_path):
    bench = reopen(tmp_path, "journal.db", "data/journal.db", 106)
    exported = cli("export", "--raw", "--estimates", "--data-dir", bench.data).out
    assert exported == (STORED / "export.csv").read_text()
    bench.healthy(10, offset=30)
    span, slow = (runner.describe() for runner in bench.recorder.engine.runners.values())
    assert span["readings"] == slow["readings"] == 115
    assert span["departure"] == pytest.approx(30, abs=1)
    assert bench.recorder.alarms.open["span.shift"].state == "acknowledged"
    assert bench.recorder.close() and cli("check", "--data-dir", bench.data).status == 0


def test_a_fit_still_warms_a_monitor(tmp_path):
    bench = reopen(tmp_path, "fit.json", "data/fits/span.json", 96)
    bench.healthy(3, offset=30)
    assert bench.active() == {"span.shift"}
    bench.recorder.close()


def test_a_backup_made_with_drifters_afloat_keeps_its_river_its_scour_and_its_ratings(
    cli, tmp_path
):
    data = tmp_path / "data"
    assert cli("restore", STORED / "river-backup.zip", "--data-dir", data).status == 0
    exported = cli("export", "--raw", "--estimates", "--data-dir", data).out
    assert hashlib.sha256(exported.encode()).hexdigest().startswith("545312cbeb1c76327b4d")
    config = (data / "configuration" / "config.toml").read_text(encoding="utf-8")
    bench = Bench(tmp_path, config, ManualClocks(time.time()))
    found = bench.recorder.engine.describe()
    assert found["monitors"]["reach"]["manning"] == pytest.approx(0.036188, abs=1e-6)
    assert found["monitors"]["pier"]["deepest"] == pytest.approx(1.2326, abs=1e-4)
    assert found["inspections"]["elements"]["deck"]["ratings"] == 3
    assert bench.active() == {"pier.scour", "deck.condition"}
    bench.recorder.close()
