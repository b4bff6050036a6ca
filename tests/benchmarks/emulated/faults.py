"""What systemd does for a station that hangs, or whose data folder is of no use."""

import time

DATA = "/var/lib/gaugehouse"
WATCHDOG_S = 15
DROP_IN = "/run/systemd/system/gaugehouse.service.d/short.conf"
MOUNT = f"[Mount]\nWhat=/root/no-such-disk\nWhere={DATA}\nType=ext4\n"
CHATTR = f"find {DATA} -type d,f -exec chattr"
# Each with the command that brings it about, and the one that ends it.
FOLDERS = {
    "is missing": (f"mv {DATA} {DATA}.kept", f"rm -rf {DATA} && mv {DATA}.kept {DATA}"),
    "is on a disk that does not mount": (
        "cp /root/var-lib-gaugehouse.mount /run/systemd/system/ && systemctl daemon-reload"
        " && ! systemctl start var-lib-gaugehouse.mount",
        "rm /run/systemd/system/var-lib-gaugehouse.mount && systemctl daemon-reload",
    ),
    "cannot be written": (f"{CHATTR} +i {{}} +", f"{CHATTR} -i {{}} +"),
    "is on a card that is read-only": (
        "journalctl --relinquish-var && mount -o remount,ro /",
        "mount -o remount,rw /",
    ),
    "is missing, and the card is read-only": (
        f"mv {DATA} {DATA}.kept && mount -o remount,ro /",
        f"mount -o remount,rw / && mv {DATA}.kept {DATA}",
    ),
}


def hang(logger, marks):
    """The unit's 120 s are shortened; its 10 s before a restart are not."""
    logger.write(DROP_IN, f"[Service]\nWatchdogSec={WATCHDOG_S}\n")
    logger.run("systemctl daemon-reload && systemctl restart gaugehouse")
    process = logger.unit("MainPID")
    time.sleep(WATCHDOG_S + 2)
    spared = logger.unit("MainPID") == process
    logger.run(f"kill -STOP {process}")
    hung_s = time.monotonic()
    time.sleep(1)
    back = logger.site.measures(1, WATCHDOG_S + 150)
    took_s = time.monotonic() - hung_s
    barked = "Watchdog timeout" in logger.run("journalctl -b -u gaugehouse --no-pager | cat")
    marks.hold(
        f"A hung station, with the watchdog at {WATCHDOG_S} s",
        spared and back and barked and logger.unit("NRestarts") == "1",
        f"Left alone while well, and measuring again {took_s:.0f} s after it hung",
    )
    logger.run(f"rm {DROP_IN} && systemctl daemon-reload")


def status_check(logger, marks):
    """Leaves the station stopped."""
    running = logger.attempt("gaugehouse status --check")
    logger.run("systemctl stop gaugehouse")
    if "unrecognized arguments" in running.said:
        marks.note("`status --check`", "This build has no such option")
        return
    stopped = logger.attempt("gaugehouse status --check")
    good = running.status in (0, 1) and stopped.status == 3
    marks.hold("`status --check`", good, f"{running.status} running, {stopped.status} stopped")


def spoil_folder(logger, marks):
    logger.write("/root/var-lib-gaugehouse.mount", MOUNT)
    for what, (spoil, mend) in FOLDERS.items():
        logger.run(spoil)
        logger.attempt("systemctl start gaugehouse", 180)
        watches = logger.unit("ActiveState") == "active" and logger.site.alarms()
        result = "Started; it measures and alarms"
        if not watches:
            log = logger.run("journalctl -b -u gaugehouse -n 8 -o cat --no-pager | cat")
            own = [line for line in log.splitlines() if line.startswith("gaugehouse: ")]
            result = f"systemd started it, but: {own[-1]}" if own else " / ".join(log.splitlines())
        marks.hold(f"The data folder {what}", watches, result)
        logger.run(f"systemctl stop gaugehouse && {mend}")
