"""A Pyomo model compiled to arrays, with exact sparse first and second derivatives."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, maximize
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression
from scipy import sparse

from metaharvest.algebra import FUNCTIONS, Array, Jet
from metaharvest.errors import InputError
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
    shape: Any
    rows: Array
    factors: Array
    inputs: Array  # [slot, term], among the variables followed by the sums
    numbers: Array  # [blank, term]

    def at(self, inputs: Array, order: int) -> Any:
        values = inputs[self.inputs]
        arguments = (
            [Jet.input(row, slot, order) for slot, row in enumerate(values)] if order else list(values)
        )
        result = evaluate(self.shape, arguments, iter(self.numbers))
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
            self.constraints = list(model.component_data_objects(Constraint, active=True))
            bounds = [_add(walker, constraint) for constraint in self.constraints]
            _add(walker, objective)
        self.variables = walker.variables
        self.column = walker.column
        self.size = len(self.variables)
        self.row_lower, self.row_upper = np.array(bounds, dtype=float).reshape(-1, 2).T
        shape = len(walker.constants), self.size
        self._linear = sparse.csr_array(
            (np.array(walker.coefficients), walker.columns, walker.starts), shape=shape
        )
        self._constants = np.array(walker.constants)
        self._inputs = sparse.vstack([sparse.eye_array(self.size), _sums(walker)], format="csr")
        self._groups = [self._group(shape, terms) for shape, terms in walker.terms.items()]
        self._lay_out()

    def _group(self, shape: Any, terms: Terms) -> _Group:
        inputs = np.array(terms.inputs, dtype=int).reshape(len(terms.rows), -1).T
        inputs = np.where(inputs < 0, self.size - 1 - inputs, inputs)
        numbers = np.array(terms.numbers, dtype=float).reshape(len(terms.rows), -1).T.copy()
        return _Group(shape, np.array(terms.rows), np.array(terms.factors), inputs, numbers)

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

    def bounds(self, first: int = 0) -> tuple[Array, Array]:
        """The bounds that the Pyomo variables have now, from column `first`. A fixed one's are its value."""
        pairs = []
        for variable in self.variables[first:]:
            if variable.fixed and variable.value is None:
                raise InputError(f"{variable.name} is fixed but has no value. Give it one.")
            pairs.append((variable.value, variable.value) if variable.fixed else variable.bounds)
        lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
        for variable in {id(each.domain): each for each in self.variables[first:] if not each.fixed}.values():
            if not variable.is_continuous():
                raise InputError(
                    f"{variable.name} must be a whole number, but IPOPT solves only continuous problems. "
                    "Make it continuous, or fix it and solve once for each value."
                )
        return np.nan_to_num(lower, nan=-np.inf, neginf=-np.inf), np.nan_to_num(
            upper, nan=np.inf, posinf=np.inf
        )

    def store(self, x: Array) -> None:
        """Put values into the Pyomo variables."""
        for variable, number in zip(self.variables, x.tolist(), strict=False):
            variable.set_value(number, skip_validation=True)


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
