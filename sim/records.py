"""What a site has beside its instruments: a Campbell logger's TOA5 file, and a field book."""

import csv
import os
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, tzinfo

from sim.plug import PlugError

Measure = Callable[[float], Sequence[float]]
_FIRST_LINE = ["TOA5", "gaugehouse sim", "CR1000X", "1", "simulated", "CPU:sim.CR1X", "1", "Table1"]
_FIRST_ROWS = 100  # that it has logged before the simulator starts


class LoggerFile:
    """Its rows bear the computer's time, as a station's polls do, however fast the world runs."""

    def __init__(
        self, path: str, columns: Sequence[str], every_s: float, zone: tzinfo, measure: Measure
    ) -> None:
        self.path, self._every_s, self._zone, self._measure = path, every_s, zone, measure
        blank = [""] * len(columns)
        self._header = [
            _FIRST_LINE,
            ["TIMESTAMP", "RECORD", *columns],
            ["TS", "RN", *blank],
            ["", "", *["Smp"] * len(columns)],
        ]
        self._slot: int | None = None  # of the last row
        self._record = 0

    def _head(self) -> list[list[str]]:
        try:
            with open(self.path, newline="", errors="replace") as file:
                return list(csv.reader(file.read(1 << 16).splitlines()[:4]))
        except FileNotFoundError:
            return []

    def is_ours(self) -> bool:
        """A real logger's file must never get a simulated row."""
        try:
            return not os.path.lexists(self.path) or self._head()[:1] == [_FIRST_LINE]
        except (OSError, csv.Error):
            return False

    def update(self, clock_s: float, world_s: float, silent: bool) -> None:
        """Appends the rows that are due. Those of a `silent` time come in a burst after it."""
        slot = int(clock_s / self._every_s)
        if silent or slot == self._slot or not self.is_ours():
            return
        if self._slot is None:
            self._slot = slot - (1 if os.path.exists(self.path) else _FIRST_ROWS)
        slots, self._slot = range(max(self._slot + 1, slot - 10_000), slot + 1), slot
        try:
            self._append(self._row(n * self._every_s, world_s - clock_s) for n in slots)
        except OSError as error:
            raise PlugError(f"cannot write {self.path}: {error.strerror}") from None

    def _row(self, time_s: float, ahead_s: float) -> list[str | float]:
        stamp = datetime.fromtimestamp(time_s, self._zone).replace(tzinfo=None)
        text = stamp.isoformat(" ", "milliseconds" if self._every_s % 1 else "seconds")
        self._record += 1
        return [text, self._record, *(round(v, 3) for v in self._measure(time_s + ahead_s))]

    def _append(self, rows: Iterable[Sequence[str | float]]) -> None:
        os.makedirs(os.path.dirname(self.path), exist_ok=True)
        if (head := self._head()) and head != self._header:  # as LoggerNet does
            names = (f"{self.path}{f'.{n}' if n else ''}.backup" for n in range(10_000))
            os.rename(self.path, next(name for name in names if not os.path.lexists(name)))
        with open(self.path, "a", newline="") as file:
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerows(self._header * (head != self._header))
            writer.writerows(rows)


def write_field_book(
    path: str, columns: Sequence[str], times_s: Iterable[float], measure: Measure
) -> None:
    """Unless there is such a file already."""
    try:
        with open(path, "x", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["date", *columns])
            for time_s in times_s:
                stamp = f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M}"
                writer.writerow([stamp, *(f"{value:.2f}" for value in measure(time_s))])
    except FileExistsError:
        pass
    except OSError as error:
        raise PlugError(f"cannot write {path}: {error.strerror}") from None
