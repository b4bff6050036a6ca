"""The machine's clocks: the only place where the station reads them."""

import os
import time
from typing import Protocol

from agent.station.clock import TimeSource

_TIME_ERROR = 5  # what adjtimex returns while the kernel's clock is not synchronised
HARDWARE_CLOCKS = "/sys/class/rtc"


class Clocks(Protocol):
    boot_id: str  # the monotonic clock's epoch; empty if unknown

    def wall_s(self) -> float: ...

    def mono_s(self) -> float: ...

    def time_source(self) -> TimeSource:
        """What has set the wall clock, if that is trusted."""


class HostClocks:
    def __init__(self, policy: str) -> None:
        self.policy = policy
        try:
            with open("/proc/sys/kernel/random/boot_id") as file:
                self.boot_id = file.read().strip()
        except OSError:
            self.boot_id = ""

    def wall_s(self) -> float:
        return time.time()

    def mono_s(self) -> float:
        # BOOTTIME goes on through a suspend, which would otherwise look like a step.
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

    def time_source(self) -> TimeSource:
        if _synchronised():
            return "ntp"
        if self.policy == "system":
            return "system"
        return "rtc" if self.policy == "auto" and _set_from_hardware() else ""


def _synchronised() -> bool:
    import ctypes

    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    # All zeros asks for no change.
    return adjtimex is not None and 0 <= adjtimex(ctypes.create_string_buffer(512)) < _TIME_ERROR


def _set_from_hardware() -> bool:
    """A hardware clock exists and agrees. One without a battery starts in 1970, and does not.

    Any will do: a Raspberry Pi 5's own clock is rtc0, so one that is added is rtc1.
    """
    try:
        return any(_agrees(name) for name in os.listdir(HARDWARE_CLOCKS))
    except OSError:
        return False


def _agrees(name: str) -> bool:
    try:
        with open(os.path.join(HARDWARE_CLOCKS, name, "since_epoch")) as file:
            return abs(int(file.read()) - time.time()) < 60
    except (OSError, ValueError):
        return False


class ManualClocks:
    """Clocks that move only when told to, for simulated time."""

    def __init__(self, start_s: float) -> None:
        self.boot_id = ""
        self.elapsed_s, self.start_s = 0.0, start_s
        self.source: TimeSource = "ntp"

    def wall_s(self) -> float:
        return self.start_s + self.elapsed_s

    def mono_s(self) -> float:
        return self.elapsed_s

    def time_source(self) -> TimeSource:
        return self.source
