"""A grid as named columns: finds the header among titles, units and footnotes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from metaharvest.algebra import Array
from metaharvest.errors import InputError, some, suggestion
from metaharvest.tables.cells import Cell, header_key, is_missing, is_number, label, year
from metaharvest.tables.grid import Grid, ReadOptions, read_grid

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%\u00b0\u00b2].*|-?|k?[tgm]|mt|ha|km2|km-sq|yr|years?|yyyy|id|n|no\.?|units?|deg(rees)?|"
    r".*\b(tonnes|tons|t|kg|hours|days|numbers?|index|relative)",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
YEAR_HEADERS = (
    "year",
    "years",
    "yr",
    "yrs",
    "season",
    "fishingyear",
    "time",
    "date",
    "ano",
    "a\u00f1o",
    "jahr",
)


@dataclass
class Table:
    """Named columns of equal length."""

    grid: Grid
    headers: list[str]
    columns: list[list[Cell]]
    rows: list[int]  # each data row's place in the grid

    @property
    def name(self) -> str:
        return self.grid.name

    def place(self, row: int, column: int | None = None) -> str:
        where = self.grid.place(self.rows[row])
        return where if column is None else f'{where}, column "{self.headers[column]}"'

    def find(self, names: Iterable[str]) -> int | None:
        """The column with the first of these names, apart from case, padding and units."""
        for name in names:
            for key in (str, _without_punctuation, header_key):
                matches = [i for i, header in enumerate(self.headers) if key(header) == key(name)]
                if len(matches) > 1:
                    twins = some(self.headers[i] for i in matches)
                    raise InputError(f'{self.name}: columns {twins} could each be "{name}". Rename one.')
                if matches:
                    return matches[0]
        return None

    def column(self, name: str) -> int:
        found = self.find([name])
        if found is None:
            raise InputError(f'{self.name} has no column "{name}". {suggestion(name, self.headers)}')
        return found

    def numbers(self, column: int) -> Array:
        """A column's numbers, NaN where missing."""
        return self.grid.numbers(self.columns[column], lambda row: self.place(row, column))

    def labels(self, column: int) -> list[str]:
        return [label(cell) for cell in self.columns[column]]

    def years(self, column: int) -> list[int]:
        found = [year(cell) for cell in self.columns[column]]
        if None in found:
            row = found.index(None)
            raise InputError(
                f'{self.place(row, column)}: "{self.columns[column][row]}" is not a year. '
                "Write it as 1990, 1990/91 or a date with a four-digit year."
            )
        return [each for each in found if each is not None]


def read_table(path: Path, options: ReadOptions | None = None) -> Table:
    return as_table(read_grid(path, options))


def as_table(grid: Grid) -> Table:
    first, last = body(grid)
    start = next((row for row in range(first, last) if _is_data(grid.rows[row])), None)
    if start is None or start > first + 30 or (start == first and _names_columns(grid.rows[first])):
        header_row, start = first, first + 1
    else:
        header_row = _header_above(grid, first, start)
        if header_row + 1 < start and not _are_units(grid.rows[header_row + 1]):
            start = header_row + 1
    header = grid.rows[header_row] if header_row < start else _commented_header(grid, start)
    rows = [row for row in range(start, last) if grid.rows[row] != header]
    if not rows:
        raise InputError(f"{grid.name}: there are no rows under the header. Add the data.")
    return _columns(grid, [label(cell) for cell in header], rows)


def body(grid: Grid) -> tuple[int, int]:
    """The range of rows between any titles and any footnotes or totals."""
    filled = [len(row) - row.count("") for row in grid.rows]
    usual = Counter(size for size in filled if size > 1).most_common(1)
    if not usual or (usual[0][1] == 1 and len(filled) > 3 and filled[0] == 1):
        return 0, len(filled)
    first = next(row for row, size in enumerate(filled) if size > 1)
    # A title block that happens to hold separators is narrower than the table, or set apart from it.
    for row in range(first, min(first + 30, len(filled) - 2)):
        rest = grid.rows[row + 1 : row + 4]
        narrower = len(grid.rows[row]) < min(map(len, rest)) - (grid.separator is not None)
        is_text = not _is_data(grid.rows[row]) and not _is_data(rest[0])
        if (narrower or filled[row] == 1 or (is_text and _gap_below(grid, row))) and not _is_data(rest[0]):
            first = row + 1
        elif _is_data(grid.rows[row]) and _is_data(rest[0]):
            break
    last = len(filled)
    while last > first + 2 and _is_footer(grid, last - 1):
        last -= 1
    if last < len(filled):
        grid.notes.append(
            f'{grid.place(last)}: "{str(grid.rows[last][0])[:40]}" was taken for a footnote and skipped.'
        )
    return first, last


