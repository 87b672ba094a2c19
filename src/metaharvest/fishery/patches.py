"""The `patches` of a model file: a list of names, or a table whose first column names them."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np
from pydantic import StrictBool

from metaharvest import limits
from metaharvest.algebra import Array
from metaharvest.errors import InputError, some
from metaharvest.fishery.sections import Context, FileSection
from metaharvest.tables import Grid, Names, Table, label
from metaharvest.tables.cells import header_key, is_number, tidy
from metaharvest.tables.header import TOP_ROWS, find_header, heads_names
from metaharvest.tables.table import as_table, is_row_count

# Enough to be sure that a table is over the limit, whatever titles and footnotes it has.
_MOST_ROWS = limits.PATCHES + 2 * TOP_ROWS


class _Source(FileSection):
    file: str
    column: str | None = None
    header: StrictBool | None = None


def read_patch_names(raw: Any, context: Context) -> tuple[Names, Table | None]:
    table = None
    if isinstance(raw, (str, dict)):
        source = _Source.model_validate({"file": raw} if isinstance(raw, str) else raw, context=context)
        grid = source.grid(context, _MOST_ROWS)
        if len(grid.rows) >= _MOST_ROWS:
            raise ValueError(
                f"{grid.name} has more patches than the limit of {limits.PATCHES:,}. Merge some."
            )
        is_settled = source.header is not None or source.column or any(len(row) > 1 for row in grid.rows)
        table = as_table(grid, source.header if is_settled else _list_has_header(grid))
        column = table.column(source.column) if source.column else _name_column(table)
        names = table.names(column)
        if "" in names:
            raise ValueError(f"{table.place(names.index(''), column)}: the patch has no name. Give it one.")
    elif isinstance(raw, list) and all(map(_is_name, raw)):
        names = [tidy(name) if isinstance(name, str) else label(name) for name in raw]
    else:
        raise ValueError('give a list of names, as in ["north", "south"], or a table: "reefs.csv".')
    if len(names) > limits.PATCHES:
        raise ValueError(f"{len(names):,} patches exceed the limit of {limits.PATCHES:,}. Merge some.")
    if not names or not all(name.strip() for name in names):
        raise ValueError(
            "every patch needs a name, and there must be one. Leave `patches` out for a single patch."
        )
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        where = f" in {table.name}" if table else ""
        raise ValueError(f"{some(twice)} appears more than once{where}. Give each patch its own name.")
    return Names(names), table


def _is_name(raw: Any) -> bool:
    return isinstance(raw, str) or (type(raw) in (int, float) and abs(raw) < limits.MAGNITUDE)


def _list_has_header(grid: Grid) -> bool | None:
    """In a single column of names, a header looks like one more. None where the usual search finds it."""
    top = grid.rows[find_header(grid) or 0][0]
    if heads_names(top) or header_key(top) in ("x", "area", "areas"):
        return None
    first, *rest = (re.sub(r"\d+", "0", label(row[0])) for row in grid.rows)
    if len(set(rest)) == 1 and "0" in rest[0] and (len(rest) > 1 or first == rest[0]):
        return first != rest[0]  # they are numbered alike: 1, 2, 3 or "Reef 1", "Reef 2"
    if is_number(grid.rows[0][0]):
        return False
    raise ValueError(
        f'{grid.place(0)}: "{label(grid.rows[0][0])[:40]}" could be a header or a patch. Put "patch" above the '
        'names, or say which: { file = "...", header = true } or header = false.'
    )


def _name_column(table: Table) -> int:
    """The first column, unless that holds measurements, or the row numbers that R or pandas wrote."""
    header, cells = table.headers[0], table.columns[0]
    numbered = header_key(header) in ("", "unnamed0", "x", "index", "1") and is_row_count(cells)
    if numbered and len(table.headers) > 1 and table.headers[1]:
        second = table.headers[1]
        if (
            not all(map(is_number, table.columns[1]))
            or heads_names(second)
            or second.casefold().endswith("id")
        ):
            return 1
    is_measured = all(map(is_number, cells)) and any(re.search(r"[.,]", name) for name in table.labels(0))
    if not is_measured or heads_names(header):
        return 0
    named = [at for at, each in enumerate(table.headers) if heads_names(each)]
    if len(named) != 1:
        raise ValueError(
            f'{table.name}: the first column, "{header}", seems to hold measurements. Put the names first, or '
            'say which column has them: { file = "...", column = "name" }.'
        )
    return named[0]


def coordinates(table: Table | None) -> tuple[Array, Array, bool] | None:
    """East and north for each patch, and whether they are degrees, if the patch table has them."""
    options = [
        (("longitude", "lon", "long", "lng"), ("latitude", "lat")),
        (("x", "easting"), ("y", "northing")),
    ]
    for east, north in options if table else ():
        assert table
        try:
            columns = [table.find(east), table.find(north)]
            values = [table.numbers(column) for column in columns if column is not None]
        except InputError:
            continue
        if len(values) == 2 and np.isfinite(values).all():
            return values[0], values[1], "lon" in east
    return None
