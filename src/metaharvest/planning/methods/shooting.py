"""Single shooting: the controls are the only variables. A simulation gives the value, and the adjoint its gradient.

It applies where no stock has a harvest of its own to choose. Under one rate u, which is then the control,

    escapement = stock * (1 - u) + seeding

Every path obeys the dynamics, however small a stock becomes. `solver.reduced` finds the best.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from metaharvest import deadline
from metaharvest.algebra import Array, Quantity
from metaharvest.fishery.harvesting import by_step
from metaharvest.fishery.rule_terms import RuleTerms
from metaharvest.fishery.rules.equal_rate import EqualRate
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.methods.candidate import Candidate
from metaharvest.planning.methods.interior_point import is_coupled
from metaharvest.planning.scales import scales
from metaharvest.planning.trajectory import Trajectory, constant_rate
from metaharvest.solver import reduced
from metaharvest.system.derivatives import Linearisation
from metaharvest.system.stepping import System, windows
from metaharvest.system.terms import Entries, Sum, Term, positions

_FIRST_RATE = 0.15


def _rates(horizon: Horizon) -> tuple[list[RuleTerms], Array]:
    """The rules of one rate, and where each applies: by rule, step and stock."""
    rules = [rule for rule in horizon.rules.values() if isinstance(rule.coverage.rule, EqualRate)]
    shares = np.zeros((len(rules), *horizon.closed.shape))
    for share, rule in zip(shares, rules, strict=True):
        share[:, rule.coverage.stocks] = rule.coverage.applies
    return rules, shares


def applies(horizon: Horizon) -> bool:
    """A small problem is left to the interior-point method, as are rules that tie each patch to its past."""
    if horizon.edits or horizon.penalties or horizon.steady or horizon.sustains or is_coupled(horizon):
        return False
    rates, shares = _rates(horizon)
    others = [rule.coverage.rule for rule in horizon.rules.values() if rule not in rates]
    ties = any(rule.shares or (rule.looks_back and not rule.total) for rule in others)
    return not ties and bool((shares.sum(axis=0) + horizon.closed == 1)[~horizon.absent].all())


@np.errstate(all="ignore")  # the check refuses what is not finite
def solve(horizon: Horizon, start: Trajectory | None) -> Candidate:
    problem = _Controls(horizon, start or constant_rate(horizon, _FIRST_RATE))
    x, multipliers = reduced.maximise(problem, *problem.start)
    return Candidate(problem.trajectory(x, multipliers * problem.limit_weight), problem.simulations)


def _left(stock: Quantity, seeding: Quantity, *rates: Quantity, **shares: Array) -> Quantity:
    return (
        stock * (1 - sum(rate * share for rate, share in zip(rates, shares.values(), strict=True))) + seeding
    )


class _Controls:
    """A horizon as a `reduced.Reduced`. `free` marks the signals that are its variables, and `live` its limits."""

    def __init__(self, horizon: Horizon, near: Trajectory) -> None:
        self.horizon, self.simulations, dynamics = horizon, 0, horizon.dynamics
        self.rates, self.shares = _rates(horizon)
        terms = (
            self._chosen(term) if term.span == dynamics.escapement else term for term in horizon.system.terms
        )
        self.system = system = System(terms)
        sizes, weights = scales(near, near.size, horizon.price_size)
        lower, upper = (each.copy() for each in horizon.bounds)
        for share, rule in zip(self.shares, self.rates, strict=True):
            assert rule.shared
            span, worth = rule.shared.span, (weights[:, dynamics.stock] + horizon.economics.search) * share
            weights[:, span] = worth[:, rule.coverage.stocks] @ np.eye(rule.shared.size)[rule.coverage.group]
            lower[:, span], upper[:, span], sizes[:, span] = 0.0, weights[:, span] > 0, 1.0
            upper[:, rule.limits[0].span] = np.inf
        weights *= horizon.discount[:, None]
        self.free = free = system.is_kind("control") & (lower < upper)
        self.live = live = system.is_kind("limit") & (upper == 0)
        self.controls, self.size, self.limit_size = lower, sizes[free], sizes[live]
        self.lower, self.upper, self.weight = lower[free] / self.size, upper[free] / self.size, weights[free]
        self.equality, self.limit_weight = lower[live] == 0, weights[live]
        self.to_costate = -1 / (sizes * horizon.discount[:, None])[live]
        self.worth = horizon.final_worth() + system.is_kind("revenue")
        self.start = (
            np.clip(near.values[free] / self.size, self.lower, self.upper),
            near.costates[live] / self.to_costate / self.limit_weight,
        )

    def _chosen(self, escapement: Term) -> Term:
        """The escapement as an output of the controls."""
        horizon, size = self.horizon, escapement.size
        seeding = Sum.of(horizon.catch.seeding) if horizon.catch.seeding else Sum(size, Entries.joined([]))
        rates = (
            Sum(size, Entries.of(rule.coverage.stocks, positions(rule.shared.span)[rule.coverage.group]))
            for rule in self.rates
            if rule.shared
        )
        inputs = Sum.of(horizon.dynamics.stock), seeding, *rates
        shares = by_step(**{f"share{number}": each for number, each in enumerate(self.shares)})
        return replace(escapement, kind="output", inputs=inputs, function=_left, parameters=shares)

    def _simulated(self, x: Array) -> tuple[Array, Linearisation]:
        deadline.check()
        self.simulations += 1
        horizon, system, controls = self.horizon, self.system, self.controls
        controls[self.free], spans = x * self.size, [term.span for term in system.of_kind("control")]

        def feedback(step: int, signals: Array) -> None:
            for span in spans:
                signals[span] = controls[step, span]

        past = horizon.with_past(controls[:0])
        first = horizon.dynamics.starting(horizon.fishery.initial, system.width)
        signals = np.concatenate([past, system.simulate(past, first, horizon.length, feedback)])
        system.complete(
            recent := windows(signals, system.lag), horizon.steps, system.of_kind("limit", "revenue")
        )
        return recent[0], Linearisation(system, recent, horizon.steps)

    def _costates(self, linearisation: Linearisation, multipliers: Array) -> Array:
        given = self.worth.copy()
        given[self.live] += multipliers * self.to_costate
        return linearisation.adjoint(given, self.horizon.fishery.discount_factor, lambda *_: None)

    def evaluate(self, x: Array) -> reduced.Evaluation:
        (values, linearisation), discount = self._simulated(x), self.horizon.discount

        def gradient(multipliers: Array) -> Array:
            return (self._costates(linearisation, multipliers) * discount[:, None])[self.free] * self.size

        value = discount @ np.einsum("ij,ij->i", self.worth, values)
        return reduced.Evaluation(value, values[self.live] / self.limit_size, gradient)

    def trajectory(self, x: Array, multipliers: Array) -> Trajectory:
        """In the horizon's own system, the gain from one more spawner is claimed by the rule, or else by a bound."""
        horizon, catch, (values, linearisation) = self.horizon, self.horizon.catch, self._simulated(x)
        path = Trajectory(horizon, values, self._costates(linearisation, multipliers))
        gain, claimed = path.costates[:, horizon.dynamics.escapement].copy(), np.zeros_like(path.stock)
        for share, rule in zip(self.shares, self.rates, strict=True):
            stocks, group = rule.coverage.stocks, rule.coverage.group
            groups, stock = np.eye(rule.coverage.groups)[group], (path.stock * share)[:, stocks]
            mean = np.nan_to_num((gain[:, stocks] * stock) @ groups / (stock @ groups))
            path.costates[:, rule.limits[0].span] = claim = (gain[:, stocks] - mean[:, group]) * share[
                :, stocks
            ]
            claimed[:, stocks] += claim
        kept = np.nan_to_num(path.left / path.stock, nan=1.0)
        path.costates[:, catch.harvest] += claimed + kept * (gain - claimed)
        path.costates[:, catch.uncaught] -= gain
        path.costates[:, horizon.system.is_kind("control")] = 0.0
        return path
