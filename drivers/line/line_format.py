"""The numbers in a line of text. No I/O.

Nothing is searched for: the whole line must fit, or "ERROR 5" would be a reading of 5.
"""

import re

# Atomic, so that "12" can never be read as the two numbers 1 and 2.
_NUMBER = r" *+((?>[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|(?i:nan)))"
_SEPARATOR = r"(?:\s*+[,;]\s*+|\s++)"
VALUE, SKIP = "{}", "{*}"


class LineFormat:
    def __init__(self, count: int, template: str | None = None) -> None:
        if template is None:
            pattern = _SEPARATOR.join([_NUMBER] * count) + r"\s*[,;]?"
        else:
            parts = [part for part in re.split(r"(\{\*?\}|\s+)", template.strip()) if part]
            following = [*parts[1:], " "]
            pattern = "".join(map(_pattern, parts, following))
        self._pattern = re.compile(pattern, re.ASCII)

    def parse(self, line: bytes) -> list[float] | None:
        try:
            text = line.decode()
        except UnicodeDecodeError:
            text = line.decode("latin-1")  # as older instruments write ° and µ
        match = self._pattern.fullmatch(text.strip(" \t"))
        return [float(number) for number in match.groups()] if match else None


def _pattern(part: str, following: str) -> str:
    if part == VALUE:
        return _NUMBER
    if part == SKIP:
        return rf"[^\s{re.escape(following[0])}]*+"
    return r"\s++" if part.isspace() else re.escape(part)
