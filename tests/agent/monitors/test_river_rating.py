import json
import math
import random

import numpy as np
import pytest

from agent.base.errors import UserError
from agent.base.records import Reading
from agent.base.times import DAY_S, HOUR_S
from agent.filters.river.model import Fix
from agent.filters.river.rating import MOST_GAUGINGS, Gauging
from tests import real_rivers as real
from tests.agent.filters.test_river_survey import PLAIN
from tests.bench_site import make_site
from tests.dated_site import DatedBench
from tests.real_rivers import gauged, gauging
from tests.river_trials import monitor

NAN, MONTH_S = math.nan, 30 * DAY_S


def weir(stage, crest=250.3):
    return 17 * (stage - crest) ** 1.5


def taught(count=20, law=weir, **keys):
    river, chance = gauged(**keys), random.Random(3)
    for k in range(count):
        stage = chance.uniform(250.5, 252)
        gauging(river, k * MONTH_S, stage, law(stage) * chance.gauss(1, 0.02))
    return river


def rated(river, stage, after_s=DAY_S):
    at = gauging(river, (river.time_s or 0) + after_s, stage, NAN)
    return at["discharge"], at["discharge_sd"] / at["discharge"]


def test_gaugings_teach_a_weirs_law_and_the_band_widens_beyond_them_and_with_time():
    river = taught()
    (within, narrow), (beyond, wide) = rated(river, 251.2), rated(river, 254)
    assert within == pytest.approx(weir(251.2), rel=0.02) and narrow < 0.05
    assert beyond == pytest.approx(weir(254), rel=0.12) and wide > 2 * narrow
    assert "beyond the gauged range" in river.remarks(river.describe())
    assert rated(river, 251.2, 3650 * DAY_S)[1] > 2 * narrow
    flows = [rated(river, stage)[0] for stage in np.linspace(249, 270, 200)]
    assert flows == sorted(flows) and flows[0] < 0.02 * within


def test_the_discharge_is_blank_until_the_first_gauging():
    river = gauged()
    assert math.isnan(gauging(river, 0, 2.0, NAN)["discharge"])
    assert river.describe()["mid"]["discharge"] is None
    assert gauging(river, DAY_S, 2.0, 30)["discharge"] == pytest.approx(30, rel=0.01)


def test_a_bed_that_shifts_is_followed_and_one_slip_is_named_and_discounted():
    river = taught()
    gauging(river, 20 * MONTH_S, 251.2, 10 * weir(251.2))
    assert "is far from the rating's 14." in next(river.conditions()).text
    assert rated(river, 251.2, 2 * DAY_S)[0] == pytest.approx(weir(251.2), rel=0.03)
    assert not list(river.conditions())
    for k, stage in enumerate((251.0, 251.6, 250.8, 251.3), 21):
        gauging(river, k * MONTH_S, stage, weir(stage, 250.1))
    assert rated(river, 251.1)[0] == pytest.approx(weir(251.1, 250.1), rel=0.06)


def test_memory_is_fixed_and_the_one_flood_is_kept():
    river, chance = gauged(), random.Random(1)
    gauging(river, 0, 255, weir(255))
    for k in range(1, 500):
        stage = chance.uniform(250.5, 251)
        river.gauge.rating.add(Gauging(k, stage, weir(stage)))
    kept = river.describe()["rating"]["gaugings"]
    assert len(kept) == MOST_GAUGINGS and kept[0][1] == 255 and kept[-12][0] == 488


def test_an_agencys_table_is_the_start_and_gaugings_move_it():
    table = [[250.3, 0], *([stage, weir(stage)] for stage in (250.5, 251, 252, 254))]
    river = gauged(rating=table)
    for stage in (250.5, 251.4, 254, 256):
        assert rated(river, stage)[0] == pytest.approx(weir(stage), rel=0.002)
    assert rated(river, 253)[1] < 0.15 < rated(river, 270)[1]
    assert rated(river, 251, 3650 * DAY_S)[1] > 0.3
    saved, renewed = river.save(), gauged(rating=table[:-1])
    renewed.restore(saved)
    assert rated(renewed, 251)[1] < 0.2
    moved = taught(4, lambda stage: 0.8 * weir(stage), rating=table)
    assert rated(moved, 251.4)[0] == pytest.approx(0.8 * weir(251.4), rel=0.04)


