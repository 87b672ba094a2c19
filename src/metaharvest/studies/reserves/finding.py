"""Spends the allowance of solves: on every set if they all fit in it, and otherwise on a search."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from metaharvest import deadline
from metaharvest.algebra import Array
from metaharvest.errors import ConflictError, SolverError
from metaharvest.fishery.description import Fishery
from metaharvest.studies.equilibrium.roles import larval_flows
from metaharvest.studies.reserves.goal import Goal
from metaharvest.studies.reserves.search import Search
from metaharvest.studies.reserves.valuing import Design, Valuer

# With a smaller allowance there are no stages and no sets to compare with, and all of it goes on the goal itself.
_AMPLE = 24
_BATCH = 500


@dataclass
class Findings:
    """The value of `best` is NaN if there was no time to find it."""

    best: Design
    open_value: float  # with only the patches locked in
    upper_bound: float
    costs: Array  # by patch, of closing it alone
    costs_are_exact: bool = False
    proven: bool = False
    was_cut_short: bool = False
    others: list[tuple[str, Design]] = field(default_factory=list)
    tried: list[Design] = field(default_factory=list)


def larval_output(fishery: Fishery) -> Array:
    return np.sum([larval_flows(fishery, name)[1] for name in fishery.populations], axis=0)


def find(valuer: Valuer, exhaustive: bool, seed: int) -> Findings:
    """Raises ConflictError or SolverError if no set meets both the goal and the rules."""
    search, base = Search(valuer), valuer.best()
    found = Findings(base, base.value, base.value, search.first_costs.copy())
    try:
        with deadline.until(valuer.cutoff):
            _explore(valuer, search, found, exhaustive, seed)
    except deadline.OutOfTimeError:
        found.was_cut_short = True
    found.best, found.tried = valuer.best(), list(valuer.known.values())
    found.proven &= not any(np.isnan(each.value) for each in found.tried)
    if not found.best.is_feasible and found.was_cut_short and not valuer.goal.by_spawners:
        found.best = Design(search.cheapest(), np.nan, np.nan, 0.0)
    elif not found.best.is_feasible:
        raise _no_design(valuer, found)
    return found


def _explore(valuer: Valuer, search: Search, found: Findings, exhaustive: bool, seed: int) -> None:
    """Fills in `found` as it goes, since the clock may stop it."""
    wanted, allowance, base = valuer.goal, max(valuer.allowance, 1), found.best
    free = np.flatnonzero(wanted.allowed)
    if len(free) <= valuer.allowance // 3:
        singles = [wanted.locked_in | (np.arange(len(found.costs)) == patch) for patch in free]
        found.costs[free] = np.maximum(
            [base.value - each.value for each in valuer.designs(singles, "closing each patch")], 0
        )
        found.costs_are_exact, found.upper_bound = True, _bound(wanted, base, free, found.costs)
    if (
        exhaustive
        and len(free) <= allowance
        and len(sets := list(islice(wanted.candidates(), allowance + 1))) <= allowance
    ):
        for start in range(0, len(sets), _BATCH):
            valuer.designs(sets[start : start + _BATCH], f"trying sets {start + 1:,} on, of {len(sets):,}")
        found.proven = True
    if valuer.allowance < _AMPLE:
        if not found.proven and wanted.by_spawners:
            search.in_order(search.cheapest_order(), "closing the cheapest")
        elif not found.proven:
            search.improve(valuer.designs([search.cheapest()], "closing the cheapest")[0])
        return
    stages = search.grow()
    by_output = np.argsort(-larval_output(valuer.fishery), kind="stable")
    found.others.append(("sources", search.in_order(by_output, "closing the sources")))
    generator = np.random.default_rng(seed)
    for _ in range(int(np.clip(valuer.allowance // (60 if wanted.by_spawners else 12), 1, 10))):
        found.others.append(("random", search.in_order(generator.permutation(len(by_output)), "random sets")))
    if not found.proven:
        search.improve(
            min(stages, key=lambda each: (not np.isfinite(each.value), each.shortfall, each.closed.sum()))
        )
        for other in [valuer.best(), *(design for _, design in found.others[:4] if len(free) <= 60)]:
            search.improve(other)


def _bound(wanted: Goal, base: Design, free: Array, costs: Array) -> float:
    """A set is worth no more than its dearest patch closed alone, and the cheapest patches must reach the goal."""
    if wanted.by_spawners or not base.shortfall:
        return base.value
    order = free[np.argsort(np.nan_to_num(costs[free]))]
    needed = min(int(np.searchsorted(np.cumsum(wanted.weights[order]), base.shortfall)), len(order) - 1)
    return base.value - float(np.nan_to_num(costs[order[needed]]))


def _no_design(valuer: Valuer, found: Findings) -> Exception:
    wanted = valuer.goal
    if wanted.by_spawners and not found.was_cut_short:
        everything = valuer.designs([wanted.locked_in | wanted.allowed], "closing every patch")[0]
        if np.isfinite(everything.value) and everything.shortfall:
            return ConflictError(
                f"A spawning stock of {wanted.level:,.6g} is out of reach: with every patch closed that may be, it is "
                f"{everything.spawners:,.6g}. Ask for less."
            )
    if found.proven:
        return ConflictError(
            "The model's rules cannot hold with any set of reserves that meets the goal. Ease a rule, or close less."
        )
    return SolverError(
        "No set that was tried meets both the goal and the model's rules. Raise --time-limit, or close less."
    )
