"""Checked rows, kept as plain numbers in a temporary file and given back in time order."""

import os
import struct
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import islice

from agent.base.errors import Failure
from agent.base.progress import weighed

Numbers = tuple[float, ...]  # Time, line, then the values.
_BLOCK_BYTES = 64 * 1024


class Spool:
    def __init__(self, values: int, stack: ExitStack) -> None:
        self._file = stack.enter_context(tempfile.SpooledTemporaryFile(4 * _BLOCK_BYTES))  # noqa: SIM115
        self._row = struct.Struct(f"{2 + values}d")
        self._per_block = max(1, _BLOCK_BYTES // self._row.size)

    def __len__(self) -> int:
        return self._file.seek(0, os.SEEK_END) // self._row.size

    def extend(self, rows: Iterable[Numbers]) -> None:
        packed = (self._row.pack(*row) for row in rows)
        self._file.seek(0, os.SEEK_END)
        while block := b"".join(islice(packed, self._per_block)):
            self._file.write(block)

    def rows(self, start: int = 0) -> Iterator[Numbers]:
        for index in range(start, len(self), self._per_block):
            self._file.seek(index * self._row.size)  # Another reader may have moved it.
            yield from self._row.iter_unpack(self._file.read(self._per_block * self._row.size))

    def shift(self, start: int, seconds_by_line: dict[int, float]) -> None:
        for index, (time_s, line, *values) in enumerate(self.rows(start), start):
            if shift_s := seconds_by_line.get(int(line)):
                self._file.seek(index * self._row.size)
                self._file.write(self._row.pack(time_s + shift_s, line, *values))

    def sort(self) -> None:
        """Stable, and on disk: SQLite sorts in bounded memory."""
        import sqlite3

        total = len(self)
        try:
            with closing(sqlite3.connect("")) as db:
                db.execute("PRAGMA journal_mode = OFF")
                db.execute("CREATE TABLE spool (time REAL, packed BLOB)")
                steps = ((1, (row[0], self._row.pack(*row))) for row in self.rows())
                db.executemany(
                    "INSERT INTO spool VALUES (?, ?)", weighed(steps, total, "sorting", " rows")
                )
                self._file.seek(0)
                cursor = db.execute("SELECT packed FROM spool ORDER BY time, rowid")
                while block := cursor.fetchmany(self._per_block):
                    self._file.write(b"".join(packed for (packed,) in block))
        except sqlite3.Error as error:
            raise Failure(f"cannot sort the rows in the temporary folder: {error}") from None
