"""What closing each patch would cost, for all patches at once, from one plan's shadow prices.

Each patch is simulated alone, closed and open. What arrives from the others is held as in the plan,
and what it sends them is valued at their shadow prices.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from metaharvest.algebra import Array
from metaharvest.planning.methods.sweep import target_escapements
from metaharvest.planning.trajectory import Trajectory
from metaharvest.studies.reserves.valuing import spawning_step
from metaharvest.system.derivatives import Linearisation
from metaharvest.system.stepping import System, windows
from metaharvest.system.terms import Sum, by_step


def _with_inflow(local: Array, inflow: Array) -> Array:
    return local + inflow


def closure_effects(path: Trajectory, closed: Array, base: Trajectory) -> tuple[Array, Array]:
    """By patch: the value lost and the spawners gained by being closed. `base` is the plan before any was chosen."""
    horizon = path.horizon
    fishery, dynamics = horizon.fishery, horizon.dynamics
    lag, width = horizon.system.lag, dynamics.system.width
    steps, transfers = np.minimum(horizon.steps, base.horizon.length - 1), dynamics.transfers
    is_local = transfers.row % dynamics.patches == transfers.column % dynamics.patches
    at_home, abroad = (Sum(dynamics.size, transfers.where(each)) for each in (is_local, ~is_local))
    inflow = abroad.value(windows(horizon.with_past(path.values), lag))
    isolated = replace(
        dynamics.arrival, inputs=(at_home,), function=_with_inflow, parameters=by_step(inflow=inflow)
    )
    system = System([isolated, *dynamics.system.terms[1:]])
    sent = Linearisation(dynamics.system, [], 0, terms=[replace(dynamics.arrival, inputs=(abroad,))])
    exports = sent.pullback(dynamics.starting(path.prices), fishery.discount_factor)[lag:]
    exports += horizon.final_worth()[:, :width]

    def alone(targets: Array) -> tuple[Array, Array]:
        def leave(step: int, signals: Array) -> None:
            signals[dynamics.escapement] = np.minimum(signals[dynamics.stock], targets[step])

        signals = system.simulate(fishery.past, dynamics.starting(fishery.initial), horizon.length, leave)
        stock, left = signals[:, dynamics.stock], signals[:, dynamics.escapement]
        earned = np.hstack([horizon.economics.net_revenue(stock - left, left), exports * signals])
        by_patch = (horizon.discount @ earned).reshape(-1, dynamics.patches).sum(axis=0)
        return by_patch, fishery.by_population(left[spawning_step(fishery)]).sum(axis=0)

    reopened = np.tile(closed, len(fishery.populations))
    near = Trajectory.of(horizon, base.stock[steps], base.left[steps])
    with np.errstate(all="ignore"):  # an estimate that is not finite counts as 0
        wanted = target_escapements(horizon, near, np.where(reopened, base.prices[steps], path.prices))
        is_open = alone(
            np.where(reopened, np.where(base.horizon.closed[steps], np.inf, wanted.clip(0)), path.left)
        )
        is_closed = alone(np.full_like(path.stock, np.inf))
    return np.nan_to_num(is_open[0] - is_closed[0]).clip(0), np.nan_to_num(is_closed[1] - is_open[1]).clip(0)
