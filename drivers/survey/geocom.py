"""A Leica robotic total station. One reading is a round of all its taught targets."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, NamedTuple

from drivers.device import Explained, Refused
from drivers.port import Port
from drivers.settings import Between, SettingError
from drivers.survey.adjust import Datum, displacement, find_datum, stranger
from drivers.survey.geometry import ARCSEC, GON
from drivers.survey.noise import Precision
from drivers.survey.round import Round, Surveyor
from drivers.survey.targets import Target, TargetsError, read_targets
from drivers.survey.telescope import Telescope

LOST_ROUNDS = 3
RAW = ("hz", "v", "distance")
MOVES = ("radial", "tangential", "vertical", "radial_sd", "tangential_sd", "vertical_sd")


class Setup(NamedTuple):
    """The settings with their file read, once, so that a restarted driver has the same fields."""

    path: str
    targets: tuple[Target, ...]  # none before teaching
    precision: Precision
    needs_own_port: bool = True


class Settings(NamedTuple):
    targets: str = "targets.toml"
    angle_sd_arcsec: Annotated[float, Between(0.1, 30)] = 1.0
    distance_sd_mm: Annotated[float, Between(0.05, 20)] = 0.6

    def load(self, resolve: Callable[[str], str]) -> Setup:
        path = resolve(self.targets)
        precision = Precision(self.angle_sd_arcsec * ARCSEC, self.distance_sd_mm / 1000)
        try:
            return Setup(path, read_targets(path), precision)
        except TargetsError as error:
            raise SettingError(str(error), "targets") from None


class Driver:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._surveyor = Surveyor(setup.targets, setup.precision)
        self._telescope: Telescope | None = None
        self._moved: frozenset[str] = frozenset()
        self._absences = {target.name: 0 for target in setup.targets if target.is_reference}
        points = [target for target in setup.targets if not target.is_reference]
        self.fields = (
            *(field for point in points for field in _named(point, MOVES)),
            *(field for target in setup.targets for field in _named(target, RAW)),
        )

    def start(self, port: Port) -> float:
        return 0.0

    def read(self, port: Port) -> Explained:
        path, targets, precision, _ = self._setup
        # It is kept, so that a reply that is late for one round has the wrong id for the next.
        if self._telescope is None or self._telescope.port is not port:
            self._telescope = Telescope(port)
        if not targets:
            self._telescope.prepare()
            raise Refused(
                f"the instrument answers, but has no targets in {path} yet; run `gaugehouse teach`"
            )
        measured = self._surveyor.measure(self._telescope)
        datum = find_datum(targets, measured.readings, precision, self._moved)
        self._moved = datum.moved
        values: dict[str, float] = {}
        missing: dict[str, str] = {}
        for target in targets:
            found, problem = self._evaluate(target, measured, datum)
            values |= found
            wanted = _named(target, RAW if target.is_reference else MOVES + RAW)
            missing |= {field: problem for field in wanted if field not in found}
        ordered = tuple(values.get(field, math.nan) for field in self.fields)
        warnings = filter(None, [datum.warning, *self._lost_references(measured)])
        return Explained(ordered, missing, "; ".join(warnings))

    def _lost_references(self, measured: Round) -> list[str]:
        """No channel need watch a reference, so its loss would pass unnoticed until too late."""
        for name in self._absences:
            if name in measured.readings:
                self._absences[name] = 0
            elif measured.readings:  # fog, which hides everything, says nothing about it
                self._absences[name] += 1
        return [
            f"reference {name} is lost" for name, n in self._absences.items() if n >= LOST_ROUNDS
        ]

    def _evaluate(
        self, target: Target, measured: Round, datum: Datum
    ) -> tuple[Mapping[str, float], str]:
        """The target's values, and why any are absent."""
        reading = measured.readings.get(target.name)
        if reading is None:
            return {}, f"{target.name}: {measured.unseen[target.name]}"
        raw = reading.hz_rad / GON, reading.v_rad / GON, reading.distance_m
        values = dict(zip(_named(target, RAW), raw, strict=True))
        if datum.pose is None or target.is_reference:
            return values, datum.problem
        if problem := stranger(target, reading, datum.pose, self._setup.targets):
            return {}, f"{target.name}: {problem}"
        mm, sd_mm = displacement(target, reading, datum.pose)
        return values | dict(zip(_named(target, MOVES), mm + sd_mm, strict=True)), ""


def _named(target: Target, suffixes: tuple[str, ...]) -> list[str]:
    return [f"{target.name}_{suffix}" for suffix in suffixes]