def test_a_survey_carries_low_gaugings_over_the_flood_plain():
    def manning(depth):
        over = max(depth - 2, 0)
        channel = 10 * depth * (10 * depth / (10 + 2 * min(depth, 2))) ** (2 / 3)
        return (channel + 200 * over * (100 * over / (100 + over)) ** (2 / 3)) * 0.002**0.5 / 0.045

    keys = {"length": 300, "slope": 0.002, "cross_section": [[y, 250 + z] for y, z in PLAIN]}
    first = gauging(gauged(**keys, manning=0.045), 0, 253, NAN)
    assert first["discharge"] == pytest.approx(manning(3), rel=0.03)
    assert first["velocity"] == pytest.approx((30 / 14) ** (2 / 3) * 0.002**0.5 / 0.045, rel=0.03)
    assert first["stage"] == pytest.approx(253.3, abs=0.01)
    with_survey, without = (taught(8, lambda h: manning(h - 250), **k) for k in (keys, {}))
    assert rated(with_survey, 253)[0] == pytest.approx(manning(3), rel=0.1)
    assert rated(without, 253)[0] < 0.4 * manning(3)


def test_the_loop_of_a_flat_river_is_corrected():
    (steady, _), (errors, sds) = real.loop_errors(loop=False), real.loop_errors()
    assert np.linalg.norm(errors) < 0.45 * np.linalg.norm(steady)
    assert np.mean(abs(errors) < 1.96 * sds) > 0.9


def test_without_geometry_gaugings_teach_the_loop():
    river, errors = gauged(), []
    for lap in range(2):
        for k, (time_s, at) in enumerate(real.flat_river()):
            stage, flow = at[10]
            given = flow if not lap and k % 10 == 0 else NAN
            more = gauging(river, lap * MONTH_S + time_s, stage, given)
            errors += [more["discharge"] / flow - 1] * lap
    assert np.linalg.norm(errors) < 0.45 * np.linalg.norm(real.loop_errors(loop=False)[0])


def test_every_release_is_a_gauging_so_roughness_may_change_with_depth():
    river = monitor(length=100, width=10, slope=0.001, gauge="g")

    def true(depth):
        manning = 0.05 * depth**-0.4
        return 10 * depth * (10 * depth / (10 + 2 * depth)) ** (2 / 3) * 0.001**0.5 / manning

    for k, depth in enumerate((0.6, 2.4, 1.2)):
        speed = 1.5 * true(depth) / (10 * depth)
        for t in range(0, 36, 3):
            fixes = [Fix(f"d{x}", x + speed * t, 0, speed) for x in (2, 8)]
            river.see(k * MONTH_S + t, fixes, depth)
    for k, depth in enumerate((0.6, 1.8, 2.4), 3):
        at = river.step(k * MONTH_S, depth, True).more
        miss = abs(at["discharge"] - true(depth))
        one_roughness = abs((1.2 / depth) ** 0.4 - 1) * true(depth)  # that of the last release
        assert miss < at["discharge_sd"] and miss < 0.6 * one_roughness
    assert len(river.describe()["rating"]["gaugings"]) == 3


def test_the_roughness_that_release_1_saved_becomes_a_gauging():
    """The state is as that release wrote it, rounded, after drifters had measured 9.07 m³/s."""
    steady = {"x": [2.2047, -3.4772, 0.0003, 1.2051], "taught_at": 2.2247}
    steady["P"] = [
        [0.00454, -0.00434, 0, -0.00169],
        [-0.00434, 0.00438, 0, 0.00169],
        [0, 0, 0.00345, 0],
        [-0.00169, 0.00169, 0, 0.00232],
    ]
    flow = {"steady": steady, "chance": "0" * 16, "estimator": None, "clock": [0, 0, 0]}
    flow |= {"noise": {"variances": [0.4, 0.4, 0.001], "counts": [20] * 3, "recent": {}}}
    flow |= {"astray": 0, "kind": ["ekf", 50], "heard_s": {}}
    saved = {"flow": flow, "drifters": {}, "times": [5000, 76, 5000], "readings": 21}
    river = monitor(length=300, width=10, slope=0.001, manning=0.05, gauge="g")
    river.restore(saved | {"made": [None, None], "misfit": None})
    assert river.step(6000, 1.0, True).more["discharge"] == pytest.approx(9.07, rel=0.02)
    assert len(river.describe()["rating"]["gaugings"]) == 1


