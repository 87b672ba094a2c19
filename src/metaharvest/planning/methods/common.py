"""Escapements that follow from one choice u for many stocks, so that u can be the control in their place.

    one rate         escapement = stock * (1 - u) + seeding
    one escapement   escapement = the least of the stocks * (1 - u)

Either way, 0 <= u <= 1 keeps every harvest between nothing and the stock.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from metaharvest.algebra import Array, Quantity
from metaharvest.fishery.harvesting import by_step
from metaharvest.fishery.rule_terms import RuleTerms
from metaharvest.fishery.rules.equal_escapement import EqualEscapement
from metaharvest.fishery.rules.equal_rate import EqualRate
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.trajectory import Trajectory
from metaharvest.system.terms import Entries, Sum, Term, positions


class Common:
    """A rule of one rate or one escapement. `covers` is by step and stock, and `span` has its shared signals."""

    def __init__(self, rule: RuleTerms, horizon: Horizon) -> None:
        assert rule.shared
        coverage = rule.coverage
        self.span, self.limit, self._horizon = rule.shared.span, rule.limits[0].span, horizon
        self.is_rate = isinstance(coverage.rule, EqualRate)
        self._stocks, self._group = coverage.stocks, coverage.group
        self._by_group = coverage.stocks.reshape(coverage.groups, -1)
        self.covers = np.zeros(horizon.closed.shape, dtype=bool)
        self.covers[:, coverage.stocks] = coverage.applies

    def total(self, by_stock: Array) -> Array:
        """By step and group, the sum over the stocks covered."""
        return (by_stock * self.covers)[:, self._by_group].sum(axis=-1)

    def least(self, stock: Array, steps: int | slice = slice(None)) -> Array:
        """Which stock of each group is the least."""
        candidates = np.where(self.covers[steps], stock, np.inf)[..., self._by_group]
        return self._by_group[np.arange(len(self._by_group)), candidates.argmin(axis=-1)]

    def choice(self, path: Trajectory) -> Array:
        """About what u is on a path."""
        return np.nan_to_num(self.total(path.harvest) / self.total(path.stock)) * self.is_rate

    def shared(self, step: int, u: Array, stock: Array) -> Array:
        """The rule's own variable: the rate, or the escapement."""
        if self.is_rate:
            return u
        least = self.least(stock, step)
        return (1 - u) * stock[least] * self.covers[step, least]

    def pass_back(self, step: int, u: Array, stock: Array, costates: Array) -> None:
        """Turn the costate of the rule's variable into that of u, and of the least stock."""
        if not self.is_rate:
            least = self.least(stock, step)
            costates[self._horizon.dynamics.stock][least] += (1 - u) * costates[self.span]
            costates[self.span] *= -stock[least]

    def claim(self, path: Trajectory, gain: Array) -> tuple[Array, Array]:
        """Price the rule, given the gain from one more spawner. Its multipliers must add up to no gain at all.

        Returns, by step and stock, the part of the gain that the rule takes through the harvest, and all that it takes.
        """
        claim = gain * self.covers
        if self.is_rate:
            mean = np.nan_to_num(self.total(gain * path.stock) / self.total(path.stock))
            claim[:, self._stocks] -= mean[:, self._group] * self.covers[:, self._stocks]
        else:
            claim[self._horizon.steps[:, None], self.least(path.stock)] -= self.total(gain)
        path.costates[:, self.limit] = claim[:, self._stocks] * (1 if self.is_rate else -1)
        return claim * self.is_rate, claim

    @property
    def input(self) -> Sum:
        return Sum(self.covers.shape[1], Entries.of(self._stocks, positions(self.span)[self._group]))


def common_rules(horizon: Horizon) -> list[Common]:
    kinds = (EqualRate,) if horizon.catch.seeding else (EqualRate, EqualEscapement)
    return [Common(rule, horizon) for rule in horizon.rules.values() if isinstance(rule.coverage.rule, kinds)]


def following(escapement: Term, rules: list[Common], horizon: Horizon) -> Term:
    """The escapement as an output of the rules' variables. A stock that none covers is left alone."""
    seeding = horizon.catch.seeding
    seeded = Sum.of(seeding) if seeding else Sum(escapement.size, Entries.joined([]))
    inputs = Sum.of(horizon.dynamics.stock), seeded, *(rule.input for rule in rules)
    arrays = {"kept": 1.0 - sum(rule.covers for rule in rules if not rule.is_rate) + 0.0 * horizon.closed}
    arrays |= {f"covers{number}": 1.0 * rule.covers for number, rule in enumerate(rules)}

    def left(stock: Quantity, seeding: Quantity, *shared: Quantity, kept: Array, **covers: Array) -> Quantity:
        for rule, variable, covered in zip(rules, shared, covers.values(), strict=True):
            if rule.is_rate:
                kept = kept - variable * covered
            else:
                seeding = seeding + variable * covered
        return stock * kept + seeding

    return replace(escapement, kind="output", inputs=inputs, function=left, parameters=by_step(**arrays))
