"""One sheet of an xlsx workbook, written out once as CSV with a line for each of its rows."""

import csv
import io
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import date, datetime, time, timedelta
from itertools import islice
from operator import itemgetter
from typing import IO, Any

from agent.base.errors import UserError, nearest
from agent.base.progress import weighed
from agent.tables.notes import Notes
from agent.tables.numbers import is_doubtful
from agent.tables.source import MAX_LINE, Source
from agent.tables.workbook_limits import MAX_ROWS, Archive, EndOfRows

MAX_UNPACKED = 512 * 2**20


def sheet_as_csv(source: Source, sheet: str | None, decimal: str, stack: ExitStack) -> Source:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    text = io.TextIOWrapper(copy, "utf-8", errors="replace", newline="")
    writer = csv.writer(text, lineterminator="\n")
    rows, written, size = ((1, numbered) for numbered in _read(source, sheet)), 0, 0
    for number, row in weighed(rows, None, source.notes.name, " rows"):
        text.write("\n" * (number - written))
        written = number + 1
        # Any number of cells can repeat one long shared string.
        if sum([len(value) for value in row if isinstance(value, str)]) > MAX_LINE:
            raise source.notes.error(written, f"is longer than {MAX_LINE} characters")
        size += writer.writerow([_spell(value, decimal) for value in row])
        if size > MAX_UNPACKED:
            raise source.notes.error(
                written, f"the sheet is more than {MAX_UNPACKED >> 20} MiB as text"
            )
    text.detach()
    return Source(source.notes, copy)


def _read(source: Source, name: str | None) -> Iterator[tuple[int, tuple[object, ...]]]:
    """The rows that have cells, numbered from 0. A tiny file can imply a million without."""
    notes = source.notes
    with source.open() as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
        try:
            rows = _rows(_choose(_load(file, notes).worksheets, name, notes))
            yield from filter(itemgetter(1), enumerate(islice(rows, MAX_ROWS)))
            if next(rows, None) is not None:
                raise notes.error(None, f"has more than {MAX_ROWS} rows")
        except UserError:
            raise
        except Exception as error:  # A damaged workbook can make openpyxl raise anything.
            raise notes.error(None, f"is not a readable xlsx workbook: {error}") from None


def _load(file: IO[bytes], notes: Notes) -> Any:
    """As openpyxl's `load_workbook`, with a check on each part that it reads."""
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.xml.constants import SHARED_STRINGS

    reader: Any = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
    _check_size(reader.archive, notes)
    reader.archive = archive = Archive(reader.archive, notes)
    reader.read_chartsheet = lambda *_: None  # A chart holds a copy of all its data.
    reader.read_manifest()
    if (strings := reader.package.find(SHARED_STRINGS)) is not None:
        archive.strings = strings.PartName[1:]
    reader.read()
    archive.loading = False
    return reader.wb


def _check_size(archive: zipfile.ZipFile, notes: Notes) -> None:
    parts = archive.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise notes.error(
            None, "is a zip archive but not xlsx; unpack it, or save it as xlsx or CSV"
        )
    if sum(part.file_size for part in parts) > MAX_UNPACKED:
        raise notes.error(
            None, f"unpacks to more than {MAX_UNPACKED >> 20} MiB; save the sheet as CSV"
        )
    # zipfile cannot bound what the other methods unpack to.
    if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
        raise notes.error(None, "is not packed with deflate, as xlsx must be; save it again")


def _rows(sheet: Any) -> Iterator[tuple[object, ...]]:
    sheet.reset_dimensions()  # Some writers state a wrong size, which would cut the table.
    with suppress(EndOfRows):
        yield from sheet.iter_rows(values_only=True)


def _choose(sheets: list[Any], name: str | None, notes: Notes) -> Any:
    if name is not None:
        for number, sheet in enumerate(sheets, 1):
            by_number = name == str(number) and all(name != other.title for other in sheets)
            if by_number or sheet.title.strip().casefold() == name.strip().casefold():
                return sheet
        hint = nearest(name, (sheet.title for sheet in sheets))
        raise notes.error(None, f"--sheet: there is no sheet {name!r}; {hint}")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    # A cover sheet or a few lines of remarks often come first.
    sizes = [sum(map(_holds_data, islice(_rows(sheet), 200))) for sheet in visible]
    chosen = next(s for s, size in zip(visible, sizes, strict=True) if size >= max(sizes) / 2)
    others = ", ".join(repr(sheet.title) for sheet in visible if sheet is not chosen)
    notes.say(f"read the sheet {chosen.title!r}, not {others}; --sheet picks another")
    return chosen


def _holds_data(row: tuple[object, ...]) -> bool:
    filled = [str(value) for value in row if value is not None]
    return len(filled) > 1 and any(text[:1].isdigit() for text in filled)


def _spell(value: object, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # The cell's type says that 1.234 is not a thousand; a further digit keeps that fact.
        return (text + "0" if is_doubtful(text) else text).replace(".", decimal)
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta) and value == timedelta(days=1):
        return "24:00:00"
    return " ".join(str(value).splitlines())