@pytest.mark.parametrize("keys", [{}, {"length": 300, "width": 10, "slope": 0.0005}])
def test_a_restored_monitor_goes_on_exactly(keys):
    keys = keys | {"upstream_gauge": "up", "ahead": "2h"}
    unbroken, broken, chance = gauged(**keys), gauged(**keys), random.Random(1)
    for k in range(60):
        stage, seen = 1.5 + math.sin(k / 9), []
        values = [9 * stage**2 if k % 11 == 3 else NAN, stage + chance.random()]
        saved, broken = json.dumps(broken.save(), allow_nan=False), gauged(**keys)
        broken.restore(json.loads(saved))
        for each in (unbroken, broken):
            each.note(1200 * k - 5, values)
            seen.append(repr(each.step(1200 * k, stage, True)))
        assert seen[0] == seen[1]
    assert broken.save() == unbroken.save()


@pytest.mark.parametrize("seed", range(12))
def test_no_gaugings_however_wrong_give_a_figure_that_is_not_finite(seed):
    chance, reach = random.Random(seed), {"length": 300, "slope": 0.0002}
    shapes = [{}, reach | {"width": 10}, reach | {"cross_section": PLAIN}]
    keys = [*shapes, reach | {"width": 10, "stage": 1}][seed % 4] | {"ahead": "6h"}
    if seed % 3 == 0:
        keys["rating"] = [[0.5, 0.01], [0.6, 0.01], [1, 5], [1.1, 5]]
    river, time_s = gauged(**keys), 0
    for k in range(25):
        time_s += chance.choice([-3000, 0, 900, 900, 3600, MONTH_S]) if k else 1e9
        stage = chance.choice([1, 1, -0.3, 60, chance.uniform(0, 4)])
        flow = chance.choice([NAN, NAN, -1, 0, 1e-6, 9e5, chance.uniform(1, 50)]) if k else 5
        assert np.isfinite(list(gauging(river, time_s, stage, flow).values())).all()
    json.dumps([river.describe(), river.save()], allow_nan=False)


@pytest.mark.parametrize("estimator", ["ekf", "mipf"])
def test_drifters_in_the_channel_measure_the_flood_plain_too(estimator):
    keys = {"length": 200, "slope": 0.001, "manning": 0.045, "cross_section": PLAIN}
    river, speed = monitor(**keys, gauge="g", estimator=estimator), (30 / 14) ** (2 / 3) / 0.03
    flow = 0.001**0.5 * (30 * speed + 200 * (100 / 101) ** (2 / 3) / 0.03)
    speed *= 1.5 * 0.001**0.5
    for t in range(0, 60, 4):
        river.see(t, [Fix(f"d{x}", x + speed * t, 0, speed) for x in (2, 8)], 3.0)
    assert river.step(DAY_S, 3.0, True).more["discharge"] == pytest.approx(flow, rel=0.1)


def test_on_real_rivers_it_beats_the_power_law(shared):
    sites = [real.between_and_floods(each, stride=4) for each in real.sites().values()]
    between, floods = np.mean(sites, axis=0)
    assert between[0] < 0.9 * between[2] and between[1] >= 0.9
    assert floods[0] < 0.8 * floods[2] and floods[1] >= 0.85


SITE = """
[station]
every = "1h"
[ports]
gauge = { url = "gauge" }
[devices]
box = { driver = "line", port = "gauge", request = "?", fields = ["stage"] }
[channels]
stage = { source = "box.stage", unit = "m" }
gauged = { manual = true, unit = "m3/s" }
[monitors.reach]
model = "river"
gauge = "stage"
discharge = "gauged"
"""


