"""Checked rows, kept as plain numbers in a temporary file and given back in time order."""

import io
import os
import struct
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain, islice, starmap
from typing import IO

from agent.base.errors import Failure
from agent.base.progress import weighed

Numbers = tuple[float, ...]  # Time, line, then the values.
_BLOCK_BYTES = 64 * 1024


class Spool:
    def __init__(self, values: int, stack: ExitStack, in_memory: int = 4 * _BLOCK_BYTES) -> None:
        self.width = 2 + values
        self._stack, self._in_memory = stack, in_memory
        self._file: IO[bytes] = io.BytesIO()
        self._row = struct.Struct(f"{self.width}d")
        self._per_block = max(32, _BLOCK_BYTES // self._row.size)

    def __len__(self) -> int:
        return self._file.seek(0, os.SEEK_END) // self._row.size

    def extend(self, rows: Iterable[Sequence[float]]) -> None:
        packed = starmap(self._row.pack, rows)
        while block := b"".join(islice(packed, self._per_block)):
            size = self._file.seek(0, os.SEEK_END)
            if size > self._in_memory and isinstance(held := self._file, io.BytesIO):
                import tempfile

                self._file = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                self._file.write(held.getbuffer())
            self._file.write(block)

    def blocks(self, start: int = 0) -> Iterator[tuple[int, "array[float]"]]:
        """Rows end to end, with the index of the first. A column is `block[at::width]`."""
        for index in range(start, len(self), self._per_block):
            self._file.seek(index * self._row.size)  # Another reader may have moved it.
            yield index, array("d", self._file.read(self._per_block * self._row.size))

    def replace(self, index: int, block: "array[float]") -> None:
        self._file.seek(index * self._row.size)
        self._file.write(block.tobytes())

    def rows(self, start: int = 0) -> Iterator[Numbers]:
        return chain.from_iterable(self._row.iter_unpack(b) for _, b in self.blocks(start))

    def shift(self, start: int, seconds_by_line: dict[int, float]) -> None:
        for index, block in self.blocks(start):
            for at in range(0, len(block), self.width):
                block[at] += seconds_by_line.get(int(block[at + 1]), 0.0)
            self.replace(index, block)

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
