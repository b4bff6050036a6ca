"""What a reader tells the user on standard error, in brief notes."""

import sys

from agent.base.errors import UserError


def quote(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


class Notes:
    """Messages about one file. A file is read several times, but each note is given once."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._said: set[str] = set()
        self._tallies: dict[str, tuple[int, int, int]] = {}

    def say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            print(f"note: {self.name}: {text}", file=sys.stderr)

    def tally(self, what: str, line: int) -> None:
        """Counts a line towards a note that `flush` gives."""
        count, first, last = self._tallies.get(what, (0, line, 0))
        if line > last:
            self._tallies[what] = (count + 1, first, line)

    def flush(self) -> None:
        for what, (count, first, _) in self._tallies.items():
            where = f"line {first}" if count == 1 else f"{count} lines, from line {first}"
            self.say(f"{what} ({where})")

    def error(self, line: int | None, text: str) -> UserError:
        return UserError(f"{self.name}{f', line {line}' if line else ''}: {text}")
