"""A candidate plan with its shadow prices."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from metaharvest.algebra import Array
from metaharvest.fishery.coverage import Condition
from metaharvest.planning.horizon import Horizon


@dataclass
class Trajectory:
    """Arrays by step and stock. Prices and multipliers are in each year's own money."""

    horizon: Horizon
    stock: Array
    harvest: Array
    left: Array  # the stock less the harvest
    seeding: Array
    prices: Array
    # By a rule's position: its multipliers [relation, step, place], and its shared variables [step, group].
    multipliers: dict[int, Array] = field(default_factory=dict)
    shared: dict[int, Array] = field(default_factory=dict)
    # What the user's own constraints add to the worth of [stock, harvest, escapement].
    forces: Array | None = None
    is_solved: bool = False  # by IPOPT, and checked

    @classmethod
    def unpriced(cls, horizon: Horizon, stock: Array, escapement: Array) -> Trajectory:
        return cls(horizon, stock, stock - escapement, escapement, np.zeros_like(stock), np.zeros_like(stock))

    @property
    def escapement(self) -> Array:
        return self.left + self.seeding

    @property
    def net_revenue(self) -> Array:
        return self.horizon.economics.net_revenue(self.harvest, self.left, self.seeding)

    @property
    def size(self) -> Array:
        """What errors in each stock are measured against."""
        return np.maximum(np.maximum(self.stock, self.escapement), 1e-4 * self.horizon.peak)

    def conditions(self, number: int) -> list[Condition]:
        """The relations of the rule at this position."""
        coverage = self.horizon.coverages[number]
        return coverage.conditions(self.stock, self.harvest, self.escapement, self.shared_values(number))

    def shared_values(self, number: int) -> Array | None:
        """A rule's shared variables: as solved, or else those that fit this path best."""
        if number in self.shared:
            return self.shared[number]
        return self.horizon.coverages[number].fitted_shared(self.stock, self.harvest, self.escapement)

    def on(self, horizon: Horizon, steps: Array) -> Trajectory:
        """These steps of the path, as a path over another horizon."""
        arrays = (
            values[steps] for values in (self.stock, self.harvest, self.left, self.seeding, self.prices)
        )
        multipliers = {number: values[:, steps] for number, values in self.multipliers.items()}
        shared = {number: values[steps] for number, values in self.shared.items()}
        return Trajectory(horizon, *arrays, multipliers, shared)  # type: ignore[call-arg,arg-type]
