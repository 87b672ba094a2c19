"""A rule laid over the stocks and years of a fishery, and evaluated there as arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, SupportsIndex

import numpy as np

from metaharvest.algebra import Array, Jet
from metaharvest.fishery.description import Fishery
from metaharvest.fishery.rules.base import Cell, Rule

STOCK, HARVEST, ESCAPEMENT, PREVIOUS, SHARED, VALUE = range(6)


@dataclass(frozen=True)
class Condition:
    """One of a rule's relations, by step and place. `slopes` is keyed by STOCK, HARVEST and so on."""

    excess: Array
    equality: bool
    slopes: dict[int, Array]
    linear: bool

    @property
    def breach(self) -> Array:
        return np.abs(self.excess) if self.equality else self.excess.clip(0)

    def slope(self, by: int) -> Any:
        return self.slopes.get(by, 0.0)


class Coverage:
    """A rule holds in *places*: each stock that it covers or, with `total`, their one sum."""

    def __init__(self, fishery: Fishery, rule: Rule, steps: Array) -> None:
        self.fishery, self.rule = fishery, rule
        patches = np.arange(len(fishery.patches)) if rule.patches is None else rule.patches
        populations = rule.population or tuple(fishery.populations)
        self.stocks = np.concatenate([fishery.span(name).start + patches for name in populations])
        self.places = 1 if rule.total else len(self.stocks)
        self.groups = len(populations)  # each has its own shared variable
        self.group = np.repeat(np.arange(self.groups), len(patches))[: self.places]
        years = fishery.settings.first_year + steps
        first, last = rule.years or (-np.inf, np.inf)
        self.in_force = (years >= first) & (years <= last) & bool(len(patches))
        # The rule's first year has no harvest before it, unless the rule gives one.
        self.opening = years == max(first, fishery.settings.first_year)
        self.harvest_before = self._by_place(rule.harvest_before) if rule._resumed is None else rule._resumed
        if rule.looks_back and self.harvest_before is None:
            self.in_force &= ~self.opening
        self.value = self._by_place(rule.level)
        # By step and place.
        self.applies = np.broadcast_to(self.in_force[:, None], (len(steps), self.places))
        if rule.skips_reserves:
            self.applies = self.applies & ~closures(fishery, steps)[:, self.stocks]

    def _by_place(self, values: Any) -> Array | None:
        if values is None:
            return None
        by_patch = np.broadcast_to(np.asarray(values, dtype=float), len(self.fishery.patches))
        return by_patch[:1] if self.rule.total else by_patch[self.stocks % len(by_patch)]

    @cached_property
    def unfished(self) -> Array | None:
        return self.gather(self.fishery.unfished) if self.rule.needs_unfished else None

    def gather(self, values: Array) -> Array:
        """From stocks to places, on the last axis."""
        covered = values[..., self.stocks]
        return covered.sum(axis=-1, keepdims=True) if self.rule.total else covered

    def place_name(self, place: SupportsIndex) -> str:
        return "total" if self.rule.total else self.fishery.stock_name(self.stocks[place])

    def conditions(
        self,
        stock: Array,
        harvest: Array,
        escapement: Array,
        shared: Array | None = None,
        previous: Any = None,
    ) -> list[Condition]:
        """The rule's relations along a path, in force or not. `previous`, by place, defaults to its own harvests."""
        quantities = [self.gather(values) for values in (stock, harvest, escapement)]
        shape = quantities[0].shape
        cell = Cell(*(Jet.input(values, number) for number, values in enumerate(quantities)))
        cell.unfished = self.unfished
        if self.value is not None:
            cell.value = Jet.input(self.value, VALUE)
        if self.rule.looks_back:
            before = np.roll(quantities[HARVEST], 1, axis=0) if previous is None else previous
            if self.harvest_before is not None and previous is None:
                before[self.opening] = self.harvest_before
            cell.previous_harvest = Jet.input(before, PREVIOUS)
        if self.rule.shares:
            cell.shared = Jet.input(np.zeros(shape) if shared is None else shared[..., self.group], SHARED)
        return [
            Condition(
                np.broadcast_to(jet.value, shape),
                equality,
                {by: np.broadcast_to(slope, shape) for by, slope in jet.first.items()},
                linear=all(VALUE in pair for pair in jet.second),
            )
            for jet, equality in self.rule.constraints(cell)
        ]

    def breaches(self, stock: Array, harvest: Array, escapement: Array, shared: Array | None = None) -> Array:
        """By step and place: how far a path is from keeping the rule, where that applies."""
        shared = self.fitted_shared(stock, harvest, escapement) if shared is None else shared
        conditions = self.conditions(stock, harvest, escapement, shared)
        return np.where(self.applies, np.max([each.breach for each in conditions], axis=0), 0.0)

    @cached_property
    def relations(self) -> list[Condition]:
        """The relations in one cell. They show which quantities each uses, and whether it is linear in them."""
        one = np.ones((1, self.fishery.size))
        with np.errstate(all="ignore"):  # the values are not used
            return self.conditions(one, one, one, previous=np.ones(self.places))

    def fitted_shared(
        self, stock: Array, harvest: Array, escapement: Array, steps: Any = slice(None)
    ) -> Array | None:
        """The shared variables that come nearest to making the rule hold in these steps, if it has any."""
        if not self.rule.shares:
            return None
        condition = self.conditions(stock, harvest, escapement)[0]
        slope = (condition.slope(SHARED) + np.zeros_like(condition.excess)) * self.applies[steps]
        by_group = (*slope.shape[:-1], self.groups, -1)
        fit = -(condition.excess * slope).reshape(by_group).sum(-1)
        return fit / np.maximum((slope * slope).reshape(by_group).sum(-1), 1e-300)


def closures(fishery: Fishery, steps: Array) -> Array:
    """Where and when reserves forbid any harvest."""
    closed = np.zeros((len(steps), fishery.size), dtype=bool)
    for rule in fishery.rules:
        if rule.closes:
            coverage = Coverage(fishery, rule, steps)
            closed[np.ix_(coverage.in_force, coverage.stocks)] = True
    return closed
