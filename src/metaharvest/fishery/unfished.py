"""Steady states without harvest. They are found as roots, since the one wanted may be unstable."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from metaharvest.algebra import Array
from metaharvest.errors import InputError
from metaharvest.fishery.dynamics import Dynamics
from metaharvest.fishery.linear import implicit_step

# The most stocks for which a search from many starts is worth its time.
_SEARCHED = 60
_GONE = 1e-13


def unfished_state(dynamics: Dynamics, source: str) -> Array:
    """Of the steady states, the largest among those with the most populations present."""
    states = unfished_states(dynamics)
    if not states:
        raise InputError(
            f"{source}: no unfished steady state was found; without harvest the stock may grow for ever. "
            "Check `survival` and the recruitment curve, or give `initial` as numbers."
        )
    return states[0]


def unfished_states(dynamics: Dynamics) -> list[Array]:
    """Every steady state found, the preferred one first."""
    with np.errstate(all="ignore"):
        high = high_stock(dynamics)
        found: list[Array] = []
        for start, first_step in _starts(dynamics, high):
            state = steady_root(dynamics, start, high, first_step)
            if state is not None and not any(
                np.allclose(state / high, each / high, 1e-6, 1e-9) for each in found
            ):
                found.append(state)
        # Zero is a root of most models, also of those that grow without end.
        if len(found) == 1 and not found[0].any() and _outgrows(dynamics, high):
            return []

    def preference(state: Array) -> tuple[int, float]:
        return sum(bool(state[span].any()) for span in dynamics.spans.values()), float(state.sum())

    return sorted(found, key=preference, reverse=True)


def _outgrows(dynamics: Dynamics, high: Array) -> bool:
    return bool((dynamics.steady() @ dynamics.outputs(high * 1e6)).sum() >= (high * 1e6).sum())


def high_stock(dynamics: Dynamics) -> Array:
    """A stock of about the size of the largest steady state, or above it."""
    high = np.zeros(dynamics.size)
    most = np.zeros(dynamics.width)
    for flow in dynamics.flows:
        if flow.curve:
            parameters = flow.at(0)
            size = typical_spawners(flow.curve.size, parameters) * len(flow.inputs) ** 2
            samples = size * np.array([[0.1], [0.3], [0.5], [1.0]])
            recruits = flow.function(*[samples] * len(flow.inputs), **parameters) + 0 * samples
            most[flow.output] = recruits.max(axis=0).clip(0)
            for span in flow.inputs:
                high[span] = size
    transfers = dynamics.steady()
    arriving = transfers @ most
    most[: dynamics.size] = np.maximum(high, arriving)
    high = np.maximum(high, transfers @ most)
    return np.where(high > 0, high, high.max() or 1.0)


def typical_spawners(size: str | None, parameters: dict[str, Array]) -> Array:
    """The number of spawners at which a curve bends."""
    if size:
        return parameters[size]
    if "decay" in parameters and parameters["decay"].all():
        return 3 / parameters["decay"]
    return np.abs(np.array(np.broadcast_arrays(*parameters.values()))).max(axis=0)


def bends(dynamics: Dynamics) -> list[Any]:
    """For each flow, the spawners at which it bends."""
    return [
        typical_spawners(flow.curve.size, flow.at(0)) * len(flow.inputs) ** 2 if flow.curve else np.inf
        for flow in dynamics.flows
    ]


def usual_spawners(dynamics: Dynamics) -> Array:
    """The usual magnitude of each escapement, which in a very fecund stock is far below the stock's."""
    spawners = np.full(dynamics.size, np.inf)
    for flow, bend in zip(dynamics.flows, bends(dynamics), strict=True):
        for span in flow.inputs:
            spawners[span] = np.minimum(spawners[span], np.where(bend > 0, bend, np.inf))
    return spawners


def _starts(dynamics: Dynamics, high: Array) -> Iterator[tuple[Array, float]]:
    """Starting stocks, each with its first step: a small one follows the dynamics, a large one jumps."""
    yield high, 0.3
    if dynamics.is_concave and dynamics.size > 1 and _only_grows_with_stock(dynamics, high):
        return
    yield high * 0.05, 0.3
    if dynamics.is_concave and len(dynamics.spans) == 1:
        return
    generator = np.random.default_rng(0)
    for attempt in range(24 if dynamics.size <= _SEARCHED else 4):
        factors = np.repeat(10 ** generator.uniform(-2, 0.7, len(dynamics.spans)), dynamics.patches)
        if attempt % 2 and dynamics.size <= _SEARCHED:
            factors = factors * 10 ** generator.uniform(-0.5, 0.3, dynamics.size)
        yield high * factors, 1e6 if attempt % 3 else 0.3


def _only_grows_with_stock(dynamics: Dynamics, high: Array) -> bool:
    slopes = dynamics.output_slopes(dynamics.jets(high * 100, order=1))
    return bool(slopes.min() >= 0)


def steady_root(
    dynamics: Dynamics,
    start: Array,
    scale: Array,
    first_step: float = 0.3,
) -> Array | None:
    """A stock that reproduces itself, by implicit time steps that lengthen into Newton's method."""
    transfers = dynamics.steady()
    stock, step, last = start, first_step, np.inf
    for _ in range(300):
        change = transfers @ dynamics.outputs(stock) - stock
        size = np.maximum(stock, _GONE * scale)
        error = np.abs(change / size).max()
        if not np.isfinite(error) or (stock > 1e15 * scale).any():
            return None
        if error < 1e-13 or (step > 1e9 and last <= error < 1e-10):
            break
        slopes = transfers @ dynamics.output_slopes(dynamics.jets(stock, order=1))
        move = implicit_step(slopes, change, size, 1 + 1 / step)
        if move is None:
            return None
        stock = np.clip(stock + move, 0.02 * stock, np.maximum(20 * stock, scale))
        stock[stock < _GONE**2 * scale] = 0
        step = min(step * (3 if error < 1.5 * last else 0.5), 1e12)
        last = error
    else:
        return None
    return np.where(stock > _GONE * scale, stock, 0.0)
