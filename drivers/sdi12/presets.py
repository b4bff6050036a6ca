"""SDI-12 sensors whose last values say whether the first ones are to be believed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

_UNACCEPTABLE = 3  # on OTT's scales of signal quality and vibration


class Preset(NamedTuple):
    fields: tuple[str, ...]  # the first values
    total: int  # values in a reply
    fault: Callable[[Sequence[float]], str]


def _level_fault(values: Sequence[float]) -> str:
    return f"the radar reports error E{values[2]:03.0f}" if values[2] else ""


def _velocity_fault(values: Sequence[float]) -> str:
    if values[4] >= _UNACCEPTABLE:
        return "the radar's echo is too weak; the water may be too smooth"
    return "the radar vibrates too much" if values[5] >= _UNACCEPTABLE else ""


PRESETS = {
    "radar-level": Preset(("level", "distance"), 3, _level_fault),
    "radar-velocity": Preset(("velocity",), 6, _velocity_fault),
}
