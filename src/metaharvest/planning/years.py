"""The stocks, their dynamics and their revenue over a run of years, as Pyomo components."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, SumExpression
from pyomo.core.expr.relational_expr import EqualityExpression

from metaharvest import progress
from metaharvest.algebra import Array
from metaharvest.fishery.economics import price_factor, search_cost
from metaharvest.fishery.simulation import history
from metaharvest.planning.families import Family, linear
from metaharvest.planning.horizon import Horizon


class Years:
    """Builds a run of years into a Pyomo block.

    stock = harvest + escapement - seeding
    stock[t + 1] = sum over lags of transfers @ (escapement, production)[t - lag]
    production = the recruitment curve, or predator times prey, of the escapement
    """

    def __init__(self, block: Any, horizon: Horizon, steps: range, earlier: Years | None = None) -> None:
        self.block, self.horizon, self.steps = block, horizon, steps
        self.fishery = fishery = horizon.fishery
        self.variables: dict[Any, Family] = {}
        self.rows: dict[Any, Family] = {}
        self.years = [fishery.settings.first_year + step for step in steps]
        block.populations = pyo.Set(initialize=list(fishery.populations))
        block.patches = pyo.Set(initialize=fishery.patches)
        block.years = pyo.Set(initialize=self.years)
        self.stock, self.harvest, self.escapement = (
            self._grid(name, block.populations, np.arange(fishery.size), pyo.NonNegativeReals)
            for name in ("stock", "harvest", "escapement")
        )
        self.left = [row.copy() for row in self.escapement]
        self.harvest_before = earlier.harvest[-1] if earlier else None
        # By step, oldest first: the escapements and then the flows.
        self.outputs: list[list[Any]] = list(earlier.outputs) if earlier else self._past_outputs()
        self._seed()
        self._fix()
        self._produce()
        self._balance()
        self._dynamics()
        self.revenue = self._revenue()

    def _grid(self, name: str, kinds: Any, positions: Array, domain: Any) -> list[list[Any]]:
        """A variable by kind, patch and year, returned as a list for each step."""
        variable = pyo.Var(kinds, self.block.patches, self.block.years, domain=domain)
        self.block.add_component(name, variable)
        members = list(variable.values())
        self.variables.setdefault(name, Family()).add(members, np.array(self.steps), positions[:, None])
        return [members[offset :: len(self.steps)] for offset in range(len(self.steps))]

    def _constrain(self, name: str, relations: dict[Any, Any], *places: Any) -> None:
        constraint = pyo.Constraint(pyo.Any, rule=relations)
        self.block.add_component(name, constraint)
        self.rows.setdefault(name, Family()).add(
            list(constraint.values()), *(np.array(each, int) for each in places)
        )

    def _past_outputs(self) -> list[list[Any]]:
        dynamics = self.horizon.dynamics
        if not dynamics.lag:
            return []
        self.block.past_output = pyo.Var(range(dynamics.lag), range(dynamics.width))
        members = list(self.block.past_output.values())
        for member, value in zip(members, history(self.fishery, 0).ravel(), strict=True):
            member.fix(float(value))
        self.variables["past_output"] = Family()
        self.variables["past_output"].add(
            members, np.arange(dynamics.lag)[:, None], np.arange(dynamics.width)
        )
        return [members[start : start + dynamics.width] for start in range(0, len(members), dynamics.width)]

    def _seed(self) -> None:
        self.seeded = np.flatnonzero(self.horizon.economics.seeded)
        if not len(self.seeded):
            return
        names = [name for name, part in self.fishery.populations.items() if part.seeding_cost is not None]
        self.seeding = self._grid("seeding", names, self.seeded, pyo.NonNegativeReals)
        uncaught = self._grid("uncaught", names, self.seeded, pyo.NonNegativeReals)
        relations = {}
        for (offset, year), (place, stock) in product(enumerate(self.years), enumerate(self.seeded.tolist())):
            self.left[offset][stock] = left = uncaught[offset][place]
            relation = self.escapement[offset][stock] == left + self.seeding[offset][place]
            relations[(*self.fishery.stocks[stock], year)] = relation
        self._constrain("restocking", relations, np.array(self.steps)[:, None], self.seeded)

    def _fix(self) -> None:
        if self.steps[0] == 0:
            for variable, value in zip(self.stock[0], self.fishery.initial.tolist(), strict=True):
                variable.fix(value)
        for offset, stock in np.argwhere(self.horizon.closed[self.steps]).tolist():
            self.harvest[offset][stock].fix(0.0)
        for offset, stock in np.argwhere(self.horizon.absent[self.steps]).tolist():
            for grid in (self.stock, self.harvest, self.left):
                grid[offset][stock].fix(0.0)

    def _produce(self) -> None:
        dynamics, patches = self.horizon.dynamics, self.fishery.patches
        positions = np.arange(dynamics.size, dynamics.width)
        production = self._grid("production", [flow.name for flow in dynamics.flows], positions, pyo.Reals)
        relations = {}
        by_patch: dict[str, list[dict[str, float]]] = {}
        for step, year, escapement, produced in zip(
            self.steps, self.years, self.escapement, production, strict=True
        ):
            outputs = escapement + produced
            self.outputs.append(outputs)
            for flow in dynamics.flows:
                if flow.name not in by_patch or any(each.settles_at for each in flow.parameters.values()):
                    values = {name: each.tolist() for name, each in flow.at(step).items()}
                    by_patch[flow.name] = [
                        {name: values[name][at] for name in values} for at in range(len(patches))
                    ]
                inputs = zip(*(escapement[span] for span in flow.inputs), strict=True)
                for patch, output, each, parameters in zip(
                    patches, outputs[flow.output], inputs, by_patch[flow.name], strict=True
                ):
                    relations[flow.name, patch, year] = EqualityExpression(
                        (output, flow.function(*each, **parameters))
                    )
        self._constrain("breeding", relations, np.array(self.steps)[:, None], positions)

    def _present(self, first_step: int = 0) -> tuple[list[int], list[int]]:
        offsets, stocks = np.nonzero(
            ~self.horizon.absent[self.steps] & (np.array(self.steps) >= first_step)[:, None]
        )
        return offsets.tolist(), stocks.tolist()

    def _balance(self) -> None:
        offsets, stocks = self._present()
        names, years = self.fishery.stocks, self.years
        relations = {
            (*names[stock], years[at]): EqualityExpression(
                (LinearExpression([self.harvest[at][stock], self.left[at][stock]]), self.stock[at][stock])
            )
            for at, stock in zip(offsets, stocks, strict=True)
        }
        self._constrain("balance", relations, np.array(offsets) + self.steps[0], stocks)

    def _dynamics(self) -> None:
        dynamics = self.horizon.dynamics
        transfers = dynamics.transfers
        order = np.argsort(transfers.stock, kind="stable")
        starts = np.searchsorted(transfers.stock[order], np.arange(dynamics.size + 1)).tolist()
        shares = transfers.share[order].tolist()
        sources = list(
            zip((dynamics.lag - transfers.lag[order]).tolist(), transfers.output[order].tolist(), strict=True)
        )
        offsets, stocks = self._present(first_step=1)
        names, relations, current, terms = self.fishery.stocks, {}, -1, []
        for at, stock in zip(offsets, stocks, strict=True):
            if at != current:
                progress.report(f"building the model: year {self.years[at]}")
                current, window = at, self.outputs[self.steps[at] - 1 : self.steps[at] + dynamics.lag]
                terms = linear(shares, [window[age][output] for age, output in sources]).args
            arriving = LinearExpression(terms[starts[stock] : starts[stock + 1]])
            relations[(*names[stock], self.years[at])] = EqualityExpression((self.stock[at][stock], arriving))
        self._constrain("dynamics", relations, np.array(offsets) + self.steps[0], stocks)

    def _revenue(self) -> Any:
        """Discounted net revenue."""
        horizon, economics = self.horizon, self.horizon.economics
        fixed_price = economics.price[self.steps].copy()
        for span, _, _ in economics.markets:
            fixed_price[:, span] = 0
        discount = horizon.discount[self.steps, None]
        margins = ((fixed_price - economics.unit_cost[self.steps]) * discount).tolist()
        costs = (-economics.search[self.steps] * discount * ~horizon.absent[self.steps]).tolist()
        floors = economics.floor.tolist()
        terms = self._sales_at_flexible_prices()
        for at, step in enumerate(self.steps):
            terms.append(linear(margins[at], self.harvest[at]))
            terms += [
                search_cost(cost, harvest, left + floor)
                for cost, harvest, left, floor in zip(
                    costs[at], self.harvest[at], self.left[at], floors, strict=True
                )
                if cost
            ]
            if len(self.seeded):
                terms.append(
                    linear(
                        (-economics.seeding_cost[step, self.seeded] * discount[at]).tolist(), self.seeding[at]
                    )
                )
        return SumExpression(terms)

    def _sales_at_flexible_prices(self) -> list[Any]:
        horizon, markets = self.horizon, self.horizon.economics.markets
        if not markets:
            return []
        names = [self.fishery.stocks[span.start][0] for span, _, _ in markets]
        self.block.total_harvest = pyo.Var(names, self.block.years, domain=pyo.NonNegativeReals)
        places = np.array(self.steps), np.arange(len(markets))[:, None]
        self.variables["total_harvest"] = Family()
        self.variables["total_harvest"].add(list(self.block.total_harvest.values()), *places)
        relations, sales = {}, []
        for (name, (span, reference, flexibility)), (at, step) in product(
            zip(names, markets, strict=True), enumerate(self.steps)
        ):
            total, harvests = self.block.total_harvest[name, self.years[at]], self.harvest[at][span]
            relations[name, self.years[at]] = EqualityExpression((total, LinearExpression(harvests)))
            if (horizon.closed | horizon.absent)[step, span].all():
                total.fix(0.0)
            prices = (horizon.economics.price[step, span] * horizon.discount[step]).tolist()
            landed = prices[0] * total if len(set(prices)) == 1 else linear(prices, harvests)
            sales.append(landed * price_factor(total, reference, flexibility))
        self._constrain("market", relations, *places)
        return sales
