"""Steady states as roots of the optimality conditions, by implicit time steps that lengthen into Newton's method.

With W the discounted worth of what one more unit left goes on to produce, and v(x) the price less
the cost of a unit caught at a stock x:

    a fished stock:      W = v(escapement), and its shadow price is v(stock)
    an unfished stock:   escapement = stock, and its shadow price is W
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from metaharvest.algebra import Array
from metaharvest.fishery.coverage import closures
from metaharvest.fishery.description import Fishery
from metaharvest.fishery.economics import Economics
from metaharvest.fishery.linear import blocks, diagonal, implicit_step
from metaharvest.fishery.unfished import high_stock, usual_spawners
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.start import iterate
from metaharvest.planning.trajectory import Trajectory

_GONE = 1e-13
_FEW = 200
# "optimal" keeps harvests at or above zero. In "open-access", nobody counts the future or the effect on the price.
Kind = Literal["optimal", "unconstrained", "open-access"]


@dataclass
class State:
    """Arrays by stock. Rules' multipliers and shared variables are as in a trajectory of one year."""

    fishery: Fishery
    stock: Array
    harvest: Array
    escapement: Array
    prices: Array
    seeding: Any = 0.0
    multipliers: dict[int, Array] = field(default_factory=dict)
    shared: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def on(cls, path: Trajectory, step: int) -> State:
        year = path.on(path.horizon, np.array([step]))
        harvest = np.where(year.harvest > 1e-10 * year.stock, year.harvest, 0.0)
        left = np.where(year.left > 1e-10 * year.stock, year.stock - harvest, 0.0)
        stock, caught, escapement, prices, seeding = (
            each[0] for each in (year.stock, harvest, left + year.seeding, year.prices, year.seeding)
        )
        return cls(
            path.horizon.fishery, stock, caught, escapement, prices, seeding, year.multipliers, year.shared
        )

    def path(self, years: int = 1) -> Trajectory:
        """The state held for some years, after which it is worth its shadow prices."""
        fishery = self.fishery.with_start(self.stock, self.escapement).with_settings(
            years=years, ending="liquidate"
        )
        arrays = [
            each + np.zeros((1, fishery.size))
            for each in (self.stock, self.harvest, self.escapement - self.seeding, self.seeding, self.prices)
        ]
        horizon = Horizon(fishery, years, self.prices)
        return Trajectory(horizon, *arrays, self.multipliers, self.shared).on(horizon, np.zeros(years, int))  # type: ignore[call-arg,arg-type]

    @property
    def economics(self) -> Economics:
        return Economics(self.fishery.with_start(self.stock), 0)

    @property
    def net_revenue(self) -> Array:
        with np.errstate(all="ignore"):
            return (
                self.economics.net_revenue(self.harvest, self.escapement - self.seeding, self.seeding) + 0.0
            )

    @property
    def zero_profit(self) -> Array:
        """The stock at which a unit costs what it sells for; infinite where it always costs more."""
        economics = self.economics
        margin = economics.prices(self.harvest) - economics.unit_cost
        return np.divide(economics.search, margin, out=np.full(len(margin), np.inf), where=margin > 0)

    @property
    def is_unfished(self) -> Array:
        """Stocks that are left whole, so that their escapement follows them."""
        return (self.harvest == 0) & (self.seeding == 0)

    def is_near(self, other: State, tolerance: float = 1e-5) -> bool:
        size = np.maximum(self.stock, other.stock)
        return bool(
            (np.abs(self.escapement - other.escapement) <= tolerance * (size + 1e-4 * size.max())).all()
        )


