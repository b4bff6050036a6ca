"""A computed channel's formula: arithmetic on other channels, and nothing else.

Names are replaced before Python's parser sees the text, since a channel may be called `pz-1`, `in`
or `µ`. Every number is a float, so no operation takes longer for being given large ones.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Collection, Mapping

from simpleeval import SimpleEval  # type: ignore[import-untyped]

from agent.base.errors import nearest
from drivers.settings import SettingError

MAX_LENGTH, MAX_DEPTH = 1000, 100


def _median(*values: float) -> float:
    ranked, middle = sorted(values), len(values) // 2
    return (ranked[middle] + ranked[~middle]) / 2


# Each with the number of values that it takes; 0 for any number.
_FUNCTIONS: dict[str, tuple[Callable[..., float], int]] = {
    **{
        name: (getattr(math, name), 1)
        for name in ("sqrt", "exp", "log10", "sin", "cos", "tan", "asin", "acos", "atan")
    },
    "abs": (math.fabs, 1),
    "ln": (math.log, 1),
    "radians": (math.radians, 1),
    "degrees": (math.degrees, 1),
    "atan2": (math.atan2, 2),
    "pow": (math.pow, 2),
    "hypot": (math.hypot, 0),
    "min": (lambda *values: min(values), 0),
    "max": (lambda *values: max(values), 0),
    "sum": (lambda *values: math.fsum(values), 0),
    "mean": (lambda *values: math.fsum(values) / len(values), 0),
    "median": (_median, 0),
}
_CALLS = {name: function for name, (function, _) in _FUNCTIONS.items()}
_OPERATORS: dict[type, Callable[..., object]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,  # `**` would give a complex number for the root of a negative one
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.IfExp, ast.Call, ast.Name, ast.Load, ast.Constant),
    *_OPERATORS,
)
_TOKEN = re.compile(
    r"""\{(?P<braced>[^{}]*)\}
    | (?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)(?![\w.])
    | (?P<sign>\*\*|<=|>=|[-+*/^(),<>]|(if|else)\b)
    | (?P<name>\w[\w.]*)(?P<called>\s*\()?
    | \S""",
    re.VERBOSE,
)


class Formula:
    def __init__(self, text: str, channels: Collection[str]) -> None:
        """Raises SettingError. A name with a dot is a monitor's column, which the site checks."""
        if len(text) > MAX_LENGTH:
            raise SettingError(f"may be {MAX_LENGTH} characters long at most")
        _refuse_bare_hyphens(text, channels)
        self.text = " ".join(text.split())
        self.inputs: list[str] = []  # in the order in which it names them
        # Not Python's own `^`, which binds more loosely than `+`.
        words = (self._word(token, channels) for token in _TOKEN.finditer(text))
        self._python = " ".join(words).replace("^", "**")
        try:
            self._tree = ast.parse(self._python, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise SettingError(
                "cannot be read; look for an unmatched bracket, or a missing sign such as *"
            ) from None
        _check(self._tree, 1)
        if not self.inputs:
            raise SettingError("must use at least one channel")
        self._evaluator = SimpleEval(_OPERATORS, _CALLS, {})

    def _word(self, token: re.Match[str], channels: Collection[str]) -> str:
        if token["sign"]:
            return token["sign"]
        if token["number"]:
            if math.isinf(number := float(token["number"])):
                raise SettingError(f"the number {token['number']:.60} is too large")
            return repr(number)
        name = token["name"] or token["braced"]
        if name is None:
            raise SettingError(f"{token[0]!r} has no meaning in a formula")
        if token["called"]:
            if name == "log":
                raise SettingError("log could be either of ln and log10; write one of those")
            if name not in _FUNCTIONS:
                raise SettingError(f"there is no function {name!r}; {nearest(name, _FUNCTIONS)}")
            return f"{name}("
        if name == "pi" and name not in channels:
            return repr(math.pi)
        if name not in channels and "." not in name:
            raise SettingError(f"there is no channel {name!r}; {nearest(name, channels)}")
        if name not in self.inputs:
            self.inputs.append(name)
        return f"x{self.inputs.index(name)}"

    def meaning(self) -> str:
        """The same however it is spaced, and whatever its inputs are called."""
        return self._python

    def evaluate(self, values: Mapping[str, float]) -> float:
        """NaN where it has no result, as for a division by zero."""
        self._evaluator.names = {f"x{i}": values[name] for i, name in enumerate(self.inputs)}
        try:
            return float(self._evaluator.eval(self._python, self._tree))
        except (ArithmeticError, ValueError):
            return math.nan


def _refuse_bare_hyphens(text: str, channels: Collection[str]) -> None:
    """`pz-1` would be taken for `pz` less one."""
    for run in re.findall(r"[\w-]+", re.sub(r"\{[^{}]*\}", " ", text)):
        for name in channels if "-" in run else ():
            if "-" in name and f"-{name}-" in f"-{run}-":
                raise SettingError(
                    f"write {{{name}}} for the channel of that name, or spaces around a minus sign"
                )


def _check(node: ast.AST, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise SettingError(f"is nested more than {MAX_DEPTH} deep; for a long sum use sum(a, b, c)")
    if isinstance(node, ast.Tuple):
        raise SettingError("a comma only parts a function's values; write decimals with a point")
    if not isinstance(node, _SYNTAX):
        raise SettingError("only arithmetic is allowed; look for a doubled or misplaced sign")
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", "")
        if name not in _FUNCTIONS:
            raise SettingError("a sign such as * is missing before a bracket")
        wanted = _FUNCTIONS[name][1]
        if len(node.args) != (wanted or len(node.args) or 1):
            raise SettingError(f"{name} takes {wanted or 'at least 1'} value{'s' * (wanted > 1)}")
    for child in ast.iter_child_nodes(node):
        _check(child, depth + 1)
