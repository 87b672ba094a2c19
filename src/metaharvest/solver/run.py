"""What a method returns."""

from __future__ import annotations

from dataclasses import dataclass

from metaharvest.algebra import Array


@dataclass
class Run:
    """Where a method stopped, in the scaled program's units. The last two are its suspicions, not proofs."""

    x: Array
    y: Array
    steps: int
    converged: bool
    message: str = ""
    infeasible: bool = False
    unbounded: bool = False
