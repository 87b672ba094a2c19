"""The fast start under rules that tie one year's total harvest to the last one's.

Their multipliers act as a tax on each year's catch. For given taxes the plain fast start finds the
plan, and Newton's method on the multipliers then makes the rules hold.
"""

from __future__ import annotations

import time

import numpy as np

from metaharvest import progress
from metaharvest.algebra import Array
from metaharvest.fishery.coverage import HARVEST, PREVIOUS, VALUE
from metaharvest.planning.check import Margins
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.start import iterate
from metaharvest.planning.trajectory import Trajectory

# Of the total stock. IPOPT measures a total against its largest single term, so this must be far below its tolerance.
_SETTLED = 1e-12
_MOST_STEPS = 40
_MOST_ROWS = 1500
# A tax hardly moves harvests that are half this many years away, so such years can be probed together.
_PROBES = 32
_MOST_VALUES = 3_000_000


def fast_start(horizon: Horizon, earlier: Trajectory | None = None, deadline: float = np.inf) -> Trajectory:
    """The best path found. Whether it is optimal is for the check to say."""
    rules = _Totals(horizon)
    if not rules.look_back or len(rules.steps) > _MOST_ROWS:
        return iterate(horizon, earlier, deadline)
    with np.errstate(all="ignore"):
        return _newton(rules, earlier, deadline)


class _Totals:
    """The linear rules on total harvests, as rows: excess = constants + slopes @ totals, by rule and step."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon, self.look_back = horizon, False
        self.numbers: list[int] = []
        zero = np.zeros((horizon.length, horizon.fishery.size))
        rows = []
        for number, coverage in enumerate(horizon.coverages):
            if not coverage.rule.total or coverage.rule.closes or number in horizon.penalties:
                continue
            conditions = coverage.conditions(zero, zero, zero)
            if any(
                not each.linear or each.equality or set(each.slopes) - {HARVEST, PREVIOUS, VALUE}
                for each in conditions
            ):
                continue
            self.look_back |= coverage.rule.looks_back
            for relation, each in enumerate(conditions):
                now, before = (each.slope(by) + 0 * each.excess for by in (HARVEST, PREVIOUS))
                for step in np.flatnonzero(coverage.in_force):
                    rows.append(
                        (
                            len(self.numbers),
                            relation,
                            step,
                            each.excess[step, 0],
                            now[step, 0],
                            before[step, 0] * ~coverage.opening[step],
                        )
                    )
            self.numbers.append(number)
        table = np.array(rows).reshape(-1, 6).T
        self.groups, self.relations, self.steps = table[:3].astype(int)
        self.constants, self._now, self._before = table[3:]
        self.covered = np.zeros((len(self.numbers), horizon.fishery.size))
        for group, number in enumerate(self.numbers):
            self.covered[group, horizon.coverages[number].stocks] = 1

    def slopes(self, factor: float = 1.0) -> Array:
        """`factor` discounts a row's hold on the year before it, to put a multiplier into that year's money."""
        slopes, rows = (
            np.zeros((len(self.steps), len(self.numbers), self.horizon.length)),
            np.arange(len(self.steps)),
        )
        slopes[rows, self.groups, self.steps - 1] = factor * self._before
        slopes[rows, self.groups, self.steps] = self._now
        return slopes.reshape(len(rows), -1)

    def multipliers(self, path: Trajectory | None) -> Array:
        known = np.zeros(len(self.steps))
        for group, number in enumerate(self.numbers):
            if path and number in path.multipliers:
                own = self.groups == group
                known[own] = path.multipliers[number][self.relations[own], self.steps[own], 0]
        return known

    def store(self, path: Trajectory, multipliers: Array) -> Trajectory:
        for group, number in enumerate(self.numbers):
            own = self.groups == group
            path.multipliers[number] = np.zeros((len(path.conditions(number)), self.horizon.length, 1))
            path.multipliers[number][self.relations[own], self.steps[own], 0] = multipliers[own]
        return path


def _newton(rules: _Totals, path: Trajectory | None, deadline: float) -> Trajectory:
    horizon = rules.horizon
    slopes, charges = rules.slopes(), rules.slopes(horizon.fishery.discount_factor).T
    price, discount = horizon.price_size.max(axis=1)[rules.steps], horizon.discount[rules.steps]

    def solved(
        multipliers: Array, start: Trajectory | None, tolerance: float
    ) -> tuple[Trajectory, Array, float]:
        """The path under these taxes, each row's excess, and the dual function, which the right taxes minimise."""
        taxes = (charges @ multipliers).reshape(-1, horizon.length).T @ rules.covered
        with progress.listening(None):
            path = iterate(horizon, start, deadline, taxes, rules.numbers, tolerance)
        excess = rules.constants + slopes @ (rules.covered @ path.harvest.T).ravel()
        left = horizon.worth(0 * path.prices) * horizon.dynamics.outputs(path.escapement, horizon.steps)
        value = horizon.discount @ (path.net_revenue.sum(axis=1) + left.sum(axis=1))
        return rules.store(path, multipliers), excess, value - (discount * multipliers) @ excess

    multipliers, error, stalls = rules.multipliers(path), 1.0, 0
    response: Array | None = None
    path, excess, dual = solved(multipliers, path, 1e-5)
    for number in range(_MOST_STEPS):
        size = np.maximum(rules.covered @ path.size.T, 1e-300)[rules.groups, rules.steps]
        error, last = np.abs(np.minimum(multipliers / price, -excess / size)).max(), error
        progress.report(f"finding a start: round {number + 1}, change {error:.0e}")
        stalls += error < 1e-8 and error > 0.7 * last
        if not error > _SETTLED or stalls > 2 or time.monotonic() > deadline:
            break
        if response is None or error > 1e-3 or error > 0.5 * last:
            response = -slopes @ _responses(path, rules) @ charges
        steadied = response + np.diag(min(0.1 * error**2, 1e-3) * size / price + 1e-300)
        move = _complementary(steadied, -excess - steadied @ multipliers, multipliers > 0) - multipliers
        share = min(1.0, 1 / np.abs(move / (price + multipliers)).max())
        for _ in range(8):
            trial = solved(multipliers + share * move, path, max(1e-3 * error**1.5, 1e-13))
            if trial[2] <= dual + 1e-9 * abs(dual):
                break
            share /= 3
        else:
            break
        move *= share
        # Broyden's correction, for the rounds that keep these responses.
        weights = move / price**2
        response += np.outer(excess - trial[1] - response @ move, weights / (weights @ move + 1e-300))
        multipliers, (path, excess, dual) = multipliers + move, trial
    return path


