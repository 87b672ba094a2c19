"""The cells of an .ods file.

They are read here, not by calamine, which takes an error value for an empty cell and expands repeated
cells before they can be counted.
"""

from __future__ import annotations

import datetime
import zipfile
from xml.parsers import expat

from metaharvest.tables.cells import Cell
from metaharvest.tables.sizes import MOST_CELLS, Allowance, Rows, error_cell

_CELL_TAGS = ("table:table-cell", "table:covered-table-cell")
# Comments and drawings sit inside a cell, but are no part of its value.
_ASIDES = ("office:annotation", "draw:")


def read_sheets(archive: zipfile.ZipFile, allowance: Allowance) -> dict[str, Rows]:
    allowance.unpack(archive.getinfo("content.xml"))
    reader = _Reader(allowance)
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler = reader.add_text
    with archive.open("content.xml") as content:
        parser.ParseFile(content)
    return reader.sheets


class _Reader:
    def __init__(self, allowance: Allowance) -> None:
        self.sheets: dict[str, Rows] = {}
        self._allowance = allowance
        self._rows: Rows = []
        self._cells: list[Cell] = []
        self._text: list[str] = []
        self._attributes: dict[str, str] = {}
        self._row = self._column = self._row_repeats = self._asides = self._paragraphs = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._asides or tag.startswith(_ASIDES):
            self._asides += 1
        elif tag in _CELL_TAGS:
            self._attributes, self._text = attributes, []
        elif tag == "text:p":
            self._paragraphs += 1
            self.add_text("\n")
        elif tag in ("text:s", "text:tab", "text:line-break"):
            self.add_text(" " * min(int(attributes.get("text:c", 1)), 100))
        elif tag == "table:table-row":
            self._cells, self._column = [], 0
            self._row_repeats = int(attributes.get("table:number-rows-repeated", 1))
        elif tag == "table:table":
            self._rows, self._row = self.sheets.setdefault(attributes["table:name"], []), 0

    def add_text(self, text: str) -> None:
        if self._paragraphs and not self._asides:
            self._text.append(text)

    def end(self, tag: str) -> None:
        if self._asides:
            self._asides -= 1
        elif tag == "text:p":
            self._paragraphs -= 1
        elif tag in _CELL_TAGS:
            repeats = int(self._attributes.get("table:number-columns-repeated", 1))
            if (value := _value(self._attributes, "".join(self._text).strip())) != "":
                if self._column + repeats > MOST_CELLS:
                    self._allowance.span(self._row + 1, self._column + repeats)
                self._cells += [""] * (self._column - len(self._cells)) + [value] * repeats
            self._column += repeats
        elif tag == "table:table-row":
            if self._cells:
                self._allowance.span(self._row_repeats, len(self._cells))
                self._rows += [(self._row + 1 + at, self._cells.copy()) for at in range(self._row_repeats)]
            self._row += self._row_repeats


def _value(attributes: dict[str, str], text: str) -> Cell:
    kind = attributes.get("office:value-type")
    if attributes.get("calcext:value-type") == "error" or ("table:formula" in attributes and text[:1] == "#"):
        return error_cell(text)
    if kind in ("float", "percentage", "currency"):
        return float(attributes["office:value"])
    if kind == "date":
        return datetime.date.fromisoformat(attributes["office:date-value"][:10])
    if kind == "boolean":
        return attributes["office:boolean-value"]
    return text or attributes.get("office:string-value", "").strip()
