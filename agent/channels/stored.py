"""Channels as a journalled setup holds them.

A collector of release 0.1.0 reads none of a setup's channels if it does not understand one. So a
channel that uses anything newer stands under `definitions`, which that release passes over. Under
`channels` it has a placeholder of the same name and unit, whose calibration never gives a value.
"""

import json
from collections.abc import Callable, Mapping

from agent.base.records import Section, Setup

_FIRST_KEYS = {"source", "unit", "calibration", "valid_min", "valid_max", "stuck_readings"}
_FIRST_STEPS = ("linear", "polynomial", "thermistor", "vibrating_wire", "stress")
_NO_VALUE = [{"kind": "linear", "scale": 0}, {"kind": "thermistor"}]


def with_channels(
    setup: Setup, tables: Mapping[str, Section], origin: Callable[[str], str]
) -> Setup:
    """`origin` gives the source that sets a channel's pace."""
    newer = {name: table for name, table in tables.items() if not _is_of_first_release(table)}
    placeholders = {
        name: {"source": origin(name), "unit": table.get("unit", ""), "calibration": _NO_VALUE}
        for name, table in newer.items()
    }
    result: Setup = {**setup, "channels": {**tables, **placeholders}}
    if newer:  # with TOML's dates as text
        result["definitions"] = json.loads(json.dumps(newer, default=str))
    return result


def channel_tables(setup: Setup) -> dict[str, Section]:
    """As the configuration had them."""
    return {**setup["channels"], **setup.get("definitions", {})}


def _is_of_first_release(table: Section) -> bool:
    steps = table.get("calibration", [])
    kinds = [step["kind"] for step in (steps if isinstance(steps, list) else [steps])]
    return table.keys() <= _FIRST_KEYS and all(kind in _FIRST_STEPS for kind in kinds)
