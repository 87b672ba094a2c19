"""What must be known of an .xlsx file that its reader does not tell: sizes, and cells in error."""

from __future__ import annotations

import re
import zipfile
from collections import Counter
from xml.etree import ElementTree

from metaharvest import limits
from metaharvest.errors import InputError
from metaharvest.tables.sizes import MOST_CELLS, Allowance, Faults, error_cell

_BOOK, _LINKS, _STRINGS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/sharedStrings.xml"
# A cell that holds something. One that only has a colour or a border closes its own tag.
_FILLED = re.compile(rb'<c (?:[^<>]*? )??r="([A-Za-z]+)(\d+)"[^<>]*(?<!/)>')
_SUSPECT = re.compile(rb'<c ([^<>]*t="e"[^<>]*(?<!/)|[^<>]*(?=><f))>(.{0,20000}?)</c>', re.DOTALL)


class Survey:
    def __init__(self, archive: zipfile.ZipFile, allowance: Allowance) -> None:
        self._archive, self._allowance = archive, allowance
        self._members = {member.filename.casefold(): member for member in archive.infolist()}
        if _BOOK not in self._members:
            raise InputError(
                f"{allowance.path}: not an .xlsx, .xls or .ods workbook. Save it as one, or as CSV."
            )
        self._read("xl/styles.xml")
        strings = self._read(_STRINGS)
        # The reader sets memory aside for as many strings as the file claims.
        claimed = re.search(rb'uniqueCount="(\d+)"', strings[:2000])
        allowance.span(int(claimed[1]) if claimed and int(claimed[1]) > len(strings) else 0, 1)
        self._lengths = [len(text) for text in strings.split(b"</si>")]
        targets = {
            link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(self._read(_LINKS))
        }
        self._sheets = [
            next(targets[value] for key, value in sheet.items() if key.endswith("}id"))
            for sheet in ElementTree.fromstring(self._read(_BOOK)).iterfind(".//{*}sheet")
        ]

    def _read(self, name: str) -> bytes:
        member = self._members.get(name.casefold())
        if member is None:
            return b""
        self._allowance.unpack(member)
        return self._archive.read(member)

    def faults(self, sheet: int) -> Faults:
        """Error values and formulas never calculated. A sheet that is too large is refused."""
        target = self._sheets[sheet]
        xml = self._read(target[1:] if target.startswith("/") else "xl/" + target.removeprefix("xl/"))
        if prefix := re.search(rb"<(\w+:)sheetData", xml):
            xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
        self._measure(xml)
        faults = {}
        for attributes, body in _SUSPECT.findall(xml) if b't="e"' in xml or b"<f" in xml else ():
            value = re.search(rb"<v>([^<]+)</v>", body)
            where = re.search(rb'\br="([A-Z]+)(\d+)"', attributes)
            if not where:
                continue
            place = int(where[2]) - 1, _column_number(where[1]) - 1
            if b't="e"' in attributes:
                faults[place] = error_cell(value[1].decode() if value else "")
            elif not value and b't="str"' not in attributes:
                faults[place] = "formula never calculated"
        return faults

    def _measure(self, xml: bytes) -> None:
        cells = xml.count(b"<c ") + xml.count(b"<c>")
        last_row, letters = 0, set()
        for cell in _FILLED.finditer(xml) if cells <= MOST_CELLS else ():
            letters.add(cell[1])
            last_row = max(last_row, int(cell[2]))
        if letters:
            self._allowance.span(last_row, max(map(_column_number, letters)))
        else:  # cells need not give their places
            rows = xml.split(b"</row>")
            self._allowance.span(len(rows), max(row.count(b"<c ") + row.count(b"<c>") for row in rows))
        if cells * max(self._lengths) > limits.TABLE_BYTES:
            uses = Counter(map(int, re.findall(rb't="s"[^<>]*>\s*<v>(\d{1,9})<', xml)))
            self._allowance.repeat_text(
                sum(self._lengths[at] * times for at, times in uses.items() if at < len(self._lengths))
            )


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:8]:
        number = number * 26 + letter - ord("A") + 1
    return number
