"""Files and data frames as columns by year, whatever their layout: wide, long by sex, or SPiCT's."""

from __future__ import annotations

import datetime
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from metaharvest.errors import InputError, some
from metaharvest.tables import Grid, ReadOptions, Table, label, read_table
from metaharvest.tables.cells import Cell, is_missing
from metaharvest.tables.table import YEAR_HEADERS

SEXES = {"male": {"male", "males", "m"}, "female": {"female", "females", "f"}}
_SPICT = ("time_start", "time_end", "fleet", "obs")
_SPICT_CATCH, _SPICT_EFFORT = 1, 999


def words(name: str) -> list[str]:
    """The words of a name, without any bracketed unit: "maleCPUE2 (kg)" has male, cpue and 2."""
    bare = re.sub(r"\(.*?\)|\[.*?\]", " ", name).strip() or name
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold())


@dataclass(eq=False)
class Column:
    """Its cells are read only if it is used, so that a column of remarks does no harm."""

    name: str
    table: Table
    position: int
    rows: dict[int, list[int]]  # by year; only SPiCT's catches have several to a year, which add up
    role: str | None = None  # where the layout leaves no doubt
    factors: Column | None = None  # SPiCT's stdevfac
    words: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.words = words(self.name)

    @cached_property
    def values(self) -> dict[int, float]:
        """By year, without the missing ones."""
        numbers = self.table.numbers(self.position)
        totals = {year: float(numbers[rows].sum()) for year, rows in sorted(self.rows.items())}
        return {year: total for year, total in totals.items() if not math.isnan(total)}

    def place(self, year: int) -> str:
        if year not in self.rows:
            return f'{self.table.name}, column "{self.table.headers[self.position]}"'
        return self.table.place(self.rows[year][0], self.position)


@dataclass
class Source:
    name: str
    columns: list[Column]
    notes: list[str]


def read_sources(data: Any, options: ReadOptions) -> list[Source]:
    given = list(data) if isinstance(data, (list, tuple)) else [data]
    if not given:
        raise InputError("No data were given. Name a table with years, catches and CPUE.")
    sources = []
    for number, each in enumerate(given, 1):
        if hasattr(each, "itertuples"):
            name = "the data frame" if len(given) == 1 else f"data frame {number}"
            table = _frame_table(each, Grid(name, [], [], options))
        elif isinstance(each, str) or hasattr(each, "__fspath__"):
            name, table = Path(each).name, read_table(Path(each), options)
        else:
            raise InputError(f"A {type(each).__name__} cannot be fitted. Give paths or pandas DataFrames.")
        is_spict = all(table.find([header]) is not None for header in _SPICT)
        sources.append(Source(name, _spict_columns(table) if is_spict else _columns(table), table.grid.notes))
    return sources


def _frame_table(frame: Any, grid: Grid) -> Table:
    if frame.empty:
        raise InputError(f"{grid.name}: it has no rows. Add the data.")
    missing = frame.isna().to_numpy()
    rows = [
        ["" if is_blank else _cell(cell) for cell, is_blank in zip(row, blanks, strict=True)]
        for row, blanks in zip(frame.itertuples(index=False, name=None), missing, strict=True)
    ]
    headers = [label(header) for header in frame.columns]
    if not any(set(words(header)) & set(YEAR_HEADERS) for header in headers) and (
        frame.index.name or frame.index[0] != 0
    ):
        headers = [str(frame.index.name or "year"), *headers]
        rows = [[_cell(year), *row] for year, row in zip(frame.index, rows, strict=True)]
    grid.rows, grid.lines = rows, list(range(1, len(rows) + 1))
    return Table(grid, headers, [list(column) for column in zip(*rows, strict=True)], list(range(len(rows))))


def _cell(value: Any) -> Cell:
    if isinstance(value, datetime.date):
        return value
    try:
        return value.strip() if isinstance(value, str) else float(value)
    except (TypeError, ValueError):
        return str(value)


