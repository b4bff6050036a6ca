"""The collector's end of a carried file. A damaged stretch costs only the batches in it."""

import mmap
import os
from collections.abc import Callable
from typing import NamedTuple

from agent.base.errors import Failure, UserError
from agent.collector.intake import Intake, Taken
from agent.sync.envelope import BATCH, Refused, length

_MOST_REFUSALS = 1000


class Imported(NamedTuple):
    last: Taken | None
    new: int
    refusals: dict[str, list[int]]  # each cause, and the offsets at which it was met


def import_bundle(intake: Intake, path: str, advance: Callable[[int], object]) -> Imported:
    """`advance` is told of the bytes that are done."""
    try:
        with open(path, "rb") as file:
            data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except ValueError:
        raise UserError(f"{path} is empty") from None
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    last, new, at, refused = None, 0, 0, 0
    refusals: dict[str, list[int]] = {}
    with data:
        while at < len(data) and refused < _MOST_REFUSALS:
            end = at
            try:
                end += length(BATCH, data[at : at + 16])
                last = intake.take(data[at:end], carried=True)
                new, refused = new + last.new, 0
                if last.forked:
                    break
            except Refused as refusal:
                if refusal.code == "unavailable":
                    raise Failure(f"{path}: {refusal}") from None
                refusals.setdefault(str(refusal), []).append(at)
                refused += 1
                if refusal.code != "credential":  # so its length cannot be believed
                    end = data.find(BATCH, at + 1) % (len(data) + 1)
            advance(end - at)
            at = end
    return Imported(last, new, refusals)


def find_bundles(path: str, ending: str) -> list[str]:
    if not os.path.isdir(path):
        return [path]
    # Names that start with a dot are what other systems leave on a stick.
    names = [n for n in sorted(os.listdir(path)) if n.endswith(ending) and not n.startswith(".")]
    if not names:
        raise UserError(f"{path} holds no file that ends in {ending}")
    return [os.path.join(path, name) for name in names]
