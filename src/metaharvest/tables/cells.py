"""What one cell means: a name, a number or a year."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import TypeAlias

Cell: TypeAlias = str | float | datetime.date  # an empty cell is ""

_MISSING = frozenset(
    {
        "",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "<na>",
        "nan",
        "null",
        "none",
        "nd",
        "-",
        "--",
        ".",
        "?",
        "\u2013",
        "\u2014",
    }
)
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][+-]?\d+)?", re.ASCII)
_COMMA_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{2})*(,\d{3})+(\.\d*)?", re.ASCII)
_POINT_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+", re.ASCII)
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value with "." and with "," as the decimal mark, where each makes sense."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell} if isinstance(cell, float) else {}
    text = _SPACES.sub("", cell.replace("\u2212", "-").removeprefix("'")).strip("$\u20ac\u00a3 \u00a0")
    factor = 1.0
    if text.endswith("%"):
        text, factor = text[:-1].rstrip(), 100.0
    found = {}
    if _PLAIN.fullmatch(text) or _COMMA_GROUPS.fullmatch(text):
        found["."] = float(text.replace(",", "")) / factor
    whole = "." not in text and _PLAIN.fullmatch(text)
    if whole or _DECIMAL_COMMA.fullmatch(text) or _POINT_GROUPS.fullmatch(text):
        found[","] = float(text.replace(".", "").replace(",", ".")) / factor
    return found


def is_number(cell: Cell) -> bool:
    return bool(readings(cell))


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and len(found := readings(cell)) == 1:
            marks.update(found)
    return marks


def year(cell: Cell) -> int | None:
    """The year of 1990, 1990.0, a season such as 1990/91 (its first year) or a date."""
    if isinstance(cell, datetime.date):
        return cell.year
    whole = [value for value in readings(cell).values() if value.is_integer() and abs(value) < 10_000]
    if whole:
        return int(whole[0])
    years = re.findall(
        r"(?<![\d.,])(?:1[6-9]|2[0-4])\d\d(?!\d)|(?<=\d\.\d\d\.)\d{4}|(?<=\d\.\d\.)\d{4}", str(cell)
    )
    if years and (not is_number(cell)):
        return int(years[0])
    return None


def label(cell: object) -> str:
    """A cell as a name. 7, 7.0 and "7.0" are all "7"."""
    if isinstance(cell, float) and math.isfinite(cell) and cell.is_integer():
        return str(int(cell))
    text = unicodedata.normalize("NFC", str(cell)).strip()
    if text.startswith("'") and _FORMULA.match(text):
        return text[1:]
    whole = re.fullmatch(r"(-?\d+)[.,]0{1,2}|(-?\d+)\.0{4,}", text)
    return whole[1] or whole[2] if whole else text


def as_text(name: str) -> str:
    """A name as a CSV cell that a spreadsheet will not take for a formula. `label` undoes it."""
    return "'" + name if _FORMULA.match(name) else name


def header_key(cell: Cell) -> str:
    """A header without its case, padding, punctuation or bracketed unit."""
    text = label(cell).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"\(.*?\)|\[.*?\]", "", text)) or text


class Names:
    """Finds names as they are written, or else apart from case, spacing and number format."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        self._known: dict[object, int | None] = {name: place for place, name in enumerate(self.names)}
        self._loose: dict[str, int | None] = {}
        for place, name in enumerate(self.names):
            key = _loose(name)
            self._loose[key] = None if key in self._loose else place

    def __len__(self) -> int:
        return len(self.names)

    def find(self, cell: object) -> int | None:
        if cell not in self._known:
            name = label(cell)
            exact = self._known.get(name)
            self._known[cell] = self._loose.get(_loose(name)) if exact is None else exact
        return self._known[cell]


def _loose(name: str) -> str:
    values = readings(name)
    if "." in values and len(name) < 30:
        return repr(values["."])
    return " ".join(name.casefold().split())
