"""A folder of Lowestoft files, with tables of the assessment's numbers and F at age.

Each file is a title, two codes, the first and last year, the first and last age, a layout code, and the numbers. The
layouts are 1, by year and age; 2, by age; 3, one number; and 5, by year.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from metaharvest.errors import InputError, count, some
from metaharvest.inputs.tables import ReadOptions
from metaharvest.inputs.tables.header import YEAR_HEADERS
from metaharvest.inputs.tables.table import read_table
from metaharvest.inputs.tables.text import decode, read_bytes
from metaharvest.studies.importing.history import ByYear, History

# The names of each file, as SAM and as the older programs have them.
_FILES = {
    "natural_mortality": ("nm", "natmor"),
    "weight": ("sw", "west"),
    "maturity": ("mo", "matprop"),
    "fishing_before_spawning": ("pf", "fprop"),
    "mortality_before_spawning": ("pm", "mprop"),
    "catch": ("cn", "canum"),
    "catch_weight": ("cw", "weca"),
    "landed": ("lf",),
    "landings_weight": ("lw",),
    "discards_weight": ("dw",),
}
_TABLES = {"numbers": ("natage", "ntable", "n"), "f": ("fatage", "faytable", "f")}
_NEEDED = ("numbers", "f", "natural_mortality", "weight", "maturity")


def read_folder(folder: Path, name: str, options: ReadOptions) -> History:
    notes: list[str] = []
    tables = {}
    for key, stems in (_FILES | _TABLES).items():
        found = [
            path for path in sorted(folder.iterdir()) if path.stem.casefold() in stems and path.is_file()
        ]
        if len(found) > 1:
            raise InputError(
                f"{folder}: {some(path.name for path in found)} could each be its {key.replace('_', ' ')}. Keep one."
            )
        if found:
            tables[key] = (
                _read_table(found[0], options, notes) if key in _TABLES else read_lowestoft(found[0], notes)
            )
        elif key in _NEEDED:
            example = stems[0] + (".csv" if key in _TABLES else ".dat")
            raise InputError(
                f"{folder}: there is no file of {key.replace('_', ' ')} at age. Add it as {example}."
            )
    if "catch_weight" in tables and not {"landed", "landings_weight"} <= tables.keys():
        tables.setdefault("landings_weight", tables["catch_weight"])
    if "landed" not in tables:
        notes.append("There is no lf.dat of the shares landed, so the whole catch counts as landed.")
    if not {"fishing_before_spawning", "mortality_before_spawning"} <= tables.keys():
        notes.append("Without pf.dat or pm.dat, that mortality is taken to come after spawning.")
    catches = [
        tables[key].years[-1]
        for key in ("catch", "catch_weight", "landed", "landings_weight")
        if key in tables
    ]
    return History("Lowestoft files", name, tables, min(catches, default=tables["f"].years[-1]), notes)


def read_lowestoft(path: Path, notes: list[str]) -> ByYear:
    lines = decode(read_bytes(path), path, notes).split("\n")
    rows = [
        (line, _numbers(path, line, text)) for line, text in enumerate(lines[1:], 2) if text.strip(" \t,\x1a")
    ]
    if len(rows) < 5 or [min(len(row), 2) for _, row in rows[1:3]] != [2, 2] or not rows[3][1]:
        raise InputError(
            f"{path}: it is cut off, or is not a Lowestoft file. After the title come two codes, "
            "the first and last year, "
            "the first and last age, a layout code and the numbers, each on a new line."
        )
    (first, last), (youngest, oldest), layout = (rows[1][1][:2], rows[2][1][:2], rows[3][1][0])
    if not (0 <= last - first < 1000 and 0 <= youngest <= oldest < 1000) or layout not in (1, 2, 3, 5):
        raise InputError(
            f"{path}, lines {rows[1][0]} to {rows[3][0]}: give the years, the ages, and a layout code of 1, 2, 3 or 5."
        )
    years, ages = list(range(int(first), int(last) + 1)), list(range(int(youngest), int(oldest) + 1))
    shape = len(years) if layout in (1, 5) else 1, len(ages) if layout in (1, 2) else 1
    for line, row in rows[4:]:
        if len(row) != shape[1]:
            raise InputError(
                f"{path}, line {line}: {count(len(row), 'number')}, where its heading asks for {shape[1]}. "
                "Correct one of them."
            )
    if len(rows) - 4 != shape[0]:
        raise InputError(
            f"{path}: {count(len(rows) - 4, 'row')} of numbers, where its heading asks for {shape[0]}. "
            "Is it cut off? Correct one of them."
        )
    return ByYear(
        str(path), years, ages, np.broadcast_to([row for _, row in rows[4:]], (len(years), len(ages)))
    )


def _numbers(path: Path, line: int, text: str) -> list[float]:
    """Those that start a line. What follows them is a remark."""
    if re.search(r"\d,\d", text) and re.search(r"\d\s+\d", text):
        raise InputError(f"{path}, line {line}: it has decimal commas. Write decimal points.")
    numbers = []
    for word in re.split(r"[\s,]+", text.strip()):
        try:
            numbers.append(np.nan if word == "NA" else float(word))
        except ValueError:
            break
    return numbers


def _read_table(path: Path, options: ReadOptions, notes: list[str]) -> ByYear:
    """A row to a year, and a column to an age."""
    table = read_table(path, options)
    year, columns = table.find(YEAR_HEADERS) or 0, dict[int, int]()
    for at, header in list(enumerate(table.headers))[year + 1 :]:
        age = re.fullmatch(r"(?:x|a|age)?[\s._]*(\d{1,3})(?:[.,]0*)?\s*[+.]?", header, re.IGNORECASE)
        if not age or columns.setdefault(int(age[1]), at) != at:
            raise InputError(
                f'{table.name}: the header "{header}" is not an age, or not a new one. '
                "After the years, give one column to each age."
            )
    if len(columns) < 2:
        raise InputError(f"{table.name}: give it a column of years, and after it one column to each age.")
    years = table.years(year)
    if len(set(years)) < len(years):
        raise InputError(f"{table.name}: a year is given twice. Keep one row for each.")
    notes += table.grid.notes
    values = np.column_stack([table.numbers(columns[age]) for age in sorted(columns)])
    return ByYear(table.name, sorted(years), sorted(columns), values[np.argsort(years)])
