import csv
import json
import math
from collections import Counter, defaultdict
from datetime import UTC, datetime
from itertools import pairwise
from random import Random
from statistics import median

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.monitors.river.centre_line import CentreLine
from agent.monitors.river.drifter_track import Track

NAN = math.nan


def voyage(legs, every_s=1, seed=0, noise_m=3.0, speed_noise=0.05, lost=0.0, wander_s=0.0):
    """For each leg of (seconds, m/s downstream), its fixes. `lost` is the share of speeds."""
    random, t, x, error = Random(seed), 0, 0.0, [0.0, 0.0]
    keep = math.exp(-every_s / wander_s) if wander_s else 0.0
    for duration_s, speed in legs:
        fixes = []
        for _ in range(duration_s // every_s):
            t, x = t + every_s, x + speed * every_s
            error = [keep * e + random.gauss(0, noise_m) * math.sqrt(1 - keep**2) for e in error]
            shown = abs(speed + random.gauss(0, speed_noise))
            fixes.append((t, x + error[0], error[1], NAN if random.random() < lost else shown))
        yield fixes


def verdicts(legs, **options):
    track = Track()
    return [[track.add(*fix) for fix in fixes] for fixes in voyage(legs, **options)]


def share(said, *wanted):
    return sum(why in wanted for why in said) / len(said)


@pytest.mark.parametrize("every_s", [1, 10, 300])
@pytest.mark.parametrize("lost", [0.3, 1])
@pytest.mark.parametrize("speed", [0.05, 0.2, 0.6, 4])
def test_a_healthy_drifter_is_used(speed, lost, every_s):
    legs = [(600, speed), (max(600, 100 * every_s), speed)]
    first, rest = verdicts(legs, every_s=every_s, lost=lost, wander_s=60 * (lost < 1))
    assert share(rest, "") > 0.97
    assert speed < 0.5 or every_s > 10 or share(first, "") > 0.99


@pytest.mark.parametrize("seed", range(3))
def test_a_stranding_is_seen_at_once_and_floating_off_soon_after(seed):
    legs = [(100, 0.7), (1800, 0), (100, 0.7)]
    before, aground, after = verdicts(legs, seed=seed, lost=0.3, wander_s=60)
    assert share(before, "") == share(aground[10:], "stranded") == share(after[10:], "") == 1


@pytest.mark.parametrize(("every_s", "within"), [(1, 120), (300, 2)])
def test_a_stranding_is_seen_from_positions_alone(every_s, within):
    legs = [(300 * every_s, speed) for speed in (0.7, 0, 0.7)]
    _, aground, after = verdicts(legs, every_s=every_s, lost=1)
    assert share(aground[within:], "stranded") == share(after[within // 2 :], "") == 1


def test_a_drifter_that_enters_slow_water_is_taken_back():
    _, slow = verdicts([(100, 1.5), (1000, 0.1)])
    assert share(slow[240:], "") == 1


def test_a_drifter_that_waits_on_the_bank_is_not_used():
    waiting, afloat = verdicts([(300, 0), (100, 0.5)])
    assert share(waiting[10:], "stranded") == share(afloat[5:], "") == 1


@pytest.mark.parametrize(("every_s", "back", "within"), [(1, -1.3, 25), (1, -15, 5), (300, -4, 1)])
def test_a_drifter_is_carried_upstream_and_released_again(every_s, back, within):
    legs = [(100 * every_s, speed) for speed in (0.8, back, 0, 0.8)]
    _, carried, held, again = verdicts(legs, every_s=every_s)
    assert share(carried[within:], "retrieved") == 1 and "" not in held
    assert share(again[40 if every_s == 1 else 1 :], "") == 1


@pytest.mark.parametrize(("silence_s", "doubted"), [(0, 3), (600, 0), (86400, 0)])
def test_a_drifter_reappears_upstream(silence_s, doubted):
    track, (fixes,) = Track(), voyage([(400, 0.75)])
    assert not any(track.add(*fix) for fix in fixes)
    again = [track.add(t + 400 + silence_s, *rest) for t, *rest in fixes]
    assert again == ["jump"] * doubted + [""] * (400 - doubted)


def test_a_drifter_beyond_the_bank_is_retrieved():
    track = Track(width_m=10)
    said = [track.add(t, 0.5 * t, max(t - 50, 0), 1.0) for t in range(100)]
    assert set(said[:65]) == {""} and set(said[80:]) == {"retrieved"}


def test_single_bad_fixes_cost_nothing_else():
    track, (fixes,) = Track(), voyage([(200, 0.7)])
    for index, (t, x, y, speed) in enumerate(fixes):
        if index % 20 == 19:
            assert track.add(t - 0.6, x + 60, y, speed) == "jump"
            assert track.add(t - 0.4, *fixes[index - 1][1:]) == "repeat"
            assert track.add(t - 0.2, NAN, NAN, 40.0) == "jump"
        assert track.add(t, x, y, speed) == ""
        assert track.add(t, x, y, speed) == "repeat"
        assert track.add(t - 0.5, x, y, speed) == "late"


def test_one_fix_from_the_future_does_not_silence_the_drifter():
    track, (fixes,) = Track(), voyage([(50, 0.7)])
    track.add(1e9, 0, 0, 0.7)
    assert [track.add(*fix) for fix in fixes] == ["late"] * 4 + [""] * 46


def test_saving_and_moving_the_clock_change_no_verdict():
    legs = [(60, 0.8), (60, 0), (60, -1.5), (60, 0.8)]
    track, said, by_s = Track(), [], 0
    for t, *rest in (fix for fixes in voyage(legs, lost=0.3) for fix in fixes):
        said.append(track.add(t + by_s, *rest))
        saved, track = json.dumps(track.save(), allow_nan=False), Track()
        track.restore(json.loads(saved))
        track.move_clock(lambda t: t - 5000)
        by_s -= 5000
        assert len(saved) < 900
    assert said == [why for leg in verdicts(legs, lost=0.3) for why in leg]


VALUE = st.sampled_from([NAN, math.inf, 0.0, 0.5, 30.0, -300.0, 1e7])


@settings(max_examples=25)
@given(st.lists(st.tuples(VALUE, VALUE, VALUE, VALUE), max_size=12))
def test_after_any_nonsense_a_healthy_drifter_is_used(nonsense):
    track, (fixes,) = Track(), voyage([(80, 1.0)])
    for fix in nonsense:
        track.add(*fix)
        json.dumps(track.save(), allow_nan=False)
    assert not any([track.add(t + 400, *rest) for t, *rest in fixes][-10:])


def real_tracks(shared):
    """Each drifter's (time, x, y) on a line from north to south, as the river mostly runs."""
    line, tracks = CentreLine([(13.8, 100.52), (13.6, 100.52)]), defaultdict(list)
    with open(shared / "drifters" / "chao_phraya.csv") as file:
        for name, lat, lon, text in list(csv.reader(file))[1:]:
            time_s = datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
            tracks[name].append((time_s, *line.project(float(lat), float(lon))))
    return tracks.values()


def hindsight(fixes, index):
    """What a fix plainly was, from the half hour on each side of it; None if it is not plain."""
    t, *place = fixes[index]
    if index > 3 and (t - fixes[index - 1][0] < 20 or place == list(fixes[index - 1][1:])):
        return "repeat"
    around = [fix for fix in fixes[max(index - 8, 0) : index + 9] if abs(fix[0] - t) <= 1850]
    if t - around[0][0] < 1150 or around[-1][0] - t < 1150:
        return None
    middle = [median(fix[axis] for fix in around) for axis in (1, 2)]
    if all(math.dist(fix[1:], middle) < 25 for fix in around):
        return "stranded"
    steps = [(a, b) for a, b in pairwise(around) if b[0] - a[0] > 60]
    if all(b[1] - a[1] > 0.1 * (b[0] - a[0]) for a, b in steps):
        return "downstream"
    if all(math.dist(a[1:], b[1:]) > 0.1 * (b[0] - a[0]) for a, b in steps):
        return "moving"
    return None


def test_real_tracks_agree_with_hindsight(shared):
    said = defaultdict(list)
    for fixes in real_tracks(shared):
        track = Track()
        for index, fix in enumerate(fixes):
            said[hindsight(fixes, index)].append(track.add(*fix, NAN))
    print({truth: Counter(whys) for truth, whys in said.items()})
    assert len(said["stranded"]) > 1000 and share(said["stranded"], "stranded") > 0.95
    assert len(said["repeat"]) > 30 and share(said["repeat"], "repeat") > 0.9
    assert len(said["downstream"]) > 100 and share(said["downstream"], "") > 0.97
    assert share(said["moving"], "stranded", "jump", "repeat") < 0.03
