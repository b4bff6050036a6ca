"""Inputs that cannot be what the monitor's keys say that they are, and what to tell the user."""

import math
from collections.abc import Iterator

from agent.filters.scour.flow import DEEPEST_M, FASTEST_M_S
from agent.monitors.scour.settings import Settings

_CREDIBLE_M = 20.0  # with five pier widths: a reading further from the datum is not the bed
_WATER_M = 50.0  # of a river at a pier
_IN_A_ROW = 3  # fewer may be a logger's mark for "none"
_RISEN_M, _LEAST_RISEN_M, _LONGEST_RANGE_M = 1.0, 0.3, 100.0
_ELEVATION = 'if it is the bed\'s elevation, set value_is = "elevation" and bed_elevation'


class Misfits:
    SAVED = (("runs", "runs"), ("values", "values"))

    def __init__(self, settings: Settings) -> None:
        self.settings, farthest = settings, _CREDIBLE_M + 5 * settings.pier_width
        self._limits = {
            "value": (0, -farthest, farthest),
            "flow_depth": (1, -1.0, _WATER_M),
            "velocity": (2, -FASTEST_M_S, FASTEST_M_S),
        }
        # For each key, the impossible values in a row, and the last. One is enough at the start.
        self.runs, self.values = [_IN_A_ROW - 1] * 3, [0.0] * 3

    def note(self, key: str, value: float) -> bool:
        """Takes scour, flow depth or velocity as the keys make them. True if it is impossible."""
        if math.isnan(value):
            return False
        i, low, high = self._limits[key]
        if low < value < high:
            self.runs[i] = 0
            return False
        self.runs[i], self.values[i] = min(self.runs[i] + 1, _IN_A_ROW), value
        return True

    def problems(self, scour: float) -> Iterator[str]:
        s, (bed, depth, velocity) = self.settings, self.values
        wrong_bed, wrong_depth, wrong_velocity = (run >= _IN_A_ROW for run in self.runs)
        if wrong_bed:
            zero = "datum" if s.value_is == "depth" else "bed_elevation"
            advice = _ELEVATION if s.value_is == "depth" else "check their datum and units"
            yield (
                f"{s.value} reads {s.reading(bed):g}, which is {abs(bed):.1f} m from {zero} and "
                f"cannot be the bed, so it is passed over; {advice}"
            )
        elif s.value and s.value_is == "depth":
            most = _RISEN_M if s.datum < _LONGEST_RANGE_M else 0.0
            if -scour > max(min(most, s.critical() or most), _LEAST_RISEN_M):
                yield (
                    f"{s.value} puts the bed {-scour:.1f} m above the unscoured bed, and should "
                    f"grow with the hole; check datum, or {_ELEVATION}"
                )
        fate = "is not used" if not -1 < depth < DEEPEST_M else "is hardly possible"
        if wrong_depth and s.level:
            yield (
                f"{s.level} gives {depth:.1f} m of water over the unscoured bed, which {fate}; "
                "check that level_datum puts it on the datum of bed_elevation"
            )
        elif wrong_depth:
            yield (
                f"{s.flow_depth} gives a flow depth of {depth:g} m, which {fate}; if it is the "
                "water's stage on a datum, give it as level, with bed_elevation"
            )
        if wrong_velocity:
            yield f"{s.velocity} gives {velocity:g} m/s, which is not used; check its units"
