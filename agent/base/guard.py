"""The one guard round drivers and monitors: a fault is logged and named, and the rest goes on."""

from collections.abc import Callable
from typing import TypeVar

from agent.base.log import log

T = TypeVar("T")
_MOST_LOGGED = 32  # places, so that a fault at every reading does not fill the log


class Guard:
    def __init__(self, owner: str) -> None:
        self.faults: dict[str, str] = {}  # for each activity that failed the last time, why
        self._owner = owner
        self._logged: list[object] = []

    def call(self, activity: str, work: Callable[[], T], otherwise: T) -> T:
        try:
            result = work()
        except (Exception, SystemExit) as error:
            self.report(activity, error)
            return otherwise
        self.faults.pop(activity, None)
        return result

    def report(self, activity: str, error: BaseException) -> str:
        import traceback  # which a healthy station does not pay for

        self.faults[activity] = text = f"{error!r:.300}"
        frames = traceback.walk_tb(error.__traceback__)
        place = activity, type(error), [(frame.f_code, line) for frame, line in frames]
        if place not in self._logged:
            self._logged = [*self._logged[1 - _MOST_LOGGED :], place]
            log(f"{self._owner} failed while {activity}:")
            for line in "".join(traceback.format_exception(error)).splitlines():
                log(f"  {line:.500}")
        return text
