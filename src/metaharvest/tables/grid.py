"""Any table file as rows of cells, and those cells as numbers."""

from __future__ import annotations

import csv
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from metaharvest.algebra import Array
from metaharvest.errors import InputError, some
from metaharvest.tables import dialect, workbook
from metaharvest.tables.cells import Cell, decimal_marks, is_missing, is_number, readings
from metaharvest.tables.text import decode, read_bytes


@dataclass(frozen=True)
class ReadOptions:
    """Settings that decide what a file leaves open."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    # How the user gives such a setting, for messages.
    setting: str = '{} = "{}"'


@dataclass
class Grid:
    """The rows of a file that hold something, without their trailing empty cells."""

    name: str
    rows: list[list[Cell]]
    lines: list[int]
    options: ReadOptions = field(default_factory=ReadOptions)
    separator: str | None = None  # None in a workbook
    notes: list[str] = field(default_factory=list)
    last_comment: list[Cell] = field(default_factory=list)  # above the first row: perhaps the header

    def place(self, row: int) -> str:
        return f"{self.name}, {'line' if self.separator else 'row'} {self.lines[row]}"

    def numbers(self, cells: Sequence[Cell], place: Callable[[int], str]) -> Array:
        """Cells as numbers, NaN where missing. `place` says where the n-th cell is."""
        if self.options.decimal != "," and self.separator != ";" and not self._has_commas:
            try:
                values = np.array([float(cell) for cell in cells])  # type: ignore[arg-type]
                if np.isfinite(values).all() and not any("_" in str(cell) for cell in set(cells)):
                    return values
            except (ValueError, TypeError):
                pass
        mark = self._decimal_mark(cells)
        known: dict[Cell, float] = {}
        problems = []
        for position, cell in enumerate(cells):
            if cell not in known:
                try:
                    known[cell] = self._number(cell, mark)
                except ValueError as error:
                    known[cell] = math.nan
                    problems.append(f"{place(position)}: {error}")
                    if len(problems) == 5 or "decimal" in str(error):
                        break
        if problems:
            raise InputError("\n    ".join(problems))
        return np.array([known[cell] for cell in cells], dtype=float)

    def _number(self, cell: Cell, mark: str | None) -> float:
        if is_missing(cell):
            return math.nan
        found = readings(cell)
        if self.options.decimal and found and self.options.decimal not in found:
            raise ValueError(
                f'"{cell}" does not have "{mark}" as its decimal mark. Correct it or the setting.'
            )
        if not found or not all(map(math.isfinite, found.values())):
            raise ValueError(f'"{str(cell)[:40]}" is not a finite number. Correct it, or leave it empty.')
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if mark:
            return found[mark]
        point, comma = (self.options.setting.format("decimal", each) for each in ".,")
        raise ValueError(
            f'"{cell}" could be {found["."]:g} or {found[","]:g}, and nothing else in the file tells. '
            f"Give the decimal mark: {point} for the first, {comma} for the second."
        )

    def _decimal_mark(self, cells: Sequence[Cell]) -> str | None:
        if self.options.decimal:
            return self.options.decimal
        marks = decimal_marks(set(cells)) or self._marks_anywhere
        if marks:
            return next(iter(marks)) if len(marks) == 1 else None
        return None if self.separator == ";" or self._has_commas else "."

    @cached_property
    def _marks_anywhere(self) -> set[str]:
        return decimal_marks({cell for row in self.rows for cell in row})

    @cached_property
    def _has_commas(self) -> bool:
        return any(type(cell) is str and "," in cell and is_number(cell) for row in self.rows for cell in row)


def read_grid(path: Path, options: ReadOptions | None = None) -> Grid:
    """Read a text table or one sheet of a workbook. The content decides which, not the extension."""
    options = options or ReadOptions()
    content = read_bytes(path)
    grid = Grid(path.name, [], [], options)
    if workbook.is_workbook(content):
        sheet, rows = workbook.read_sheet(content, path, options.sheet, options.setting)
        grid.name = f'{path.name}, sheet "{sheet}"'
        _fill(grid, list(enumerate(rows, 1)))
    else:
        text = decode(content, path, grid.notes, options.encoding)
        grid.separator, numbered = dialect.split(text, expect_commas=path.suffix.lower() == ".csv")
        try:
            _fill(grid, list(numbered))
        except csv.Error as error:
            raise InputError(f"{path}: {error}. Look for a quotation mark that is never closed.") from None
    if not grid.rows:
        raise InputError(f"{grid.name}: there is no table in it. Check that it is the right file.")
    return grid


def _fill(grid: Grid, numbered: Sequence[tuple[int, Sequence[Cell]]]) -> None:
    commented_data = []
    for line, cells in numbered:
        row = list(cells)
        while row and row[-1] == "":
            row.pop()
        if not row:
            continue
        first = row[0]
        if isinstance(first, str) and first.startswith("#") and not is_missing(first):
            if len(row) > 1 and all(map(is_number, row[1:])) and grid.rows:
                commented_data.append(line)
            elif not grid.rows:
                grid.last_comment = [cell for cell in [first.lstrip("# "), *row[1:]] if cell != ""]
            continue
        grid.rows.append(row)
        grid.lines.append(line)
    if commented_data:
        grid.notes.append(
            f"{grid.name}: skipped line {some(commented_data, quote=False)}, which # makes a comment."
        )
    margin = min((next(i for i, cell in enumerate(row) if cell != "") for row in grid.rows), default=0)
    if margin:
        grid.rows = [row[margin:] for row in grid.rows]
