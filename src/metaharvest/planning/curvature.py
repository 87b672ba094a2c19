"""Whether a plan that meets the optimality conditions is a maximum, and whether it is the only one."""

from __future__ import annotations

import numpy as np

from metaharvest.planning.check import Margins
from metaharvest.planning.trajectory import Trajectory


def is_global_maximum(path: Trajectory) -> bool:
    """With concave curves, no search costs, linear rules and recruits worth having, the Lagrangian is concave."""
    horizon = path.horizon
    economics, dynamics = horizon.economics, horizon.dynamics
    if not dynamics.is_concave or economics.search.any():
        return False
    if any(np.ptp(economics.price[:, span], axis=1).any() for span, _, _ in economics.markets):
        return False
    rules = (number for number in range(len(horizon.coverages)) if horizon.has_rows(number))
    if not all(condition.linear for number in rules for condition in path.conditions(number)):
        return False
    return bool(horizon.worth(path.prices)[:, dynamics.size :].min() >= -1e-9 * horizon.price_size.max())


def is_local_maximum(path: Trajectory) -> bool:
    """A sufficient second-order test for concave curves. It can fail where fishing in pulses would pay.

    Search costs make the value of a stock convex. An upper bound on that convexity is carried
    back through the years, and must stay below the concavity of each free choice of escapement.
    """
    horizon = path.horizon
    dynamics, economics, margins = horizon.dynamics, horizon.economics, Margins(path)
    size, lag = dynamics.size, dynamics.lag
    left = path.escapement + economics.floor
    slopes = np.ones((horizon.length, dynamics.width))
    origin = np.arange(dynamics.width)
    for flow, jet in zip(dynamics.flows, margins.jets, strict=True):
        slopes[:, flow.output] = np.abs(jet.first.get(0, 0.0))
        origin[flow.output] = origin[flow.inputs[0]]
    outputs = np.concatenate([np.zeros((lag + 1, dynamics.width)), slopes * left[:, origin]])
    reach = np.array([dynamics.forward @ outputs[step : step + lag + 1].ravel() for step in horizon.steps])
    harvested = path.harvest > 1e-9 * path.size
    bound = np.zeros((horizon.length + lag + 1, size))
    with np.errstate(all="ignore"):
        for step in horizon.steps[::-1]:
            carried = (horizon.backward @ bound[step + 1 : step + lag + 2].ravel()) * slopes[step]
            later = margins.slope[step] + np.bincount(origin, carried, size) / left[step]
            choice = later - economics.search[step] / left[step] ** 2
            free = harvested[step] & (path.left[step] > 1e-9 * path.size[step])
            if not (choice * left[step] <= 1e-9 * margins.size[step])[free].all():
                return False
            own = economics.search[step] / (path.stock[step] + economics.floor) ** 2
            bound[step] = np.where(harvested[step], own, later.clip(0)) * reach[step] * ~horizon.absent[step]
    return True
