"""Gives newly aimed targets their zero epoch and their radial direction. No I/O."""

import math
from collections.abc import Sequence
from itertools import combinations

from drivers.survey.adjust import find_datum
from drivers.survey.geometry import Polar, mean, polar
from drivers.survey.noise import Precision
from drivers.survey.round import Round
from drivers.survey.targets import Target, TargetsError

_CREST_BAND_M = 3.0
_SHORTEST_CREST_M = 10.0
_ARCHED = 0.02  # rise over chord


def zeros(
    kept: Sequence[Target], new: Sequence[Target], rounds: Sequence[Round], precision: Precision
) -> list[Target]:
    """`new`, each placed in the frame of `kept`, or of the first round if nothing is kept."""
    frame = kept or [target._replace(zero=rounds[0].readings[target.name]) for target in new]
    places: dict[str, list[Polar]] = {target.name: [] for target in new}
    for each in rounds:
        datum = find_datum(frame, each.readings, precision)
        if datum.pose is None:
            raise TargetsError(datum.problem)
        for name, found in places.items():
            found.append(polar(datum.pose.place(each.readings[name])))
    return [target._replace(zero=mean(places[target.name])) for target in new]


def radial_direction(point: Polar, points: Sequence[Polar]) -> tuple[float, str]:
    """The Hz direction that is square to the crest at `point`, and how it was chosen."""
    top_m = max(each.vector()[2] for each in points)
    crest = [_plan(each) for each in points if each.vector()[2] > top_m - _CREST_BAND_M]
    here = _plan(point)
    ends = max(combinations(crest, 2), key=lambda two: abs(two[0] - two[1]), default=(here, here))
    start, chord = ends[0], ends[1] - ends[0]
    if abs(chord) < _SHORTEST_CREST_M:
        return _hz(-here), "towards the instrument, as too few points show the crest"
    # In units of the chord, the crest runs from 0 to 1 along the real axis.
    apex = max(((each - start) / chord for each in crest), key=lambda z: abs(z.imag))
    if abs(apex.imag) > _ARCHED:
        centre = complex(0.5, (abs(apex) ** 2 - apex.real) / (2 * apex.imag))
        return _hz(start + centre * chord - here), "towards the centre of the arch"
    side = math.copysign(1, (-start / chord).imag)
    return _hz(side * 1j * chord), "square to the crest, towards the instrument's side"


def _plan(reading: Polar) -> complex:
    x, y, _ = reading.vector()
    return complex(x, y)


def _hz(direction: complex) -> float:
    return math.atan2(direction.real, direction.imag) % math.tau
