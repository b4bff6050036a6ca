"""What a reader tells the user on standard error, in brief notes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from agent.base.errors import UserError

_LINES_LISTED = 10
_MOST_REMEMBERED = 1000


class Unclear(ValueError):
    """A cell is sound, but can be read in more than one way until a flag settles it."""


def _print(message: str) -> None:
    print(f"note: {message}", file=sys.stderr)


def quote(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


class Notes:
    """Messages about one file. A file is read several times, but each note is given once."""

    def __init__(self, name: str, tell: Callable[[str], None] = _print) -> None:
        self.name = name
        self._tell = tell
        self._muted = False
        self._said: set[str] = set()
        self._tallies: dict[str, tuple[int, int, list[int]]] = {}

    def say(self, text: str) -> None:
        if text not in self._said and not self._muted:
            if len(self._said) < _MOST_REMEMBERED:
                self._said.add(text)
            self._tell(f"{self.name}: {text}")

    @contextmanager
    def muted(self) -> Iterator[None]:
        """For a look at lines out of their turn."""
        before, self._muted = self._muted, True
        try:
            yield
        finally:
            self._muted = before

    def tally(self, what: str, line: int) -> None:
        """Counts a line towards a note that `flush` gives."""
        count, last, lines = self._tallies.get(what, (0, 0, []))
        if line > last and not self._muted:
            self._tallies[what] = (count + 1, line, lines + [line][: _LINES_LISTED - len(lines)])

    def flush(self, afresh: bool = False) -> None:
        for what, (count, last, lines) in self._tallies.items():
            where = f"line {last}" if count == 1 else f"{count} lines, from line {lines[0]}"
            if last - lines[0] >= count:
                where = f"{count} lines: {', '.join(map(str, lines))}"
                where += f", ... {last}" if count > len(lines) else ""
            self.say(f"{what} ({where})")
        if afresh:
            self._tallies.clear()

    def error(self, line: int | None, text: str) -> UserError:
        return UserError(f"{self.name}{f', line {line}' if line else ''}: {text}")