def test_gaugings_entered_at_a_station_are_dated_corrected_withdrawn_and_printed(tmp_path, cli):
    bench = DatedBench(tmp_path, SITE)

    def kept():
        bench.recorder.commit()
        printed = json.loads(cli("rating", "reach", "--json", "--data-dir", bench.data).out)
        return [(round(each["stage"], 2), each["discharge"]) for each in printed["gaugings"]]

    for hour in range(1, 101):
        bench.scan(Reading((1 + hour / 100,)))
    bench.recorder.commit()
    assert "no rating yet" in cli("rating", "reach", "--data-dir", bench.data).err
    bench.enter(-50, gauged=3)
    assert "stage at that time is not known" in next(iter(bench.recorder.engine.conditions())).text
    bench.enter(10, gauged=12.1)
    bench.enter(80, gauged=23.4)
    bench.enter(80, "digits swapped", gauged=32.4)
    bench.clocks.elapsed_s += HOUR_S / 2
    bench.enter(gauged=50)
    bench.scan(Reading((2.3,)))
    assert kept() == [(1.1, 12.1), (1.8, 32.4), (2.1, 50)]
    bench.enter(80, "another river", gauged=None)
    bench.restart(SITE + 'ahead = "1h"\n')
    assert kept() == [(1.1, 12.1), (2.1, 50)]
    table = {row["stage"]: row for row in cli("rating", "reach", "--data-dir", bench.data).rows()}
    assert float(table["1.1"]["discharge"]) == pytest.approx(12.1, rel=0.05)
    assert (table["1.5"]["extrapolated"], table["2.4"]["extrapolated"]) == ("0", "1")
    bench.scan(Reading((2.3,)))
    bench.recorder.close()
    assert "Rating curve" in cli("report", "--data-dir", bench.data).out


def test_a_file_of_gaugings_in_feet_is_replayed_printed_and_drawn(tmp_path, cli):
    stages = [250.5 + k % 7 / 4 for k in range(14)]
    lines = [
        f"2020-01-{k + 1:02},1.5,{h / 0.3048},{weir(h) / 0.3048**3 if k < 12 else ''}"
        for k, h in enumerate(stages)
    ]
    (path := tmp_path / "g.csv").write_text("\n".join(["time,velocity,stage (ft),q (cfs)", *lines]))
    flags = "--level", "stage", "--discharge", "q"
    done = cli("replay", path, "--model", "river", *flags, "--report", tmp_path / "r.html")
    assert len(done.rows()) == 14 and "read 12 gaugings" in done.err
    assert float(done.rows()[-1]["discharge"]) == pytest.approx(weir(stages[-1]), rel=0.02)
    assert "Rating curve" in (tmp_path / "r.html").read_text()
    for row in cli("rating", "--gaugings", path, *flags).rows():
        if row["extrapolated"] == "0":
            assert float(row["discharge"]) == pytest.approx(weir(float(row["stage"])), rel=0.03)
    assert "give --level" in cli("replay", path, "--model", "river", "--discharge", "q").err


SURVEY = "length = 99\nslope = 0.001\ncross_section = "


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("rating = [[1, 5], [2, 4]]", "must rise from row to row"),
        ("rating = [[1, 0], [2, 4]]", "two different discharges"),
        ("rating = [[1, 5, 3]]", r"each row is \[stage, discharge\]"),
        ("sections = { pier = 5 }", "'width' is required"),
        ('upstream_gauge = "stage"', "given for two things"),
        ('ahead = ["1h", "60min"]', "different times"),
        ('ahead = "2d"', "must be from"),
        (SURVEY + "[[0, 3], [5, 0], [4, 3]]", "offset goes back"),
        (SURVEY + "[[0, 0], [5, 3], [9, 0]]", "down to the bed and up again"),
        (SURVEY + "[[0, 3], [5, 0], [9, 3]]\nwidth = 4", "leave one of them out"),
        (SURVEY + "[[0, 3], [5, 0], [9, 3]]\nbanks = [1, 4]", "either side of the lowest"),
    ],
)
def test_mistakes_in_the_configuration_are_named(tmp_path, more, message):
    with pytest.raises(UserError, match=message):
        make_site(tmp_path, SITE + more)
