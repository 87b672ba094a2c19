"""A Pyomo model compiled to arrays, with exact sparse first and second derivatives."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, maximize
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression
from scipy import sparse

from metaharvest.algebra import FUNCTIONS, Array, Jet
from metaharvest.errors import InputError
from metaharvest.solver.bulk import Equations, Sums
from metaharvest.solver.expressions import Terms, UnsupportedError, Walker, evaluate

_IGNORED_BY_IPOPT = ("SOSConstraint", "LogicalConstraint", "Disjunction", "Complementarity")


@contextmanager
def collector_paused() -> Iterator[None]:
    """Making millions of small objects is several times quicker without garbage collection."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@dataclass
class _Group:
    """Terms that are one function of their inputs, and so are evaluated together."""

    function: Callable[..., Any]
    rows: Array
    factors: Array
    inputs: Array  # [slot, term], among the variables followed by the sums

    def at(self, inputs: Array, order: int) -> Any:
        values = inputs[self.inputs]
        result = self.function(
            *(Jet.input(row, slot, order) if order else row for slot, row in enumerate(values))
        )
        return Jet(result, {}, {}) if order and not isinstance(result, Jet) else result


class Program:
    """Minimise the last row, keeping the others between `row_lower` and `row_upper`.

    A model that maximises has its objective negated. Fixed variables stay as columns, so that a
    model compiled once can be solved again with other values for them. `variables` come first
    among the columns, in the order given.
    """

    def __init__(self, model: Any, variables: Sequence[Any] = ()) -> None:
        objective = _only_objective(model)
        with collector_paused():
            walker = Walker(variables)
            # A component stated in bulk is listed once for each of its rows.
            self.constraints: list[Any] = []
            self._first_rows: dict[int, int] = {}
            bounds = [np.zeros((0, 2))]
            for component in model.component_objects(Constraint, active=True):
                if isinstance(component, Equations) and component.sums is not None:
                    self._first_rows[id(component)] = len(self.constraints)
                    self.constraints += [component] * len(component.sums)
                    bounds.append(np.zeros((len(component.sums), 2)))
                    walker.add_rows(component.sums)
                else:
                    rows = [row for row in component.values() if row.active]
                    self._first_rows |= {id(row): at for at, row in enumerate(rows, len(self.constraints))}
                    self.constraints += rows
                    bounds.append(np.array([_add(walker, row) for row in rows], dtype=float).reshape(-1, 2))
            _add(walker, objective)
        self.variables = walker.variables
        self.column = walker.column
        self.size = len(self.variables)
        self.row_lower, self.row_upper = np.concatenate(bounds).T
        shape = len(walker.constants), self.size
        self._linear = sparse.csr_array(
            (np.array(walker.coefficients), np.array(walker.columns, dtype=int), np.array(walker.starts)),
            shape=shape,
        )
        self._constants = np.array(walker.constants)
        self._inputs = sparse.vstack([sparse.eye_array(self.size), _sums(walker)], format="csr")
        self._groups = [self._group(shape, terms) for shape, terms in walker.terms.items()]
        for part in walker.bulk:
            self._add_bulk(*part)
        self._lay_out()

    def _group(self, shape: Any, terms: Terms) -> _Group:
        inputs = np.array(terms.inputs, dtype=int).reshape(len(terms.rows), -1).T
        inputs = np.where(inputs < 0, self.size - 1 - inputs, inputs)
        numbers = np.array(terms.numbers, dtype=float).reshape(len(terms.rows), -1).T.copy()
        return _Group(
            lambda *values: evaluate(shape, values, iter(numbers)),
            np.array(terms.rows),
            np.array(terms.factors),
            inputs,
        )

    def _add_bulk(self, sums: Sums, first: int, factor: float, columns: Array) -> None:
        matrix, rows = sums.matrix, self._linear.shape[0]
        starts = np.pad(matrix.indptr, (first, rows - first - len(sums)), mode="edge")
        self._linear += sparse.csr_array(
            (factor * matrix.data, columns[matrix.indices], starts), shape=self._linear.shape
        )
        self._constants[first : first + len(sums)] += factor * sums.constants
        for batch in sums.batches:
            factors = np.full(len(batch.rows), factor * batch.factor)
            inputs = columns[np.array(batch.inputs)]
            self._groups.append(
                _Group(partial(batch.function, **batch.numbers), first + batch.rows, factors, inputs)
            )

    def rows_of(self, constraints: Sequence[Any]) -> Array:
        """The rows of these constraints, or of all an indexed one's. One that is not active has none."""
        rows: list[Any] = []
        for each in constraints:
            if isinstance(each, Equations) and id(each) in self._first_rows and each.sums is not None:
                rows.append(self._first_rows[id(each)] + np.arange(len(each.sums)))
            else:
                parts = each.values() if each.is_indexed() else [each]
                rows.append([self._first_rows[id(part)] for part in parts if id(part) in self._first_rows])
        return np.concatenate([[], *rows]).astype(int)

    def _lay_out(self) -> None:
        """Find where each derivative of each term belongs. IPOPT adds up entries given twice."""
        none = np.zeros(0, dtype=int)
        rows, inputs, lefts, rights, same = [none], [none], [none], [none], [none.astype(bool)]
        for group, jet in self._jets(np.full(self.size, 0.5), 2):
            for slot in sorted(jet.first):
                rows.append(group.rows)
                inputs.append(group.inputs[slot])
            for left, right in sorted(jet.second):
                lefts.append(group.inputs[left])
                rights.append(group.inputs[right])
                same.append(np.full(len(group.rows), left == right))
        self._first_source, columns, self._first_factor = self._expand(np.concatenate(inputs))
        linear_rows = np.repeat(np.arange(self._linear.shape[0]), np.diff(self._linear.indptr))
        self.jacobian_rows = np.concatenate([linear_rows, np.concatenate(rows)[self._first_source]])
        self.jacobian_columns = np.concatenate([self._linear.indices, columns])

        outer, left, left_factor = self._expand(np.concatenate(lefts))
        inner, right, right_factor = self._expand(np.concatenate(rights)[outer])
        source, left = outer[inner], left[inner]
        diagonal = np.concatenate(same)[source]
        keep = ~diagonal | (left >= right)
        self._second_source = source[keep]
        self._second_factor = (left_factor[inner] * right_factor * (1 + (~diagonal & (left == right))))[keep]
        self.hessian_rows, self.hessian_columns = np.maximum(left, right)[keep], np.minimum(left, right)[keep]

    def _expand(self, inputs: Array) -> tuple[Array, Array, Array]:
        """For each variable in each input: the input's position, the column and the coefficient."""
        chosen = self._inputs[inputs]
        return np.repeat(np.arange(len(inputs)), np.diff(chosen.indptr)), chosen.indices, chosen.data

    def _jets(self, x: Array, order: int) -> list[tuple[_Group, Any]]:
        inputs = self._inputs @ x if self._inputs.shape[0] > self.size else x
        with np.errstate(all="ignore"):
            return [(group, group.at(inputs, order)) for group in self._groups]

    @property
    def nonlinear_rows(self) -> Array:
        return np.concatenate([np.zeros(0, dtype=int), *(group.rows for group in self._groups)])

    def values(self, x: Array) -> Array:
        """Every constraint's body, then the objective to minimise."""
        values = self._linear @ x + self._constants
        with np.errstate(all="ignore"):
            for group, result in self._jets(x, 0):
                values += np.bincount(group.rows, result * group.factors, len(values))
        return values

    def jacobian(self, x: Array) -> Array:
        """The entries at `jacobian_rows` and `jacobian_columns`."""
        parts = [
            jet.first[slot] * group.factors for group, jet in self._jets(x, 1) for slot in sorted(jet.first)
        ]
        nonlinear = np.concatenate([np.zeros(0), *parts])[self._first_source] * self._first_factor
        return np.concatenate([self._linear.data, nonlinear])

    def hessian(self, x: Array, weights: Array) -> Array:
        """The lower triangle of the rows' weighted sum, at `hessian_rows` and `hessian_columns`."""
        parts = [np.zeros(0)]
        with np.errstate(all="ignore"):
            for group, jet in self._jets(x, 2):
                weight = weights[group.rows] * group.factors
                parts += [jet.second[pair] * weight for pair in sorted(jet.second)]
        return np.concatenate(parts)[self._second_source] * self._second_factor

    def bounds(self) -> tuple[Array, Array]:
        """The bounds that the Pyomo variables have now. A fixed one's are its value."""
        bounds, start = np.empty((self.size, 2)), 0
        # Asking each variable is slow, and nearly all have just the bounds of their component's domain.
        for _, run in groupby(map(id, map(attrgetter("_domain"), self.variables))):
            end = start + len(list(run))
            bounds[start:end] = self.variables[start].domain.bounds()
            if not self.variables[start].is_continuous():
                _require_fixed(self.variables[start:end])
            start = end
        for column, variable in enumerate(self.variables):
            if variable._fixed:
                if variable.value is None:
                    raise InputError(f"{variable.name} is fixed but has no value. Give it one.")
                bounds[column] = variable.value
            elif variable._lb is not None or variable._ub is not None:
                bounds[column] = variable.bounds
        return np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]), np.where(
            np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]
        )

    def store(self, x: Array) -> None:
        """Put values into the Pyomo variables."""
        for variable, number in zip(self.variables, x.tolist(), strict=False):
            variable.set_value(number, skip_validation=True)


