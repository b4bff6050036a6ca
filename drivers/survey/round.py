"""One round: find the way the instrument faces, then read every target twice in both faces.

The order is references, points, and back again. The references so enclose the points, and show
whether the instrument stood still meanwhile; a steady creep of the pillar cancels in the mean.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from drivers.device import Refused
from drivers.survey.adjust import could_be
from drivers.survey.geocom_codes import Reset, Suspect, Unseen
from drivers.survey.geometry import Polar, apart_m, mean, signed
from drivers.survey.noise import Precision, chi_square_limit
from drivers.survey.targets import Target
from drivers.survey.telescope import Telescope

TRIES = 3
_WIDE_RAD, _NARROW_RAD = (0.2, 0.03), (0.01, 0.01)  # search windows, Hz and V
_SECTORS = 16  # of the horizon, each within the wide window
_SAME_WAY_RAD = 0.005
_FACES_APART_RAD = 0.001  # far more than the collimation error of a working instrument
# A false alarm here costs only a second round, so the test can be keen.
_DISTURBED_CHANCE = 0.01
_UNSTEADY_LIMIT = chi_square_limit(3, 1e-5)
_UNSTEADY = "its two measurements in the round disagree"
_DISTURBED = (
    "the instrument did not stand still during the round; if this lasts, check the pillar, "
    "or raise `angle_sd_arcsec` and `distance_sd_mm`"
)


class Round(NamedTuple):
    readings: dict[str, Polar]  # the mean of both faces and both sets
    unseen: dict[str, str]  # why each of the other targets has none


class Surveyor:
    """Remembers between rounds how far the instrument has been turned."""

    def __init__(self, targets: Sequence[Target], precision: Precision) -> None:
        self._targets = sorted(targets, key=lambda target: not target.is_reference)
        self._references = [target for target in targets if target.is_reference]
        self._precision = precision
        self.turn_rad = 0.0
        self._suspicion = ""  # the round's last failure that may be the instrument's own

    def measure(self, telescope: Telescope) -> Round:
        self._suspicion = ""
        result = self._measure(telescope)
        if self._suspicion and not result.readings:
            raise Refused(f"no target was measured; check the instrument: {self._suspicion}")
        return result

    def _explain(self, error: Unseen) -> str:
        if isinstance(error, Suspect):
            self._suspicion = str(error)
        return str(error)

    def _measure(self, telescope: Telescope) -> Round:
        problem = _DISTURBED
        for tries_left in reversed(range(TRIES)):
            try:
                telescope.prepare()
                self.orient(telescope)
                if result := self._attempt(telescope, last=not tries_left):
                    return result
            except Reset:
                if not tries_left:
                    raise
            except Unseen as error:
                problem = self._explain(error)
                break
        return Round({}, {target.name: problem for target in self._targets})

    def orient(self, telescope: Telescope) -> None:
        """Any prism that can be recognised gives the turn, be it not the one aimed at."""
        problem = ""
        # Where each reference should be, and then right round the horizon for the first.
        places = [(target, 0.0) for target in self._references]
        places += [(self._references[0], n * math.tau / _SECTORS) for n in range(1, _SECTORS)]
        for wanted, offset_rad in places:
            aim = wanted.zero.turned(self.turn_rad + offset_rad)
            try:
                reading = telescope.sight(aim, _WIDE_RAD)
            except Unseen as error:
                problem = self._explain(error)
                continue
            fitting = [target for target in self._targets if could_be(target, reading)]
            off_rad = signed(reading.hz_rad - wanted.zero.hz_rad - self.turn_rad)
            if wanted in fitting and abs(off_rad) < _SAME_WAY_RAD:
                fitting = [wanted]
            if len(fitting) == 1:
                self.turn_rad = signed(reading.hz_rad - fitting[0].zero.hz_rad)
                return
            problem = "the prisms in sight are not where they were taught"
        raise Unseen(f"no reference was found: {problem}")

    def _attempt(self, telescope: Telescope, last: bool) -> Round | None:
        """None if the instrument may have moved."""
        unseen: dict[str, str] = {}
        out = self._set(telescope, self._targets, unseen)
        back = self._set(telescope, [t for t in reversed(self._targets) if t.name in out], unseen)
        misfits = {name: self._precision.misfit(out[name], back[name]) for name in back}
        enclosing = sorted(misfits[t.name] for t in self._references if t.name in back)
        if last and enclosing and enclosing[-1] > _UNSTEADY_LIMIT:
            enclosing.pop()  # one reference behind a waving branch must not stop all rounds
        if enclosing and sum(enclosing) > chi_square_limit(3 * len(enclosing), _DISTURBED_CHANCE):
            return None
        # A hard knock shows as references that are suddenly gone.
        if not last and sum(t.name in unseen for t in self._references) > len(enclosing):
            return None
        unseen |= {name: _UNSTEADY for name in back if misfits[name] > _UNSTEADY_LIMIT}
        return Round({n: mean([out[n], back[n]]) for n in back if n not in unseen}, unseen)

    def _set(
        self, telescope: Telescope, targets: Sequence[Target], unseen: dict[str, str]
    ) -> dict[str, Polar]:
        readings = {}
        for target in targets:
            try:
                readings[target.name] = self._both_faces(telescope, target)
            except Unseen as error:
                unseen[target.name] = self._explain(error)
        return readings

    def _both_faces(self, telescope: Telescope, target: Target) -> Polar:
        first = telescope.sight(target.zero.turned(self.turn_rad), _NARROW_RAD)
        if not could_be(target, first):
            gap_m = apart_m(first, target.zero.turned(self.turn_rad))
            raise Unseen(f"the only prism in sight is {gap_m:.2f} m from where it should be")
        second = telescope.sight(first.other_face(), _NARROW_RAD).other_face()
        if apart_m(first, second) > 0.005 + _FACES_APART_RAD * first.distance_m:
            raise Unseen("the two faces disagree; another prism may be in sight")
        return mean([first, second])