class Conditions:
    """Of the rules they know only reserves, and they allow no seeding."""

    def __init__(self, fishery: Fishery, kind: Kind = "optimal") -> None:
        self.fishery, self.kind = fishery, kind
        self.dynamics = dynamics = fishery.dynamics
        with np.errstate(all="ignore"):
            self.high = high_stock(dynamics)
        self.economics = Economics(fishery.with_start(self.high), 0)
        self.closed = closures(fishery, np.arange(1))[0]
        self.transfers = dynamics.steady()
        self.discounted = dynamics.steady(0.0 if kind == "open-access" else fishery.discount_factor)
        prices = np.maximum(self.economics.prices(0.2 * self.high), self.economics.unit_cost)
        self.price = np.where(prices > 0, prices, prices.max() or 1.0)

    def starts(self) -> Iterator[Array]:
        spawners = np.minimum(self.high, usual_spawners(self.dynamics))
        yield from (share * spawners for share in (0.4, 0.1, 0.8))
        generator = np.random.default_rng(0)
        for _ in range(0 if self.dynamics.is_concave else 6):
            yield spawners * np.repeat(
                10 ** generator.uniform(-1.5, 0.2, len(self.dynamics.spans)), self.dynamics.patches
            )

    def roots(self) -> Iterator[State]:
        """What each start leads to, repeats included."""
        if self.kind != "optimal" or self.fishery.size <= _FEW:
            yield from filter(None, map(self.root, self.starts()))
            return
        # Among many stocks, which are fished is settled more surely by the middle of a rough plan.
        years = 80 + 4 * self.dynamics.lag
        horizon = Horizon(
            self.fishery.with_start(0.3 * self.high).with_settings(years=years), years, 0.5 * self.price
        )
        path = iterate(horizon, None, np.inf, tolerance=1e-3)
        yield from filter(None, [self.root(path.escapement[years // 2], path.prices[years // 2])])

    def root(self, escapement: Array, prices: Array | None = None) -> State | None:
        """Given `prices` too, the start is taken to be close."""
        step, last, count = (0.5 if prices is None else 1e4), np.nan, len(escapement)
        prices = 0.5 * self.price if prices is None else prices
        with np.errstate(all="ignore"):
            for _ in range(300):
                point = _Point(self, escapement, prices)
                size = np.concatenate(
                    [np.maximum(escapement, _GONE * self.high), self.price + np.abs(prices)]
                )
                errors = np.abs(point.change / size)
                worst, error = errors.max(), np.minimum(errors, 1).mean()
                if not np.isfinite(worst) or (escapement > 1e12 * self.high).any():
                    return None
                if worst < 1e-12 or (worst < 1e-9 and error >= 0.5 * last):
                    return point.state()
                # Long steps can flip many stocks between fished and unfished at once, so any setback shortens them.
                step = (
                    max(min(step, 100) / 3, 0.5)
                    if error > 1.05 * last
                    else min(step * (30 if error < 0.2 * last else 2.5), 1e14)
                )
                move, last = implicit_step(point.slopes(), point.change, size, 1 / step), error
                if move is None:
                    return None
                escapement = np.clip(
                    escapement + move[:count],
                    np.where(point.whole | point.emptied, 0.02, 0.3) * escapement,
                    np.maximum(20 * escapement, self.high),
                )
                escapement[(escapement < _GONE**2 * self.high) | (point.emptied & (step > 1e3))] = 0
                prices = prices + np.clip(move[count:], -0.5 * size[count:], 2 * size[count:])
        return None

    def surplus(self, state: State) -> Array:
        """The harvest where there is one. Elsewhere, about how far the stock falls short of being worth fishing."""
        with np.errstate(all="ignore"):
            short = np.minimum(state.stock - _Point(self, state.escapement, state.prices).target, 0.0)
        return np.where(
            self.closed, np.nan, np.where(state.harvest > 0, state.harvest, np.maximum(short, -self.high))
        )


class _Point:
    """The conditions at one guess: how it should change, and the slopes of that."""

    def __init__(self, conditions: Conditions, escapement: Array, prices: Array) -> None:
        self.conditions, self.escapement, self.prices = conditions, escapement, prices
        dynamics, economics = conditions.dynamics, conditions.economics
        self.jets = dynamics.jets(escapement)
        self.stock = conditions.transfers @ dynamics.outputs(escapement)
        self.worth = prices @ conditions.discounted
        later, bend = dynamics.marginal_worth(self.jets, self.worth)
        self.caught = np.maximum(self.stock - escapement, 1e-6 * conditions.high)
        margin = self._margin(self.stock - escapement)
        self.left, self.present = escapement + economics.floor, np.maximum(self.stock, 0) + economics.floor
        self.steepness = (
            np.maximum(-bend, 0.1 * conditions.price / conditions.high) + economics.search / self.left**2
        )
        self.target = escapement + (later - margin + economics.search / self.left) / self.steepness
        self.whole = conditions.closed | ((self.target >= self.stock) & (conditions.kind != "unconstrained"))
        self.emptied = ~self.whole & (self.target <= 0) & (economics.search == 0)
        wanted = np.where(self.whole, self.stock, np.where(self.emptied, 0.0, self.target))
        worth = np.where(self.whole, later, margin - economics.search / self.present)
        self.change = np.concatenate([wanted - escapement, worth - prices])

    def _margin(self, harvest: Array) -> Array:
        economics = self.conditions.economics
        if not economics.markets:
            return economics.price - economics.unit_cost
        for span, _, _ in economics.markets:
            harvest = harvest.copy()
            harvest[..., span] = np.where(
                harvest[..., span].sum(-1, keepdims=True) > 0, harvest[..., span], self.caught[span]
            )
        return (
            economics.prices(harvest) - economics.unit_cost
            if self.conditions.kind == "open-access"
            else economics.margin(harvest)
        )

    def slopes(self) -> Any:
        conditions, dynamics = self.conditions, self.conditions.dynamics
        outputs, search = dynamics.output_slopes(self.jets), conditions.economics.search
        growth, later = conditions.transfers @ outputs, (conditions.discounted @ outputs).T
        bend, one = dynamics.curvature(self.jets, self.worth), diagonal(np.ones(dynamics.size), growth)
        gain, first = (
            bend - diagonal(search / self.left**2, growth),
            growth * (search / self.present**2)[:, None],
        )
        if conditions.economics.markets and isinstance(growth, np.ndarray):
            response = margin_slopes(self._margin, self.stock - self.escapement) @ (growth - one)
            gain, first = gain - response, first + response
        whole, fished = self.whole[:, None], ~self.whole[:, None]
        free = ((~self.whole & ~self.emptied) / self.steepness)[:, None]
        return blocks(
            [
                [growth * whole + gain * free - one * (free == 0), later * free],
                [bend * whole + first * fished, later * whole - one],
            ]
        )

    def state(self) -> State:
        conditions = self.conditions
        escapement = np.where(self.escapement > _GONE * conditions.high, self.escapement, 0.0)
        stock = conditions.transfers @ conditions.dynamics.outputs(escapement)
        stock = np.where(
            self.whole,
            escapement,
            stock if conditions.kind == "unconstrained" else np.maximum(stock, escapement),
        )
        return State(conditions.fishery, stock, stock - escapement, escapement, self.prices)


def margin_slopes(margin: Any, harvest: Array) -> Array:
    """How each stock's marginal revenue responds to each harvest, where prices are flexible."""
    nudge = 1e-7 * np.abs(harvest).sum() + 1e-300
    nudges = nudge * np.eye(len(harvest))
    return (margin(harvest + nudges) - margin(harvest - nudges)).T / (2 * nudge)
