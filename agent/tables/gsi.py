"""A Leica GSI file: as a table, written out once as CSV, and as aims for `teach`."""

import csv
import io
import math
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack

from agent.tables.source import Source, Text, open_source
from drivers.survey.geometry import GON, Polar
from drivers.survey.gsi_words import QUANTITIES, Block, GsiError, parse_block

_MAX_POINTS = 300  # with a column for each quantity, this stays within a table's width


def is_gsi(source: Source) -> bool:
    """Of a file that begins with a GSI word."""
    # A row of CSV can begin alike, but does not go on in words. The last may be cut short.
    first = source.start.decode("latin-1").lstrip("\xef\xbb\xbf").strip().splitlines()[0]
    width = 24 if first.startswith("*") else 16
    words = first.removeprefix("*")
    return not re.search("[,;\t]", words[:width]) and set(words[width - 1 :: width][:2]) <= {" "}


def gsi_as_csv(source: Source, stack: ExitStack) -> Source:
    """A row for each block. In a dated file each point has its own columns, as a series needs."""
    dated = False
    found: dict[tuple[str, str], None] = {}
    for block in _blocks(source):
        dated |= block.time is not None
        if len(found) <= _MAX_POINTS * len(QUANTITIES):
            found |= {(block.point, name): None for name in block.values}
    if not found:
        raise source.notes.error(None, "is a GSI file with no measurements")
    if not dated:
        names = {name for _, name in found}
        found = {("", name): None for name in QUANTITIES if name in names}
    elif len({point for point, _ in found}) > _MAX_POINTS:
        raise source.notes.error(None, f"has more than {_MAX_POINTS} points")
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    text = io.TextIOWrapper(copy, "utf-8", newline="")
    writer = csv.writer(text, lineterminator="\n")
    headings = (f"{point}_{name} ({QUANTITIES[name][1]})".lstrip("_") for point, name in found)
    writer.writerow(["time" if dated else "point", *headings])
    time = ""
    for block in _blocks(source):
        # Some instruments date only the first block of a set.
        time = block.time.isoformat() if block.time else time
        values = _first_face(block.values) if dated else block.values
        if values:
            own = block.point if dated else ""
            cells = (values.get(name, math.nan) if p == own else math.nan for p, name in found)
            spelt = ("" if math.isnan(cell) else f"{cell:.6f}" for cell in cells)
            writer.writerow([time if dated else block.point, *spelt])
    text.detach()
    return Source(source.notes, copy)


def read_aims(path: str) -> dict[str, Polar]:
    """The last reading of each point that has both angles and a distance."""
    aims = {}
    with ExitStack() as stack:
        source = open_source(path, stack)
        for block in _blocks(source):
            values = _first_face(block.values)
            hz, v, distance_m = (values.get(name, math.nan) for name in ("hz", "v", "distance"))
            if block.point and not math.isnan(hz) and 0 < v < 200 and distance_m > 0:
                aims[block.point] = Polar(hz % 400 * GON, v * GON, distance_m)
        if not aims:
            raise source.notes.error(None, "has no point with Hz, V and a slope distance")
    return aims


def _first_face(values: dict[str, float]) -> dict[str, float]:
    if values.get("v", 0) > 200 and "hz" in values:
        return values | {"hz": (values["hz"] + 200) % 400, "v": 400 - values["v"]}
    return values


def _blocks(source: Source) -> Iterator[Block]:
    text = Text(source, None)
    for number, line in enumerate(text.lines(), 1):
        try:
            if line.strip():
                yield parse_block(line)
        except GsiError as error:
            if number != text.unfinished_line or number == 1:
                raise source.notes.error(number, str(error)) from None
            source.notes.say(f"passed over a line that was cut short (line {number})")
