"""Bounds what openpyxl reads from a workbook, since it builds each row and each other part whole.

A part is checked when it is read, so neither its name nor a part that is never read matters.
"""

import zipfile
from collections.abc import Mapping
from contextlib import suppress
from typing import IO, NoReturn, Self
from xml.parsers import expat

from agent.tables.notes import Notes, quote

MAX_ROWS, MAX_CELLS = 2**20, 2**14  # Excel's own limits.
MAX_HELD = 64 * 2**20  # Of the parts that stay in memory: all but the sheets.
MAX_STRINGS = 3_000_000  # About as many short numbers as fit in MAX_HELD.
MAX_ITEM_BYTES = 4 * 2**20  # Of one row, shared string or other element.
MAX_ITEM_ELEMENTS = 100_000  # Six for each cell of a full row.
MAX_OTHER_ELEMENTS = 500_000  # Excel allows 65,490 cell formats, of a few elements each.
_CHUNK = 64 * 1024
_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main "
_ROW, _STRING, _ROWS = _MAIN + "row", _MAIN + "si", _MAIN + "sheetData"


class EndOfRows(Exception):
    """Ends the reading of a sheet. What follows its rows is not needed, and may be large."""


class Archive:
    """Stands in for the ZipFile that openpyxl reads from."""

    def __init__(self, archive: zipfile.ZipFile, notes: Notes) -> None:
        self.zip, self.notes, self.filename = archive, notes, notes.name
        self.strings = ""  # The name of the part with the shared strings.
        self.loading = True
        self._held = self._elements = 0

    def read(self, name: str) -> bytes:
        """A part that is held whole: the styles, say, or the list of sheets."""
        self._check_held(name, None)
        with self.zip.open(name) as file:
            # Given no size, zipfile would first unpack all that a false size hides.
            return file.read(self.zip.getinfo(name).file_size)

    def open(self, name: str, mode: str = "r") -> "IO[bytes] | _Sheet":
        if self.loading and name == self.strings:
            self._check_held(name, _STRING)
            return self.zip.open(name)
        return _Sheet(self, name)

    def _check_held(self, name: str, item: str | None) -> None:
        check = _Check(self.notes, name, item, self._elements)
        self._held += self.zip.getinfo(name).file_size
        if self._held > MAX_HELD:
            check.refuse(f"unpacks to more than {MAX_HELD >> 20} MiB of text and styles")
        # openpyxl reports XML that is damaged, if it needs the part.
        with self.zip.open(name) as file, suppress(expat.ExpatError):
            while data := file.read(_CHUNK):
                check.feed(data)
        self._elements = check.others


class _Sheet:
    def __init__(self, archive: Archive, name: str) -> None:
        self._archive = archive
        self._file = archive.zip.open(name)
        self._check = _Check(archive.notes, name, _ROW, 0)
        self._stand_in = [b"", b"<worksheet/>"]

    def read(self, size: int) -> bytes:
        if self._archive.loading:
            # Loading would scan every sheet for its stated size, which is not used.
            return self._stand_in.pop()
        if self._check.past_rows:
            while self._file.read(_CHUNK):  # The checksum is tested at the end.
                pass
            raise EndOfRows
        data = self._file.read(size)
        self._check.feed(data)
        return data

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Check:
    """Counts one part's XML. An item is a row or a shared string: openpyxl frees each once read."""

    def __init__(self, notes: Notes, part: str, item: str | None, others: int) -> None:
        self._notes, self._part, self._item = notes, part, item
        self._noun = "row" if item == _ROW else "shared string"
        self.others = others  # Elements outside items.
        self.past_rows = False
        self._items = self._row = 0
        self._depth = self._cells = self._elements = self._bytes = 0  # Within the present item.
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.StartDoctypeDeclHandler = self._doctype

    def feed(self, data: bytes) -> None:
        self._parser.Parse(data)
        if self._bytes > MAX_ITEM_BYTES:
            what = f"a {self._noun}" if self._depth else "an element"
            self.refuse(f"{what} unpacks to more than {MAX_ITEM_BYTES >> 20} MiB")
        self._bytes += len(data)

    def refuse(self, problem: str) -> NoReturn:
        line = self._row if self._depth and self._item == _ROW else None
        raise self._notes.error(line, f"{quote(self._part)}: {problem}; save the sheet as CSV")

    def _start(self, tag: str, attributes: Mapping[str, str]) -> None:
        if self._depth:
            self._cells += self._depth == 1
            self._depth += 1
            self._elements += 1
            if self._cells > MAX_CELLS and self._item == _ROW:
                self.refuse(f"a row has more than {MAX_CELLS} cells")
            if self._elements > MAX_ITEM_ELEMENTS:
                self.refuse(f"a {self._noun} has more than {MAX_ITEM_ELEMENTS} XML elements")
        elif tag == self._item:
            self._items += 1
            if self._items > (most := MAX_ROWS if tag == _ROW else MAX_STRINGS):
                self.refuse(f"has more than {most} {self._noun}s")
            number = attributes.get("r", "")
            self._row = int(number) if number.isdecimal() else self._row + 1
            self._depth, self._cells, self._elements = 1, 0, 0
        else:
            self.others += 1
            if self.others > MAX_OTHER_ELEMENTS:
                self.refuse(f"styles and layout have more than {MAX_OTHER_ELEMENTS} XML elements")

    def _end(self, tag: str) -> None:
        if self._depth > 1:
            self._depth -= 1
        else:
            self._depth = self._bytes = 0
            self.past_rows = self.past_rows or tag == _ROWS

    def _doctype(self, *_: object) -> None:
        self.refuse("has a DOCTYPE, which can expand without limit and which xlsx does not allow")
