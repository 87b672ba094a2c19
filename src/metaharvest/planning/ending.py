"""The never-ending optimum from finite problems: a hidden tail, lengthened until it no longer matters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from metaharvest import limits
from metaharvest.algebra import Array
from metaharvest.errors import SolverError
from metaharvest.fishery.description import Fishery
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.trajectory import Trajectory

Solve = Callable[[Horizon, Trajectory | None], Trajectory]

_STEADY = 1e-9
_SAME_ROWS, _SAME_VALUE = 1e-6, 1e-9
_ROUGHLY = 2e-2
_LONGEST_TAIL = 2000
_LONGEST_CYCLE = 24


@dataclass
class Solution:
    """A path whose years from `anchor` are taken to repeat every `period` years for ever.

    A plan that liquidates has no anchor.
    """

    path: Trajectory
    anchor: int | None = None
    period: int = 1
    repeats: bool = False  # they were seen to, and not just assumed to where it no longer matters
    doubt: float = (
        0.0  # how far the years shown moved at the last doubling, if no longer tail could be solved
    )

    @property
    def growth(self) -> float:
        """The yearly rise, on the log scale, in what the repeating years' catch sells for."""
        if self.anchor is None:
            return 0.0
        prices, caught = (
            self.path.horizon.economics.price,
            self.path.harvest[self.anchor : self.anchor + self.period].sum(axis=0),
        )
        now, later = prices[self.anchor] @ caught, prices[self.anchor + 1] @ caught
        return float(np.log(later / now)) if now * later > 0 else 0.0

    @property
    def weights(self) -> Array:
        """How much each step counts in a present value."""
        horizon = self.path.horizon
        weights = horizon.discount.copy()
        if self.anchor is not None:
            fading = self.growth - np.log1p(horizon.fishery.settings.discount_rate)
            weights[self.anchor :] /= -np.expm1(self.period * fading)
            weights[self.anchor + self.period :] = 0
        return weights

    @property
    def present_value(self) -> float:
        path, weights = self.path, self.weights
        value = weights @ path.net_revenue.sum(axis=1)
        if self.anchor is not None:
            end = self.anchor + self.period
            drift = path.prices[end] @ (path.stock[end] - path.stock[self.anchor])
            value += weights[end - 1] * path.horizon.fishery.discount_factor * drift
        return float(value)

    def stretched(self, horizon: Horizon) -> Trajectory:
        """The path over a longer horizon, as a start for it."""
        steps = horizon.steps
        if self.anchor is not None:
            steps = np.where(steps < self.anchor, steps, self.anchor + (steps - self.anchor) % self.period)
        path = self.path.on(horizon, steps)
        path.prices = path.prices * np.exp(self.growth * (horizon.steps - steps))[:, None]
        return path


def last_change(fishery: Fishery) -> int:
    """The first step after the years shown from which rules and parameters stay as they are, if they do."""
    steps = [fishery.settings.years, *(each.settles_at for each in fishery.schedules())]
    for rule in fishery.rules:
        steps += [year - fishery.settings.first_year + 1 for year in rule.years or ()]
    # A rule "until 9999" is meant for ever.
    return int(max(step for step in steps if step <= fishery.settings.years + limits.YEARS))


def first_horizon(fishery: Fishery, penalties: Mapping[int, Array] | None = None) -> Horizon:
    if not fishery.continues:
        return Horizon(fishery, fishery.settings.years, penalties=penalties)
    horizon = Horizon(fishery, last_change(fishery) + 32 + 4 * fishery.dynamics.lag, penalties=penalties)
    economics = horizon.economics
    value = economics.margin(0.2 * horizon.peak) - economics.unit_search_cost(horizon.size)
    horizon.end_prices = np.broadcast_to(value[-1].clip(0), horizon.end_prices.shape)
    return horizon