def _complementary(matrix: Array, offset: Array, active: Array) -> Array:
    """x >= 0 with matrix @ x + offset >= 0 and one of each pair zero, by Judice and Pires's block pivoting."""
    fewest, patience = len(offset) + 1, 3
    for _ in range(20 * len(offset) + 20):
        x = np.zeros(len(offset))
        x[active] = np.linalg.solve(matrix[np.ix_(active, active)], -offset[active])
        wrong = np.flatnonzero(np.where(active, x, matrix @ x + offset) < 0)
        if not len(wrong):
            break
        fewest, patience = (len(wrong), 3) if len(wrong) < fewest else (fewest, patience - 1)
        active = active.copy()
        active[wrong if patience >= 0 else wrong[:1]] ^= True
    return x.clip(0)


def _responses(path: Trajectory, rules: _Totals) -> Array:
    """About how each total harvest responds to a tax on each, by the optimality conditions linearised."""
    horizon, margins = path.horizon, Margins(path)
    dynamics, economics, length = horizon.dynamics, horizon.economics, horizon.length
    size, lag, probes = (
        dynamics.size,
        dynamics.lag,
        min(length, max(_PROBES, _MOST_VALUES // (length * dynamics.size))),
    )
    whole = path.harvest <= 0
    for number, multipliers in path.multipliers.items():
        if not horizon.coverages[number].rule.total:
            whole[:, horizon.coverages[number].stocks] |= multipliers.any(axis=0)
    steepness = (
        np.maximum(-margins.slope, 1e-3 * horizon.price_size / horizon.size)
        + economics.search / (path.left + economics.floor) ** 2
    )
    yielding = np.where(~whole & (path.left > 0), 1 / steepness, 0.0)[..., None]
    feedback = np.where(whole, margins.slope, economics.search / (path.stock + economics.floor) ** 2)[
        ..., None
    ]
    links = dynamics.links(margins.jets, length)
    columns = len(rules.numbers) * probes
    taxes = (horizon.steps[:, None, None] % probes == np.arange(probes)) * np.eye(len(rules.numbers))[
        :, None, :, None
    ]
    taxes = taxes.reshape(len(rules.numbers), length, columns)
    stock, left = np.zeros((2, length, size, columns))
    totals = np.zeros((len(rules.numbers), length, columns))
    for sweep in range(8):
        before = totals.copy()
        prices = np.zeros((lag + 1, size, columns))
        for step in horizon.steps[::-1]:
            worth, tax = horizon.backward @ prices.reshape(-1, columns), rules.covered.T @ taxes[:, step]
            for stocks, output, slope in links:
                worth[stocks] += worth[output] * slope[step, :, None]
            left[step] = (worth[:size] + tax) * yielding[step]
            prices[1:], prices[0] = (
                prices[:-1].copy(),
                np.where(whole[step, :, None], worth[:size], -tax) + feedback[step] * stock[step],
            )
        outputs = np.zeros((lag + 1, dynamics.width, columns))
        for step in horizon.steps:
            arriving = dynamics.forward @ outputs.reshape(-1, columns)
            stock[step] = stock[step] + 0.7 * (arriving - stock[step])
            outputs[:-1], outputs[-1] = outputs[1:].copy(), 0.0
            outputs[-1, :size] = np.where(whole[step, :, None], arriving, left[step])
            for stocks, output, slope in links:
                outputs[-1, output] += outputs[-1, stocks] * slope[step, :, None]
            totals[:, step] = rules.covered @ (arriving - outputs[-1, :size])
        if sweep and np.abs(totals - before).max() < 0.02 * np.abs(totals).max():
            break
    near = (np.abs(horizon.steps[:, None] - horizon.steps) < probes // 2) | (length == probes)
    spread = (
        totals.reshape(len(totals), length, len(totals), probes)[..., horizon.steps % probes] * near[:, None]
    )
    return spread.reshape(len(totals) * length, -1)
