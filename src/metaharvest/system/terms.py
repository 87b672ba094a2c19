"""The parts of a system.

A year is one vector of *signals*, z[t]. Each run of them is a *term*: a small function applied elementwise
to sparse sums of other signals, of this year or of earlier ones.

    z[t, span] = function(sum over lags b of A[b] z[t - b], ...; parameters[t])

    state     a term that looks back, such as a stock. Its first year's value is given
    control   has no function, and is chosen
    output    a term of this year's signals, such as recruits
    limit     a term that must be at most zero, or exactly zero
    revenue   a term that is added, discounted, to the objective
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from metaharvest.algebra import Array, Jet, Quantity
from metaharvest.system.linear import matrix_of, product

Kind: TypeAlias = Literal["state", "control", "output", "limit", "revenue"]
# Signals by lag: this year's first. Each may have leading axes, such as years or futures.
Recent: TypeAlias = Sequence[Array] | Array
Parameters: TypeAlias = Callable[[Any], Mapping[str, Any]]  # from a step, or an array of them


class Entries(NamedTuple):
    """`share` of the signal `column`, from `lag` years before, goes into the element `row` of a sum."""

    row: Array
    column: Array
    share: Array
    lag: Array

    @classmethod
    def of(cls, row: Any, column: Any, share: Any = 1.0, lag: Any = 0) -> Entries:
        return cls(*(np.ravel(each) for each in np.broadcast_arrays(row, column, share, lag)))

    @classmethod
    def joined(cls, parts: Sequence[Entries]) -> Entries:
        none = cls.of(np.zeros(0, dtype=int), 0)
        return cls(*(np.concatenate(each) for each in zip(none, *parts, strict=True)))

    def where(self, kept: Any) -> Entries:
        return Entries(*(each[kept] for each in self))

    def into(self, span: slice) -> Sum:
        """Of entries whose rows are signals, the sum that those of this span receive."""
        own = self.where((span.start <= self.row) & (self.row < span.stop))
        return Sum(span.stop - span.start, own._replace(row=own.row - span.start))


class Link(NamedTuple):
    """One lag's part of a sum. Without a matrix it is the source as it stands."""

    lag: int
    source: slice
    matrix: Any
    transposed: Any


class Sum:
    """An input of a term: `size` linear combinations of signals."""

    def __init__(self, size: int, entries: Entries) -> None:
        self.size, self.entries = size, entries.where(entries.share != 0)

    @classmethod
    def of(cls, signals: slice | Array, lag: int = 0) -> Sum:
        """These signals themselves."""
        columns = positions(signals) if isinstance(signals, slice) else signals
        return cls(len(columns), Entries.of(np.arange(len(columns)), columns, 1.0, lag))

    def rows(self, chosen: Array) -> Sum:
        """Only these elements, in this order."""
        row = np.full(self.size, -1)
        row[chosen] = np.arange(len(chosen))
        return Sum(
            len(chosen), self.entries._replace(row=row[self.entries.row]).where(row[self.entries.row] >= 0)
        )

    @property
    def total(self) -> Sum:
        """All the elements added up."""
        return Sum(1, self.entries._replace(row=0 * self.entries.row))

    @cached_property
    def pattern(self) -> Sum:
        """The same signals, each counted once."""
        return (
            self
            if self.is_selection
            else Sum(self.size, self.entries._replace(share=np.ones(len(self.entries.row))))
        )

    @cached_property
    def is_selection(self) -> bool:
        """Whether each element is just one signal."""
        row, _, share, _ = self.entries
        return len(row) == self.size and bool((row == np.arange(self.size)).all() and (share == 1).all())

    @cached_property
    def links(self) -> list[Link]:
        links = []
        for lag in np.unique(self.entries.lag).tolist():
            row, column, share, _ = self.entries.where(self.entries.lag == lag)
            source = slice(int(column.min()), int(column.max()) + 1)
            if self.is_selection and np.array_equal(column, positions(source)) and len(row) == self.size:
                links.append(Link(lag, source, None, None))
            else:
                matrix = matrix_of(
                    share, (row, column - source.start), (self.size, source.stop - source.start)
                )
                links.append(
                    Link(lag, source, matrix, matrix.T.tocsr() if sparse.issparse(matrix) else matrix.T)
                )
        return links

    def value(self, recent: Recent) -> Array:
        total = None
        for lag, source, matrix, _ in self.links:
            part = recent[lag][..., source] if matrix is None else product(matrix, recent[lag][..., source])
            total = part if total is None else total + part
        return np.zeros((*recent[0].shape[:-1], self.size)) if total is None else total


def positions(span: slice) -> Array:
    return np.arange(span.start, span.stop)


def no_parameters(_: Any) -> Mapping[str, Any]:
    return {}


def constants(**arrays: Any) -> Parameters:
    """Parameters that are the same in every step."""
    return partial(_same, arrays)


def _same(arrays: Mapping[str, Any], _: Any) -> Mapping[str, Any]:
    return arrays


def by_step(**arrays: Array) -> Parameters:
    """Parameters from arrays whose first axis is the step."""
    return partial(_rows, arrays)


def _rows(arrays: Mapping[str, Array], steps: Any) -> dict[str, Array]:
    return {name: values[steps] for name, values in arrays.items()}


def priced(amount: Quantity, price: Quantity) -> Quantity:
    return price * amount


@dataclass(frozen=True, eq=False)
class Term:
    """`name` and `axes` label its signals, and `equation` their constraints. Without a function it is its input."""

    name: str
    axes: tuple[Any, ...]
    span: slice
    kind: Kind
    inputs: tuple[Sum, ...] = ()
    function: Callable[..., Quantity] | None = None
    parameters: Parameters = no_parameters
    # By signal: the part of the problem, such as a patch, that it belongs to. 0 is shared by all.
    block: Any = 0
    lower: float = -np.inf
    equality: bool = False  # of a limit
    equation: str = ""

    @property
    def size(self) -> int:
        return self.span.stop - self.span.start

    def value(self, recent: Recent, steps: Any) -> Array:
        if self.function is None:
            return self.inputs[0].value(recent)
        return self.function(*[each.value(recent) for each in self.inputs], **self.parameters(steps))

    def jet(self, recent: Recent, steps: Any, order: int) -> Jet:
        """The value with its derivatives, numbered as the inputs are."""
        inputs = [Jet.input(each.value(recent), number, order) for number, each in enumerate(self.inputs)]
        result = inputs[0] if self.function is None else self.function(*inputs, **self.parameters(steps))
        return result if isinstance(result, Jet) else Jet(result, {}, {})

    def links(self) -> Iterator[Link]:
        return (link for each in self.inputs for link in each.links)


class Layout:
    """Hands out the places of new signals, after the first `width`."""

    def __init__(self, width: int = 0) -> None:
        self.width = width

    def span(self, size: int) -> slice:
        self.width += size
        return slice(self.width - size, self.width)

    def term(self, name: str, axes: tuple[Any, ...], kind: Kind, *more: Any, **keys: Any) -> Term:
        """A term with a signal for each combination of its axes' labels."""
        return Term(name, axes, self.span(int(np.prod([len(axis) for axis in axes]))), kind, *more, **keys)
