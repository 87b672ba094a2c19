"""The usual size of each signal, and what a change of that size is worth in its own year's money."""

from __future__ import annotations

import numpy as np

from metaharvest.algebra import Array
from metaharvest.fishery.coverage import HARVEST, PREVIOUS, STOCK, VALUE
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.trajectory import Trajectory
from metaharvest.system.stepping import windows


def scales(
    path: Trajectory, size: Array, price: Array, harvest_size: Array | None = None
) -> tuple[Array, Array]:
    """Sizes and weights by step and signal, from each stock's size and price.

    An output is as large as its value and its inputs make it, and weighs what they weigh together. The controls
    that rules add are left at 0.
    """
    horizon, system = path.horizon, path.horizon.system
    catch, lag = horizon.catch, system.lag
    sizes, weights = (windows(each, lag) for each in np.zeros((2, lag + horizon.length, system.width)))
    for span in filter(
        None, (horizon.dynamics.stock, horizon.dynamics.escapement, *(term.span for term in catch.terms))
    ):
        sizes[0][:, span], weights[0][:, span] = size, size * price
    if harvest_size is not None:
        sizes[0][:, catch.harvest] = harvest_size
        weights[0][:, catch.harvest] = harvest_size * np.maximum(price, horizon.economics.search / size)
    for term in system.of_kind("control"):
        if term.axes == horizon.dynamics.axes:
            sizes[0][:, term.span], weights[0][:, term.span] = size, size * price
    for term in system.of_kind("output", "limit"):
        if term in catch.terms:
            continue
        with np.errstate(all="ignore"):  # a slope may be infinite at a stock of zero
            reach = np.nan_to_num(path.linearisation.pushforward(term, sizes, magnitude=True), posinf=0.0)
        inputs = sum(each.value(sizes) for each in term.inputs)
        reach = reach if term.kind == "limit" else 0.3 * reach + np.abs(path.values[:, term.span])
        sizes[0][:, term.span] = np.where(reach > 1e-9 * inputs, reach, np.where(inputs > 0, inputs, 1.0))
        weights[0][:, term.span] = sum(each.value(weights) for each in term.inputs)
    return sizes[0], weights[0]


def is_forced(horizon: Horizon) -> Array:
    """By step and stock: whether a rule can force a harvest there, whatever it costs."""
    forced = np.zeros((horizon.length, horizon.fishery.size), dtype=bool)
    for rule in horizon.rules.values():
        coverage, zero = rule.coverage, np.zeros_like(horizon.size)
        with np.errstate(all="ignore"):  # a user's rule may be undefined there
            idle = coverage.rule.shares or coverage.breaches(horizon.size, zero, horizon.size) > 0
        if not coverage.rule.total:
            forced[:, coverage.stocks] |= coverage.applies & idle
    return forced


def likely_harvest(horizon: Horizon, size: Array, price: Array) -> Array:
    """By step and stock: about the most that will be caught from a stock of this size.

    That is far less than the stock where searching costs more than a fish is worth, and under rules that
    cap each harvest or tie it to a small one in another year.
    """
    most = size * price / np.maximum(price, horizon.economics.search / size)
    least, zero = 1e-12 * most, np.zeros_like(size)
    for number, rule in horizon.rules.items():
        coverage = rule.coverage
        if coverage.rule.total or number in horizon.penalties:
            continue
        if not all(
            each.linear and set(each.slopes) <= {STOCK, HARVEST, PREVIOUS, VALUE}
            for each in coverage.relations
        ):
            continue
        own = most[:, coverage.stocks]
        for condition in coverage.conditions(size, zero, size):
            now, before = (condition.slope(by) + 0 * condition.excess for by in (HARVEST, PREVIOUS))
            before = before * ~coverage.opening[:, None]
            steps = np.flatnonzero(coverage.in_force)
            if (now > 0).all() and (before <= 0).all():
                for step in steps:
                    cap = (-condition.excess[step] - before[step] * own[step - 1]) / now[step]
                    own[step] = np.minimum(own[step], cap)
            elif (now < 0).all():
                for step in steps[::-1]:
                    room = -condition.excess[step] - now[step] * own[step]
                    cap = np.divide(room, before[step], out=own[step - 1].copy(), where=before[step] > 0)
                    own[step - 1] = np.minimum(own[step - 1], cap)
        most[:, coverage.stocks] = own
    return np.maximum(most, least)
