"""Checks a plan without the solver or the Pyomo model: by replay, its rules and the optimality conditions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from metaharvest.algebra import Array
from metaharvest.fishery.coverage import ESCAPEMENT, HARVEST, PREVIOUS, STOCK
from metaharvest.fishery.simulation import replay
from metaharvest.planning.trajectory import Trajectory

# Of a stock's own size, or of its own shadow price.
TOLERANCE = 2e-6
# A stock of zero that could regrow has no finite shadow price; it is shown as this many times the price.
PRICE_CEILING = 1e6


class Margins:
    """What one more unit is worth if caught, and if left, each after what the rules add or take."""

    def __init__(self, path: Trajectory) -> None:
        horizon = path.horizon
        economics = horizon.economics
        self.forces = _rule_forces(path)
        self.jets = horizon.dynamics.jets(path.escapement, horizon.steps)
        self.worth = horizon.worth(path.prices)
        later, self.slope = horizon.dynamics.marginal_worth(self.jets, self.worth)
        self.released = later + self.forces[ESCAPEMENT]
        cost_now = economics.unit_search_cost(path.harvest + path.left)
        self.caught = economics.margin(path.harvest) - cost_now + self.forces[HARVEST]
        # A unit more that is left also spares the search for the last unit caught.
        self.spared = cost_now * path.harvest / (path.left + economics.floor)
        self.left = self.released + self.spared
        self.held = path.prices - self.forces[STOCK]
        self.size = horizon.price_size + np.abs(path.prices) + np.abs(later) + np.abs(self.forces).sum(axis=0)


def _rule_forces(path: Trajectory) -> Array:
    horizon = path.horizon
    forces = np.zeros((3, *path.stock.shape)) if path.forces is None else path.forces.copy()
    for number, multipliers in path.multipliers.items():
        stocks = horizon.coverages[number].stocks
        for condition, multiplier in zip(path.conditions(number), multipliers, strict=True):
            for by in (STOCK, HARVEST, ESCAPEMENT):
                forces[by][:, stocks] -= multiplier * condition.slope(by)
            if PREVIOUS in condition.slopes:
                pull = multiplier * condition.slope(PREVIOUS) * ~horizon.coverages[number].opening[:, None]
                forces[HARVEST][:-1, stocks] -= horizon.fishery.discount_factor * pull[1:]
    return forces


def fault(path: Trajectory) -> str | None:
    """The first thing that is wrong with a plan, if anything is."""
    fishery = path.horizon.fishery
    with np.errstate(all="ignore"):
        for what, errors, name in _errors(path):
            errors = np.nan_to_num(np.abs(errors), nan=np.inf)
            if errors.max(initial=0) > TOLERANCE:
                step, place = np.unravel_index(np.argmax(errors), errors.shape)
                year = fishery.settings.first_year + step
                return f"{what} ({name(place)}, year {year}, off by {errors.max():.0e})"
    return None


def _errors(path: Trajectory) -> Iterator[tuple[str, Array, Callable[[Any], str]]]:
    horizon = path.horizon
    name, size = horizon.fishery.stock_name, path.size
    replayed = replay(horizon.fishery, path.escapement)[:-1]
    yield "a replay of the escapements gives another stock", (replayed - path.stock) / size, name
    yield (
        "harvest and escapement do not add up to the stock",
        (path.stock - path.harvest - path.left) / size,
        name,
    )
    lowest = np.minimum(np.minimum(path.harvest, path.left), path.seeding)
    yield "a quantity is negative", lowest.clip(max=0) / size, name
    yield "there is harvest in a closed patch", path.harvest * horizon.closed / size, name
    margins = Margins(path)
    for number, coverage in enumerate(horizon.coverages):
        if not horizon.has_rows(number) or number in horizon.penalties:
            continue
        price_size = coverage.gather(margins.size) / (len(coverage.stocks) if coverage.rule.total else 1)
        for relation, condition in enumerate(path.conditions(number)):
            room = -condition.excess / coverage.gather(size) * coverage.in_force[:, None]
            multiplier = path.multipliers[number][relation] if number in path.multipliers else 0.0
            error = room if condition.equality else np.minimum(room, multiplier / price_size)
            yield f'the rule "{coverage.rule.name}" is broken or wrongly priced', error, coverage.place_name
    for what, amount, loss, free in (
        ("harvest", path.harvest, margins.held - margins.caught, ~horizon.closed & ~horizon.absent),
        ("escapement", path.left, margins.held - margins.left, ~horizon.absent),
        (
            "seeding",
            path.seeding,
            horizon.economics.seeding_cost - margins.released,
            horizon.economics.seeded,
        ),
    ):
        error = np.where(free, np.minimum(amount / size, loss / (margins.size + margins.spared)), 0.0)
        yield f"another {what} would be worth more", error, name


def shadow_prices(path: Trajectory) -> Array:
    """The path's prices. At a stock of zero the multiplier is not unique, and the least is the true one."""
    horizon = path.horizon
    empty = path.stock <= 1e-9 * horizon.size
    if not empty.any():
        return path.prices
    dynamics, economics, margins = horizon.dynamics, horizon.economics, Margins(path)
    ceiling = PRICE_CEILING * horizon.price_size
    caught = np.where(horizon.closed, -np.inf, margins.caught)
    prices = np.concatenate([path.prices, horizon.end_prices])

    links = dynamics.links(margins.jets, horizon.length)

    def revalue(step: int) -> Array:
        worth = horizon.backward @ prices[step + 1 : step + dynamics.lag + 2].ravel()
        left = worth[: dynamics.size] + margins.forces[ESCAPEMENT][step]
        for stocks, output, slope in links:
            left[stocks] += worth[output] * slope[step]
        left = np.where(economics.seeded, np.minimum(left, economics.seeding_cost[step]), left)
        best = np.maximum(caught[step], left) + margins.forces[STOCK][step]
        return np.where(empty[step], np.clip(best, -ceiling[step], ceiling[step]), prices[step])

    last = horizon.length - 1
    # A stock that is still zero at the end of a continuing plan stays so: its price is a fixed point.
    for _ in range(2000 if horizon.fishery.continues else 0):
        before = prices[last + 1].copy()
        prices[last + 1 :, empty[last]] = revalue(last)[empty[last]]
        if np.allclose(before, prices[last + 1], rtol=1e-12, atol=0):
            break
    for step in range(last, int(np.argmax(empty.any(axis=1))) - 1, -1):
        prices[step] = revalue(step)
    return prices[: horizon.length]
