"""A Pyomo model whose constraints are stated for many rows at once.

Pyomo makes an object for every term of every row, which costs far more than solving a large plan. So the
variables here are Pyomo's, while the rows over them stay as arrays until `write_out` is asked for them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from metaharvest import deadline
from metaharvest.algebra import Array
from metaharvest.solver.expressions import written_out
from metaharvest.solver.program import Rows


class BulkModel:
    """`variables` has the Pyomo variable of each of `size` columns that `is_made`."""

    def __init__(self, title: str, size: int) -> None:
        self.model = pyo.ConcreteModel(title)
        self.variables, self.is_made = np.empty(size, dtype=object), np.zeros(size, dtype=bool)
        self._components: list[tuple[Any, Array]] = []
        self._capped = np.zeros(0, dtype=int)

    def add_variables(
        self, block: Any, name: str, sets: Sequence[Any], columns: Array, non_negative: bool
    ) -> None:
        """A variable indexed by the product of `sets`, whose members take these columns in order."""
        deadline.check()
        domain = pyo.NonNegativeReals if non_negative else pyo.Reals
        block.add_component(name, variable := pyo.Var(*sets, domain=domain))
        self.variables[columns.ravel()] = np.fromiter(variable.values(), object, columns.size)
        self._components.append((domain, columns))
        self.is_made[columns] = True

    def fix(self, columns: Array, values: Array) -> None:
        for variable, value in zip(self.variables[columns].ravel(), values.ravel().tolist(), strict=True):
            variable.fix(value, skip_validation=True)

    def cap(self, columns: Array, values: Array) -> None:
        for variable, value in zip(self.variables[columns], values.tolist(), strict=True):
            variable.setub(value)
        self._capped = columns

    def bounds(self) -> tuple[Array, Array]:
        """From the variables' domains and caps, and the values of those that are fixed."""
        lower, upper = np.full(len(self.variables), -np.inf), np.full(len(self.variables), np.inf)
        for domain, columns in self._components:
            lower[columns] = 0.0 if domain is pyo.NonNegativeReals else -np.inf
        upper[self._capped] = [variable.ub for variable in self.variables[self._capped]]
        made = np.flatnonzero(self.is_made)
        fixed = made[[variable.fixed for variable in self.variables[made]]]
        lower[fixed] = upper[fixed] = [variable.value for variable in self.variables[fixed]]
        return lower, upper

    def write_out(self, block: Any, name: str, rows: Rows, indices: Iterable[Any]) -> list[Any]:
        """Add the rows to the block's constraint of this name, as ordinary expressions, and return them."""
        if block.component(name) is None:
            block.add_component(name, pyo.Constraint(pyo.Any))
        constraint = block.component(name)
        return [
            constraint.add(index, (row, 0) if rows.equality else (None, row, 0))
            for index, row in zip(indices, written_out(rows, self.variables.tolist()), strict=True)
        ]
