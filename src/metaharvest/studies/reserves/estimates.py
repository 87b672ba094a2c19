"""What closing each patch would cost, for all patches at once, from one plan's shadow prices.

Each patch is simulated alone, closed and open. What arrives from the others is held as in the plan,
and what it sends them is valued at their shadow prices.
"""

from __future__ import annotations

import numpy as np

from metaharvest.algebra import Array
from metaharvest.fishery.simulation import history
from metaharvest.planning.start import target_escapements
from metaharvest.planning.trajectory import Trajectory
from metaharvest.studies.reserves.valuing import spawning_step


def closure_effects(path: Trajectory, closed: Array, base: Trajectory) -> tuple[Array, Array]:
    """By patch: the value lost and the spawners gained by being closed. `base` is the plan before any was chosen."""
    horizon = path.horizon
    fishery, dynamics = horizon.fishery, horizon.dynamics
    lag, steps = dynamics.lag, np.minimum(horizon.steps, base.horizon.length - 1)
    own = dynamics.transfers.stock % dynamics.patches == dynamics.transfers.output % dynamics.patches
    at_home, abroad = dynamics.matrix(keep=own), dynamics.matrix(keep=~own)
    planned = history(fishery, horizon.length)
    dynamics.outputs(path.escapement, horizon.steps, out=planned[lag:])
    inflows = [abroad @ planned[step : step + lag + 1].ravel() for step in horizon.steps]
    exports = horizon.worth(path.prices) - horizon.worth(
        path.prices, dynamics.backward(fishery.discount_factor, keep=own)
    )
    exports[-1 - lag :] += horizon.worth(
        0 * path.prices, dynamics.backward(fishery.discount_factor, keep=own)
    )[-1 - lag :]

    def alone(targets: Array) -> tuple[Array, Array]:
        outputs, stock = planned.copy(), np.empty_like(path.stock)
        arriving = fishery.initial
        for step in horizon.steps:
            stock[step] = np.maximum(arriving, 0)
            dynamics.outputs(np.minimum(stock[step], targets[step]), step, out=outputs[lag + step])
            arriving = at_home @ outputs[step : step + lag + 1].ravel() + inflows[step]
        left = outputs[lag:, : fishery.size]
        earned = np.hstack([horizon.economics.net_revenue(stock - left, left), exports * outputs[lag:]])
        by_patch = (horizon.discount @ earned).reshape(-1, dynamics.patches).sum(axis=0)
        return by_patch, fishery.by_population(left[spawning_step(fishery)]).sum(axis=0)

    reopened = np.tile(closed, len(fishery.populations))
    with np.errstate(all="ignore"):
        wanted = target_escapements(
            horizon, base.on(horizon, steps), np.where(reopened, base.prices[steps], path.prices)
        )
        is_open = alone(
            np.where(reopened, np.where(base.horizon.closed[steps], np.inf, wanted.clip(0)), path.left)
        )
        is_closed = alone(np.full_like(path.stock, np.inf))
    return np.nan_to_num(is_open[0] - is_closed[0]).clip(0), np.nan_to_num(is_closed[1] - is_open[1]).clip(0)
