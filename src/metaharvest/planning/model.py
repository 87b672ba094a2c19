"""The Pyomo model of a plan."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import SumExpression

from metaharvest import progress
from metaharvest.planning.families import Family
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.rule_rows import add_rules
from metaharvest.planning.years import Years
from metaharvest.solver.program import collector_paused


class PlanModel:
    """The years shown, at the top of the model, and any hidden later ones in its block `later`."""

    def __init__(self, horizon: Horizon, shown: int, revenue: bool = True, is_open: bool = False) -> None:
        self.model = model = pyo.ConcreteModel(horizon.fishery.title)
        self._counts_revenue = revenue
        progress.report("building the model")
        with collector_paused():
            self._shown = Years(model, horizon, range(shown), is_open=is_open)
            model.shown_value = pyo.Expression(expr=self._with_rules(self._shown))
        model.later_value = pyo.Expression(expr=0.0)
        model.present_value = pyo.Objective(expr=model.shown_value + model.later_value, sense=pyo.maximize)
        self.own_objective = model.present_value.expr
        self.extend(horizon)

    def _with_rules(self, years: Years) -> Any:
        """Add the rules to these years, and return their part of the objective."""
        return SumExpression(
            [years.revenue if self._counts_revenue else 0.0, *(-each for each in add_rules(years))]
        )

    def extend(self, horizon: Horizon) -> None:
        """Make the model run to the end of this horizon."""
        self.horizon = horizon
        self.model.del_component("later")
        parts, value = [self._shown], 0.0
        if horizon.length > len(self._shown.steps):
            self.model.later = pyo.Block()
            with collector_paused():
                parts.append(
                    Years(
                        self.model.later,
                        horizon,
                        range(len(self._shown.steps), horizon.length),
                        parts[0],
                        parts[0].is_open,
                    )
                )
                value = self._with_rules(parts[1])
        worth = horizon.worth(np.zeros((horizon.length, horizon.fishery.size))) * horizon.discount[:, None]
        steps, outputs = np.nonzero(worth)
        lag = horizon.dynamics.lag
        left = parts[-1].total(parts[-1].outputs[lag + steps, outputs], worth[steps, outputs])
        self._later_value = SumExpression([value, left])
        self.model.later_value.set_value(self._later_value)
        self.variables, self.rows = (
            _merged([getattr(part, kind) for part in parts]) for kind in ("variables", "rows")
        )

    def add_constant(self, value: float) -> None:
        """Count the part of the later years' value that no decision in the model changes."""
        self.model.later_value.set_value(SumExpression([self._later_value, value]))


def _merged(parts: list[dict[Any, Family]]) -> dict[Any, Family]:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: sum((part[name] for part in parts if name in part), Family()) for name in names}
