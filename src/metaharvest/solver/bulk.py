"""Pyomo constraints and sums that are stated for many rows at once, and written out only when someone looks.

Pyomo makes an object for every term, which costs far more than solving a large plan. These
components keep a matrix and a few functions in their place. `Program` compiles those directly, and
anything else that reads the model, such as a solver's writer or `pprint`, gets ordinary expressions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    NumericExpression,
    SumExpression,
)
from pyomo.core.expr.relational_expr import EqualityExpression
from scipy import sparse

from metaharvest.algebra import Array, Quantity


@dataclass
class Batch:
    """`factor * function(*inputs, **numbers)`, once for each of `rows`. Inputs are positions among the variables."""

    function: Callable[..., Quantity]
    rows: Array
    inputs: Sequence[Array]
    numbers: Mapping[str, Array] = field(default_factory=dict)
    factor: float = 1.0


@dataclass
class Sums:
    """Each row is `matrix @ variables + constants`, plus its terms in the batches."""

    variables: list[Any]
    matrix: sparse.csr_array
    batches: Sequence[Batch] = ()
    constants: Any = 0.0

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def expressions(self) -> list[Any]:
        variables, starts = self.variables, self.matrix.indptr.tolist()
        chosen = map(variables.__getitem__, self.matrix.indices.tolist())
        terms = list(map(MonomialTermExpression, zip(self.matrix.data.tolist(), chosen, strict=True)))
        rows = [
            [LinearExpression(terms[starts[row] : starts[row + 1]] + [constant] * bool(constant))]
            for row, constant in enumerate((self.constants + np.zeros(len(self))).tolist())
        ]
        for batch in self.batches:
            inputs = zip(*(each.tolist() for each in batch.inputs), strict=True)
            numbers = {name: each.tolist() for name, each in batch.numbers.items()}
            for at, (row, positions) in enumerate(zip(batch.rows.tolist(), inputs, strict=True)):
                term = batch.function(
                    *map(variables.__getitem__, positions),
                    **{name: each[at] for name, each in numbers.items()},
                )
                rows[row].append(batch.factor * term)
        return [row[0] if len(row) == 1 else SumExpression(row) for row in rows]


def entries(rows: int, variables: int, *parts: tuple[Any, Any, Any]) -> sparse.csr_array:
    """A matrix from parts of (row, position, coefficient), each broadcast together."""
    row, position, coefficient = (
        np.concatenate([each.ravel() for each in column])
        for column in zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    )
    return sparse.csr_array((coefficient.astype(float), (row, position)), shape=(rows, variables))


def relations(sums: Sums, indices: Iterable[Any]) -> dict[Any, Any]:
    return {
        index: EqualityExpression((row, 0)) for index, row in zip(indices, sums.expressions(), strict=True)
    }


class Equations(IndexedConstraint):  # type: ignore[misc]
    """Every row of `sums` is zero. `sums` is None once they have been written out."""

    sums: Sums | None = None

    def __init__(self, sums: Sums, indices: Callable[[], Iterable[Any]]) -> None:
        super().__init__(pyo.Any)
        self.construct()
        self.sums, self._indices = sums, indices

    @property
    def _data(self) -> dict[Any, Any]:
        if (sums := self.sums) is not None:
            self.sums = None
            for index, relation in relations(sums, self._indices()).items():
                self.add(index, relation)
        return self._written

    @_data.setter
    def _data(self, rows: dict[Any, Any]) -> None:
        self._written = rows


class Total(NumericExpression):  # type: ignore[misc]
    """The one row of `sums`, as an expression."""

    __slots__ = ("_written", "sums")

    def __init__(self, sums: Sums) -> None:
        self.sums = sums
        self._written: tuple[Any, ...] = ()

    @property
    def args(self) -> tuple[Any, ...]:
        self._written = self._written or tuple(self.sums.expressions())
        return self._written

    def nargs(self) -> int:
        return 1

    def _apply_operation(self, result: Sequence[Any]) -> Any:
        return result[0]

    def _to_string(self, values: Sequence[str], *_: Any) -> str:
        return f"({values[0]})"
