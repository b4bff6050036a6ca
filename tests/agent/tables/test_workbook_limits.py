"""A huge part of a workbook is refused with its place and the limit; a large one is read."""

import io
import zipfile

import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference

from agent.base.errors import UserError
from agent.tables import workbook, workbook_limits

SCHEMAS = "http://schemas.openxmlformats.org"
MAIN, LINKS = f"{SCHEMAS}/spreadsheetml/2006/main", f"{SCHEMAS}/officeDocument/2006/relationships"
PACKAGE = f"{SCHEMAS}/package/2006"
TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
CELL, MIB = "<c><v>1</v></c>", 2**20
WANT = [("2023-03-15T00:00:00Z", 1.0), ("2023-03-16T00:00:00Z", 1.0)]


def book(cells="", rows="", strings="", styles="", after="", prolog="", encoding="utf-8", method=8):
    """A header and two readings, with more in each place. Its parts have unusual names."""
    table = '<row><c t="s"><v>0</v></c><c t="s"><v>1</v></c></row>'
    table += f"<row><c><v>45000</v></c>{CELL}</row>"
    table += f'<row r="7"><c><v>45001</v></c>{CELL}{cells}</row>'
    parts = {
        "[Content_Types].xml": f'<Types xmlns="{PACKAGE}/content-types">'
        f'<Override PartName="/xl/workbook.xml" ContentType="{TYPE}.sheet.main+xml"/>'
        f'<Override PartName="/xl/worksheets/text" ContentType="{TYPE}.sharedStrings+xml"/>'
        "</Types>",
        "xl/workbook.xml": f'<workbook xmlns="{MAIN}" xmlns:r="{LINKS}"><sheets>'
        '<sheet name="Data" sheetId="1" r:id="r1"/></sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f'<Relationships xmlns="{PACKAGE}/relationships">'
        f'<Relationship Id="r1" Type="{LINKS}/worksheet" Target="data"/></Relationships>',
        "xl/data": f'{prolog}<worksheet xmlns="{MAIN}"><sheetData>{table}{rows}</sheetData>'
        f"{after}</worksheet>",
        "xl/worksheets/text": f'<sst xmlns="{MAIN}"><si><t>time</t></si><si><t>v</t></si>'
        f"{strings}</sst>",
        "xl/styles.xml": f'<styleSheet xmlns="{MAIN}">{styles}</styleSheet>',
    }
    with zipfile.ZipFile(data := io.BytesIO(), "w", method, compresslevel=1) as archive:
        for name, text in parts.items():
            archive.writestr(name, text.encode(encoding))
    return data.getvalue()


HUGE = {
    "line 7: 'xl/data': a row has more than 16384 cells": lambda: book(CELL * 20_000),
    "line 7: .* more than 16384 cells": lambda: book(CELL * 20_000, encoding="utf-16"),
    "line 7: .* 16384 cells": lambda: book("<!-- </row> --><row/>" * 20_000),
    "line 7: .* a row has more than 100000 XML": lambda: book(f"<c>{'<v/>' * 100_001}</c>"),
    "line 7: .* a row unpacks to more than 4 MiB": lambda: book(f"<c><v>{'1' * 5 * MIB}</v></c>"),
    "text': a shared string unpacks to more than 4 MiB": lambda: book(
        strings=f"<si><t>{'a' * 5 * MIB}</t></si>"
    ),
    "text': unpacks to more than 64 MiB": lambda: book(strings=" " * 64 * MIB),
    "styles.xml': .* more than 500000 XML": lambda: book(styles="<xf/>" * 500_001),
    "styles.xml': an element .* 4 MiB": lambda: book(styles=f'<xf a="{"a" * 5 * MIB}"/>'),
    "line 7: is longer than 131072": lambda: book(
        '<c t="s"><v>2</v></c>' * 16_000, strings=f"<si><t>{'a' * MIB}</t></si>"
    ),
    "more than 1048576 rows": lambda: book(rows='<row r="2000000000"/>'),
    "'xl/data': has a DOCTYPE": lambda: book(prolog='<!DOCTYPE w [<!ENTITY a "aa">]>'),
    "not packed with deflate": lambda: book(method=zipfile.ZIP_BZIP2),
}


@pytest.mark.parametrize("message", HUGE)
def test_a_huge_part_is_refused(read, message):
    with pytest.raises(UserError, match=message):
        read(HUGE[message]())


@pytest.mark.parametrize(
    ("limit", "more", "message"),
    [
        ("MAX_STRINGS", {"strings": "<si/>" * 99}, "more than 100 shared strings"),
        ("MAX_ROWS", {"rows": '<row r="1"/>' * 99}, "more than 100 rows"),
        ("MAX_OTHER_ELEMENTS", {"rows": "<a/>" * 99}, "'xl/data': .* more than 100 XML"),
    ],
)
def test_too_many_small_things_are_refused(read, monkeypatch, limit, more, message):
    monkeypatch.setattr(workbook_limits, limit, 100)
    with pytest.raises(UserError, match=message):
        read(book(**more))


def test_a_sheet_that_repeats_a_long_string_is_bounded_as_text(read, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED", MIB)
    rows = '<row><c t="s"><v>2</v></c></row>' * 50
    with pytest.raises(UserError, match="line 42: the sheet is more than 1 MiB as text"):
        read(book(rows=rows, strings=f"<si><t>{'a' * 30_000}</t></si>"))


def test_a_refusal_exits_with_2(cli, write):
    status, _, err = cli("replay", write(book(CELL * 20_000), "book.xlsx"), "--value", "v")
    assert status == 2 and "book.xlsx, line 7" in err


def test_what_excel_allows_is_read(read):
    assert read(book('<c s="0"/>' * 16_382), columns=["v"]) == WANT
    assert read(book(strings=f"<si><t>{'€' * 32_767}</t></si>" * 60)) == WANT
    merged = '<mergeCell ref="C1:D1"/>' * 600_000
    assert read(book(after=f"<mergeCells>{merged}</mergeCells>")) == WANT


def test_a_chart_sheet_is_passed_over(read):
    made, chart = openpyxl.Workbook(), BarChart()
    for row in (["time", "v"], [45000, 1], [45001, 1]):
        made.active.append(row)
    chart.add_data(Reference(made.active, 2, 1, 2, 3))
    made.create_chartsheet("Chart", 0).add_chart(chart)
    made.save(data := io.BytesIO())
    assert read(data.getvalue()) == WANT


def test_damage_is_found_though_the_end_of_the_sheet_is_not_parsed(read):
    data = book(after=" " * 100_000, method=zipfile.ZIP_STORED)
    with pytest.raises(UserError, match="Bad CRC"):
        read(data.replace(b"45001", b"45002"))
