"""What has been added to a plan's own program, by a user through Pyomo or by the search for conflicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metaharvest.algebra import Array
from metaharvest.solver.program import Rows

SHOWN, LATER = range(2)
_NONE = np.zeros(0, dtype=int)


@dataclass(eq=False)
class Edits:
    """Rows, bounds and an objective to minimise.

    Their columns are the `own` variables of the plan's first years; then two that stand for the plan's value in
    the years SHOWN and in those LATER; and then the added variables.
    """

    own: int
    rows: Rows
    names: list[str]  # by row
    objective: Rows
    # Of the added variables.
    lower: Array
    upper: Array
    start: Array
    # The plan's signals that have been bounded or fixed, as steps and signals, with their names and limits.
    bounded: tuple[Array, Array] = (_NONE, _NONE)
    bounded_names: Sequence[str] = ()
    limits: tuple[Array, Array] = (_NONE, _NONE)

    @property
    def factors(self) -> Array:
        """How much the value of the years SHOWN and of those LATER count, where the objective just adds them."""
        return -self.objective.matrix[:, self.own : self.own + 2].toarray()[0]

    @property
    def ties_the_value(self) -> bool:
        """Whether the plan's value is used in any other way than that."""
        inputs = [
            each for rows in (self.rows, self.objective) for batch in rows.batches for each in batch.inputs
        ]
        used = [
            each if isinstance(each, np.ndarray) else each.indices for each in (self.rows.matrix, *inputs)
        ]
        return bool(np.isin(np.concatenate(used), [self.own + SHOWN, self.own + LATER]).any())

    @property
    def keeps_concavity(self) -> bool:
        """Whether all that was added is linear, and leaves the plan's own value to be maximised."""
        is_linear = not (self.rows.batches or self.objective.batches or self.ties_the_value)
        return is_linear and bool((self.factors >= 0).all())
