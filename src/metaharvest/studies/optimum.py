"""The optimal steady state: where the best plan goes, sharpened as a root."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from metaharvest.errors import MetaharvestError, SolverError
from metaharvest.fishery.description import Fishery
from metaharvest.planning.ending import Solution
from metaharvest.planning.problem import explained
from metaharvest.planning.solving import Solver
from metaharvest.studies.stability import largest_eigenvalue, second_order
from metaharvest.studies.steady import Conditions, State
from metaharvest.studies.steady_model import solved

# A plan at a lower rate takes too long to settle, so the steady state is moved there from this one's.
_LEAST_RATE = 0.01
_RESTARTS = 4
_MANY = 200


@dataclass
class Optimum:
    state: State
    # 1 if the best plan settles at the state; the length of its cycle, or 0, if not; None if it is not known.
    period: int | None = 1


def is_plain(fishery: Fishery) -> bool:
    """Whether `Conditions` says all that there is to say."""
    seeded = any(part.seeding_cost is not None for part in fishery.populations.values())
    return not seeded and all(rule.closes for rule in fishery.rules)


def is_maximum(state: State) -> bool:
    """A stock of zero solves the conditions too, but is no optimum if it would regrow when left alone."""
    gone = (state.stock == 0) & (
        (state.economics.search > 0) | (state.prices > state.economics.margin(state.harvest))
    )
    return (
        second_order(state) != "failed"
        and not largest_eigenvalue(state.fishery.dynamics, state.escapement, gone) > 1
    )


def quick_optimum(conditions: Conditions, near: State | None = None) -> Optimum:
    """For studies of many cases. With concave curves, a root that is a maximum is taken without planning."""
    fishery = conditions.fishery
    if is_plain(fishery) and fishery.dynamics.is_concave:
        root = conditions.root(near.escapement, near.prices) if near and near.escapement.all() else None
        if root and is_maximum(root):
            return Optimum(root)
        if state := next(filter(is_maximum, conditions.roots()), None):
            return Optimum(state)
    return planned_optimum(conditions, search=False)


def planned_optimum(conditions: Conditions, search: bool = True) -> Optimum:
    """Follows the best plan from the initial stock. The fishery's values and rules must be those that last."""
    fishery = conditions.fishery
    if fishery.size > _MANY and is_plain(fishery) and fishery.dynamics.is_concave:
        # The root is then found from the middle of a rough plan, which a full one would only repeat.
        root = next(conditions.roots(), None)
        if root and is_maximum(root) and second_order(root) == "passed":
            return Optimum(root)
    rate = max(fishery.settings.discount_rate, _LEAST_RATE)
    planned = fishery.with_settings(years=1, discount_rate=rate, ending="continue")
    try:
        solution = _settled(planned, search)
    except MetaharvestError as error:
        root = next(filter(is_maximum, conditions.roots()), None) if is_plain(fishery) else None
        if root is None or not isinstance(error, SolverError):
            raise
        return Optimum(root, None)
    assert solution.anchor is not None
    path, late = solution.path, slice(solution.anchor, solution.anchor + solution.period)
    guess = State.on(path, solution.anchor)
    guess.fishery = fishery
    period = solution.period if solution.repeats else 0
    if is_plain(fishery):
        escapement, prices = path.escapement[late].mean(axis=0), path.prices[late].mean(axis=0)
        state = (
            conditions.root(escapement, prices)
            or conditions.root(escapement)
            or next(conditions.roots(), None)
        )
    else:
        state = guess if period == 1 and rate == fishery.settings.discount_rate else solved(guess)
    if state is None and period == 1 and rate == fishery.settings.discount_rate:
        state = guess
    if state is None:
        raise SolverError(
            "The best plan does not settle, and no steady state was found near it. `plan` shows it year by year."
        )
    if not period and _closes_in(solution, state):
        period = 1
    return Optimum(state, period)


def _settled(fishery: Fishery, search: bool) -> Solution:
    """A plan's tail stops once it no longer matters to the first year, so it is carried on from where it got to."""
    for attempt in range(_RESTARTS):
        solution = explained(Solver(fishery), confirm=False, search=search and not attempt).solution
        if solution.repeats or fishery.size > _MANY:
            break
        assert solution.anchor is not None
        path, anchor = solution.path, solution.anchor
        fishery = fishery.with_start(
            path.stock[anchor], path.escapement[anchor - fishery.dynamics.lag : anchor]
        )
    return solution


def _closes_in(solution: Solution, state: State) -> bool:
    path, anchor = solution.path, solution.anchor
    assert anchor is not None
    gaps = np.abs(path.escapement[: anchor + 1] - state.escapement).sum(axis=1)
    late, earlier = gaps[anchor * 3 // 4 :].max(), gaps[anchor // 4 : anchor // 2].max()
    return bool(late < 1e-6 * path.stock.sum(axis=1).max() or late < 0.9 * earlier)
