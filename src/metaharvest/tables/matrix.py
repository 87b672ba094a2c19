"""A grid as a matrix between named patches: an edge list or a square table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import sparse

from metaharvest.algebra import Array
from metaharvest.errors import InputError, count, some, suggestion
from metaharvest.tables.cells import SUMMARY, Cell, Names, header_key, is_missing, is_number, label, readings
from metaharvest.tables.counters import (
    heads_a_gis_counter,
    is_consecutive,
    is_counter,
    is_row_count,
    numbering_advice,
)
from metaharvest.tables.direction import check_direction, side
from metaharvest.tables.grid import Grid
from metaharvest.tables.header import TOP_ROWS, are_units, find_end, is_data

Layout = Literal["edges", "square"]

_ORIGIN = re.compile(r"from.*|.*from|source.*|src.*|origin.*|release.*|donor.*|i|id1|row")
_DESTINATION = re.compile(
    r"to(id|patch|reef|site|node)?|(id|patch|reef|site|node)to|dest.*|dst.*|target.*|sink.*|settle.*|"
    r"recipient.*|receiv.*|j|id2|col"
)
_SHARE = re.compile(r"share|prob.*|p|weight|value|flow|prop.*|fraction|connectivity|strength")
_EDGE_WIDTH = 3


def read_matrix(
    grid: Grid,
    patches: Names,
    layout: Layout | None = None,
    column: str | None = None,
    has_direction: bool = False,
) -> sparse.csr_array:
    """The matrix as written: origins in rows, or in an edge list's first column.

    `column` names the shares in an edge list with several columns of numbers. Without `has_direction`, which
    says that the user gave one, a square table's own words must agree with origins in rows.
    """
    rows = _body(grid, patches)
    if layout is None:
        layout = "edges" if column else _layout(grid, rows, patches)
    if layout == "edges":
        return _edges(grid, rows, patches, column)
    try:
        matrix = _square(grid, rows, patches)
    except InputError:
        _require_square(grid, rows, patches)  # the likelier cause, where it is one
        raise
    if not has_direction:
        top = grid.rows[rows[0]]
        has_corner = len(rows) > len(patches) and len(top) > len(patches)
        check_direction(grid, rows[0], top[0] if has_corner else "")
    return matrix


def has_percentages(grid: Grid) -> bool:
    """Whether a title or a header gives % as the unit, and the numbers do not bear it themselves."""
    texts = [cell for row in grid.rows[:5] for cell in row[:10] if isinstance(cell, str)]
    is_marked = any(cell.endswith("%") and is_number(cell) for cell in texts)
    return not is_marked and any(re.search(r"[(\[]%[)\]]|^%$|\bpercent", cell.casefold()) for cell in texts)


def _body(grid: Grid, patches: Names) -> list[int]:
    """The header, if there is one, and the rows of data."""

    def is_patch(cell: Cell) -> bool:
        return patches.find(cell) is not None

    def is_header(row: Sequence[Cell]) -> bool:
        return _is_edge_header(row, patches) or _is_unnamed(row) or _are_patches(row[1:], patches)

    def belongs(row: Sequence[Cell]) -> bool:
        if len(row) == 1:
            return is_patch(row[0]) or (len(patches) == 1 and is_number(row[0]))
        has_numbers = is_number(row[0]) or (len(row) >= _EDGE_WIDTH and is_data(row[1:]))
        return has_numbers or is_header(row) or is_patch(row[0]) or is_patch(row[1])

    first = next((at for at, row in enumerate(grid.rows[:TOP_ROWS]) if belongs(row)), 0)
    top = grid.rows[first]
    # A header whose words mean nothing here is still a header: its labels must not be passed over.
    if first and not is_header(top) and len(grid.rows[first - 1]) >= max(len(top) - 1, 2):
        first -= 1
    rows = list(range(first, find_end(grid, first, is_patch)))
    if len(rows) > 2 and not is_patch(grid.rows[rows[1]][0]) and are_units(*grid.rows[first : first + 3]):
        del rows[1]
    return rows


def _layout(grid: Grid, rows: list[int], patches: Names) -> Layout:
    top = grid.rows[rows[0]]
    if _is_edge_header(top, patches):
        return "edges"
    square, edges = _fits_square(grid, rows, patches), _fits_edges(grid, rows, patches)
    if square and edges:
        raise InputError(
            f"{grid.name} could be a list of links (from, to, share) or a square table. Say which: "
            f"{grid.options.setting.format('layout', 'edges')} or "
            f"{grid.options.setting.format('layout', 'square')}."
        )
    if square or edges:
        return "square" if square else "edges"
    # It is neither, so choose the one whose message will help more.
    has_names_across = not is_number(top[0]) and _are_patches(top[1:], patches)
    has_shares_first = is_number(top[0]) and any(_is_fraction(grid.rows[row][0]) for row in rows[:20])
    is_list = len(top) == _EDGE_WIDTH and top[0] != "" and not has_names_across
    return "edges" if is_list and not (has_shares_first and len(rows) <= len(patches) + 1) else "square"


def _is_fraction(cell: Cell) -> bool:
    return any(0 < value < 1 for value in readings(cell).values())


def _fits_edges(grid: Grid, rows: list[int], patches: Names) -> bool:
    start = _counters(grid, rows)
    links = [grid.rows[row][start:] for row in rows[_are_words(grid.rows[rows[0]][start:], patches) :][:20]]
    return bool(links) and all(len(link) == _EDGE_WIDTH and _are_patches(link[:2], patches) for link in links)


def _fits_square(grid: Grid, rows: list[int], patches: Names) -> bool:
    size, top = len(patches), grid.rows[rows[0]]
    if len(rows) == size + 1:
        header = top[-size:]
        return _is_unnamed(header) or len({_find(patches, cell) for cell in header} - {None}) == size
    if len(rows) != size:
        return False
    labelled = len({patches.find(grid.rows[row][0]) for row in rows} - {None}) == size
    width = max(len(grid.rows[row]) for row in rows)
    numeric = all(is_number(cell) or cell == "" for cell in top[max(width - size, 0) :][:20])
    return numeric and (width == size or (width == size + 1 and labelled))


def _are_patches(cells: Sequence[Cell], patches: Names) -> bool:
    return bool(cells) and all(_find(patches, cell) is not None for cell in cells)


def _are_words(row: Sequence[Cell], patches: Names) -> bool:
    """Whether a row could only be a header: it has no number, no missing value and no patch."""
    return not any(
        is_number(cell) or is_missing(cell) or patches.find(cell) is not None for cell in row[:_EDGE_WIDTH]
    )


def _matching(pattern: re.Pattern[str], header: Sequence[Cell]) -> list[int]:
    return [at for at, cell in enumerate(header[:50]) if pattern.fullmatch(header_key(cell))]


def _is_edge_header(row: Sequence[Cell], patches: Names) -> bool:
    # Patches may be called "source" and "sink".
    if len(row) < _EDGE_WIDTH or is_missing(row[-1]) or _are_patches(row[1:], patches):
        return False
    if is_data(row) and (len(row) == _EDGE_WIDTH or _are_patches(row[-1:], patches)):
        return False
    return bool(_matching(_ORIGIN, row) and _matching(_DESTINATION, row))


def _edge_columns(grid: Grid, rows: list[int], patches: Names, column: str | None) -> list[int]:
    """The from, to and share columns, by the header in the first of the rows."""
    header, sample = grid.rows[rows[0]], [grid.rows[row] for row in rows[1:20]]

    def holds_patches(at: int) -> bool:
        return all(_are_patches(link[at : at + 1], patches) for link in sample)

    start = _counters(grid, rows)
    # Beside "source_id" there may be "source_lat".
    origins, destinations = (
        sorted(_matching(pattern, header), key=lambda at: (at < start, not holds_patches(at)))
        for pattern in (_ORIGIN, _DESTINATION)
    )
    if _is_edge_header(header, patches):
        ends = [origins[0], destinations[0]]
    else:
        ends, (first, second) = [start, start + 1], [*header, ""][start : start + 2]
        if (
            start in destinations
            or side(first) == "destination"
            or (
                start not in origins
                and side(first) is None
                and (start + 1 in origins or side(second) == "origin")
            )
        ):
            ends.reverse()
    others = [at for at, cell in enumerate(header) if cell != "" and at >= start and at not in ends]
    names = [label(header[at]) for at in others]
    if column:
        if (found := Names(names).find(column)) is None:
            raise InputError(f'{grid.name} has no column "{column}". {suggestion(column, names)}')
        return [*ends, others[found]]
    numeric = [at for at in others if any(at < len(link) and is_number(link[at]) for link in sample)]
    shares = [at for at in _matching(_SHARE, header) if at in others] or numeric or others
    if len(shares) > 1:
        raise InputError(
            f"{grid.name}: columns {some(label(header[at]) for at in shares)} could each hold the shares. "
            f"Choose one: {grid.options.setting.format('column', label(header[shares[0]]))}."
        )
    return [*ends, shares[0] if shares else 2]


def _counters(grid: Grid, rows: list[int]) -> int:
    """How many columns of row numbers stand before the links."""
    header, start = grid.rows[rows[0]], 0
    while len(header) - start > _EDGE_WIDTH and len(rows) > 1:
        cells = [cell for row in rows[1:200] for cell in grid.rows[row][start : start + 1]]
        is_numbering = header_key(header[start]) in ("id", "no", "nr", "row") and is_consecutive(cells)
        is_end = header_key(header[start + 1]) == "col"
        if (
            is_end
            or not cells
            or len(set(cells)) < len(cells)
            or not (is_numbering or is_counter(header[start], cells))
        ):
            break
        start += 1
    return start


def _edges(grid: Grid, rows: list[int], patches: Names, column: str | None) -> sparse.csr_array:
    top = grid.rows[rows[0]]
    columns, width = [0, 1, 2], _EDGE_WIDTH
    if _is_edge_header(top, patches) or _are_words(top[_counters(grid, rows) :], patches):
        columns, width, rows = _edge_columns(grid, rows, patches, column), len(top), rows[1:]
    elif column:
        raise InputError(
            f'{grid.name} has no header to name a column "{column}". Add one, or remove `column`.'
        )
    if not rows:
        raise InputError(f"{grid.name}: there are no links under the header. Add them: from, to, share.")
    links = [grid.rows[row] for row in rows]
    if (
        top is not links[0]
        and grid.separator not in (",", None)
        and all(len(link) == width + 1 for link in links)
        and is_row_count([link[0] for link in links])
        and is_number(links[0][-1])
    ):
        columns, width = [at + 1 for at in columns], width + 1  # R's row names
    least = max(columns) + 1
    for row, link in zip(rows, links, strict=True):
        if not least <= len(link) <= width:
            raise InputError(
                f"{grid.place(row)}: {count(len(link), 'value')}, but a link needs from, to and share. "
                "Complete the row, or name every column in a header."
            )
    origins, destinations = (
        _positions(grid, [link[at] for link in links], rows, patches) for at in columns[:2]
    )
    shares = _shares(grid, [link[columns[2]] for link in links], rows)
    _, firsts = np.unique(origins * len(patches) + destinations, return_index=True)
    if len(firsts) < len(rows):
        again = int(np.setdiff1d(np.arange(len(rows)), firsts)[0])
        raise InputError(
            f'{grid.place(rows[again])}: a second link from "{patches.names[origins[again]]}" to '
            f'"{patches.names[destinations[again]]}". Keep one, or add them up.'
        )
    return sparse.csr_array((shares, (origins, destinations)), shape=(len(patches), len(patches)))


def _square(grid: Grid, rows: list[int], patches: Names) -> sparse.csr_array:
    size, header_row, top = len(patches), rows[0], grid.rows[rows[0]]
    header = None
    if len(rows) == size + 1 or top[0] == "" or not (is_number(top[-1]) or is_missing(top[-1])):
        rows = rows[1:]
        header = top[len(top) > size :]
    width = max((len(grid.rows[row]) for row in rows), default=0)
    if header is not None and len(header) > size and _are_patches(header[:size], patches):
        # Remarks or totals, to the right of the last patch.
        beyond = [cell for row in rows for cell in grid.rows[row][size + 1 :]]
        if not is_data(["", *beyond]) or header_key(header[size]) in ("total", "sum"):
            header, width = header[:size], min(width, size + 1)
    if len(rows) != size or width > size + 1 or (header is not None and len(header) != size):
        raise InputError(
            f"{grid.name}: {count(len(rows), 'row')} of up to {count(width, 'cell')}, but the model has "
            f"{count(size, 'patch')}. Give a row and a column for each patch, or three columns: from, to, share."
        )
    labels = [grid.rows[row][0] for row in rows]
    has_labels = width > size or (header is not None and len(top) > size)
    columns = origins = np.arange(size)
    named_columns = header is not None and (_are_patches(header, patches) or not _is_unnamed(header))
    if header is not None and named_columns:
        origins = columns = _each_once(grid, header, [header_row] * size, patches)
    # R numbers the rows of a matrix that has no row names.
    counted = [label(cell) for cell in labels] == [str(n + 1) for n in range(size)]
    if has_labels and not (counted and header and not _are_patches(labels, patches)):
        origins = _each_once(grid, labels, rows, patches)
        columns = columns if named_columns else origins
        if header and heads_a_gis_counter(top[0]) and is_consecutive(labels) and (origins != columns).any():
            raise InputError(
                f'{grid.name}: "{label(top[0])}" counts the rows, so it may not say whose each row is. Put the '
                'patches\' names in that column, and head it "patch".'
            )
    blocks, with_blanks, has_zeros = [], [], False
    for row in rows:
        cells = grid.rows[row][has_labels : has_labels + size]
        if len(cells) < size and (header is None or grid.is_spaced):
            raise InputError(
                f"{grid.place(row)}: {len(cells)} values for {size} patches. Write 0 for no link."
            )
        values = _shares(grid, [0.0 if cell == "" else cell for cell in cells], [row] * size)
        linked, blanks = np.flatnonzero(values), cells.count("")
        blocks.append((values[linked], columns[linked]))
        has_zeros |= len(linked) + blanks < len(cells)
        if blanks or len(cells) < size:
            with_blanks.append(row)
    if with_blanks and has_zeros:
        grid.notes.append(
            f"{grid.place(with_blanks[0])}: an empty cell was read as no link. Write 0 there if that is meant."
        )
    shares, destinations = (np.concatenate(part) for part in zip(*blocks, strict=True))
    sources = np.repeat(origins, [len(block[0]) for block in blocks])
    return sparse.csr_array((shares, (sources, destinations)), shape=(size, size))


def _require_square(grid: Grid, rows: list[int], patches: Names) -> None:
    """Refuses a table that has more rows than columns, or fewer, apart from its labels."""
    table = [grid.rows[row] for row in rows]
    top = table[0]
    has_header = (
        not all(map(is_number, top[1:])) or top[0] == "" or is_consecutive(top[not is_number(top[0]) :])
    )
    body = table[has_header or _are_patches(top[1:], patches) :]
    firsts = [row[0] for row in body]
    has_labels = not any(map(is_number, firsts)) or is_consecutive(firsts) or _are_patches(firsts, patches)
    width = max(map(len, body), default=0)
    figures = {at for row in body[:50] for at in range(has_labels, len(row)) if is_number(row[at])}
    if has_header:  # a column may be empty, or hold totals
        figures |= {
            at
            for at in range(has_labels, len(top))
            if len(top) >= width and _are_patches(top[at : at + 1], patches)
        }
        figures -= {at for at, cell in enumerate(top) if SUMMARY.fullmatch(str(cell))}
    is_list = has_labels and len(set(firsts)) < len(firsts)
    if body and figures and len(body) != len(figures) and not is_list:
        raise InputError(
            f"{grid.name}: the matrix is not square: {count(len(body), 'row')} of up to "
            f"{count(len(figures), 'cell')}, but the model has {count(len(patches), 'patch')}. Give each patch a "
            "row and a column, with 0 for no link; or list the links under the header from, to, share."
        ) from None


def _is_unnamed(header: Sequence[Cell]) -> bool:
    names = [cell for cell in header if cell != ""]
    return bool(names) and all(name == f"V{number}" for number, name in enumerate(names, 1))


def _find(patches: Names, cell: Cell) -> int | None:
    found = patches.find(cell)
    return patches.find_as_r_writes(cell) if found is None else found


def _positions(grid: Grid, cells: Sequence[Cell], rows: Sequence[int], patches: Names) -> Array:
    known: dict[Cell, int | None] = {}
    unknown: list[Cell] = []
    for cell in dict.fromkeys(cells):
        known[cell] = _find(patches, cell)
        if known[cell] is None:
            unknown.append(cell)
        if len(unknown) == 3:
            break
    if unknown:
        advice = numbering_advice(set(cells), patches) or suggestion(label(unknown[0]), patches.names)
        raise InputError(
            f"{grid.place(rows[cells.index(unknown[0])])}: no patch {some(map(label, unknown))}. Labels are "
            f"matched to patches by name. {advice}"
        )
    return np.array([known[cell] for cell in cells], dtype=np.int64)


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
