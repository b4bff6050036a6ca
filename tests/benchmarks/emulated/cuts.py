"""Cuts the power of a station that is writing, and compares its journal with the truth."""

import json
import re
import statistics
import time
from itertools import groupby
from typing import NamedTuple

from tests.benchmarks.emulated.logger import Stuck
from tests.benchmarks.emulated.site import COMMIT_EVERY_S, EVERY_S, LIMIT


class Cut(NamedTuple):
    given: list  # since the boot before it
    time_s: float
    pages: int  # written and not yet flushed
    boot_s: float  # from the power's return to the next reading


def cut_often(logger, count, chance):
    """After a random wait: at once, or in the next flush, or as the next alarm is told."""
    site, cuts = logger.site, []
    first, site.climbing = len(site.given), 0.08
    for number in range(count):
        time.sleep(chance.uniform(0, 2 * COMMIT_EVERY_S))
        if sign := (None, logger.card.flushing, site.telling)[number % 3]:
            sign.clear()
            sign.wait(3 * COMMIT_EVERY_S)
        time_s = logger.cut()
        given, first = site.given[first:], len(site.given)
        pages = logger.card.settle(chance)
        logger.power_on()
        if not site.measures(1, 180):
            log = logger.attempt("journalctl -b -n 30 --no-pager | cat", 20).said
            raise Stuck(f"the station does not measure after cut {number + 1}:\n{log}")
        cuts.append(Cut(given, time_s, pages, site.given[first].time_s - logger.on_s))
    site.climbing = 0.0
    return cuts


def judge(logger, marks, cuts, old, told_before):
    """`old` was stored by the released version, and `told_before` messages precede the cuts."""
    site = logger.site
    crossing, site.crossing = site.crossing, 0  # so that all are compared at one state
    site.measures(10)
    stored, history = logger.readings(), logger.history()
    boots = [cut.boot_s for cut in cuts]
    marks.note(
        "Boots that measured by themselves",
        f"{len(cuts)} of {len(cuts)}, after {min(boots):.0f} to {max(boots):.0f} s; "
        f"{sum(cut.pages > 0 for cut in cuts)} cuts met writes that were not flushed",
    )
    truth, counts = {(r.count, r.level) for r in site.given}, [count for count, _ in stored]
    good = set(stored) <= truth and counts == sorted(set(counts))
    marks.hold("Stored readings are true, in order and single", good, len(stored))
    marks.hold(
        "The released version's readings are kept", old and stored[: len(old)] == old, len(old)
    )
    _judge_losses(marks, cuts, set(counts))
    _judge_alarms(site, marks, stored, history, told_before)
    site.crossing = crossing
    status, said = logger.attempt("gaugehouse check --json 2>/dev/null")
    aside = logger.run("find /var/lib/gaugehouse/ -name 'damaged*'")
    sound = status == 0 and not aside and not json.loads(said)["journal"]["problems"]
    marks.hold("`check`", sound, "Sound, and nothing set aside" if sound else f"{said} {aside}")


def _judge_losses(marks, cuts, counts):
    lost = [[r for r in cut.given if r.count not in counts] for cut in cuts]
    most = max(map(len, lost))
    ages = [cut.time_s - gone[0].time_s if gone else 0 for cut, gone in zip(cuts, lost)]
    marks.hold(
        f"Lost at a cut, with `commit_every` {COMMIT_EVERY_S:g} s and a reading every {EVERY_S} s",
        max(ages) <= COMMIT_EVERY_S,
        f"{statistics.median(map(len, lost)):g} readings in the median, {most} at most; "
        f"the oldest was {max(ages):.2f} s old",
    )


def _judge_alarms(site, marks, stored, history, told_before):
    def key(entry):
        """A message may word the text its own way, but names the same level."""
        level = re.search(r"level is (\S+)", entry.get("text", ""))
        return *(entry.get(name) for name in ("seq", "alarm", "action", "time")), level and level[1]

    journalled = set(map(key, history))
    told = site.told[told_before:]
    missing = [message for message in told if key(message) not in journalled]
    marks.hold(
        "Alarm changes that were told are in the journal",
        told and not missing,
        f"{len(told) - len(missing)} of {len(told)}" + (f"; not {missing[0]}" if missing else ""),
    )
    changes = [entry for entry in history if entry.get("alarm") == "high.limit"]
    sides = [high for high, _ in groupby([False, *(level > LIMIT for _, level in stored)])]
    expected = ["raised" if high else "cleared" for high in sides[1:]]
    marks.hold(
        "Each stored crossing of the limit has its alarm change",
        [entry["action"] for entry in changes] == expected,
        f"{len(expected)} crossings, {len(changes)} changes",
    )
    due = {entry["alarm"] for entry in history if entry.get("alarm", "").startswith("step")}
    untold = due - site.alarms_told()
    marks.hold(
        "New alarms in the journal were told",
        due and not untold,
        f"{len(due) - len(untold)} of {len(due)}",
    )
