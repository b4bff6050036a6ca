"""The paths of the drifters of the last release within a span of time, from the stored fixes."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from agent.monitors.river.centre_line import CentreLine
from agent.store.columns import Decoder
from agent.store.reader import Records
from agent.store.summaries import last_before
from agent.web.series import STEPS, Series, read_series

_CLOSE_S, _LONGEST_S = 60.0, 7200.0  # how nearly a release's end is found, and how long it lasts
_MOST_SCANS = 1500


def last_release(
    store: Records,
    column: Mapping[str, str],
    afloat: Series,
    span: tuple[float, float],
    settings: Mapping[str, Any],
) -> dict[str, Any]:
    """`column` names the monitor's count of drifters, with its unit, and `afloat` is its series."""
    while (afloat.high > 0).any():
        end_s, margin_s = afloat.time_s[afloat.high > 0][-1], 3 * (span[1] - span[0]) / STEPS
        if margin_s <= _CLOSE_S:
            tracks = _tracks(store, float(end_s + margin_s), settings)
            return {"tracks": tracks, "released_s": float(end_s)}
        span = float(end_s - margin_s), float(end_s + margin_s)
        (afloat,) = read_series([store], column, *span).values()
    return {}


def _tracks(store: Records, end_s: float, settings: Mapping[str, Any]) -> dict[str, list[Any]]:
    line = CentreLine(settings["centre_line"])
    rows = store.scans_before(last_before(store, end_s) + 1, _MOST_SCANS)
    rows = [row for row in rows if rows[0].time_ms - row.time_ms <= 1000 * _LONGEST_S]
    tracks: dict[str, list[Any]] = {}
    for row, columns in Decoder(store).walk(reversed(rows)):
        with suppress(ValueError):  # a damaged row, or a drifter of a later setup
            readings = columns.layout.unpack(row)[0].readings
            for source in settings["drifters"]:
                device, _, name = source.partition(".")
                if device in readings and (values := readings[device].values):
                    fields = columns.layout.fields[device]
                    place = line.project(
                        *(values[fields.index(f"{name}_{k}")] for k in ("lat", "lon"))
                    )
                    if math.isfinite(sum(place)):
                        tracks.setdefault(source, []).append(place)
    return tracks
