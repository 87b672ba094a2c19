"""A steady state as a Pyomo model of one year that leads to itself, solved by IPOPT.

With a discount factor a, the best steady state is not the one with the most revenue. It maximises
the year's revenue subject to

    stock = sum of a^(lag + 1) * transfers @ outputs  +  carried

where `carried` is a constant that makes up the rest of the stock at the answer (Feinstein and
Luenberger's implicit programme). The optimality conditions of that are the golden rule.
"""

from __future__ import annotations

import time

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from metaharvest import limits
from metaharvest.algebra import Array
from metaharvest.planning.compiled import Compiled
from metaharvest.planning.rule_rows import add_rules
from metaharvest.planning.trajectory import Trajectory
from metaharvest.planning.years import Years
from metaharvest.solver.program import collector_paused
from metaharvest.studies.steady import State

_MOST_ROUNDS = 60


class _SteadyYear(Years):
    def _past_outputs(self) -> Array:
        return np.zeros((0, self.horizon.dynamics.width), dtype=int)

    def _dynamics(self) -> None:
        fishery, dynamics, cells = self.fishery, self.horizon.dynamics, self._present()
        discounted = sparse.csr_array(dynamics.steady(fishery.discount_factor))
        outputs = dynamics.outputs(fishery.past_escapement)
        carried = dynamics.steady() @ outputs - discounted @ outputs
        for variable in self.members(self.stock[cells]):
            variable.unfix()
        links = discounted[cells[1]].tocoo()
        parts = (
            (np.arange(len(cells[1])), self.stock[cells], 1),
            (links.row, self.outputs[0, links.col], -links.data),
        )
        self._equate("dynamics", cells, *parts, constants=-carried[cells[1]])


class SteadyModel:
    """The model round a guess, which gives `carried` and the scales."""

    def __init__(self, guess: Trajectory, negative_harvest: bool = False) -> None:
        self.horizon, self.model = guess.horizon, pyo.ConcreteModel("steady state")
        with collector_paused():
            year = _SteadyYear(self.model, self.horizon, range(1))
            add_rules(year)
        if negative_harvest:
            self.model.harvest.domain = pyo.Reals
        self.model.present_value = pyo.Objective(expr=year.revenue, sense=pyo.maximize)
        self.own_objective = self.model.present_value.expr
        self.variables, self.rows = year.variables, year.rows


def solved(state: State, negative_harvest: bool = False) -> State | None:
    """The state if IPOPT accepts it; or else the one that IPOPT reaches as `carried` is brought up to date."""
    deadline = time.monotonic() + limits.SECONDS
    for _ in range(_MOST_ROUNDS):
        path = state.path()
        compiled = Compiled(SteadyModel(path, negative_harvest))
        with np.errstate(all="ignore"):
            if compiled.accepts(path):
                return state
            outcome = None if negative_harvest else compiled.solve(path, deadline, near=True)
        if not outcome or not outcome.solved:
            return None
        state = State.on(compiled.trajectory(outcome.point), 0)
    return None
