"""Upgrades and rollbacks under a running systemd, while the instrument counts."""

import time
from itertools import pairwise

from tests.benchmarks.emulated.kits import RELEASED, UNPACK
from tests.benchmarks.emulated.logger import Stuck

ROLLBACK = "/opt/gaugehouse/current/deploy/install.sh rollback"


def change_releases(logger, marks):
    """Leaves the checkout's release running. Returns the readings that the old one stored."""
    released = logger.release()
    if not logger.site.alarms(120):
        raise Stuck(f"release {RELEASED} tells of no alarm")
    logger.run("systemctl start gaugehouse-web")  # an installer restarts only what is up
    old = logger.readings()
    logger.ask("backup /root/before.zip")
    _switch(logger, marks, f"Upgrade from {RELEASED}", f"{UNPACK} && bash /root/kit/install.sh")
    ours = logger.release()
    _older_installer(logger, marks, ours)
    _roll_back_to_released(logger, marks, released)
    logger.run("echo '# another build' >>/root/kit/systemd/gaugehouse.service")
    _switch(logger, marks, "Upgrade to a second build", "bash /root/kit/install.sh")
    _switch(logger, marks, "Rollback to the first build", ROLLBACK, ours)
    return old


def _switch(logger, marks, what, command, to=None):
    before, first, start_s = logger.release(), len(logger.site.given) - 1, time.monotonic()
    logger.run(command)
    took_s = time.monotonic() - start_s
    now = logger.release()
    good = now != before and to in (None, now) and _runs(logger)
    marks.hold(what, good, f"Took {took_s:.0f} s; {_pause(logger, first)}")


def _runs(logger):
    return logger.site.measures() and logger.unit("ActiveState") == "active"


def _pause(logger, first):
    times = [reading.time_s for reading in logger.site.given[first:]]
    longest_s = max((b - a for a, b in pairwise(times)), default=float("inf"))
    return f"readings paused for {longest_s:.0f} s at most"


def _older_installer(logger, marks, ours):
    """It asks nothing about the data, so only its fall-back guards the station."""
    first = len(logger.site.given) - 1
    status, said = logger.attempt("bash /root/released/install.sh")
    good = (logger.release() == ours) == bool(status) and _runs(logger)
    outcome = f"Taken back: {said.splitlines()[-1]}" if status else "Worked"
    marks.hold(f"{RELEASED}'s own installer over it", good, f"{outcome}; {_pause(logger, first)}")
    if logger.release() != ours:
        logger.run(ROLLBACK)


def _roll_back_to_released(logger, marks, released):
    what, ours, process = f"Rollback to {RELEASED}", logger.release(), logger.unit("MainPID")
    status, said = logger.attempt(ROLLBACK)
    if status == 0:
        marks.hold(what, logger.release() == released and _runs(logger), "Worked")
    else:
        untouched = (logger.release(), logger.unit("MainPID")) == (ours, process) and _runs(logger)
        result = f"Refused, and the same process measures on: {said.splitlines()[0]}"
        marks.hold(what, untouched and "restore" in said, result if untouched else said)
        advice = [line.strip() for line in said.splitlines() if line.startswith("  ")]
        command = " && ".join(advice).replace("BACKUP.zip", "/root/before.zip")
        _switch(logger, marks, "The way out that the refusal gives", command or "false", released)
    _switch(logger, marks, "Forward again", ROLLBACK, ours)
