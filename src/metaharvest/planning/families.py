"""Pyomo variables and constraints of one kind, with the step and stock of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from metaharvest.algebra import Array


@dataclass
class Family:
    """An indexed constraint among the `members` stands for all its rows. Places are (step, stock), as a rule."""

    members: list[Any] = field(default_factory=list)
    places: list[Array] = field(default_factory=list)

    def add(self, members: Sequence[Any], *places: Any) -> None:
        self.members += members
        self.places.append(np.array(np.broadcast_arrays(*places), dtype=int).reshape(len(places), -1))

    def __add__(self, other: Family) -> Family:
        return Family(self.members + other.members, self.places + other.places)

    @cached_property
    def where(self) -> tuple[Array, ...]:
        return tuple(np.concatenate(self.places, axis=1))
