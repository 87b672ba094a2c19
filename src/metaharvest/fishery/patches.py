"""The `patches` of a model file: a list of names, or a table whose first column names them."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from metaharvest import limits
from metaharvest.algebra import Array
from metaharvest.errors import InputError, some
from metaharvest.fishery.sections import Context, FileSection
from metaharvest.tables import Names, Table, label
from metaharvest.tables.cells import header_key, is_number
from metaharvest.tables.table import as_table, is_row_count

_NAME_HEADERS = ("id", "name", "patch", "reef", "site", "area_id", "zone", "cell", "code")


class _Source(FileSection):
    file: str
    column: str | None = None


def read_patch_names(raw: Any, context: Context) -> tuple[Names, Table | None]:
    table = None
    if isinstance(raw, (str, dict)):
        source = _Source.model_validate({"file": raw} if isinstance(raw, str) else raw, context=context)
        table = as_table(source.grid(context))
        column = table.column(source.column) if source.column else _name_column(table)
        names = table.labels(column)
        if "" in names:
            raise ValueError(f"{table.place(names.index(''), column)}: the patch has no name. Give it one.")
    elif isinstance(raw, list) and all(type(name) in (str, int, float) for name in raw):
        names = [name if isinstance(name, str) else label(name) for name in raw]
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


def _name_column(table: Table) -> int:
    """The first column, unless that is only the row numbers that R or pandas wrote."""
    numbered = header_key(table.headers[0]) in ("", "unnamed0", "x", "index") and is_row_count(
        table.columns[0]
    )
    if numbered and len(table.headers) > 1:
        key = header_key(table.headers[1])
        if not all(map(is_number, table.columns[1])) or key in _NAME_HEADERS or key.endswith("id"):
            return 1
    return 0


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
