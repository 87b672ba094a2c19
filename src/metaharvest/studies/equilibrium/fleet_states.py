"""The steady states of a fishery with fleets, whose values and rules must be those that last."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from metaharvest.errors import SolverError
from metaharvest.fishery.description import Fishery
from metaharvest.planning.conflicts import rule_out_conflict
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.methods import is_coupled
from metaharvest.planning.trajectory import constant_rate
from metaharvest.studies.advice.reference_points import ReferencePoints, SteadyStates, greatest
from metaharvest.studies.equilibrium.optimum import ROUGH_YEARS, Optimum, from_the_turnpike
from metaharvest.studies.equilibrium.pulses import second_order
from metaharvest.studies.equilibrium.state import State

_RATES = (0.15, 0.05, 0.35)


def best_efforts(fishery: Fishery) -> Optimum:
    """The golden rule's efforts. The best plan is taken to settle there only if no small pulse would gain."""
    state = next((each for each in _candidates(fishery) if each and each.stock.any()), None)
    if state is None:
        rule_out_conflict(Horizon(fishery, ROUGH_YEARS), measure=True)
        raise SolverError("No optimal steady effort was found. `plan` shows the best plan year by year.")
    return Optimum(state, 1 if second_order(state) == "passed" else None)


def _candidates(fishery: Fishery) -> Iterator[State | None]:
    horizon = Horizon(fishery.with_start(fishery.unfished_year[fishery.dynamics.states]), 3 * ROUGH_YEARS)
    for rate in _RATES if is_coupled(horizon) else ():
        yield State.on(fishery, constant_rate(horizon, rate).valued(), ROUGH_YEARS).optimum_near(
            is_rough=True
        )
    yield from_the_turnpike(fishery)


def along_today(states: SteadyStates, points: list[ReferencePoints]) -> dict[str, State | None]:
    """The states at multiples of today's effort: none, that of the most landings, and that of no net revenue."""
    from scipy.optimize import brentq

    fishery, grid = (
        states.fishery,
        np.unique(np.concatenate([[0.0], *(each.grid for each in points if each.states is states)])),
    )
    grid = grid[:: max(len(points), 1)] if len(grid) > 1 else grid
    largest = (
        points[0].msy
        if len(points) == 1
        else greatest(lambda each: states.at(each)[fishery.fishing.landings].sum(), grid)
    )
    pays = np.flatnonzero([states.net_revenue(each) > 0 for each in grid.tolist()])
    has_end = len(pays) and pays[-1] + 1 < len(grid) and states.net_revenue(float(grid[pays[-1] + 1])) < 0
    open_access = (
        brentq(states.net_revenue, *grid[pays[-1] : pays[-1] + 2], rtol=1e-10) if has_end else np.nan
    )
    multipliers = {"unfished": 0.0, "msy": largest, "open_access": open_access}
    return {
        name: None if np.isnan(each) else State.of_fleets(fishery, states.at(each))
        for name, each in multipliers.items()
    }