def solve_to_the_end(
    horizon: Horizon,
    solve: Solve,
    start: Trajectory | None = None,
    goes_on: Callable[[Solution], bool] | None = None,
) -> Solution:
    """Solve, doubling a continuing plan's tail until it repeats or stops changing the years shown.

    `goes_on` can call the doubling off, and the last solution is then returned as it is.
    """
    fishery = horizon.fishery
    if not fishery.continues:
        return Solution(solve(horizon, start))
    settled, gap = last_change(fishery), np.inf
    shorter: Solution | None = None
    while True:
        try:
            solution = _anchored(solve(horizon, start), settled)
        except SolverError as error:
            # On the brink of collapse, shadow prices grow without limit and defeat a very long tail.
            if shorter and gap < _ROUGHLY and _runs_down(shorter) and not getattr(error, "infeasible", False):
                return replace(shorter, doubt=max(gap, _SAME_ROWS))
            raise
        gap = _gap(shorter, solution) if shorter else np.inf
        if (goes_on and not goes_on(solution)) or solution.repeats:
            return solution
        tail = 2 * (horizon.length - settled)
        last_try = (
            tail > 2 * _LONGEST_TAIL or (settled + tail) * fishery.size > 2 * limits.POPULATION_PATCH_YEARS
        )
        if last_try and gap < _ROUGHLY and _runs_down(solution):
            return replace(solution, doubt=max(gap, _SAME_ROWS))
        if shorter and _agree(shorter, solution, 1000 if last_try else 1) and not _runs_down(solution):
            return solution
        if last_try:
            raise SolverError(
                f"The plan still changes when it looks {horizon.length:,} years ahead, so its never-ending "
                "optimum is not known. Raise plan.discount_rate, end any growth with `until`, or set "
                'plan.ending = "liquidate".'
            )
        assert solution.anchor is not None
        prices = solution.path.prices[solution.anchor : solution.anchor + solution.period].mean(axis=0)
        prices = prices * np.exp(solution.growth * (settled + tail - solution.anchor - solution.period / 2))
        horizon = Horizon(fishery, settled + tail, prices, horizon.penalties)
        shorter, start = solution, solution.stretched(horizon)


def _changes(path: Trajectory, first: slice, other: Trajectory, second: slice) -> Array:
    """By step, the largest relative difference between two stretches."""
    size, horizon = path.size[first], path.horizon
    matters = path.stock[first] > 1e-9 * horizon.peak[first]
    prices = (path.prices[first] - other.prices[second]) / (
        horizon.price_size[first] + np.abs(path.prices[first])
    )
    parts = [
        (getattr(path, name)[first] - getattr(other, name)[second]) / size for name in ("stock", "harvest")
    ]
    return np.abs([*parts, prices * matters]).max(axis=(0, 2))


def _anchored(path: Trajectory, settled: int) -> Solution:
    length, memory = path.horizon.length, path.horizon.dynamics.lag + 2
    changing = any(np.isinf(each.settles_at) for each in path.horizon.fishery.schedules())
    for period in range(1, 1 if changing else min(_LONGEST_CYCLE, (length - settled - memory) // 3)):
        changes = _changes(path, slice(settled, -period), path, slice(settled + period, None))
        worst = np.lib.stride_tricks.sliding_window_view(changes, memory + period - 1).max(axis=1)
        if worst.min() < _STEADY:
            anchor = settled + int(np.argmin(worst))
            # A path that closes in on a steady state by turns repeats every second year first.
            if (
                period == 1
                or _changes(path, slice(anchor, anchor + 1), path, slice(anchor + 1, anchor + 2)) > 1e-5
            ):
                return Solution(path, anchor, period, repeats=True)
        if path.stock.size > 100_000:
            break
    return Solution(path, (settled + length) // 2, 12)


def _gap(shorter: Solution, longer: Solution) -> float:
    shown = slice(longer.path.horizon.fishery.settings.years)
    return float(_changes(longer.path, shown, shorter.path, shown).max())


def _agree(shorter: Solution, longer: Solution, leniency: float) -> bool:
    horizon = longer.path.horizon
    value_size = abs(longer.present_value) + 1e-6 * (horizon.price_size[0] @ horizon.peak[0])
    same_value = abs(longer.present_value - shorter.present_value) <= leniency * _SAME_VALUE * value_size
    return same_value and _gap(shorter, longer) < _SAME_ROWS


def _runs_down(solution: Solution) -> bool:
    """Whether a rule forces a catch that is still wearing the stock down, and so may not hold for ever."""
    path, anchor = solution.path, solution.anchor
    assert anchor is not None
    for number, coverage in enumerate(path.horizon.coverages):
        if number in path.horizon.penalties or not coverage.in_force[anchor]:
            continue
        idle = coverage.conditions(path.stock, 0 * path.harvest, path.stock)
        stock = coverage.gather(path.stock)
        falls = stock[anchor : anchor + 12].min(axis=0) < (1 - 1e-6) * stock[anchor - 12 : anchor].min(axis=0)
        if any((each.breach[anchor] * falls).any() for each in idle):
            return True
    return False
