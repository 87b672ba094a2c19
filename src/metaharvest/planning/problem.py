"""Plan a fishery: in one call, or through a Pyomo model that the user may add to."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from pyomo.core import Objective

from metaharvest import limits, progress
from metaharvest.algebra import Array
from metaharvest.errors import ConflictError, InputError, MetaharvestError, SolverError
from metaharvest.fishery.cautions import require_finite_value
from metaharvest.fishery.description import Fishery
from metaharvest.fishery.variants import is_lasting
from metaharvest.planning.conflicts import find_added_conflict, find_conflict
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.model import PlanModel
from metaharvest.planning.plan import Plan
from metaharvest.planning.solving import Answer, NoOptimumError, Solver

# In the nearest plan, a unit of breach costs this many times the price.
_PENALTY = 1e3


class Problem:
    """A fishery's plan as an open Pyomo model. Add to `model`, then `solve`."""

    def __init__(self, fishery: Fishery) -> None:
        require_finite_value(fishery)
        self.fishery = fishery
        self._plan_model = PlanModel(
            Horizon(fishery, fishery.settings.years), fishery.settings.years, is_open=True
        )

    @property
    def model(self) -> Any:
        """A ConcreteModel whose `stock`, `harvest` and `escapement` are by population, patch and year."""
        return self._plan_model.model

    def solve(self, *, time_limit: float = limits.SECONDS) -> Plan:
        """The best plan that honours the model as it now stands. Its values are left in the variables too."""
        fishery = self.fishery
        first = [self.model.stock[(*stock, fishery.years[0])] for stock in fishery.stocks]
        if (
            not all(each.fixed for each in first)
            or [each.value for each in first] != fishery.initial.tolist()
        ):
            raise InputError(
                "The first year's stock was changed in the Pyomo model. Set `initial` in `load` instead."
            )
        if fishery.continues and not any(
            _mentions(each.expr, self.model.later_value)
            for each in self.model.component_data_objects(Objective, active=True)
        ):
            raise InputError(
                "The objective leaves out the years after those shown, `later_value`. Add to the objective's "
                'own expression, or set plan.ending = "liquidate".'
            )
        solver = Solver(fishery, time_limit, plan_model=self._plan_model)
        return Plan(explained(solver), edited=solver.is_edited)


def _mentions(expression: Any, part: Any) -> bool:
    waiting = [expression]
    while waiting and (node := waiting.pop()) is not part:
        waiting += getattr(node, "args", ())
    return node is part


def build(fishery: Fishery) -> Problem:
    """The plan as a Pyomo model, not yet solved."""
    return Problem(fishery)


def plan(
    fishery: Fishery,
    *,
    rule_costs: bool = False,
    nearest: bool = False,
    time_limit: float = limits.SECONDS,
    cold: bool = False,
) -> Plan:
    """The harvests with the highest present value.

    `rule_costs` solves again without each rule, to give its whole cost. `nearest` returns the plan
    that breaks the rules least if they cannot all hold. `cold` leaves out the fast start.
    """
    if not time_limit > 0:
        raise InputError(f"time limit: {time_limit} is not allowed. Give a number of seconds above 0.")
    deadline = time.monotonic() + time_limit
    penalties: dict[int, Array] = {}
    while True:
        solver = Solver(fishery, deadline - time.monotonic(), penalties)
        try:
            answer = explained(solver, cold=cold)
            break
        except ConflictError as conflict:
            if not nearest:
                raise
            penalties |= _penalties(fishery, conflict.rules)
    result = Plan(answer)
    if rule_costs and penalties:
        result.warnings.append(
            "The rules' whole costs are left out: they mean nothing for a plan that breaks a rule."
        )
    elif rule_costs:
        result._add_rule_costs([_value_without(fishery, rule.name, deadline) for rule in fishery.rules])
    return result


def explained(solver: Solver, measure: bool = True, **options: Any) -> Answer:
    """The answer, or an error that says why there is none. `measure` has a conflict say by how much."""
    try:
        return solver.answer(**options)
    except NoOptimumError as error:
        fishery = solver.fishery
        firm = [number for number in range(len(fishery.rules)) if number not in (solver.penalties or {})]
        if conflict := find_conflict(fishery, error.length, solver.deadline, firm, measure):
            raise conflict from None
        if solver.is_edited and (conflict := find_added_conflict(solver.compiled, solver.deadline)):
            raise conflict from None
        raise SolverError(f"{error} {_hint(fishery)}".strip()) from None


def _hint(fishery: Fishery) -> str:
    horizon = Horizon(fishery, 1)
    economics, dynamics = horizon.economics, fishery.dynamics
    survives = (
        dynamics.steady(fishery.discount_factor)[:, : fishery.size].T @ economics.margin(horizon.peak)[0]
    )
    if (economics.seeded & (survives > economics.seeding_cost[0])).any():
        return "Fish released sell for more than they cost, so the value has no limit. Raise `seeding_cost`."
    if (dynamics.steady() @ dynamics.outputs(fishery.initial) < 0).any():
        return (
            "Left alone, the first year's stock leads to a negative one. Check `initial` against the curve."
        )
    types = {rule.type for rule in fishery.rules}
    if fishery.continues and any(
        rule.type == "min-harvest" and is_lasting(rule, fishery) for rule in fishery.rules
    ):
        return (
            "A required catch at the very most that the stock can sustain may be the cause. Lower it a "
            "little, or give it `years`."
        )
    if {"equal-rate", "equal-escapement"} <= types:
        return "One rate and one escapement together need equal stocks. Keep one of those rules."
    return ""


def _penalties(fishery: Fishery, names: list[str]) -> dict[int, Array]:
    """Make the rules of a conflict breakable, but keep a reserve whole if another rule can give."""
    numbers = [number for number, rule in enumerate(fishery.rules) if rule.name in names]
    horizon = Horizon(fishery, fishery.settings.years)
    return {
        number: np.full(horizon.coverages[number].places, _PENALTY * horizon.price_size.max())
        for number in [each for each in numbers if not fishery.rules[each].closes] or numbers
    }


def _value_without(fishery: Fishery, name: str, deadline: float) -> float:
    progress.report(f'solving without "{name}"')
    others = fishery.with_rules([rule for rule in fishery.rules if rule.name != name])
    try:
        with progress.listening(None):
            return Solver(others, deadline - time.monotonic()).answer(confirm=False).solution.present_value
    except MetaharvestError:
        return np.nan
