"""A grid as a matrix between named patches: an edge list or a square table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import sparse

from metaharvest.algebra import Array
from metaharvest.errors import InputError, count, some, suggestion
from metaharvest.tables.cells import Cell, Names, header_key, is_missing, is_number, label
from metaharvest.tables.grid import Grid
from metaharvest.tables.table import body

Layout = Literal["edges", "square"]

_ORIGIN = re.compile(r"from.*|source.*|src|origin.*|release.*|donor.*|i|id1|row")
_DESTINATION = re.compile(
    r"to|to(id|patch|reef|site|node)|dest.*|dst|target.*|sink.*|settle.*|recipient.*|j|id2|col"
)
_SHARE = re.compile(r"share|prob.*|p|weight|value|flow|prop.*|fraction|connectivity|strength")


def read_matrix(grid: Grid, patches: Names, layout: Layout | None = None) -> sparse.csr_array:
    """The matrix as written: origins in rows, or in an edge list's first column."""
    first, last = body(grid)
    rows = list(range(first, last))
    if layout is None:
        square, edges = _fits_square(grid, rows, patches), _fits_edges(grid, rows, patches)
        if square and edges:
            raise InputError(
                f"{grid.name} could be a list of links (from, to, share) or a square table. Say which: "
                f"{grid.options.setting.format('layout', 'edges')} or "
                f"{grid.options.setting.format('layout', 'square')}."
            )
        narrow = (
            max(len(grid.rows[row]) for row in rows) == 3
            or _edge_columns(grid.rows[first], patches) is not None
        )
        layout = "edges" if edges or (narrow and not square and not _has_corner(grid, rows)) else "square"
    return _edges(grid, rows, patches) if layout == "edges" else _square(grid, rows, patches)


def _has_corner(grid: Grid, rows: list[int]) -> bool:
    return grid.rows[rows[0]][0] == "" and len(rows) == len(grid.rows[rows[0]]) == 3


def _fits_edges(grid: Grid, rows: list[int], patches: Names) -> bool:
    if _edge_columns(grid.rows[rows[0]], patches) is not None:
        return True
    links = [grid.rows[row] for row in rows[_has_edge_header(grid, rows, patches) :][:20]]
    return bool(links) and all(
        len(link) == 3 and patches.find(link[0]) is not None and patches.find(link[1]) is not None
        for link in links
    )


def _fits_square(grid: Grid, rows: list[int], patches: Names) -> bool:
    size = len(patches)
    if len(rows) not in (size, size + 1) or _edge_columns(grid.rows[rows[0]], patches) is not None:
        return False
    if len(rows) == size + 1:
        header = grid.rows[rows[0]][-size:]
        return _is_unnamed(header) or len({_find(patches, cell) for cell in header} - {None}) == size
    labelled = len({patches.find(grid.rows[row][0]) for row in rows} - {None}) == size
    width = max(len(grid.rows[row]) for row in rows)
    numeric = all(is_number(cell) or cell == "" for cell in grid.rows[rows[0]][width - size :][:20])
    return numeric and (width == size or (width == size + 1 and labelled))


def _edge_columns(header: Sequence[Cell], patches: Names) -> tuple[int, int, int] | None:
    """The from, to and share columns of an edge list whose header names them."""
    if all(
        patches.find(cell) is not None for cell in header[1:]
    ):  # patches may be called "source" and "sink"
        return None
    keys = [header_key(cell) for cell in header[:12]]
    origin, destination, share = (
        next((i for i, key in enumerate(keys) if pattern.fullmatch(key)), None)
        for pattern in (_ORIGIN, _DESTINATION, _SHARE)
    )
    others = [i for i, key in enumerate(keys) if key and i not in (origin, destination)]
    if share is None and len(others) == 1:
        share = others[0]
    return None if origin is None or destination is None or share is None else (origin, destination, share)


def _has_edge_header(grid: Grid, rows: list[int], patches: Names) -> bool:
    top = grid.rows[rows[0]]
    return not is_number(top[-1]) and all(patches.find(cell) is None for cell in top[:2])


