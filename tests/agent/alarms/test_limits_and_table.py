from hypothesis import given
from hypothesis import strategies as st

from agent.alarms.conditions import Condition
from agent.alarms.limits import Limit, LimitSettings
from agent.alarms.table import ALARM_KEYS, AlarmTable


def levels(values, step_s=60, **settings):
    limit, found = Limit("l", LimitSettings("c", **settings), "mm"), ""
    for i, value in enumerate(values):
        limit.step(i * step_s, value)
        found += (limit.condition().severity or "-")[0]
    return found


def test_limits_work_from_the_first_reading_on_both_sides():
    assert (
        levels([11, 21, 11, 0, -6], warning_high=10, critical_high=20, critical_low=-5) == "wcw-c"
    )


def test_the_dead_band_stops_chatter():
    assert levels([10.1, 9.9, 10.1, 9.1, 8.9, 9.9], warning_high=10, dead_band=1) == "wwww--"


def test_delays():
    values = [11, 11, 0, 11, 11, 11, 0, 11, 0, 0]
    assert levels(values, warning_high=10, on_delay=120, off_delay=60) == "-----wwww-"


def test_a_rate_is_a_change_over_its_span_and_noise_is_not_scaled_up():
    assert set(levels([0, 1] * 100, warning_rate=2)) == {"-"}
    assert levels([i / 20 for i in range(60)], warning_rate=2) == "-" * 41 + "w" * 19
    assert levels([0, 5, 25], step_s=4 * 3600, warning_rate=2) == "--w"


def follow(table, severity, time_s=0):
    change = table.follow(Condition("s", "limit", severity, "text"), time_s)
    return change and change.action


def test_an_alarm_stays_until_it_is_both_cleared_and_acknowledged():
    table = AlarmTable({})
    assert [follow(table, s) for s in ("warning", "warning", None)] == ["raised", None, "cleared"]
    (alarm,) = table.find("s.limit")
    assert alarm.state == "cleared"
    table.acknowledge(alarm, "someone", "")
    assert not table.open


def test_turning_critical_undoes_acknowledgement_and_shelf():
    table = AlarmTable({})
    follow(table, "warning")
    table.acknowledge(table.find("s")[0], "", "")
    table.shelve(table.find("s")[0], 100, "", "")
    assert follow(table, "critical") == "escalated"
    assert table.find("s")[0].state == "raised"


def test_a_shelved_warning_that_cleared_does_not_hide_a_critical():
    table = AlarmTable({})
    follow(table, "warning")
    table.shelve(table.find("s")[0], 100, "", "")
    follow(table, None)
    follow(table, "critical")
    assert table.find("s")[0].state == "raised"


def test_a_shelf_outlasts_chatter_and_runs_out():
    table = AlarmTable({})
    follow(table, "warning")
    table.shelve(table.find("s")[0], 100, "", "")
    follow(table, None)
    follow(table, "warning")
    assert not list(table.expire(99)) and table.find("s")[0].state == "shelved"
    assert [change.action for change in table.expire(100)] == ["unshelved"]
    assert table.find("s")[0].state == "raised"


@given(st.lists(st.sampled_from(["warning", "critical", None, "ack", "shelve", "expire"])))
def test_a_condition_that_holds_is_always_in_the_table(actions):
    table, holding = AlarmTable({}), None
    for action in actions:
        alarm = table.open.get("s.limit")
        if action == "ack" and alarm:
            table.acknowledge(alarm, "", "")
        elif action == "shelve" and alarm:
            table.shelve(alarm, 1, "", "")
        elif action == "expire":
            list(table.expire(2))
        elif action not in ("ack", "shelve"):
            follow(table, holding := action)
        table = AlarmTable(ALARM_KEYS.load(ALARM_KEYS.dump(each)) for each in table.open.values())
        assert [a.severity for a in table.open.values() if a.active] == [holding] * bool(holding)
