"""Tells systemd that a service is ready, and still alive. Does nothing outside a service."""

import math
import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    """See sd_notify(3). Never blocks, and never fails."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
            line.setblocking(False)
            line.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def ready() -> None:
    notify("READY=1")


class Watchdog:
    """Has no timer of its own: only the work that it stands for may feed it."""

    def __init__(self) -> None:
        given, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
        mine = given.isdecimal() and os.environ.get("WATCHDOG_PID", pid) == pid
        self._usec = int(given) if mine else 0
        self.every_s = self._usec / 4e6 or math.inf  # the longest that the caller may sleep
        self._fed_s, self._extended = -math.inf, False

    def feed(self, mono_s: float) -> None:
        if self._extended:
            self._extended = False
            notify(f"WATCHDOG_USEC={self._usec}")
        if self._usec and mono_s - self._fed_s >= self.every_s / 2:
            self._fed_s = mono_s
            notify("WATCHDOG=1")

    def allow(self, for_s: float) -> None:
        """For one long job, until the next feed."""
        if self._usec:
            self._extended = True
            notify(f"WATCHDOG_USEC={max(round(for_s * 1e6), self._usec)}\nWATCHDOG=1")