def _require_fixed(whole_numbers: list[Any]) -> None:
    for variable in whole_numbers:
        if not variable.fixed:
            raise InputError(
                f"{variable.name} must be a whole number, but IPOPT solves only continuous problems. "
                "Make it continuous, or fix it and solve once for each value."
            )


def _only_objective(model: Any) -> Any:
    for component in model.component_objects(active=True):
        if component.ctype.__name__ in _IGNORED_BY_IPOPT:
            raise InputError(
                f"{component.name}: IPOPT cannot honour a {component.ctype.__name__}. Remove it."
            )
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"The model has {len(objectives)} active objectives. Leave exactly one active.")
    return objectives[0]


def _add(walker: Walker, component: Any) -> tuple[float, float]:
    """Add a constraint's or the objective's row, and return its bounds."""
    expression = component.expr
    try:
        if type(expression) is EqualityExpression:
            walker.add_row(*expression.args)
            return 0.0, 0.0
        if type(expression) is InequalityExpression:
            walker.add_row(*expression.args)
            return -np.inf, 0.0
        if component.ctype is Objective:
            walker.add_row(*((0, expression) if component.sense == maximize else (expression, 0)))
            return -np.inf, np.inf
        lower, body, upper = component.to_bounded_expression(evaluate_bounds=True)
        walker.add_row(body)
    except UnsupportedError as error:
        raise InputError(
            f"{component.name}: cannot differentiate {str(error.args[0])[:200]}. IPOPT needs smooth "
            f"expressions: use + - * / **, {', '.join(FUNCTIONS)}. Write abs, min or max as two inequalities."
        ) from None
    except RecursionError:
        raise InputError(f"{component.name}: nested too deeply. Name its parts with variables.") from None
    except (ValueError, ZeroDivisionError) as error:
        raise InputError(f"{component.name}: cannot be evaluated ({error}). Check its parameters.") from None
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def _sums(walker: Walker) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(walker.sums)), [len(columns) for columns, _ in walker.sums])
    columns = np.array([column for columns, _ in walker.sums for column in columns], dtype=int)
    values = np.array([value for _, values in walker.sums for value in values], dtype=float)
    return sparse.csr_array((values, (rows, columns)), shape=(len(walker.sums), len(walker.variables)))
