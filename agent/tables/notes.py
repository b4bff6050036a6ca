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
        self._said: set[str] = set()
        self._tallies: dict[str, tuple[int, int, list[int]]] = {}  # The count, the last, the first.

    def say(self, text: str) -> None:
        if text not in self._said:
            if len(self._said) < _MOST_REMEMBERED:
                self._said.add(text)
            self._tell(f"{self.name}: {text}")

    def tally(self, what: str, line: int) -> None:
        """Counts a line towards a note that `flush` gives."""
        count, last, lines = self._tallies.get(what, (0, 0, []))
        if line != last and line not in lines:
            first = sorted([*lines, line])[:_LINES_LISTED]
            self._tallies[what] = (count + 1, max(last, line), first)

    @contextmanager
    def untallied(self) -> Iterator[None]:
        """For a look at lines out of their turn."""
        kept, self._tallies = self._tallies, {}
        try:
            yield
        finally:
            self._tallies = kept

    def flush(self) -> None:
        """Ends a pass."""
        for what, (count, last, lines) in self._tallies.items():
            where = f"line {last}" if count == 1 else f"{count} lines, from line {lines[0]}"
            if last - lines[0] >= count:
                where = f"{count} lines: {', '.join(map(str, lines))}"
                where += f", ... {last}" if count > len(lines) else ""
            self.say(f"{what} ({where})")
        self._tallies.clear()

    def error(self, line: int | None, text: str) -> UserError:
        return UserError(f"{self.name}{f', line {line}' if line else ''}: {text}")
