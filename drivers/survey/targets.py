"""The targets file: each prism's name, its role, and where it stood at the zero epoch."""

import math
import re
import tomllib
from collections.abc import Iterable
from datetime import datetime
from itertools import combinations
from typing import Any, NamedTuple

from drivers.survey.geometry import GON, Polar, apart_m
from drivers.toml_limits import TomlLimitError, check_limits

MIN_REFERENCES, MAX_REFERENCES = 3, 16
MAX_TARGETS = 100
MIN_SPACING_M = 0.2
NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,47}")
NAME_RULE = "a name is 1 to 48 letters, digits, _ or -"
_MAX_BYTES = 1 << 20
_RANGES = {
    "hz_gon": (0, 400),
    "v_gon": (1, 199),
    "distance_m": (0.5, 20_000),
    "radial_gon": (0, 400),
}
_HEAD = """\
# Written by `gaugehouse teach`. Every displacement is counted from this zero epoch: keep a copy.
# radial_gon is the Hz direction in which a point's radial displacement is positive. It may be
# edited, and a target may be deleted.
"""


class TargetsError(Exception):
    """The message names the target and the cause."""


class Target(NamedTuple):
    name: str
    zero: Polar
    radial_rad: float | None  # none for a reference
    taught: datetime | None = None

    @property
    def is_reference(self) -> bool:
        return self.radial_rad is None


def read_targets(path: str) -> tuple[Target, ...]:
    """None if the file does not exist yet."""
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise TargetsError(f"a targets file may be {_MAX_BYTES >> 20} MiB at most")
        return parse_targets(data.decode("utf-8-sig", "replace"))
    except FileNotFoundError:
        return ()
    except OSError as error:
        raise TargetsError(f"{path}: {error.strerror}") from None
    except TargetsError as error:
        raise TargetsError(f"{path}: {error}") from None


def parse_targets(text: str) -> tuple[Target, ...]:
    try:
        check_limits(text)
        tables = tomllib.loads(text)
    except TomlLimitError as error:
        raise TargetsError(f"line {error.line}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise TargetsError(f"not valid TOML: {error}") from None
    targets: list[Target] = []
    for role, named in tables.items():
        if role not in ("references", "points") or not isinstance(named, dict):
            raise TargetsError(f"{role!r:.60}: expected only [references.NAME] and [points.NAME]")
        targets += (_target(role, name, table) for name, table in named.items())
    check_targets(targets)
    return tuple(sorted(targets, key=lambda target: not target.is_reference))


def check_targets(targets: list[Target]) -> None:
    count = sum(target.is_reference for target in targets)
    if not MIN_REFERENCES <= count <= MAX_REFERENCES:
        raise TargetsError(
            f"{MIN_REFERENCES} to {MAX_REFERENCES} references are needed, and there are {count}"
        )
    if len(targets) > MAX_TARGETS:
        raise TargetsError(f"there may be {MAX_TARGETS} targets at most")
    for one, other in combinations(targets, 2):
        if one.name.lower() == other.name.lower():
            raise TargetsError(f"{one.name} is named twice")
        if apart_m(one.zero, other.zero) < MIN_SPACING_M:
            raise TargetsError(f"{one.name} and {other.name} are the same prism")


def format_targets(targets: Iterable[Target]) -> str:
    lines = [_HEAD]
    for name, zero, radial_rad, taught in targets:
        lines += [
            f"[{'references' if radial_rad is None else 'points'}.{name}]",
            f"hz_gon = {zero.hz_rad / GON:.6f}",
            f"v_gon = {zero.v_rad / GON:.6f}",
            f"distance_m = {zero.distance_m:.5f}",
        ]
        if radial_rad is not None:
            lines.append(f"radial_gon = {radial_rad % math.tau / GON:.4f}")
        lines += [f"taught = {taught.isoformat()}", ""] if taught else [""]
    return "\n".join(lines)


def _target(role: str, name: str, table: Any) -> Target:
    place = f"{role}.{name:.60}"
    if not NAME.fullmatch(name):
        raise TargetsError(f"{place}: {NAME_RULE}")
    if not isinstance(table, dict):
        raise TargetsError(f"{place}: expected a table")
    keys = [key for key in _RANGES if role == "points" or key != "radial_gon"]
    for key in table:
        if key not in keys and key != "taught":
            raise TargetsError(f"{place}.{key:.60}: unknown key; choose from {', '.join(keys)}")
    for key in keys:
        low, high = _RANGES[key]
        if type(table.get(key)) not in (int, float) or not low <= table[key] <= high:
            raise TargetsError(f"{place}.{key}: must be a number from {low} to {high}")
    if not isinstance(table.get("taught"), datetime | None):
        raise TargetsError(f"{place}.taught: expected a time such as 2026-03-01T14:30:00Z")
    zero = Polar(table["hz_gon"] * GON, table["v_gon"] * GON, float(table["distance_m"]))
    radial_rad = table["radial_gon"] * GON if role == "points" else None
    return Target(name, zero, radial_rad, table.get("taught"))
