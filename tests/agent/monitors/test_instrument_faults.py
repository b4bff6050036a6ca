"""A faulty instrument is `stale` or `sensor`, and never damage: in `replay` as at the station."""

import csv
import io
import math
import random

import pytest

from agent.base.times import format_time
from tests.series import bridge_rows

ONSET, MENDED, END = 700, 1000, 1300
FAULTS = {
    "dead": ("stale", lambda y, last, chance: math.nan),
    "frozen": ("sensor", lambda y, last, chance: last),
    "noisy": ("sensor", lambda y, last, chance: y + chance.gauss(0, 8)),
    "very noisy": ("sensor", lambda y, last, chance: y + chance.gauss(0, 100)),
    "at a code": ("sensor", lambda y, last, chance: 2047.0),
    "now and then at a code": ("sensor", lambda y, _, chance: 850 if chance.random() < 0.1 else y),
}


def replayed(cli, tmp_path, rows, *flags):
    path = tmp_path / "strain.csv"
    lines = [f"{format_time(t)},{'' if math.isnan(y) else y},{c:.2f}" for t, y, c in rows]
    path.write_text("\n".join(["time,strain,deck", *lines]))
    done = cli("replay", path, "--value", "strain", "--temperature", "deck", *flags)
    assert done.status == 0
    return [set(filter(None, r["alarm"].split(";"))) for r in csv.DictReader(io.StringIO(done.out))]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_ends_with_its_repair(cli, tmp_path, fault, seed):
    (kind, spoil), chance = FAULTS[fault], random.Random(seed)
    rows = [(t, round(y, 2), c) for t, y, c in bridge_rows(seed, 3600, END)]
    last = rows[ONSET - 1][1]
    rows[ONSET:MENDED] = [(t, spoil(y, last, chance), c) for t, y, c in rows[ONSET:MENDED]]
    alarms = replayed(cli, tmp_path, rows, "--missing", "none")
    assert not any(alarms[:ONSET]) and not any(alarms[-100:])
    assert all(each == {kind} for each in alarms[ONSET + 60 : MENDED])
    assert not any(each - {kind} for each in alarms)


def test_a_coarse_gauge_that_freezes_is_not_drift(cli, tmp_path):
    rows = [(t, 4.0 * round(y / 4), c) for t, y, c in bridge_rows(1, 600, 3000)]
    rows[2400:] = [(t, rows[2399][1], c) for t, _, c in rows[2400:]]
    alarms = replayed(cli, tmp_path, rows)
    assert alarms[-1] == {"sensor"} and not any(each - {"sensor"} for each in alarms)


def test_damage_is_found_through_a_noisy_instrument(cli, tmp_path):
    chance = random.Random(1)
    rows = [
        (t, y + chance.gauss(0, 8) * (i >= ONSET) + 80 * (i >= 900), c)
        for i, (t, y, c) in enumerate(bridge_rows(1, 3600, MENDED))
    ]
    alarms = replayed(cli, tmp_path, rows)
    assert alarms[899] == {"sensor"} and alarms[-1] == {"sensor", "shift"}


def test_a_column_that_is_read_weekly_is_not_stale_in_between(cli, tmp_path):
    chance = random.Random(1)
    read = {7 * week + chance.randrange(-2, 3) for week in range(60) if week % 9}
    rows = [
        (t, y if i in read else math.nan, c)
        for i, (t, y, c) in enumerate(bridge_rows(1, 86400, 450))
    ]
    alarms = replayed(cli, tmp_path, rows)
    assert not any(alarms[: max(read) + 14]) and alarms[-1] == {"stale"}


def test_a_sparse_column_is_stale_only_until_its_next_value(cli, tmp_path):
    rows = list(bridge_rows(1, 86400, 400))
    rows = [(t, math.nan if i % 7 or 200 < i < 240 else y, c) for i, (t, y, c) in enumerate(rows)]
    alarms = replayed(cli, tmp_path, rows)
    assert alarms[240] == {"stale"} and not any(alarms[245:])


def test_a_frozen_thermometer_is_not_damage(cli, tmp_path):
    rows = list(bridge_rows(1, 3600, MENDED))
    rows[ONSET:] = [(t, y, rows[ONSET][2]) for t, y, _ in rows[ONSET:]]
    assert not any(replayed(cli, tmp_path, rows))
