from itertools import pairwise

import pytest

from agent.base.errors import UserError
from agent.base.times import format_time, parse_time
from agent.station.host import ManualClocks
from tests.bench_site import START_S, Bench

DAY_S = 86400


def exported(cli, bench):
    bench.recorder.close()
    rows = cli("export", "--data-dir", bench.data).rows()
    return [(parse_time(row["time"]), row["time_doubtful"] == "1") for row in rows]


def hourly(count, start_s=START_S):
    return [(start_s + 3600 * (i + 1), False) for i in range(count)]


def booted_in_1970(tmp_path):
    clocks = ManualClocks(0.0)
    clocks.source, clocks.boot_id = "", "boot"
    bench = Bench(tmp_path, clocks=clocks)
    bench.healthy(5)
    return bench


def test_a_start_before_the_clock_is_set_measures_and_is_corrected_later(cli, tmp_path):
    bench = booted_in_1970(tmp_path)
    assert bench.active() == {"station.clock"}
    bench.restart()
    bench.healthy(5)
    assert bench.recorder.engine.runners["span"].monitor.main.count == 0
    bench.clocks.start_s, bench.clocks.source = START_S, "ntp"
    bench.healthy(5)
    assert not bench.active()
    assert bench.recorder.alarms.open["station.clock"].raised_s == START_S + 3600
    assert exported(cli, bench) == hourly(15)


def test_the_operator_can_give_the_time(cli, tmp_path):
    bench = booted_in_1970(tmp_path)
    with pytest.raises(UserError, match="cannot be 1970"):
        bench.ask("clock", time_s=None)
    bench.ask("clock", time_s=START_S + 5 * 3600)
    bench.restart()
    bench.healthy(5)
    assert not bench.active() and exported(cli, bench) == hourly(10)


def test_a_mistyped_year_does_not_move_a_trusted_clock(tmp_path):
    clocks = ManualClocks(START_S)
    clocks.source = "rtc"
    bench = Bench(tmp_path, clocks=clocks)
    with pytest.raises(UserError, match="--force"):
        bench.ask("clock", time_s=START_S + 9000 * DAY_S, force=False)
    bench.recorder.close()


def test_doubtful_time_from_an_earlier_boot_stays_marked(cli, tmp_path):
    bench = booted_in_1970(tmp_path)
    bench.clocks = ManualClocks(START_S)
    bench.restart()
    bench.healthy(2)
    rows = exported(cli, bench)
    assert [doubtful for _, doubtful in rows[:5]] == [True] * 5 and rows[5:] == hourly(2)


@pytest.mark.parametrize("step_s", [-400 * DAY_S, -DAY_S, DAY_S, 3000 * DAY_S])
def test_a_step_that_no_trusted_source_made_is_not_followed(cli, tmp_path, step_s):
    clocks = ManualClocks(START_S)
    clocks.source = "rtc"
    bench = Bench(tmp_path, clocks=clocks)
    bench.healthy(100)
    clocks.start_s += step_s
    bench.healthy(10)
    assert bench.active() == {"station.clock"}
    clocks.start_s -= step_s
    bench.healthy(10)
    assert not bench.active() and exported(cli, bench) == hourly(120)


@pytest.mark.parametrize("step_s", [-10 * DAY_S, 10 * DAY_S])
def test_a_step_by_ntp_is_followed_and_the_filter_sees_no_gap(cli, tmp_path, step_s):
    bench = Bench(tmp_path)
    bench.healthy(100)
    bench.clocks.start_s += step_s
    bench.healthy(3)
    bench.recorder.commit()
    bench.crash()
    bench.open()
    main = bench.recorder.engine.runners["span"].monitor.main
    assert main.count == 103 and main.last_s - main.first_s == 102 * 3600
    assert not bench.active() and bench.recorder.alarms.open["station.clock"].state == "cleared"
    steps = [b[0] - a[0] for a, b in pairwise(exported(cli, bench))]
    assert steps == [3600] * 99 + [3600 + step_s] + [3600] * 2


def test_a_clock_that_is_behind_the_journal_is_not_trusted(cli, tmp_path):
    bench = Bench(tmp_path)
    bench.healthy(50)
    bench.clocks = ManualClocks(START_S)
    bench.clocks.source = "system"
    bench.restart()
    bench.healthy(60)
    assert "behind" in bench.recorder.alarms.open["station.clock"].text
    bench.clocks.start_s += 10 * DAY_S
    bench.healthy(1)
    assert exported(cli, bench) == hourly(50) + hourly(61, START_S + 10 * DAY_S)


def test_a_journal_from_a_wrong_future_does_not_silence_the_monitors(tmp_path):
    bench = Bench(tmp_path, clocks=ManualClocks(START_S + 3000 * DAY_S))
    bench.healthy(100)
    bench.clocks = ManualClocks(START_S + 100 * 3600)
    bench.restart()
    bench.healthy(10)
    bench.healthy(3, offset=50)
    assert format_time(START_S)[:4] in bench.recorder.alarms.open["span.shift"].text
    bench.recorder.close()


def gps(bench, true_s):
    recorder, clocks = bench.recorder, bench.clocks
    if shift := recorder.clock.hear_gps(true_s, clocks.mono_s(), clocks.time_source):
        recorder.shift_clock(shift)
    return shift


def test_gps_gives_doubtful_records_their_true_time(cli, tmp_path):
    bench = booted_in_1970(tmp_path)
    assert gps(bench, START_S + 5 * 3600)
    bench.restart()
    bench.healthy(5)
    assert not bench.active()
    assert exported(cli, bench) == hourly(10)


@pytest.mark.parametrize(
    ("apart_s", "moves"), [(1, False), (5, True), (-30, False), (-90, True), (DAY_S, False)]
)
def test_gps_steers_a_free_clock_but_not_by_a_delay_or_a_wrong_date(tmp_path, apart_s, moves):
    bench = booted_in_1970(tmp_path)
    gps(bench, START_S)
    gps(bench, START_S + apart_s)
    assert bench.recorder.now() == START_S + apart_s * moves
    bench.recorder.close()


@pytest.mark.parametrize("time_source", ["ntp", "rtc", "system"])
def test_gps_leaves_a_trusted_clock_alone(tmp_path, time_source):
    clocks = ManualClocks(START_S)
    clocks.source = time_source
    bench = Bench(tmp_path, clocks=clocks)
    assert not gps(bench, START_S + 100)
    bench.recorder.close()


def test_gps_may_not_contradict_the_journal(tmp_path):
    bench = Bench(tmp_path)
    bench.healthy(2)
    bench.clocks.source = ""
    bench.clocks.start_s += 500  # a step by no trusted source
    bench.healthy(1)
    assert not gps(bench, START_S + 9 * DAY_S) and bench.recorder.clock.doubt
    assert gps(bench, START_S + 3 * 3600).by_s == 0 and not bench.recorder.clock.doubt
    bench.clocks.start_s = 0
    bench.restart()
    assert not gps(bench, START_S - 9 * DAY_S) and gps(bench, START_S + 9 * DAY_S)
    bench.recorder.close()