def _year_column(table: Table) -> int:
    found = table.find(YEAR_HEADERS)
    if found is not None:
        return found
    likely = [at for at, header in enumerate(table.headers) if set(words(header)) & set(YEAR_HEADERS)]
    # R and pandas write the years without a name when they are the row names.
    if (
        not likely
        and not table.headers[0]
        and all(re.fullmatch(r"(1[6-9]|2\d)\d\d", each) for each in table.labels(0))
    ):
        return 0
    if len(likely) != 1:
        raise InputError(
            f'{table.name}: no one column holds the years, among {some(table.headers, 12)}. Name it "year", '
            "with one row to a year."
        )
    return likely[0]


def _columns(table: Table) -> list[Column]:
    at_year, at_sex = _year_column(table), table.find(["sex"])
    years = table.years(at_year)
    groups: dict[str, list[int]] = defaultdict(list)
    for row in range(len(years)):
        groups["" if at_sex is None else _sex(table, row, at_sex)].append(row)
    columns = []
    for sex, rows in groups.items():
        by_year = _by_year(table, rows, years)
        for at, header in enumerate(table.headers):
            if at not in (at_year, at_sex) and header:
                columns.append(Column(f"{sex}_{header}" if sex else header, table, at, by_year))
    return columns


def _sex(table: Table, row: int, column: int) -> str:
    text = label(table.columns[column][row])
    for sex, names in SEXES.items():
        if text.casefold() in names:
            return sex
    raise InputError(f'{table.place(row, column)}: "{text}" is not a sex. Write "male" or "female".')


def _by_year(
    table: Table, rows: Sequence[int], years: Sequence[int], repeats: bool = False
) -> dict[int, list[int]]:
    by_year: dict[int, list[int]] = defaultdict(list)
    for row in rows:
        by_year[years[row]].append(row)
    problems = [
        f"{table.place(found[1])}: the year {year} is repeated. Keep one row for it; a fit takes yearly totals."
        for year, found in by_year.items()
        if len(found) > 1 and not repeats
    ]
    if problems:
        raise InputError.listing(table.name, problems)
    return dict(by_year)


def _spict_columns(table: Table) -> list[Column]:
    """Fleet 1 is catch, fleet 999 is effort, and the others are indices."""
    positions = [table.column(header) for header in _SPICT]
    for at in positions[:3]:
        for row, cell in enumerate(table.columns[at]):
            if is_missing(cell):
                raise InputError(
                    f"{table.place(row, at)}: the value is missing. Fill it in, or delete the row."
                )
    starts, ends, fleets = (table.numbers(at) for at in positions[:3])
    years = [math.floor((start + end) / 2 + 1e-9) for start, end in zip(starts, ends, strict=True)]
    at_factor, columns = table.find(["stdevfac"]), []
    for fleet in sorted(set(fleets.tolist())):
        rows = [row for row, each in enumerate(fleets) if each == fleet]
        role = {_SPICT_CATCH: "catch", _SPICT_EFFORT: "effort"}.get(fleet, "index")
        by_year = _by_year(table, rows, years, repeats=role != "index")
        for year, found in by_year.items() if role != "index" else ():
            found.sort(key=lambda row: starts[row])
            edges = zip([year, *ends[found]], [*starts[found], year + 1], strict=True)
            if any(abs(end - start) > 0.01 for end, start in edges):
                raise InputError(
                    f"{table.place(found[-1])}: the {role} intervals of {year} do not cover that year exactly "
                    f"once. Give one from {year} to {year + 1}, or parts that join up."
                )
        name = f"fleet_{fleet:g}"
        if role == "index" and (into := float(((starts + ends)[rows] / 2 % 1).mean())) > 0.1:
            table.grid.notes.append(
                f'"{name}" was taken {into:.0%} of the way through each year. The fit goes by --timing, not by this.'
            )
        factors = None if at_factor is None else Column(f"stdevfac of {name}", table, at_factor, by_year)
        columns.append(Column(name, table, positions[3], by_year, role, factors))
    return columns
