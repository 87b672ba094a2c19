"""Prices, costs and net revenue."""

from __future__ import annotations

from typing import Any

import numpy as np

from metaharvest.algebra import Array, Quantity, log
from metaharvest.fishery.description import Fishery

# Cost per unit is infinite at a stock of zero, and so is a flexible price at a harvest of zero. Adding
# this share of the zero-profit stock, or of the reference harvest, keeps both finite.
_FLOOR = 1e-13


def search_cost(cost: Quantity, harvest: Quantity, left: Quantity) -> Quantity:
    """The integral of cost / stock as the stock falls to `left`: cost * ln(stock / left)."""
    return cost * log(1 + harvest / left)


def price_factor(total_harvest: Quantity, reference: float, flexibility: float) -> Quantity:
    """How a population's total harvest changes its price."""
    return (total_harvest / reference + _FLOOR) ** -flexibility


class Economics:
    """Prices and costs by stock, and by step too where `steps` is an array."""

    def __init__(self, fishery: Fishery, steps: Any) -> None:
        self.fishery = fishery
        self._steps = steps
        self.price = self._gather("price")
        self.unit_cost = self._gather("unit_cost")
        self.catchability = self._gather("catchability")
        self.search = self._gather("effort_cost") / self.catchability  # cost per unit, times the stock
        self.seeding_cost = self._gather("seeding_cost")  # zero where there is no seeding
        self.seeded = np.repeat(
            [part.seeding_cost is not None for part in fishery.populations.values()], len(fishery.patches)
        )
        self.markets = [
            (fishery.span(name), part.reference_harvest, part.price_flexibility)
            for name, part in fishery.populations.items()
            if part.price_flexibility
        ]
        price, search = (np.atleast_2d(values).max(axis=0) for values in (self.price, self.search))
        zero_profit = np.divide(search, price, out=np.full(fishery.size, np.inf), where=price * search > 0)
        present = fishery.initial[fishery.initial > 0]
        self.floor = _FLOOR * np.minimum(zero_profit, present.mean() if len(present) else 1.0)

    def _gather(self, key: str) -> Array:
        schedules = [getattr(part, key) for part in self.fishery.populations.values()]
        none = np.zeros(len(self.fishery.patches))
        parts = [none if schedule is None else schedule.at(self._steps) for schedule in schedules]
        values = np.concatenate(np.broadcast_arrays(*parts), axis=-1)
        return np.broadcast_to(values, (*np.shape(self._steps), self.fishery.size))

    def prices(self, harvest: Array) -> Array:
        """What a unit sells for at these harvests."""
        prices = self.price + np.zeros_like(harvest)
        for span, reference, flexibility in self.markets:
            prices[..., span] *= price_factor(
                harvest[..., span].sum(-1, keepdims=True), reference, flexibility
            )
        return prices

    def net_revenue(self, harvest: Array, left: Array, seeding: Any = 0.0) -> Array:
        """`left` is the stock less the harvest: the escapement before any seeding."""
        revenue = (self.prices(harvest) - self.unit_cost) * harvest - self.seeding_cost * seeding
        if self.search.any():
            revenue -= search_cost(self.search, harvest, left + self.floor)
        return revenue

    def margin(self, harvest: Array) -> Array:
        """What one more unit of harvest adds to revenue, less `unit_cost`."""
        margin = self.prices(harvest)
        for span, reference, flexibility in self.markets:
            caught = harvest[..., span]
            total = caught.sum(-1, keepdims=True) + _FLOOR * reference
            margin[..., span] -= flexibility * (margin[..., span] * caught).sum(-1, keepdims=True) / total
        return margin - self.unit_cost

    def unit_search_cost(self, stock: Array) -> Array:
        """The cost of finding one more unit at this stock."""
        return self.search / (stock + self.floor)
