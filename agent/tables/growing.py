"""A file that a logger is writing: its finished lines by byte offset, and its renamed forms."""

import codecs
import os
import re
import stat
import zlib
from collections.abc import Iterator
from itertools import islice

from agent.tables.source import MAX_LINE, marked_encoding

BLOCK_BYTES = 32 * 1024
HEAD_BYTES = 512 * 1024
_MARK_BYTES = 256
_MOST_ENTRIES = 20_000  # Of a folder, when looking for a renamed file.
_MOST_TRIED = 100


class GrowingFile:
    """Held open for one reading only, so that the logger's software can rename it."""

    def __init__(self, path: str, encoding: str | None) -> None:
        self.path = path
        # Opening a pipe would otherwise wait for a writer.
        self._fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            self.stat = os.fstat(self._fd)
            if not stat.S_ISREG(self.stat.st_mode):
                raise OSError("it is not a plain file")
            self.start = self._read(0, 512)
        except OSError:
            self.close()
            raise
        self.encoding = marked_encoding(self.start) or encoding
        wide = re.match("utf-(16|32)", codecs.lookup(self.encoding or "utf-8").name)
        cr, lf = (end.encode(str(self.encoding) if wide else "ascii") for end in "\r\n")
        self._cr, self._lf = cr, lf
        text = rb"(?:.{%d})*?" % len(lf) if wide else rb"[^\r\n]*+"
        self._line = re.compile(rb"%s(?:%s%s|%s|%s)" % (text, cr, lf, cr, lf), re.DOTALL)

    def close(self) -> None:
        os.close(self._fd)

    def _read(self, offset: int, size: int) -> bytes:
        return os.pread(self._fd, size, offset)

    def mark(self, offset: int) -> int | None:
        """A checksum of what precedes the offset. It knows the file under any name or inode."""
        size = min(offset, _MARK_BYTES)
        before = self._read(offset - size, size)
        return zlib.crc32(before) if len(before) == size else None

    def lines(self, offset: int, size: int = BLOCK_BYTES) -> Iterator[tuple[int, bytes]]:
        """The finished lines in about `size` bytes, each with the offset of its end.

        A line that is too long comes in pieces.
        """
        step = len(self._lf)
        if offset and self._read(offset - step, 2 * step) == self._cr + self._lf:
            offset += step  # The line before was read between its two end marks.
        block = self._read(offset, size)
        if len(block) == size and not self._line.match(block):
            block = self._read(offset, MAX_LINE * step)
            if len(block) == MAX_LINE * step and not self._line.match(block):
                yield offset + len(block), block
                return
        at = 0
        while line := self._line.match(block, at):
            at = line.end()
            yield offset + at, line[0]

    def marked_lines(self, offset: int) -> Iterator[tuple[int, int, bytes]]:
        """With the mark of each end, from the bytes as read: they may be overwritten meanwhile."""
        size = min(offset, _MARK_BYTES)
        before = self._read(offset - size, size)
        for end, line in self.lines(offset):
            skipped = self._lf if end - len(line) > offset else b""
            before, offset = (before + skipped + line)[-_MARK_BYTES:], end
            yield end, zlib.crc32(before), line

    def end_of_lines(self, offset: int, count: int) -> int:
        ends = (end for end, _ in islice(self.lines(offset, HEAD_BYTES), count))
        return max(ends, default=offset)

    def lines_around(self, offset: int) -> Iterator[bytes]:
        start = max(0, offset - BLOCK_BYTES // 2) // 4 * 4
        return (line for _, line in islice(self.lines(start), bool(start), None))


def files_beside(path: str, inode: int) -> list[tuple[str, os.stat_result]]:
    """Those that the file may have been renamed or copied to, the likeliest first."""
    folder, name = os.path.split(path)
    stem, found = os.path.splitext(name)[0], []
    try:
        with os.scandir(folder or ".") as entries:
            for entry in islice(entries, _MOST_ENTRIES):
                alike = stem in entry.name or entry.inode() == inode
                if alike and entry.name != name and entry.is_file():
                    found.append((os.path.join(folder, entry.name), entry.stat()))
    except FileNotFoundError:
        return []
    found.sort(key=lambda pair: (pair[1].st_ino == inode, pair[1].st_mtime), reverse=True)
    return found[:_MOST_TRIED]


def is_set_aside(other: str, path: str, known: str | None) -> bool:
    """X.dat.1.backup is X.dat set aside. X_2.dat may be another logger's, unless X_1.dat was."""
    if re.match(re.escape(path) + r"[-._~]\d*\.?(?:backup|bak|old)?[-\d._T]*$", other):
        return True
    return known not in (None, path) and re.sub(r"\d+", "", other) == re.sub(r"\d+", "", str(known))
