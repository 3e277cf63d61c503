"""What a zipped workbook shows of its cells beyond the values that calamine gives, and how large it is.

An error and a formula without a result are no empty cells, 00123 is stored as 123, and only the format tells
midnight from a date. Calamine reserves memory for the whole area of a sheet, so the size is checked here.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time
from functools import cache
from pathlib import Path
from typing import IO
from xml.etree import ElementTree
from zipfile import ZipFile

from connector.files.cells.grid import Cell, Merge, check_size

Mark = Callable[[Cell], Cell]
_UNSAVED_FORMULA = "#FORMULA-WITHOUT-VALUE"
_BUILT_IN_FORMATS = {"20": "h:mm", "21": "h:mm:ss", "22": "m/d/yy h:mm"}
_FIRST_DAYS = ("1899-12-31", "1900-01-01", "1904-01-02")
_PREFIX = re.compile(rb"<(/?)\w+:")
_ADDRESS = re.compile(rb"""\sr=["']([A-Z]*)(\d+)""")
_WIDE_CELL = re.compile(rb"""<c [^>]*?r=["']([A-Z]{2,3})\d[^>]*(?<!/)>""")
_ERROR = rb"""\st=["']e["'][^>]*(?<!/)>"""
_NO_RESULT = rb"(?:</f>|<f\b[^>]*/>)\s*(?:<v\s*/>|<v></v>)?\s*</c>"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


@dataclass
class Marks:
    cells: dict[tuple[int, Mark], list[int]] = field(default_factory=lambda: defaultdict(list))
    """For a column and a correction, the rows that need it."""
    merges: list[Merge] = field(default_factory=list)


@cache
def _showing(text: str) -> Mark:
    return lambda _: text


@cache
def _padded(width: int) -> Mark:
    return lambda cell: str(cell).zfill(width) if type(cell) is int else cell


def _with_time(cell: Cell) -> Cell:
    return datetime.combine(cell, time()) if type(cell) is date else cell


def _as_clock(cell: Cell) -> Cell:
    """A workbook holds 24:00 as the first day of its calendar."""
    is_first_day = isinstance(cell, date) and str(cell).removesuffix(" 00:00:00") in _FIRST_DAYS
    return "24:00" if is_first_day else _with_time(cell)


def format_mark(code: str) -> Mark | None:
    """What a number format adds to a whole number."""
    if re.fullmatch("00+", code):
        return _padded(len(code))
    shown = re.sub(r'"[^"]*"|\[(?!h+])[^]]*]|\\.', "", code.lower())
    return None if "h" not in shown else _with_time if "d" in shown else _as_clock


def xlsx_marks(archive: ZipFile, path: Path) -> dict[str, Marks]:
    def elements(name: str, query: str) -> list[ElementTree.Element]:
        return ElementTree.fromstring(archive.read(name)).findall(query) if name in archive.namelist() else []

    formats = elements("xl/styles.xml", "{*}numFmts/*")
    codes = _BUILT_IN_FORMATS | {found.get("numFmtId", ""): found.get("formatCode", "") for found in formats}
    styles = {
        str(number).encode(): mark
        for number, style in enumerate(elements("xl/styles.xml", "{*}cellXfs/*"))
        if (mark := format_mark(codes.get(style.get("numFmtId", ""), "")))
    }
    links = {link.get("Id"): link.get("Target", "") for link in elements("xl/_rels/workbook.xml.rels", "*")}
    marks, cells = {}, 0
    for sheet in elements("xl/workbook.xml", "{*}sheets/*"):
        target = links[next(value for key, value in sheet.items() if key.endswith("}id"))]
        with archive.open(posixpath.normpath(posixpath.join("xl", target)).lstrip("/")) as file:
            marks[sheet.get("name", "")], area = _sheet_marks(file, styles, path)
        check_size(path, cells=(cells := cells + area))
    return marks


def _whole_rows(file: IO[bytes]) -> Iterator[bytes]:
    """A sheet's XML in pieces that end with a row, without prefixes. A parser would take a minute."""
    rest, is_prefixed = b"", None
    while piece := file.read(max(1 << 22, len(rest))):
        if is_prefixed is None:
            is_prefixed = b":worksheet" in piece[:2000]
        rest = _PREFIX.sub(rb"<\1", rest + piece) if is_prefixed else rest + piece
        rows, end, rest = rest.rpartition(b"</row>")
        yield rows + end


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _place(xml: bytes, at: int, rows_before: int) -> tuple[int, int]:
    """The row and column of the cell in which `at` lies. A file need not state them."""
    start = max(
        xml.rfind(b"<c ", max(xml.rfind(b"<row", 0, at), 0), at + 1), xml.rfind(b"<c>", max(at - 9000, 0), at)
    )
    if found := _ADDRESS.search(xml, start, xml.find(b">", start)):
        return int(found[2]), _column(found[1])
    row = xml.rfind(b"<row", 0, at)
    found = _ADDRESS.search(xml, row, xml.find(b">", row))
    number = int(found[2]) if found else rows_before + xml.count(b"<row", 0, at)
    return number, len(re.findall(rb"<c[ />]", xml[row:start]))


