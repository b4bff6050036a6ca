"""Blocks of named columns as CSV or JSON, on standard output."""

import csv
import json
import math
import sys
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from agent.base.output import text_cell
from agent.filters.condition.arrays import Array
from agent.inspections.results import Block

_text = lru_cache(maxsize=16)(text_cell)


def print_csv(blocks: Iterable[Block]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for index, block in enumerate(blocks):
        if not index:
            writer.writerow(block)
        writer.writerows(zip(*(_cells(*item) for item in block.items()), strict=True))


def _cells(name: str, column: Array) -> Iterable[Any]:
    if column.dtype.kind == "O":
        return map(_text, column.tolist())
    if column.dtype.kind == "i":
        return list(column.tolist())
    form = "%.12g" if name == "rating" else "%.6g"
    return [form % (value + 0.0) if math.isfinite(value) else "" for value in column.tolist()]


def print_json(blocks: Iterable[Block]) -> None:
    """A list with an object for each row, written as it comes."""
    opening = "[\n"
    for block in blocks:
        for row in zip(*(column.tolist() for column in block.values()), strict=True):
            cells = (None if type(c) is float and not math.isfinite(c) else c for c in row)
            sys.stdout.write(opening + json.dumps(dict(zip(block, cells, strict=True))))
            opening = ",\n"
    print("\n]")
