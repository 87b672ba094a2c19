"""One Pyomo model of many sampled futures, all under the same escapement or harvest rate for each stock.

A harvest depends only on that decision and on the stock observed in its own year, so nothing uses
knowledge of the future. Corners, such as no harvest below a target, are rounded so that IPOPT has slopes.
The risk is bounded through the mean, over the worst futures, of the lowest spawning stock: Rockafellar
and Uryasev's conditional value at risk, which unlike a count of futures is smooth.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from metaharvest import limits, progress
from metaharvest.algebra import Array, Quantity, apply
from metaharvest.errors import SolverError
from metaharvest.fishery.coverage import closures
from metaharvest.fishery.economics import price_factor, search_cost
from metaharvest.solver.bulk import Batch, Equations, Sums, Total, entries
from metaharvest.solver.optimise import climb
from metaharvest.solver.program import Program, collector_paused
from metaharvest.solver.scaling import Columns, Point
from metaharvest.studies.futures.world import World
from metaharvest.studies.steady import State

# Corners are rounded over this share of a stock's usual size.
_ROUNDING = 0.004


def _positive(value: Quantity, width: Quantity) -> Quantity:
    return (value + apply("sqrt", value * value + width * width)) / 2


def _caught(
    by_rate: bool, arriving: Quantity, decision: Quantity, seen: Quantity, taken: Quantity, width: Quantity
) -> Quantity:
    stock = _positive(arriving, width)
    wanted = taken * (decision * seen * stock if by_rate else _positive(seen * stock - decision, width))
    # A smooth form of the lesser of what is wanted and nearly the whole stock.
    return wanted * (1 + (wanted / (0.995 * stock)) ** 16) ** (-1 / 16)


def _kept(arriving: Quantity, spared: Quantity, width: Quantity) -> Quantity:
    return spared * _positive(arriving, width)


def _cost(harvest: Quantity, left: Quantity, cost: Quantity) -> Quantity:
    return search_cost(cost, harvest, left)


def _sales(reference: float, flexibility: float, *harvests: Quantity, **prices: Quantity) -> Quantity:
    landed = sum(harvest * price for harvest, price in zip(harvests, prices.values(), strict=True))
    return landed * price_factor(sum(harvests) + 1e-6 * reference, reference, flexibility)


class SampledModel:
    """Arrays are by year, future and stock. What is left at the end is worth `optimum`'s shadow prices."""

    def __init__(self, world: World, by_rate: bool, risk: float, optimum: State) -> None:
        self.world, self.fishery, self._by_rate, self._risk = world, world.fishery, by_rate, risk
        fishery = self.fishery
        self._shape = fishery.settings.years, world.runs, fishery.size
        self._draws = list(islice(world.draws.years(), fishery.settings.years))
        usual = np.maximum(np.maximum(fishery.unfished, fishery.initial), optimum.stock)
        self._usual = np.where(usual > 0, usual, usual.max())
        self._open = ~closures(fishery, np.arange(fishery.settings.years))[:, None]
        self.model, self._pool, self._sizes = pyo.ConcreteModel("cautious plan"), [], []  # type: Any, list[Any], list[Array]
        with collector_paused():
            self._build(optimum)
            self.program = Program(self.model, self._pool)

    def _variable(self, name: str, shape: tuple[int, ...], size: Any, bounds: Any = None) -> Array:
        self.model.add_component(name, variable := pyo.Var(*map(range, shape), bounds=bounds))
        self._pool += variable.values()
        self._sizes.append(np.broadcast_to(size, shape).ravel())
        return np.arange(len(self._pool) - len(variable), len(self._pool)).reshape(shape)

    def _equate(
        self, name: str, shape: tuple[int, ...], *parts: Any, batches: Any = (), constants: Any = 0.0
    ) -> None:
        sums = Sums(self._pool, entries(int(np.prod(shape)), len(self._pool), *parts), batches, constants)
        self.model.add_component(name, Equations(sums, lambda: np.ndindex(shape)))

    def _all(self, by_year: Any) -> Array:
        return np.array([np.broadcast_to(each, self._shape[1:]) for each in by_year])

    def _batch(
        self,
        function: Any,
        rows: Array,
        inputs: list[Array],
        factor: float = -1.0,
        where: Any = True,
        **numbers: Any,
    ) -> Batch:
        def flat(values: Any) -> Array:
            return np.broadcast_to(values, rows.shape)[np.broadcast_to(where, rows.shape)]

        return Batch(
            function,
            flat(rows),
            list(map(flat, inputs)),
            {name: flat(each) for name, each in numbers.items()},
            factor,
        )

    def _build(self, optimum: State) -> None:
        fishery, world, shape, usual = self.fishery, self.world, self._shape, self._usual
        dynamics, width = fishery.dynamics, _ROUNDING * usual
        self.decision = self._variable(
            "decision", shape[2:], 1.0 if self._by_rate else usual, (0, 1 if self._by_rate else None)
        )
        self.arriving, self.harvest, self.left = (
            self._variable(name, shape, usual) for name in ("stock", "harvest", "escapement")
        )
        sample = np.abs(dynamics.outputs(0.3 * usual))[dynamics.size :]
        self.produced = self._variable(
            "production", (*shape[:2], len(sample)), np.where(sample > 0, sample, 1.0)
        )
        rows = np.arange(self.left.size).reshape(shape)
        seen, taken = (self._all(getattr(draw, name) for draw in self._draws) for name in ("seen", "taken"))
        rule = self._batch(
            partial(_caught, self._by_rate),
            rows,
            [self.arriving, self.decision],
            where=self._open,
            seen=seen,
            taken=taken,
            width=width,
        )
        self._equate("policy", shape, (rows, self.harvest, 1), batches=[rule])
        kept = self._batch(_kept, rows, [self.arriving], spared=1 - world.poaching * ~self._open, width=width)
        self._equate("balance", shape, (rows, self.left, 1), (rows, self.harvest, 1), batches=[kept])
        made = np.arange(self.produced.size).reshape(self.produced.shape)
        self._equate("breeding", made.shape, (made, self.produced, 1), batches=list(self._breeding(made)))
        first, coming = world.start()
        self._dynamics(rows, first, coming)
        self._bound_the_risk()
        self.model.value = pyo.Objective(expr=self._value(optimum), sense=pyo.maximize)

    def _breeding(self, rows: Array) -> Iterator[Batch]:
        dynamics = self.fishery.dynamics
        for flow in dynamics.flows:
            own = rows[..., flow.output.start - dynamics.size : flow.output.stop - dynamics.size]
            by_year = [self.world.parameters(flow, step) for step in range(len(rows))]
            numbers: dict[str, Any] = {
                name: np.array([np.broadcast_to(each[name], own.shape[1:]) for each in by_year])
                for name in flow.parameters
            }
            yield self._batch(flow.function, own, [self.left[..., span] for span in flow.inputs], **numbers)

    def _dynamics(self, rows: Array, first: Array, coming: Array) -> None:
        years, runs, size = self._shape
        recruits, surviving = (
            self._all(getattr(draw, name) for draw in self._draws) for name in ("recruits", "surviving")
        )
        outputs, oceans = (
            np.concatenate([self.left, self.produced], axis=-1),
            np.array([draw.ocean for draw in self._draws]),
        )
        survival = np.hstack(
            [np.broadcast_to(self.world.survival, (runs, size)), np.ones(self.produced.shape[1:])]
        )
        parts: list[Any] = [(rows, self.arriving, 1)]
        for route in self.world.routes:
            links, spawned = sparse.coo_array(route.matrix), np.arange(max(years - 1 - route.lag, 0))
            luck = (surviving * (recruits if route.is_recruitment else 1.0))[spawned + route.lag][
                ..., links.row
            ]
            shares = links.data * luck * survival[:, links.col] * route.applies(oceans[spawned])[..., None]
            parts.append(
                (rows[spawned + route.lag + 1][..., links.row], outputs[spawned][..., links.col], -shares)
            )
        given = np.zeros(self._shape)
        given[0], early = first, min(len(coming), years - 1)
        given[1 : early + 1] = (coming[:early] * recruits[:early]) * surviving[:early]
        self._equate("dynamics", self._shape, *parts, constants=-given.ravel())

    def _bound_the_risk(self) -> None:
        """Each spawning stock, as a share of unfished, is at least `threshold` less its future's `shortfall`."""
        fishery, (years, runs, _) = self.fishery, self._shape
        unfished = fishery.by_population(self.world.unfished).sum(axis=-1)
        self._shares = np.divide(1, unfished, out=np.zeros_like(unfished), where=unfished > 0)
        self.threshold, self.shortfall = (
            self._variable("threshold", (1,), 1.0, (0, 10)),
            self._variable("shortfall", (runs,), 1.0, (0, None)),
        )
        self.room = self._variable("room", (years, *unfished.shape), 1.0, (0, None))
        self.level = self._variable("level", (1,), 1.0)
        rows = np.arange(self.room.size).reshape(self.room.shape)
        spawners = rows[..., None], fishery.by_population(self.left), self._shares[..., None]
        others = (rows, self.threshold, -1), (rows, self.shortfall[:, None], 1), (rows, self.room, -1)
        self._equate(
            "floor",
            rows.shape,
            spawners,
            *others,
            constants=np.broadcast_to(10.0 * (unfished <= 0), rows.shape).ravel(),
        )
        self._equate(
            "tail", (1,), (0, self.threshold, 1), (0, self.shortfall, -1 / self._tail), (0, self.level, -1)
        )

    @property
    def _tail(self) -> float:
        """How many of the worst futures are averaged. Their mean lies near the quantile of the accepted risk."""
        return float(np.clip(2 * self._risk * self.world.runs, 1, self.world.runs))

    def _value(self, optimum: State) -> Any:
        fishery, (years, runs, _) = self.fishery, self._shape
        by_year = [self.world.economics(step) for step in range(years)]
        discount = (fishery.discount_factor ** np.arange(years) / runs)[:, None, None]
        price, unit_cost, search = (
            discount * self._all(getattr(each, name) for each in by_year)
            for name in ("price", "unit_cost", "search")
        )
        none, margins = 0 * self.harvest, price - unit_cost
        batches = [
            self._batch(_cost, none, [self.harvest, self.left], where=(search > 0) & self._open, cost=search)
        ]
        for span, reference, flexibility in by_year[0].markets:
            margins[..., span] -= price[..., span]
            stocks = range(fishery.size)[span]
            prices = {f"price{stock}": price[..., stock] for stock in stocks}
            batches.append(
                self._batch(
                    partial(_sales, reference, flexibility),
                    none[..., 0],
                    [self.harvest[..., stock] for stock in stocks],
                    1.0,
                    **prices,
                )
            )
        worth = (
            optimum.path(years).horizon.worth(np.zeros((years, fishery.size)))[:, None]
            * discount
            * fishery.continues
        )
        self._scale = float(np.abs(price[0] * self._usual).sum()) or 1.0
        parts = (0, self.harvest, margins), (0, np.concatenate([self.left, self.produced], axis=-1), worth)
        return Total(Sums(self._pool, entries(1, len(self._pool), *parts), batches))

    def _simulated(self, decision: Array) -> Array:
        """Every variable's value under this decision: a start that satisfies the model."""
        world, x, width = self.world, np.zeros(self.program.size), _ROUNDING * self._usual
        x[self.decision] = decision
        arriving, coming = world.start()
        for step, draw in enumerate(self._draws):
            harvest = (
                _caught(self._by_rate, arriving, decision, draw.seen, draw.taken, width) * self._open[step]
            )
            left = _kept(arriving, 1 - world.poaching * ~self._open[step], width) - harvest
            x[self.arriving[step]], x[self.harvest[step]], x[self.left[step]] = arriving, harvest, left
            x[self.produced[step]] = world.outputs(left, step)[:, self.fishery.size :]
            survivors, recruits = world.advance(left, step, coming, draw.ocean)
            arriving = (survivors + draw.recruits * recruits) * draw.surviving
        shares = self.fishery.by_population(x[self.left]).sum(axis=-1) * self._shares + 10.0 * (
            self._shares == 0
        )
        lowest = shares.min(axis=(0, 2))
        x[self.threshold] = threshold = np.sort(lowest)[int(np.ceil(self._tail)) - 1]
        x[self.shortfall] = shortfall = np.maximum(threshold - lowest, 0)
        x[self.room], x[self.level] = (
            shares - threshold + shortfall[:, None],
            threshold - shortfall.sum() / self._tail,
        )
        return x

    def _roughly_best(self, start: Array, size: Array, level: float | None) -> Array:
        """A search over the few decisions alone, by simulation, so that IPOPT starts near the answer."""
        from scipy.optimize import minimize

        @lru_cache(maxsize=4 * len(start))
        def tried(shares: tuple[float, ...]) -> tuple[float, float]:
            progress.report("finding a start among the sampled futures")
            x = self._simulated(np.array(shares) * size)
            return self.program.values(x)[-1] / self._scale / self.world.runs, x[self.level[0]]

        safe = (
            [] if level is None else [{"type": "ineq", "fun": lambda shares: tried(tuple(shares))[1] - level}]
        )
        bounds = [(0, 1 if self._by_rate else max(5, each)) for each in start / size]
        found = minimize(
            lambda shares: tried(tuple(shares))[0],
            start / size,
            method="SLSQP",
            bounds=bounds,
            constraints=safe,
            options={"maxiter": 40, "ftol": 1e-9},
        )
        return found.x * size if np.isfinite(found.fun) else start

    def best(self, start: Array, as_safe: bool) -> Array:
        """The most valuable decision; with `as_safe`, of those whose worst futures are no worse than the start's."""
        size, level = np.concatenate(self._sizes), self._simulated(start)[self.level[0]] if as_safe else None
        x = self._simulated(self._roughly_best(start, size[self.decision], level))
        lower, upper = self.program.bounds()
        if level is None:
            for held in (self.threshold, self.shortfall):
                lower[held] = upper[held] = x[held]
            lower[self.room] = -np.inf
        else:
            lower[self.level] = level
        idle = self.decision[~self._open.any(axis=(0, 1))]
        lower[idle] = upper[idle] = x[idle]
        upper[self.decision] = np.minimum(
            upper[self.decision], np.maximum(5 * size[self.decision], x[self.decision])
        )
        columns = Columns(lower, upper, size, np.full(len(x), self._scale / self.world.runs))
        outcome = climb(
            self.program,
            columns,
            Point(x, np.zeros(len(self.program.constraints))),
            time.monotonic() + limits.SECONDS,
        )
        if not outcome.solved:
            raise SolverError(
                f"IPOPT found no cautious plan. {outcome.message} Try the other --control, or another --seed."
            )
        return outcome.point.x[self.decision]
