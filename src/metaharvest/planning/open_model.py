"""A plan's Pyomo model in the user's hands: what they have changed, and the answer put back into it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pyomo.core as pyo

from metaharvest.algebra import Array
from metaharvest.errors import InputError
from metaharvest.planning.edits import LATER, SHOWN, Edits
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.model import PlanModel
from metaharvest.planning.nlp import Nlp
from metaharvest.planning.trajectory import Trajectory
from metaharvest.solver import bridge
from metaharvest.solver.expressions import written_out
from metaharvest.solver.program import Program
from metaharvest.system.transcription import Constraint

_CHECKED = "but the plan is checked against the model file. Change the file, or pass `overrides` to `load`."


class OpenModel(PlanModel):
    """Every row is written out. The model's own rows must stay as they are, so only what was added is read."""

    writes_ages = True

    @bridge.collector_paused()
    def __init__(self, horizon: Horizon) -> None:
        super().__init__(horizon)
        model, self._rows = self.model, []
        for block, constraints, value in zip(self.blocks, self.nlp.constraints, self.nlp.values, strict=True):
            for each in constraints:
                self._rows += self.write_out(block, each.term.equation, each.rows, self._indices(each))
            block.net_revenue = pyo.Expression(expr=written_out(value, self.variables)[0])
        model.shown_value = pyo.Expression(expr=model.net_revenue)
        model.later_value = pyo.Expression(expr=model.later.net_revenue)
        model.present_value = pyo.Objective(expr=model.shown_value + model.later_value, sense=pyo.maximize)
        self._expressions = [row.expr for row in self._rows]
        self._values = [block.net_revenue for block in self.blocks]
        self._stated = [each.expr for each in self._values]
        self._reading: bridge.Reading | None = None

    def _indices(self, constraint: Constraint) -> Iterator[tuple[Any, ...]]:
        labels, first_year = (
            list(product(*constraint.term.axes)),
            self.nlp.horizon.fishery.settings.first_year,
        )
        for step, signal in zip(*(each.tolist() for each in constraint.cells), strict=True):
            label = labels[signal - constraint.term.span.start]
            yield *label[:2], first_year + step, *label[2:]

    def edits(self) -> Edits | None:
        """What has been added or changed, if anything. Raises InputError for what cannot be honoured."""
        self._require_own_rows()
        own, nlp = len(self.variables), self.nlp
        reading = bridge.read(self.model, [*self.variables, *self._values], set(map(id, self._rows)))
        self._reading, extra = reading, reading.variables[own + 2 :]
        lower, upper = bridge.bounds(self.variables)
        columns = np.flatnonzero(self._narrowed(lower, upper))
        years, positions = np.divmod(columns, int(nlp.is_variable.sum()))
        edits = Edits(
            own,
            reading.rows,
            [each.parent_component().name for each in reading.constraints],
            reading.objective,
            *bridge.bounds(extra),
            np.array([1.0 if each.value is None else each.value for each in extra]),
            (years - nlp.horizon.system.lag, np.flatnonzero(nlp.is_variable)[positions]),
            [each.name for each in self.variables[columns]],
            (lower[columns], upper[columns]),
        )
        if (
            nlp.horizon.fishery.continues
            and not edits.factors[LATER]
            and not _uses(reading.objective, own + LATER)
        ):
            raise InputError(
                "The objective leaves out the years after those shown, `later_value`. Add to the objective's "
                'own expression, or set plan.ending = "liquidate".'
            )
        objective = reading.objective
        is_own = objective.matrix.nnz == 2 and (edits.factors == 1).all() and not objective.batches
        return None if is_own and not len(reading.rows) and not len(columns) else edits

    def _require_own_rows(self) -> None:
        for row, expression in zip(self._rows, self._expressions, strict=True):
            component = row.parent_component()
            block = component and component.parent_block()
            if block is None or not (row.active and block.active and row.expr is expression):
                name = component.name if component else "the model's own constraints"
                raise InputError(f"Some of {name} was changed, removed or deactivated, {_CHECKED}")
        for value, stated in zip(self._values, self._stated, strict=True):
            if value.expr is not stated:
                raise InputError(
                    f"{value.name} was changed. Edit `shown_value` or `present_value` in its place."
                )

    def _narrowed(self, lower: Array, upper: Array) -> Array:
        """Which variables have tighter bounds than the model gave them. Looser ones are refused."""
        least, most = self.nlp.bounds()
        first = self.nlp.columns[self.nlp.horizon.system.lag, self.nlp.horizon.dynamics.states]
        changed = (lower != least) | (upper != most)
        if changed[first].any() or changed[: self.nlp.columns[self.nlp.horizon.system.lag, 0]].any():
            raise InputError(
                "The first year's stock was changed in the Pyomo model. Set `initial` in `load` instead."
            )
        for column in np.flatnonzero((lower < least) | (upper > most))[:1]:
            rule = (
                f"fixes it at {least[column]:g}"
                if least[column] == most[column]
                else f"keeps it at most {most[column]:g}"
                if upper[column] > most[column]
                else "keeps it from being negative"
            )
            raise InputError(f"{self.variables[column].name} was changed. The model {rule}, {_CHECKED}")
        # A stock's own domain only repeats what its parts imply.
        return changed & ~((lower == 0) & np.isinf(least) & np.isinf(upper))

    def state_later_value(self, nlp: Nlp, constant: float = 0.0) -> None:
        """As that of another program over the same years."""
        self._values[LATER].set_value(written_out(nlp.values[LATER], self.variables)[0] + constant)
        self._stated[LATER] = self._values[LATER].expr

    def store(self, nlp: Nlp, path: Trajectory, present_value: float) -> None:
        """Leave an answer in the variables and in any `dual` suffix, with the end value that goes with it."""
        point, reading, own = nlp.point(path), self._reading, len(self.variables)
        bridge.store(self.variables, point.x[:own])
        if nlp.horizon.fishery.continues:
            # The part of the later years' value that no decision in the model changes.
            stated = Program([nlp.values[SHOWN]], nlp.values[LATER], own).values(point.x[:own]).sum()
            self.state_later_value(nlp, present_value - stated)
        if reading is None:
            return
        bridge.store(reading.variables[own + 2 :], point.x[own + 2 :])
        suffix = self.model.component("dual")
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            # As Pyomo's solvers give it: the objective's derivative by the constraint's limit.
            signs = np.concatenate([np.ones(len(self._rows)), reading.signs]) * (
                1 if reading.maximises else -1
            )
            suffix.clear()
            for row, dual in zip(
                [*self._rows, *reading.constraints], (signs * point.y[: len(signs)]).tolist(), strict=True
            ):
                suffix[row] = suffix.get(row, 0.0) + dual


def _uses(rows: Any, column: int) -> bool:
    inputs = (each for batch in rows.batches for each in batch.inputs)
    return any(column in (each if isinstance(each, np.ndarray) else each.indices) for each in inputs)
