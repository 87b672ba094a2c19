"""The stocks, their dynamics and their revenue over a run of years, as Pyomo components."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, SumExpression

from metaharvest.algebra import Array, Quantity
from metaharvest.fishery.economics import price_factor, search_cost
from metaharvest.fishery.simulation import history
from metaharvest.planning.families import Family
from metaharvest.planning.horizon import Horizon
from metaharvest.solver.bulk import Batch, Equations, Sums, Total, entries, relations


class Years:
    """Builds a run of years into a Pyomo block.

    stock = harvest + escapement - seeding
    stock[t + 1] = sum over lags of transfers @ (escapement, production)[t - lag]
    production = the recruitment curve, or predator times prey, of the escapement

    `stock`, `harvest` and the like are positions in `pool`, by year and stock. A model that `is_open`
    to the user has every expression written out.
    """

    def __init__(
        self, block: Any, horizon: Horizon, steps: range, earlier: Years | None = None, is_open: bool = False
    ) -> None:
        self.block, self.horizon, self.steps, self.is_open = block, horizon, steps, is_open
        self.fishery = fishery = horizon.fishery
        self.variables: dict[Any, Family] = {}
        self.rows: dict[Any, Family] = {}
        self.pool: list[Any] = list(earlier.pool) if earlier else []
        self.years = [fishery.settings.first_year + step for step in steps]
        block.populations = pyo.Set(initialize=list(fishery.populations))
        block.patches = pyo.Set(initialize=fishery.patches)
        block.years = pyo.Set(initialize=self.years)
        self.stock, self.harvest, self.escapement = (
            self._grid(name, block.populations, np.arange(fishery.size), pyo.NonNegativeReals)
            for name in ("stock", "harvest", "escapement")
        )
        self.left = self.escapement.copy()
        self.harvest_before: Array | None = earlier.harvest[-1] if earlier else None
        self._seed()
        self._fix()
        # By step, from the oldest that a delay looks back to: the escapements and then the flows.
        self.outputs: Array = np.vstack(
            [earlier.outputs if earlier else self._past_outputs(), self._produce()]
        )
        self._balance()
        self._dynamics()
        self.revenue = self._revenue()

    def members(self, positions: Array) -> list[Any]:
        return list(map(self.pool.__getitem__, positions.ravel().tolist()))

    def total(self, positions: Array, coefficients: Array, batches: Sequence[Batch] = ()) -> Any:
        sums = Sums(self.pool, entries(1, len(self.pool), (0, positions, coefficients)), batches)
        return sums.expressions()[0] if self.is_open else Total(sums)

    def _pooled(self, name: str, variable: Any, *places: Array) -> Array:
        self.block.add_component(name, variable)
        members = list(variable.values())
        self.variables.setdefault(name, Family()).add(members, *places)
        self.pool += members
        return np.arange(len(self.pool) - len(members), len(self.pool))

    def _grid(self, name: str, kinds: Any, places: Array, domain: Any) -> Array:
        """A variable by kind, patch and year."""
        variable = pyo.Var(kinds, self.block.patches, self.block.years, domain=domain)
        return (
            self._pooled(name, variable, np.array(self.steps), places[:, None]).reshape(-1, len(self.steps)).T
        )

    def _equate(
        self,
        name: str,
        cells: tuple[Array, ...],
        *parts: Any,
        batches: Sequence[Batch] = (),
        constants: Any = 0.0,
    ) -> None:
        """A row for each cell, which is a year's offset and an output. `parts` are (row, position, coefficient)."""
        sums = Sums(self.pool, entries(len(cells[0]), len(self.pool), *parts), batches, constants)

        def indices() -> Iterator[tuple[Any, ...]]:
            flows = product([flow.name for flow in self.horizon.dynamics.flows], self.fishery.patches)
            names = [*self.fishery.stocks, *flows]
            return ((*names[output], self.years[at]) for at, output in zip(*cells, strict=True))

        constraint = (
            pyo.Constraint(pyo.Any, rule=relations(sums, indices()))
            if self.is_open
            else Equations(sums, indices)
        )
        self.block.add_component(name, constraint)
        self.rows.setdefault(name, Family()).add([constraint], cells[0] + self.steps[0], cells[1])

    def _past_outputs(self) -> Array:
        lag, width = self.horizon.dynamics.lag, self.horizon.dynamics.width
        if not lag:
            return np.zeros((0, width), dtype=int)
        positions = self._pooled(
            "past_output", pyo.Var(range(lag), range(width)), np.arange(lag)[:, None], np.arange(width)
        )
        for member, value in zip(
            self.members(positions), history(self.fishery, 0).ravel().tolist(), strict=True
        ):
            member.fix(value)
        return positions.reshape(lag, width)

    def _seed(self) -> None:
        self.seeded = np.flatnonzero(self.horizon.economics.seeded)
        self.seeding = self.stock[:, :0]
        if not len(self.seeded):
            return
        names = [name for name, part in self.fishery.populations.items() if part.seeding_cost is not None]
        self.seeding = self._grid("seeding", names, self.seeded, pyo.NonNegativeReals)
        self.left[:, self.seeded] = self._grid("uncaught", names, self.seeded, pyo.NonNegativeReals)
        cells = np.nonzero(np.broadcast_to(self.horizon.economics.seeded, self.stock.shape))
        rows = np.arange(len(cells[0]))
        self._equate(
            "restocking",
            cells,
            (rows, self.escapement[cells], 1),
            (rows, self.left[cells], -1),
            (rows, self.seeding.ravel(), -1),
        )

    def _fix(self) -> None:
        if self.steps[0] == 0:
            for variable, value in zip(
                self.members(self.stock[0]), self.fishery.initial.tolist(), strict=True
            ):
                variable.fix(value)
        closed, absent = self.horizon.closed[self.steps], self.horizon.absent[self.steps]
        for variable in self.members(
            np.concatenate([self.harvest[closed | absent], self.stock[absent], self.left[absent]])
        ):
            variable.fix(0.0)

    def _produce(self) -> Array:
        dynamics = self.horizon.dynamics
        places = np.arange(dynamics.size, dynamics.width)
        production = self._grid("production", [flow.name for flow in dynamics.flows], places, pyo.Reals)
        rows, shape = (
            np.arange(production.size).reshape(production.shape),
            (len(self.steps), dynamics.patches),
        )
        batches = [
            Batch(
                flow.function,
                rows[:, flow.output.start - dynamics.size : flow.output.stop - dynamics.size].ravel(),
                [self.escapement[:, span].ravel() for span in flow.inputs],
                {
                    name: np.broadcast_to(values, shape).ravel()
                    for name, values in flow.at(np.array(self.steps)).items()
                },
                factor=-1.0,
            )
            for flow in dynamics.flows
        ]
        offsets, flows = np.divmod(rows.ravel(), len(places))
        self._equate("breeding", (offsets, places[flows]), (rows, production, 1), batches=batches)
        return np.hstack([self.escapement, production])

    def _present(self, first_step: int = 0) -> tuple[Array, Array]:
        offsets, stocks = np.nonzero(
            ~self.horizon.absent[self.steps] & (np.array(self.steps) >= first_step)[:, None]
        )
        return offsets, stocks

    def _balance(self) -> None:
        cells = self._present()
        rows = np.arange(len(cells[0]))
        self._equate(
            "balance",
            cells,
            (rows, self.harvest[cells], 1),
            (rows, self.left[cells], 1),
            (rows, self.stock[cells], -1),
        )

    def _dynamics(self) -> None:
        dynamics, cells = self.horizon.dynamics, self._present(first_step=1)
        stock, output, lag, share = dynamics.transfers
        rows = np.full(self.stock.shape, -1)
        rows[cells] = np.arange(len(cells[0]))
        arriving = rows[:, stock]
        sources = self.outputs[np.array(self.steps)[:, None] + dynamics.lag - 1 - lag, output]
        wanted = arriving >= 0
        inflow = arriving[wanted], sources[wanted], -np.broadcast_to(share, wanted.shape)[wanted]
        self._equate("dynamics", cells, (rows[cells], self.stock[cells], 1), inflow)

    def _revenue(self) -> Any:
        """Discounted net revenue."""
        horizon, economics = self.horizon, self.horizon.economics
        margins = economics.price[self.steps].copy()
        for span, _, _ in economics.markets:
            margins[:, span] = 0
        discount = horizon.discount[self.steps, None]
        costs = economics.search[self.steps] * discount * ~horizon.absent[self.steps]
        cells = np.nonzero(costs)
        numbers = {"cost": -costs[cells], "floor": economics.floor[cells[1]]}
        searching = Batch(_search_cost, 0 * cells[0], [self.harvest[cells], self.left[cells]], numbers)
        earned = np.hstack(
            [margins - economics.unit_cost[self.steps], -economics.seeding_cost[self.steps][:, self.seeded]]
        )
        at_fixed_prices = self.total(np.hstack([self.harvest, self.seeding]), earned * discount, [searching])
        return SumExpression([at_fixed_prices, *self._sales_at_flexible_prices()])

    def _sales_at_flexible_prices(self) -> list[Any]:
        horizon, markets = self.horizon, self.horizon.economics.markets
        if not markets:
            return []
        names = [self.fishery.stocks[span.start][0] for span, _, _ in markets]
        places = np.array(self.steps), np.arange(len(markets))[:, None]
        self._pooled("total_harvest", pyo.Var(names, self.block.years, domain=pyo.NonNegativeReals), *places)
        self.block.market = pyo.Constraint(pyo.Any)
        sales = []
        for (name, (span, reference, flexibility)), (at, step) in product(
            zip(names, markets, strict=True), enumerate(self.steps)
        ):
            total, harvests = self.block.total_harvest[name, self.years[at]], self.harvest[at, span]
            self.block.market[name, self.years[at]] = total == LinearExpression(self.members(harvests))
            if (horizon.closed | horizon.absent)[step, span].all():
                total.fix(0.0)
            prices = horizon.economics.price[step, span] * horizon.discount[step]
            if np.ptp(prices):
                landed = pyo.quicksum(
                    price * harvest
                    for price, harvest in zip(prices.tolist(), self.members(harvests), strict=True)
                )
            else:
                landed = float(prices[0]) * total
            sales.append(landed * price_factor(total, reference, flexibility))
        self.rows.setdefault("market", Family()).add([self.block.market], *places)
        return sales


def _search_cost(harvest: Quantity, left: Quantity, cost: Quantity, floor: Quantity) -> Quantity:
    return search_cost(cost, harvest, left + floor)
