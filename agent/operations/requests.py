"""Hands an operator's request to the running station, or carries it out if none runs."""

import time
from typing import TYPE_CHECKING

from agent.station import control
from agent.station.control import Reply, Request

if TYPE_CHECKING:
    from agent.station.host import Clocks

_TIMEOUT_S = 30.0


def submit(folder: str, what: Request, clocks: "Clocks | None" = None) -> Reply:
    """`clocks` stand in for this computer's if no station runs."""
    from agent.store.lock import InUse

    give_up_s = time.monotonic() + _TIMEOUT_S
    while (reply := control.ask(folder, what)) is None:
        try:
            reply = _directly(folder, what, clocks)
            break
        except InUse:  # a station that is starting or stopping, or another operator
            if time.monotonic() > give_up_s:
                raise
            time.sleep(0.1)
    return reply


def _directly(folder: str, what: Request, clocks: "Clocks | None") -> Reply:
    from agent.station.host import HostClocks
    from agent.station.recorder import Recorder
    from agent.station.requests import answer
    from agent.store.reader import open_store

    with open_store(folder) as store:
        policy = store.state("clock_policy", "auto")
    recorder = Recorder(folder, clocks or HostClocks(policy))
    try:
        return answer(recorder, what)
    finally:
        recorder.close()
