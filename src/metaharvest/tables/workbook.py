"""The cells of .xlsx, .xls and .ods files."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from metaharvest import limits
from metaharvest.errors import InputError, some, suggestion
from metaharvest.tables.cells import Cell, Names
from metaharvest.tables.text import too_large

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# The reader fills the whole rectangle that a sheet spans, at this many bytes to a cell.
_CELL_BYTES = 8
_NOTES = re.compile(r"notes?|read ?me|about|info|cover|meta ?data|legend|contents", re.IGNORECASE)


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def continuation(sheet: str, part: int) -> str:
    """The name of a sheet's n-th part, for a table that is too long for one. Each repeats the header."""
    return sheet if part == 1 else f"{sheet[:22]}, part {part}"


def sheet_names(content: bytes, path: Path) -> list[str]:
    with _opened(content, path) as book:
        return list(book.sheet_names)


def read_sheet(content: bytes, path: Path, sheet: str | None, setting: str) -> tuple[str, list[list[Cell]]]:
    """The named sheet, or else the only one that holds a table."""
    with _opened(content, path) as book:
        names = book.sheet_names
        if sheet is not None:
            found = Names(names).find(sheet)
            if found is None:
                raise InputError(f'{path}: no sheet "{sheet}". {suggestion(sheet, names)}')
            rows, part = _cells(book, names[found], content, path), 2
            while (more := continuation(names[found], part)) in names:
                rows, part = rows + _cells(book, more, content, path)[1:], part + 1
            return names[found], rows
        sheets = {name: _cells(book, name, content, path) for name in names}
    tables = [
        name
        for name, rows in sheets.items()
        if sum(len(row) - row.count("") > 1 for row in rows) > 1 and not _NOTES.fullmatch(name)
    ]
    if len(tables) > 1:
        raise InputError(
            f"{path}: sheets {some(tables)} each hold a table. Choose one: {setting.format('sheet', tables[0])}."
        )
    name = tables[0] if tables else max(sheets, key=lambda name: len(sheets[name]))
    return name, sheets[name]


@contextmanager
def _opened(content: bytes, path: Path) -> Iterator[Any]:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(member.file_size for member in archive.infolist()) > limits.TABLE_BYTES:
                    raise too_large(path)
        yield CalamineWorkbook.from_filelike(io.BytesIO(content))
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged file can make the Rust reader panic
        raise InputError(
            f"{path}: cannot be read as a workbook ({error}). If it has a password or is damaged, "
            "open it and save a plain .xlsx copy."
        ) from None


def _cells(book: Any, name: str, content: bytes, path: Path) -> list[list[Cell]]:
    faults = _xlsx_faults(content, path, name) if content.startswith(_ZIP) else {}
    rows = [[_cell(value) for value in row] for row in book.get_sheet_by_name(name).to_python(False)]
    for (row, column), text in faults.items():
        rows.extend([] for _ in range(row + 1 - len(rows)))
        rows[row].extend([""] * (column + 1 - len(rows[row])))
        rows[row][column] = text
    return rows


def _xlsx_faults(content: bytes, path: Path, name: str) -> dict[tuple[int, int], str]:
    """Error values and formulas never calculated, which the reader would pass off as empty cells."""
    xml = _sheet_xml(content, name)
    columns = [_column(letters) for letters in set(re.findall(rb'<c [^>]*?r="([A-Z]+)', xml))]
    rows = re.findall(rb'<row [^>]*?r="(\d+)"[^>]*>(?:<c [^>]*/>)*<c [^>]*[^/]>', xml)
    if rows and columns and int(rows[-1]) * (max(columns) + 1) * _CELL_BYTES > limits.TABLE_BYTES:
        raise too_large(path)
    faults = {}
    if b't="e"' in xml or b"<f" in xml:
        for attributes, body in re.findall(rb"<c ([^>]*[^/])>(.*?)</c>", xml, re.DOTALL):
            value = re.search(rb"<v>(.+?)</v>", body)
            where = re.search(rb'r="([A-Z]+)(\d+)"', attributes)
            if not where:
                continue
            place = int(where[2]) - 1, _column(where[1])
            if b't="e"' in attributes and value:
                faults[place] = "NA" if value[1] == b"#N/A" else f"error {value[1].decode()}"
            elif b"<f" in body and not value and b't="str"' not in attributes:
                faults[place] = "formula never calculated"
    return faults


def _sheet_xml(content: bytes, name: str) -> bytes:
    from xml.etree import ElementTree

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b""
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            if sheet.get("name") == name:
                target = next(targets[value] for key, value in sheet.items() if key.endswith("}id"))
                return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    return b""


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = number * 26 + letter - ord("A") + 1
    return number - 1


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, (int, float)):
        return float(value)
    return value if isinstance(value, datetime.date) else str(value).strip()
