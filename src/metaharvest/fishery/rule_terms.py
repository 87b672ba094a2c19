"""A rule as the terms of a system.

Each of its relations is a limit in each place that it covers. A total is an output of its own, so that the
limits stay sparse. A rule that may be broken has a slack in each limit, at a cost:

    excess(stock, harvest, escapement, last year's harvest, shared) - slack <= 0
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from metaharvest.algebra import Array, Quantity
from metaharvest.fishery.coverage import ESCAPEMENT, HARVEST, PREVIOUS, SHARED, STOCK, VALUE, Coverage
from metaharvest.fishery.harvesting import by_step, priced
from metaharvest.fishery.rules.base import Cell, Rule
from metaharvest.system.terms import Entries, Layout, Sum, Term, positions

_QUANTITIES = {STOCK: "stock", HARVEST: "harvest", ESCAPEMENT: "escapement"}


class RuleTerms:
    """`limits` has a term to a relation. `slacks` has, for each, those that lower and that raise its excess."""

    def __init__(self, layout: Layout, coverage: Coverage, harvest: slice, penalty: Array | None) -> None:
        rule, dynamics = coverage.rule, coverage.fishery.dynamics
        self.coverage, self._layout = coverage, layout
        self._spans = {STOCK: dynamics.stock, HARVEST: harvest, ESCAPEMENT: dynamics.escapement}
        self._axes = (rule.name,), _Places(coverage)
        self._block = 0 if rule.total else dynamics.blocks[coverage.stocks]
        self._totals: dict[int, Term] = {}
        self.shared = (
            layout.term("shared", ((rule.name,), range(coverage.groups)), "control") if rule.shares else None
        )
        self.slacks: list[list[Term]] = []
        self.limits = [self._limit(number, penalty is not None) for number in range(len(coverage.relations))]
        slacks = [slack for each in self.slacks for slack in each]
        self.terms = [*filter(None, [self.shared]), *slacks, *self._totals.values(), *self.limits]
        for slack in slacks:
            cost = by_step(price=np.broadcast_to(-np.asarray(penalty), coverage.applies.shape))
            self.terms.append(
                layout.term("penalty", self._axes, "revenue", (Sum.of(slack.span),), priced, cost)
            )

    def _limit(self, number: int, is_breakable: bool) -> Term:
        coverage, relation = self.coverage, self.coverage.relations[number]
        used = sorted(set(relation.slopes) - {VALUE})
        slacks = [
            self._layout.term(
                "slack", (*self._axes, (number,), (side,)), "control", block=self._block, lower=0.0
            )
            for side in range(is_breakable * (1 + relation.equality))
        ]
        self.slacks.append(slacks)
        inputs = *map(self._input, used), *(Sum.of(slack.span) for slack in slacks)
        given = {"value": coverage.value, "unfished": coverage.unfished}
        if PREVIOUS in used:
            # The rule's first year looks back to the harvest that it gives, and not to the plan's.
            opening, before = coverage.opening[:, None], coverage.harvest_before
            given |= {"follows": 1.0 * ~opening, "before": opening * (0.0 if before is None else before)}
        arrays = {
            name: np.broadcast_to(values, coverage.applies.shape)
            for name, values in given.items()
            if values is not None
        }
        function = partial(_excess, coverage.rule, number, used)
        term = self._layout.term(
            "rules", (*self._axes, (number,)), "limit", inputs, function, by_step(**arrays)
        )
        return replace(term, block=self._block, equality=relation.equality, equation="rules")

    def _input(self, quantity: int) -> Sum:
        coverage = self.coverage
        if quantity == SHARED:
            assert self.shared
            return Sum.of(self.shared.span.start + coverage.group)
        quantity, lag = (HARVEST, 1) if quantity == PREVIOUS else (quantity, 0)
        covered = positions(self._spans[quantity])[coverage.stocks]
        if not coverage.rule.total:
            return Sum.of(covered, lag)
        if quantity not in self._totals:
            axes, summed = (
                ((coverage.rule.name,), (_QUANTITIES[quantity],)),
                (Sum(1, Entries.of(0, covered)),),
            )
            self._totals[quantity] = self._layout.term(
                "total", axes, "output", summed, lower=0.0, equation="totals"
            )
        return Sum.of(self._totals[quantity].span, lag)


def _excess(
    rule: Rule,
    relation: int,
    used: list[int],
    *inputs: Quantity,
    follows: Any = 0.0,
    before: Any = 1.0,
    **given: Any,
) -> Quantity:
    # What this relation does not use has a stand-in, for the sake of the rule's others.
    known: dict[int, Quantity] = dict.fromkeys(range(VALUE), 1.0) | dict(zip(used, inputs, strict=False))
    previous = known[PREVIOUS] * follows + before
    cell = Cell(
        known[STOCK],
        known[HARVEST],
        known[ESCAPEMENT],
        previous_harvest=previous,
        shared=known[SHARED],
        **given,
    )
    excess = next(islice(rule.constraints(cell), relation, None)).excess
    for sign, slack in zip((-1.0, 1.0), inputs[len(used) :], strict=False):
        excess = excess + sign * slack
    return excess


class _Places:
    """The names of a rule's places, which are made only if they are asked for."""

    def __init__(self, coverage: Coverage) -> None:
        self._coverage = coverage

    def __len__(self) -> int:
        return self._coverage.places

    def __iter__(self) -> Any:
        return map(self._coverage.place_name, range(len(self)))
