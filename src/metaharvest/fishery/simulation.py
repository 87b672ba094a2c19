"""The stock through the years under any way of choosing the escapement."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from metaharvest.algebra import Array
from metaharvest.fishery.description import Fishery

Policy = Callable[[int, Array], Array]  # from the step and the stock to the escapement


def history(fishery: Fishery, years: int) -> Array:
    """Room for the outputs of `years` years, after those of the years that delays look back to."""
    dynamics = fishery.dynamics
    outputs = np.empty((dynamics.lag + years, dynamics.width))
    outputs[: dynamics.lag] = dynamics.outputs(fishery.past_escapement)
    return outputs


def run(fishery: Fishery, years: int, policy: Policy, absent: Array | None = None) -> tuple[Array, Array]:
    """Stock and escapement by step. A stock that would be negative, or is marked `absent`, is zero."""
    dynamics = fishery.dynamics
    outputs = history(fishery, years)
    forward, lag = dynamics.forward, dynamics.lag
    stock = np.empty((years, fishery.size))
    arriving = fishery.initial
    for step in range(years):
        np.maximum(arriving, 0.0, out=stock[step])
        if absent is not None:
            stock[step, absent[step]] = 0.0
        dynamics.outputs(policy(step, stock[step]), step, out=outputs[lag + step])
        arriving = forward @ outputs[step : step + lag + 1].ravel()
    return stock, outputs[lag:, : fishery.size].copy()


def replay(fishery: Fishery, escapement: Array) -> Array:
    """The stock that these escapements lead to, in each of their years and the one after."""
    dynamics = fishery.dynamics
    outputs = history(fishery, len(escapement))
    dynamics.outputs(escapement, np.arange(len(escapement)), out=outputs[dynamics.lag :])
    later = [
        dynamics.forward @ outputs[step : step + dynamics.lag + 1].ravel() for step in range(len(escapement))
    ]
    return np.array([fishery.initial, *later])
