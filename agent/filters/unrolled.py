"""The functions of loops.py, written out for vectors of one length.

CPython spends most of a short loop on the loop itself, so these are about twice as fast. They
do the same operations in the same order. MicroPython has no room for them.
"""

import re
from functools import cache
from types import SimpleNamespace

# <a#, > stands for a0, a1, a2, ... and <a# + > for a0 + a1 + a2 ...
_SOURCE = """
def dot(a, b):
    [<a#, >] = a
    [<b#, >] = b
    return <a# * b# + >

def scale(p, a):
    [<a#, >] = a
    return [<p * a#, >]

def add(a, q, b):
    [<a#, >] = a
    [<b#, >] = b
    return [<a# + q * b#, >]

def project(rows, b):
    [<b#, >] = b
    products = []
    for [<a#, >] in rows:
        products.append(<a# * b# + >)
    return products

def subtract_outer(rows, weights, b):
    [<b#, >] = b
    for row, p in zip(rows, weights):
        <row[#] -= p * b#; >

def subtract_square(rows, b):
    [<b#, >] = b
    for row, p in zip(rows, b):
        [<a#, >] = row
        row[:] = (<a# - p * b#, >,)

def set_column(rows, i, b):
    [<a#, >] = rows
    [<a#[i], >] = b

def scale_diagonal(p, rows):
    [<a#, >] = rows
    <a#[#] *= p; >
"""


_LONGEST_SQUARE = 20  # past this, compiling a whole matrix takes more memory than it is worth


def _subtract_square(n: int) -> str:
    """With each pair of equal entries worked out once."""
    each = range(n)
    lines = [f"[{', '.join(f'b{i}' for i in each)}] = b"]
    for i in each:
        lines.append(f"[{', '.join('_' if j < i else f'a{j}' for j in each)}] = rows[{i}]")
        new = (f"c{j}_{i}" if j < i else f"(c{i}_{j} := a{j} - b{i} * b{j})" for j in each)
        lines.append(f"rows[{i}] = [{', '.join(new)}]")
    return "def subtract_square(rows, b):\n    " + "\n    ".join(lines)


@cache
def unrolled(length: int) -> SimpleNamespace:
    def repeat(found: re.Match[str]) -> str:
        term, separator = found.groups()
        return separator.join(term.replace("#", str(i)) for i in range(length))

    functions: dict[str, object] = {}
    for source in _SOURCE.split("\n\n"):  # one at a time, since compiling takes room
        exec(re.sub(r"<(.+?)(, |; | \+ )>", repeat, source), {}, functions)
    if length <= _LONGEST_SQUARE:
        exec(_subtract_square(length), {}, functions)
    return SimpleNamespace(**functions)
