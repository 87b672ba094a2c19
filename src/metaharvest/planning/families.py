"""Pyomo variables and constraints in bulk."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from metaharvest.algebra import Array


@dataclass
class Family:
    """Variables or constraints of one kind, and where each belongs: (step, stock), as a rule."""

    members: list[Any] = field(default_factory=list)
    places: list[Array] = field(default_factory=list)

    def add(self, members: Sequence[Any], *places: Array) -> None:
        self.members += members
        self.places.append(np.array(np.broadcast_arrays(*places)).reshape(len(places), -1))

    def __add__(self, other: Family) -> Family:
        return Family(self.members + other.members, self.places + other.places)

    @property
    def where(self) -> tuple[Array, ...]:
        return tuple(np.concatenate(self.places, axis=1))


def linear(coefficients: Any, variables: Any) -> Any:
    """A sum of products, without the cost of Pyomo's operators."""
    return LinearExpression(list(map(MonomialTermExpression, zip(coefficients, variables, strict=True))))
