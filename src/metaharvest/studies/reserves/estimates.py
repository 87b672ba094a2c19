"""What closing each patch would cost, for all patches at once, from one plan's shadow prices.

Each patch is simulated alone, closed and open. What arrives from the others is held as in the plan,
and what it sends them is valued at their shadow prices.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from metaharvest.algebra import Array
from metaharvest.fishery.fleet_economics import FleetEconomics
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.methods.sweep import target_escapements
from metaharvest.planning.trajectory import Trajectory
from metaharvest.studies.reserves.valuing import spawning_step
from metaharvest.system.derivatives import Linearisation
from metaharvest.system.stepping import System, windows
from metaharvest.system.terms import Sum, Term, by_step


def _with_inflow(function: Callable[..., Array] | None, local: Array, *others: Array, inflow: Array) -> Array:
    return function(local + inflow, *others) if function else local + inflow


def _isolated(path: Trajectory) -> tuple[System, Array]:
    """The dynamics without the links between patches, and by step what each signal is worth to the others."""
    horizon, dynamics = path.horizon, path.horizon.dynamics
    system, lag, width = dynamics.system, horizon.system.lag, dynamics.system.width
    patch, recent = (
        system.by_signal(lambda term: term.block, int),
        windows(horizon.with_past(path.values), lag),
    )
    home: dict[Term, Term] = {}
    abroad = []
    for term in (*dynamics.receiving, *(term for term, _ in dynamics.settlers.values())):
        entries, others = term.inputs[0].entries, term.inputs[1:]
        is_local = patch[term.span.start + entries.row] == patch[entries.column]
        local, rest = (Sum(term.size, entries.where(each)) for each in (is_local, ~is_local))
        abroad.append(replace(term, inputs=(rest, *others)))
        inflow = by_step(inflow=rest.value(recent))
        home[term] = replace(
            term, inputs=(local, *others), function=partial(_with_inflow, term.function), parameters=inflow
        )
    sent = Linearisation(horizon.system, recent, horizon.steps, terms=abroad)
    exports = sent.pullback(path.costates, horizon.fishery.discount_factor)[lag:] + horizon.final_worth()
    return System(home.get(term, term) for term in system.terms), exports[:, :width]


def closure_effects(path: Trajectory, closed: Array, base: Trajectory) -> tuple[Array, Array]:
    """By patch: the value lost and the spawners gained by being closed. `base` is the plan before any was chosen."""
    horizon = path.horizon
    fishery, dynamics, (system, exports) = horizon.fishery, horizon.dynamics, _isolated(path)
    patch = system.by_signal(lambda term: term.block, int) - 1

    def alone(decide: Callable[[int, Array], None]) -> tuple[Array, Array]:
        signals = system.simulate(
            fishery.past, dynamics.starting(fishery.first_states), horizon.length, decide
        )
        earned = fishery.by_population(horizon.discount @ _net_revenue(path, signals)).sum(axis=0)
        by_patch = earned + np.bincount(patch, horizon.discount @ (exports * signals))
        return by_patch, fishery.by_population(signals[spawning_step(fishery), dynamics.escapement]).sum(
            axis=0
        )

    with np.errstate(all="ignore"):  # an estimate that is not finite counts as 0
        is_open, is_closed = map(alone, (_efforts if fishery.fleets else _escapements)(path, closed, base))
    return np.nan_to_num(is_open[0] - is_closed[0]).clip(0), np.nan_to_num(is_closed[1] - is_open[1]).clip(0)


def _net_revenue(path: Trajectory, signals: Array) -> Array:
    horizon: Horizon = path.horizon
    if horizon.controls:
        # One patch's closure hardly moves a flexible price.
        return FleetEconomics(horizon.economics).net_revenue(signals, priced_by=path.values)
    stock, left = signals[:, horizon.dynamics.stock], signals[:, horizon.dynamics.escapement]
    return horizon.economics.net_revenue(stock - left, left)


def _escapements(path: Trajectory, closed: Array, base: Trajectory) -> list[Any]:
    """How each patch is fished if it is open, and if it is closed."""
    horizon, dynamics = path.horizon, path.horizon.dynamics
    steps, reopened = np.minimum(horizon.steps, base.horizon.length - 1), np.tile(closed, len(dynamics.spans))
    near = Trajectory.of(horizon, base.stock[steps], base.left[steps])
    wanted = target_escapements(horizon, near, np.where(reopened, base.prices[steps], path.prices))
    targets = np.where(reopened, np.where(base.horizon.closed[steps], np.inf, wanted.clip(0)), path.left)

    def leave(levels: Array, step: int, signals: Array) -> None:
        signals[dynamics.escapement] = np.minimum(signals[dynamics.stock], levels[step])

    return [partial(leave, each) for each in (targets, np.full_like(targets, np.inf))]


def _efforts(path: Trajectory, closed: Array, base: Trajectory) -> list[Any]:
    """The same for fleets. A patch that is opened again gets the effort that it had in `base`."""
    fishing, steps = path.horizon.fishery.fishing, np.minimum(path.horizon.steps, base.horizon.length - 1)
    efforts = np.where(
        np.tile(closed, len(fishing.fleets)),
        base.values[steps][:, fishing.effort],
        path.values[:, fishing.effort],
    )

    def fish(step: int, signals: Array) -> None:
        signals[fishing.effort] = efforts[step]

    return [fish, None]