def _sheet_marks(file: IO[bytes], styles: dict[bytes, Mark], path: Path) -> tuple[Marks, int]:
    """With the area from the first cell to the last that holds something."""
    marks, rows, height, width = Marks(), 0, 0, 26
    styled = re.compile(
        rb"""\ss=["'](%b)["'][^>]*>(?:<f[^<]*(?:</f>)?)?\s*<v>\d+(?:\.0)?</v>""" % b"|".join(styles)
    )
    for xml in _whole_rows(file):
        found: list[tuple[int, Mark]] = []
        if styles:
            found += ((match.start(), styles[match[1]]) for match in styled.finditer(xml))
        for match in re.finditer(_ERROR, xml) if b'"e"' in xml or b"'e'" in xml else ():
            shown = re.search(rb"<v>(#[^<]*)", xml[match.end() : xml.find(b"</c>", match.end())])
            found.append((match.start(), _showing(shown[1].decode() if shown else "#ERROR")))
        for match in re.finditer(_NO_RESULT, xml) if b"<f" in xml else ():
            if not re.search(rb"""t=["']str""", xml[xml.rfind(b"<c", 0, match.start()) : match.start()]):
                found.append((match.start(), _showing(_UNSAVED_FORMULA)))
        for at, mark in found:
            number, column = _place(xml, at, rows)
            marks.cells[column, mark].append(number)
        if (last := max(xml.rfind(b"</v>"), xml.rfind(b"</is>"))) > 0:
            height = max(height, _place(xml, last, rows)[0])
        if re.search(rb"""r=["'][A-Z]{2}""", xml):
            width = max([width, *(_column(letters) + 1 for letters in set(_WIDE_CELL.findall(xml)))])
        rows += xml.count(b"<row")
        check_size(path, rows=height, cells=height * width)
    return marks, height * width


def _ods_mark(cell: ElementTree.Element) -> Mark | None:
    kind = cell.get(f"{_OFFICE}value-type")
    if cell.get(f"{_CALC}value-type") == "error":
        return _showing("#ERROR")
    if kind is None:
        return _showing(_UNSAVED_FORMULA) if cell.get(f"{_TABLE}formula") and not len(cell) else None
    if kind == "time" and (span := re.match(r"PT(\d+)H(\d+)M", cell.get(f"{_OFFICE}time-value", ""))):
        return _showing(f"{int(span[1])}:{int(span[2]):02}") if int(span[1]) >= 24 else None
    if kind in ("float", "date") and len(cell):
        shown = "".join(cell[-1].itertext())
        if kind == "float":
            return _padded(len(shown)) if re.fullmatch(r"0\d+", shown) else None
        return _with_time if "0:00" in shown else None
    return None


def ods_marks(archive: ZipFile, path: Path) -> dict[str, Marks]:
    found, marks, number, width, area, before = {}, Marks(), 1, 0, 0, 0
    with archive.open("content.xml") as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag == f"{_TABLE}table":
                found[element.get(f"{_TABLE}name", "")] = marks
                marks, number, width, before = Marks(), 1, 0, area
            elif element.tag == f"{_TABLE}table-row":
                rows = range(number, number + int(element.get(f"{_TABLE}number-rows-repeated", 1)))
                at, number = 0, rows.stop
                for cell in element:
                    columns = range(at, at + int(cell.get(f"{_TABLE}number-columns-repeated", 1)))
                    at, mark = columns.stop, _ods_mark(cell)
                    if not (mark or len(cell) or cell.get(f"{_OFFICE}value-type")):
                        continue
                    if (reach := before + rows[-1] * (width := max(width, at))) > area:
                        check_size(path, rows=rows[-1], cells=(area := reach))
                    for column in columns if mark else ():
                        marks.cells[column, mark or _with_time] += rows
                    down = int(cell.get(f"{_TABLE}number-rows-spanned", 1))
                    across = int(cell.get(f"{_TABLE}number-columns-spanned", 1))
                    for top in rows if down * across > 1 else ():
                        marks.merges.append(Merge(range(top, top + down), range(at - 1, at - 1 + across)))
                element.clear()
    return found
