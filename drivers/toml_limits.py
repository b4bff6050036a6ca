"""Refuses TOML that would take tomllib too long or too much memory, before it is parsed.

A key costs tomllib the square of its parts, and each table nearly a kilobyte.
"""

import re

MAX_DEPTH = 32
MAX_DOTS = 100_000
# No pattern fails once it has begun, so text that is not closed is still scanned only once.
_TOKEN = re.compile(
    r'"""(?:[^"\\]+|\\.|"(?!""))*"{0,5}'
    r"|'''.*?(?:'{3,5}|\Z)"
    r'|"(?:[^"\\\n]+|\\.)*"?'
    r"|'[^'\n]*'?"
    r"|#[^\n]*"
    r"|(?P<dot>\.)|(?P<open>[\[{])|(?P<close>[\]}])|(?P<end>[=,\n])",
    re.DOTALL,
)


class TomlLimitError(Exception):
    def __init__(self, problem: str, text: str, offset: int) -> None:
        super().__init__(problem)
        self.offset = offset
        self.line = text.count("\n", 0, offset) + 1


def check_limits(text: str) -> None:
    """Outside strings and comments, only a key has more than one dot between separators."""
    dots = all_dots = depth = 0
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup
        if kind == "dot":
            dots += 1
        elif kind:
            all_dots, dots = all_dots + (dots if dots > 1 else 0), 0
            depth += (kind == "open") - (kind == "close")
        if dots >= MAX_DEPTH or depth > MAX_DEPTH:
            what = "a dotted key" if dots else "a list or table"
            raise TomlLimitError(
                f"{what} is nested more than {MAX_DEPTH} deep", text, token.start()
            )
        if all_dots > MAX_DOTS:
            problem = f"keys of three or more parts have more than {MAX_DOTS} dots in all"
            raise TomlLimitError(problem, text, token.start())