def _edges(grid: Grid, rows: list[int], patches: Names) -> sparse.csr_array:
    named = _edge_columns(grid.rows[rows[0]], patches)
    columns = named or (0, 1, 2)
    width = len(grid.rows[rows[0]]) if named else 3
    if named or _has_edge_header(grid, rows, patches):
        rows = rows[1:]
    if named and rows and all(len(grid.rows[row]) == width + 1 for row in rows) and grid.separator != ",":
        columns, width = (columns[0] + 1, columns[1] + 1, columns[2] + 1), width + 1  # R's row names
    for row in rows:
        if not max(columns) < len(grid.rows[row]) <= width:
            raise InputError(
                f"{grid.place(row)}: {count(len(grid.rows[row]), 'value')}, but a link needs from, to and share. "
                "Complete the row, or name the columns in a header."
            )
    origins, destinations = (
        _positions(grid, [grid.rows[row][column] for row in rows], rows, patches) for column in columns[:2]
    )
    shares = _shares(grid, [grid.rows[row][columns[2]] for row in rows], rows)
    _, firsts = np.unique(origins * len(patches) + destinations, return_index=True)
    if len(firsts) < len(rows):
        again = int(np.setdiff1d(np.arange(len(rows)), firsts)[0])
        raise InputError(
            f'{grid.place(rows[again])}: a second link from "{patches.names[origins[again]]}" to '
            f'"{patches.names[destinations[again]]}". Keep one, or add them up.'
        )
    return sparse.csr_array((shares, (origins, destinations)), shape=(len(patches), len(patches)))


def _square(grid: Grid, rows: list[int], patches: Names) -> sparse.csr_array:
    size = len(patches)
    top = grid.rows[rows[0]]
    header = None
    if len(rows) == size + 1 or top[0] == "" or not is_number(top[-1]):
        header, header_row, rows = top[-size:] if len(top) <= size + 1 else top[1:], rows[0], rows[1:]
    width = max((len(grid.rows[row]) for row in rows), default=0)
    has_labels = width > size or (header is not None and len(top) > size)
    if len(rows) != size or width > size + 1 or (header is not None and len(header) != size):
        raise InputError(
            f"{grid.name}: {count(len(rows), 'row')} of up to {count(width, 'cell')}, but the model has "
            f"{count(size, 'patch')}. Give a row and a column for each patch, or three columns: from, to, share."
        )
    columns = origins = np.arange(size)
    named_columns = header is not None and not _is_unnamed(header)
    if header is not None and named_columns:
        origins = columns = _each_once(grid, header, [header_row] * size, patches)
    labels = [grid.rows[row][0] for row in rows]
    # R numbers the rows of a matrix that has no row names.
    counted = [label(cell) for cell in labels] == [str(n + 1) for n in range(size)]
    if has_labels and not (counted and header and None in map(patches.find, labels)):
        origins = _each_once(grid, labels, rows, patches)
        columns = columns if named_columns else origins
    blocks = []
    for row in rows:
        cells = grid.rows[row][has_labels:]
        if len(cells) < size and (header is None or grid.separator in (" ", "  ")):
            raise InputError(
                f"{grid.place(row)}: {len(cells)} values for {size} patches. Write 0 for no link."
            )
        values = _shares(grid, [0.0 if cell == "" else cell for cell in cells], [row] * size)
        blocks.append((values[values != 0], columns[np.flatnonzero(values)]))
    shares, destinations = (np.concatenate(part) for part in zip(*blocks, strict=True))
    sources = np.repeat(origins, [len(block[0]) for block in blocks])
    return sparse.csr_array((shares, (sources, destinations)), shape=(size, size))


def _is_unnamed(header: Sequence[Cell]) -> bool:
    return list(header) == [f"V{number + 1}" for number in range(len(header))]


def _find(patches: Names, cell: Cell) -> int | None:
    found = patches.find(cell)
    # R puts an X before a column name that starts with a digit.
    if found is None and isinstance(cell, str) and re.fullmatch(r"X\d+", cell):
        return patches.find(cell[1:])
    return found


def _positions(grid: Grid, cells: Sequence[Cell], rows: Sequence[int], patches: Names) -> Array:
    found = [_find(patches, cell) for cell in cells]
    if None in found:
        unknown = list(
            dict.fromkeys(label(cell) for cell, at in zip(cells, found, strict=True) if at is None)
        )
        raise InputError(
            f"{grid.place(rows[found.index(None)])}: no patch {some(unknown, 3)}. Labels are matched to patches "
            f"by name. {suggestion(unknown[0], patches.names)}"
        )
    return np.array(found, dtype=np.int64)


def _each_once(grid: Grid, cells: Sequence[Cell], rows: Sequence[int], patches: Names) -> Array:
    positions = _positions(grid, cells, rows, patches)
    if len(set(positions.tolist())) < len(positions):
        twice = patches.names[int(np.argmax(np.bincount(positions)))]
        raise InputError(
            f'{grid.name}: the label "{twice}" appears twice. Give each patch one row and one column.'
        )
    return positions


def _shares(grid: Grid, cells: Sequence[Cell], rows: Sequence[int]) -> Array:
    values = grid.numbers(cells, lambda at: grid.place(rows[at]))
    if not (values >= 0).all():
        at = int(np.argmin(values >= 0))
        fault = "a share is missing" if is_missing(cells[at]) else f"the share {values[at]:g} is negative"
        raise InputError(f"{grid.place(rows[at])}: {fault}. Write 0 where there is no link.")
    return values
