"""Walks Pyomo expressions once: linear parts become matrix entries, the rest is grouped by shape.

A *shape* is an expression with its variables and numbers left blank, as nested tuples. All the
terms of one shape are evaluated and differentiated together, as arrays.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import value

from metaharvest.algebra import FUNCTIONS, Array, apply
from metaharvest.solver.bulk import Sums, Total

NUMBER = "number"
_OPERATORS = {"+": operator.add, "*": operator.mul, "/": operator.truediv, "**": operator.pow}
_KINDS = (
    (Total, "total"),
    (nodes.LinearExpression, "linear"),
    (nodes.SumExpression, "+"),
    (nodes.ProductExpression, "*"),
    (nodes.DivisionExpression, "/"),
    (nodes.PowExpression, "**"),
    (nodes.NegationExpression, "-"),
    (nodes.UnaryFunctionExpression, "function"),
)
# A longer linear sum inside a nonlinear term becomes a single input of it.
_SHORT_SUM = 3


class UnsupportedError(Exception):
    """Carries the part of an expression that has no smooth derivative."""


@dataclass
class Terms:
    """All the nonlinear terms of one shape, term after term."""

    rows: list[int] = field(default_factory=list)
    factors: list[float] = field(default_factory=list)
    inputs: list[int] = field(default_factory=list)  # a variable's column, or -1 - the number of a sum
    numbers: list[float] = field(default_factory=list)


class Walker:
    def __init__(self, variables: Sequence[Any]) -> None:
        self.variables = list(variables)
        self.column = dict(zip(map(id, self.variables), range(len(self.variables)), strict=True))
        # The linear part, row by row, as in a compressed sparse row matrix.
        self.columns: list[int] = []
        self.coefficients: list[float] = []
        self.starts = [0]
        self.constants: list[float] = []
        self.terms: dict[Any, Terms] = {}
        self.sums: list[tuple[list[int], list[float]]] = []
        # Rows stated in bulk: each with its first row, its factor and the column of each of its variables.
        self.bulk: list[tuple[Sums, int, float, Array]] = []
        self._pools: dict[int, Array] = {}
        self._kinds: dict[type, str] = {float: NUMBER, int: NUMBER}
        self._slots: dict[int, int] = {}
        self._numbers: list[float] = []

    def add_row(self, plus: Any, minus: Any = 0) -> None:
        """Append the row `plus - minus`."""
        self.constants.append(self._collect(plus, 1.0) + self._collect(minus, -1.0))
        self.starts.append(len(self.columns))

    def add_rows(self, sums: Sums) -> None:
        self._note(sums, 1.0)
        self.constants += [0.0] * len(sums)
        self.starts += [len(self.columns)] * len(sums)

    def _note(self, sums: Sums, factor: float) -> None:
        pool = sums.variables
        if id(pool) not in self._pools:
            columns = list(map(self.column.get, map(id, pool)))
            self._pools[id(pool)] = np.array(list(map(self._column_of, pool)) if None in columns else columns)
        self.bulk.append((sums, len(self.constants), factor, self._pools[id(pool)]))

    def _kind(self, node: Any) -> str:
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            kind = NUMBER
        elif node.is_variable_type():
            kind = "variable"
        elif node.is_named_expression_type():
            kind = "named"
        else:
            kind = next((kind for base, kind in _KINDS if isinstance(node, base)), "")
            if not kind:
                raise UnsupportedError(node)
        self._kinds[type(node)] = kind
        return kind

    def _column_of(self, variable: Any) -> int:
        column = self.column.get(id(variable))
        if column is None:
            column = self.column[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def _collect(self, node: Any, factor: float) -> float:
        """Add `factor * node` to the current row, and return its constant part."""
        kinds = self._kinds
        kind = kinds.get(type(node)) or self._kind(node)
        if kind == "variable":
            self.columns.append(self._column_of(node))
            self.coefficients.append(factor)
            return 0.0
        if kind is NUMBER:
            return factor * (node if type(node) is int else value(node))
        if kind == "linear":
            return self._linear(node, factor, self.columns, self.coefficients)
        if kind == "+":
            return sum([self._collect(part, factor) for part in node.args])
        if kind == "-":
            return self._collect(node.args[0], -factor)
        if kind == "named":
            return self._collect(node.expr, factor)
        if kind == "total":
            self._note(node.sums, factor)
            return 0.0
        if kind in ("*", "/"):
            left, right = node.args
            if kind == "*" and (kinds.get(type(left)) or self._kind(left)) is NUMBER:
                return self._collect(right, factor * (left if type(left) is float else value(left)))
            if (kinds.get(type(right)) or self._kind(right)) is NUMBER:
                return self._collect(left, factor * value(right) if kind == "*" else factor / value(right))
        self._slots, self._numbers = {}, []
        shape = self._shape(node)
        terms = self.terms.get(shape) or self.terms.setdefault(shape, Terms())
        terms.rows.append(len(self.constants))
        terms.factors.append(factor)
        terms.inputs += self._slots
        terms.numbers += self._numbers
        return 0.0

    def _linear(self, node: Any, factor: float, columns: list[int], coefficients: list[float]) -> float:
        constant = 0.0
        known, monomial = self.column, nodes.MonomialTermExpression
        for part in node.args:
            if type(part) is monomial:
                coefficient, variable = part.args
                if type(coefficient) is not float:
                    coefficient = value(coefficient)
            elif (self._kinds.get(type(part)) or self._kind(part)) is NUMBER:
                constant += value(part)
                continue
            else:
                coefficient, variable = 1.0, part
            columns.append(known.get(id(variable)) or self._column_of(variable))
            coefficients.append(factor * coefficient)
        return factor * constant

    def _shape(self, node: Any) -> Any:
        kind = self._kinds.get(type(node)) or self._kind(node)
        if kind is NUMBER:
            self._numbers.append(node if type(node) in (float, int) else value(node))
            return NUMBER
        if kind == "variable":
            return self._slots.setdefault(self._column_of(node), len(self._slots))
        if kind in ("named", "total"):
            return self._shape(node.args[0])
        parts = node.args
        if len(parts) == 2:
            return "+" if kind == "linear" else kind, self._shape(parts[0]), self._shape(parts[1])
        if kind == "function":
            if node.getname() not in FUNCTIONS:
                raise UnsupportedError(node)
            return node.getname(), self._shape(parts[0])
        if kind == "linear" and len(parts) > _SHORT_SUM:
            self.sums.append(([], []))
            self._numbers.append(self._linear(node, 1.0, *self.sums[-1]))
            return "+", self._slots.setdefault(-len(self.sums), len(self._slots)), NUMBER
        if not parts:
            return self._shape(0)
        return ("+" if kind == "linear" else kind, *map(self._shape, parts))


def evaluate(shape: Any, inputs: Sequence[Any], numbers: Iterator[Any]) -> Any:
    """A shape with its blanks filled in."""
    if shape is NUMBER:
        return next(numbers)
    if isinstance(shape, int):
        return inputs[shape]
    kind, *parts = shape
    values = [evaluate(part, inputs, numbers) for part in parts]
    if kind in _OPERATORS:
        return reduce(_OPERATORS[kind], values)
    return -values[0] if kind == "-" else apply(kind, values[0])