def _gap_below(grid: Grid, row: int) -> bool:
    gaps = [grid.lines[at + 1] > grid.lines[at] + 1 for at in (row, row + 1)]
    return gaps == [True, False]


def _is_footer(grid: Grid, row: int) -> bool:
    cells = grid.rows[row]
    if isinstance(cells[0], str) and _SUMMARY.fullmatch(cells[0]):
        return True
    has_data_above = any(map(_is_data, grid.rows[max(row - 5, 0) : row]))
    prose = isinstance(cells[0], str) and (":" in cells[0] or len(" ".join(map(str, cells)).split()) > 2)
    return has_data_above and prose and not _is_data(cells)


def _is_data(row: Sequence[Cell]) -> bool:
    """Mostly numbers, or names followed by numbers."""
    numeric = [is_number(cell) or not isinstance(cell, str) for cell in row[:50] if not is_missing(cell)]
    if len(row) > 1 and all(map(is_missing, row[1:])) and year(row[0]) is not None:
        return len(str(row[0])) < 12
    return any(numeric) and (numeric[-1] or sum(numeric) * 2 >= len(numeric) or len(numeric) < 5)


def _names_columns(row: Sequence[Cell]) -> bool:
    """A header whose columns are named by numbers, as patches often are."""
    return row[0] == "" or header_key(row[0]) in YEAR_HEADERS


def _header_above(grid: Grid, first: int, start: int) -> int:
    if start == first:
        return first
    wide = [row for row in range(first, start) if len(grid.rows[row]) > 1] or [start - 1]
    if len(wide) > 1 and _are_units(grid.rows[wide[-1]]):
        return wide[-2]
    return wide[-1] if any(is_number(cell) for cell in grid.rows[start]) else wide[0]


def _are_units(row: Sequence[Cell]) -> bool:
    return all(isinstance(cell, str) and (_UNIT.fullmatch(cell) or set(cell) <= set("-=: ")) for cell in row)


def _commented_header(grid: Grid, start: int) -> list[Cell]:
    if len(grid.last_comment) >= len(grid.rows[start]):
        return grid.last_comment
    raise InputError(
        f"{grid.place(start)}: the table has no header. Add a row above this that names the columns."
    )


def _columns(grid: Grid, headers: list[str], rows: list[int]) -> Table:
    width = max(len(grid.rows[row]) for row in rows)
    if width == len(headers) + 1 and _has_row_names(grid, rows, width):
        headers = ["", *headers]
    if width > len(headers) and grid.separator:
        row = next(row for row in rows if len(grid.rows[row]) > len(headers))
        raise InputError(
            f"{grid.place(row)}: {len(grid.rows[row])} values under {len(headers)} column names. Name every "
            "column, and put quotation marks round a value that holds the separator."
        )
    if grid.separator in (" ", "  "):
        for row in rows:
            if len(grid.rows[row]) < len(headers):
                raise InputError(
                    f"{grid.place(row)}: {len(grid.rows[row])} values under {len(headers)} column names, and "
                    "spaces do not show which is missing. Write NA for it, and no spaces within a name."
                )
    headers += [""] * (width - len(headers))
    padded = [grid.rows[row] + [""] * (len(headers) - len(grid.rows[row])) for row in rows]
    columns = [list(column) for column in zip(*padded, strict=True)]
    kept = [i for i, header in enumerate(headers) if header or any(cell != "" for cell in columns[i])]
    return Table(grid, [headers[i] for i in kept], [columns[i] for i in kept], rows)


def _has_row_names(grid: Grid, rows: list[int], width: int) -> bool:
    """R's write.table leaves the column of row names out of the header."""
    names = [grid.rows[row][0] for row in rows]
    if len(set(names)) < len(names) or any(len(grid.rows[row]) != width for row in rows):
        return False
    return not any(map(is_number, names)) or is_row_count(names)


def is_row_count(cells: Sequence[Cell]) -> bool:
    """The numbering that R and pandas write beside a table, perhaps sorted or filtered since."""
    names = [label(cell) for cell in cells]
    return all(name.isdecimal() and len(name) < 9 for name in names) and min(map(int, names)) < 1000


def _without_punctuation(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.casefold()) or text
