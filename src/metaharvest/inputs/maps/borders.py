"""Which patches touch, and along how long a border: from their polygons, or from Marxan's table."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from metaharvest.algebra import Array
from metaharvest.errors import InputError, some, suggestion
from metaharvest.inputs.maps.outlines import Outlines
from metaharvest.inputs.tables import Names, Table
from metaharvest.inputs.tables.counters import numbering_advice

# Outlines this close touch, as a share of the usual edge. It is more than rounding to six decimals of a degree moves.
_TOUCHING = 1e-3
_EDGES_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class Borders:
    """Each pair that touches stands once, as `one` and `other`. `outer` is by patch, and counts when it is closed."""

    one: Array
    other: Array
    lengths: Array
    outer: Array
    unit: str = ""

    def length(self, closed: Array) -> float:
        """Of the border between closed and open patches."""
        return float(self.lengths[closed[self.one] != closed[self.other]].sum() + self.outer[closed].sum())

    @cached_property
    def shared(self) -> Any:
        """The lengths as a symmetric sparse matrix."""
        half = sparse.csr_array((self.lengths, (self.one, self.other)), shape=(len(self.outer),) * 2)
        return (half + half.T).tocsr()

    def neighbours(self, patch: int) -> Array:
        return self.shared.indices[self.shared.indptr[patch] : self.shared.indptr[patch + 1]]

    def pieces(self, closed: Array) -> Array:
        """By patch, the number from 0 of the connected reserve that it is in, or -1."""
        inside = closed[self.one] & closed[self.other]
        labels, numbers = joined(len(closed), self.one[inside], self.other[inside]), np.full(len(closed), -1)
        numbers[closed] = np.unique(labels[closed], return_inverse=True)[1]
        return numbers


def joined(size: int, one: Array, other: Array) -> Array:
    """By node, the number of its connected component in the graph of these pairs."""
    from scipy.sparse.csgraph import connected_components

    links = sparse.csr_matrix((np.ones(len(one)), (one, other)), shape=(size, size))
    return connected_components(links, directed=False)[1]


def borders_of(outlines: Outlines, with_outer: bool) -> Borders:
    """Each edge is cut at every vertex that lies on it. Two patches then touch along the pieces that both have.

    Unlike an exact intersection, this finds a border whose two sides differ by rounding, or have different vertices.
    """
    from scipy.spatial import KDTree

    points, edges, size = outlines.vertices, outlines.edges, len(outlines.geometries)
    spans = np.hypot(*(points[edges + 1] - points[edges]).T)
    reach = _TOUCHING * float(np.median(spans[spans > 0]))
    node = joined(len(points), *KDTree(points).query_pairs(reach, output_type="ndarray").T)
    vertex = np.unique(node, return_index=True)[1]  # one of each node's
    edges, tree = edges[node[edges] != node[edges + 1]], KDTree(points[vertex])
    cuts = [
        _cut(points, each, tree, reach) for each in np.array_split(edges, len(edges) // _EDGES_AT_ONCE + 1)
    ]
    edge, start, end = np.hstack(cuts)
    pieces, piece = np.unique(np.sort([start, end], axis=0), axis=1, return_inverse=True)
    lengths = outlines.distances(*vertex[pieces])
    owned = sparse.csr_array(
        (np.ones(len(edge)), (piece.ravel(), outlines.owners[outlines.run_of[edge]])),
        shape=(len(lengths), size),
    )
    sides, owned = owned.sum(axis=1), owned.sign()
    shared = sparse.triu(owned.T @ owned.multiply(lengths[:, None]), 1).tocoo()
    outer = owned.T @ (lengths * (sides == 1) * with_outer)
    return Borders(shared.row, shared.col, shared.data, outer, "" if outlines.degrees is None else "km")


def _cut(points: Array, edges: Array, nodes: Any, reach: float) -> Array:
    """Three rows, with a column to a piece: its edge, and the nodes at its two ends."""
    first, steps = points[edges], points[edges + 1] - points[edges]
    spans = np.hypot(*steps.T)
    near = nodes.query_ball_point(first + steps / 2, spans / 2 + 2 * reach)
    at, node = np.repeat(np.arange(len(edges)), list(map(len, near))), np.concatenate(near).astype(int)
    offsets = (nodes.data[node] - first[at]) @ (1, 1j) / (steps[at] @ (1, 1j)) * spans[at]
    is_on = np.abs(offsets.imag) <= 2 * reach
    order = np.lexsort((offsets.real[is_on], at[is_on]))
    at, node = at[is_on][order], node[is_on][order]
    return np.array([edges[at[1:]], node[:-1], node[1:]])[:, at[1:] == at[:-1]]


def borders_in(table: Table, patches: Names) -> Borders:
    """From Marxan's id1, id2 and boundary. A pair that is listed both ways, as many tools write it, counts once."""
    columns = [
        table.find(names) for names in (["id1", "from"], ["id2", "to"], ["boundary", "length", "amount"])
    ]
    if None in columns:
        raise InputError(
            f"{table.name}: its columns are {some(table.headers)}. Head them id1, id2 and boundary, as in Marxan's "
            "bound.dat."
        )
    *ends, at_length = (at for at in columns if at is not None)
    names = [table.names(at) for at in ends]
    found = {name: patches.find(name) for name in dict.fromkeys(names[0] + names[1])}
    for at, own in zip(ends, names, strict=True):
        for row in [row for row, name in enumerate(own) if found[name] is None][:1]:
            advice = numbering_advice(found, patches) or suggestion(own[row], patches.names)
            raise InputError(f'{table.place(row, at)}: the model has no patch "{own[row]}". {advice}')
    lengths = table.complete_numbers(at_length)
    if (lengths < 0).any():
        raise InputError(
            f"{table.place(int(lengths.argmin()), at_length)}: a length is negative. Correct it."
        )
    positions = np.sort([[found[name] or 0 for name in own] for own in names], axis=0)
    (one, other), first, pair = np.unique(positions, axis=1, return_index=True, return_inverse=True)
    for row in np.flatnonzero(~np.isclose(lengths, lengths[first][pair.ravel()], rtol=1e-6, atol=0))[
        :1
    ].tolist():
        raise InputError(
            f'{table.place(row)}: the border of "{names[0][row]}" and "{names[1][row]}" is {lengths[row]:g} here and '
            f"{lengths[first][pair.ravel()[row]]:g} above. A pair counts both ways, so give it one whole length."
        )
    lengths, is_pair = lengths[first], (one != other) & (lengths[first] > 0)
    return Borders(
        one[is_pair],
        other[is_pair],
        lengths[is_pair],
        np.bincount(one, lengths * (one == other), len(patches)),
    )
