"""A primal-dual interior-point method for programs made of many weakly linked blocks.

Each bound and each inequality has a slack s > 0 and a multiplier z > 0. Newton's method is applied to

    gradient of the Lagrangian = 0,     equalities = 0,     inequalities + s = 0,     s z = mu

as mu falls to 0. It differs from the textbook's method (Nocedal and Wright, chapter 19) in three ways.

- Every equation is in units of its own weight, the barrier's too. So late years and tiny patches converge
  with the rest, to the same relative precision.
- The Newton system is solved block by block: see `kkt`.
- Each block takes its own primal step length, and each multiplier its own dual one. With one length for
  all, some block among thousands always stops the others. Where only totals are constrained, each variable
  takes its own. Where all blocks follow one variable, all take one.

There is no merit function, so it may fail to converge. It then says so.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from metaharvest import progress
from metaharvest.algebra import Array
from metaharvest.solver.kkt import BORDER, KKT, REGULARISATION
from metaharvest.solver.run import Run
from metaharvest.solver.scaling import Scaled

COLD, WARM = 1e-2, 1e-4  # the first mu
_MOST_STEPS = 200
_PATIENCE = 30  # steps without progress
# It has converged when the equations hold to this, and the lesser of each s and z is below the next.
_RESIDUAL, _COMPLEMENTARITY = 1e-10, 1e-12
_ACCEPTABLE = 1e-6  # for both, where it can get no further
# Where s and z vanish together, each falls only as the root of mu.
_LEAST_MU = 1e-19
# Below this mu, rounding decides the signs of the smallest pivots, and the minimum is already chosen.
_SETTLED_MU = 1e-10
# No variable changes in one step by more than this share of its size plus its value.
_TRUST = 0.5
# Times mu, a pull towards each bound. Without it the barrier drives a variable that costs nothing to infinity.
_DAMPING = 0.05
# Multipliers this many times their weight, while the equations are far from holding, mean that they cannot.
_HOPELESS = 1e14
_INEXACT = 1e-2  # the residual that is left in a Newton system, as a share of the error
# In the second-order test, a constraint is active if its multiplier exceeds this.
_ACTIVE = 1e-6


def minimise(
    problem: Scaled, x: Array, y: Array, blocks: Array, coupled: bool, mu: float = COLD, carried: Any = None
) -> Run:
    """A local minimum near `x`, whose multipliers are guessed to be `y`.

    `blocks` numbers the variables and then the rows. If `coupled`, they are factorised together.
    `carried @ (x - the first x)` is added to the constraints, but is not differentiated.
    """
    if not len(x):
        return Run(x, y, 0, True)
    kkt = KKT(problem, blocks * (not coupled), carried)
    with np.errstate(all="ignore"):  # an iterate that is not finite ends the run
        is_one = _shares_a_variable(problem, blocks)
        is_apart = not (coupled or is_one) and _is_tied_only_by_the_border(problem, blocks)
        groups = np.arange(len(blocks)) if is_apart else blocks * (not is_one)
        iterate = _Iterate(problem, x, y, groups, mu, carried, is_apart)
        best, least_error, least_mean, idle = (x, y), np.inf, np.inf, 0
        for step in range(_MOST_STEPS):
            errors = iterate.linearise()
            residual, mean = errors.max(), errors.mean() + iterate.mean_product
            error = max(residual, iterate.complementarity)
            progress.report(f"interior point: step {step}, error {error:.0e}")
            if residual < _RESIDUAL and iterate.is_complementary:
                return Run(*iterate.solution(), step, True)
            if error < least_error:
                best, least_error = iterate.solution() if error < _ACCEPTABLE else best, error
            least_mean, idle = (mean, 0) if mean < 0.7 * least_mean else (least_mean, idle + 1)
            is_hopeless = errors[len(x) :].max(initial=0) > 1e-3 and np.abs(iterate.y).max() > _HOPELESS
            if (
                is_hopeless
                or not np.isfinite(error)
                or idle > _PATIENCE // (3 if least_error < _ACCEPTABLE else 1)
            ):
                break
            if step:
                iterate.lower_mu(errors)
            iterate.advance(kkt, float(np.linalg.norm(errors)))
    return Run(
        *best, step, bool(least_error < _ACCEPTABLE), f"it got no nearer than an error of {least_error:.0e}"
    )


class _Iterate:
    """Slacks and their multipliers run through the variables' bounds, and then the inequalities.

    `groups` numbers the variables and rows that share a step length.
    """

    def __init__(
        self, problem: Scaled, x: Array, y: Array, groups: Array, mu: float, carried: Any, is_apart: bool
    ) -> None:
        self.problem, self.mu, self._carried, self._first = problem, mu, carried, x
        below, above = (np.flatnonzero(np.isfinite(each)) for each in (problem.lower, problem.upper))
        self._bounded = np.concatenate([below, above])
        self._signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._bounds = np.concatenate([problem.lower[below], problem.upper[above]])
        self._inequalities = np.flatnonzero(~problem.equality)
        self._of_bounds, self._of_rows = slice(len(self._bounded)), slice(len(self._bounded), None)
        self._is_apart = is_apart
        self._groups = groups[: len(x)]
        self._slack_groups = np.concatenate([groups[self._bounded], groups[len(x) + self._inequalities]])
        push = np.minimum(mu, 0.25 * (problem.upper - problem.lower))
        self.x = np.clip(x, problem.lower + push, problem.upper - push)
        room = np.maximum(-problem.constraints(self.x)[self._inequalities], 10 * mu)
        self.slacks = np.concatenate([self._signs * (self.x[self._bounded] - self._bounds), room])
        # A guess of a multiplier is kept where it is above that of the central path.
        gradient = np.nan_to_num(problem.stationarity(x, y)[0] / problem.weight)
        self.y = y / problem.row_weight
        guess = np.concatenate([self._signs * gradient[self._bounded], self.y[self._inequalities]])
        self.z = np.maximum(mu / self.slacks, guess * (mu < COLD))
        self.y[self._inequalities] = self.z[self._of_rows]
        self._length = 1.0  # of the last step, on average

    @property
    def mean_product(self) -> float:
        return float(self.slacks @ self.z) / max(len(self.z), 1)

    @property
    def complementarity(self) -> float:
        """The largest, over the pairs of a slack and its multiplier, of the lesser of the two."""
        return float(np.minimum(self.slacks, self.z).max(initial=0))

    @property
    def is_complementary(self) -> bool:
        apart = np.minimum(self.slacks, self.z) < _COMPLEMENTARITY
        return bool((apart | (self.slacks * self.z < 100 * _LEAST_MU)).all())

    def _on_variables(self, values: Array) -> Array:
        return np.bincount(self._bounded, values[self._of_bounds], len(self.x))

    def linearise(self) -> Array:
        """Evaluate the program here. Returns the error in each variable's and each row's equation."""
        problem = self.problem
        gradient, magnitude = problem.stationarity(self.x, self.y * problem.row_weight)
        self._gradient, self._rows = gradient / problem.weight, problem.constraints(self.x)
        self._growth = _growth(problem, magnitude, self.y * problem.row_weight)
        self._gradient += self._on_variables(self._signs * _DAMPING * self.mu)
        if self._carried is not None:
            self._rows += self._carried @ (self.x - self._first)
        dual = self._gradient - self._on_variables(self._signs * self.z[self._of_bounds])
        primal = self._rows.copy()
        primal[self._inequalities] += self.slacks[self._of_rows]
        return np.abs(np.concatenate([dual * problem.weight / magnitude, primal]))

    def lower_mu(self, errors: Array) -> None:
        """Quickly after long steps, but never far ahead of the other equations."""
        centring = max(min(0.2, self.mu**0.3), 1 - self._length)
        wanted = max(centring * self.mean_product, 0.1 * errors.mean(), 1e-4 * errors.max())
        self.mu = max(min(self.mu, wanted), _LEAST_MU)

    def advance(self, kkt: KKT, error: float) -> None:
        dx, dy, slack_steps, dz = self._direction(kkt, error)
        mu, slacks = self.mu, self.slacks
        kept = min(0.1, max(mu**0.5, 1e-6))  # the least share of itself that a multiplier keeps
        # The fraction-to-the-boundary rule, group by group.
        fraction = 1 - kept if self._is_apart else min(max(0.99, 1 - mu), 1 - 1e-8)
        overshoot = np.ones(max(self._groups.max(), self._slack_groups.max(initial=0)) + 1)
        np.maximum.at(overshoot, self._slack_groups, -slack_steps / slacks / fraction)
        np.maximum.at(overshoot, self._groups, np.abs(dx) / (1 + np.abs(self.x)) / _TRUST)
        self.slacks = slacks + slack_steps / overshoot[self._slack_groups]
        # A variable's distance from its bound is kept in its slack, which has more digits.
        self.x = np.clip(self.x + dx / overshoot[self._groups], self.problem.lower, self.problem.upper)
        self.z = np.maximum(self.z + dz, kept * self.z)
        self.z = np.clip(self.z, 1e-10 * mu / self.slacks, 1e10 * mu / self.slacks)
        self.y = self.y + dy
        self.y[self._inequalities] = self.z[self._of_rows]
        self._length = float((1 / overshoot[self._slack_groups]).mean()) if len(slacks) else 1.0

    def _direction(self, kkt: KKT, error: float) -> tuple[Array, Array, Array, Array]:
        problem, mu, slacks, z = self.problem, self.mu, self.slacks, self.z
        bounds, rows, inequalities = self._of_bounds, self._of_rows, len(self.x) + self._inequalities
        diagonal = np.concatenate([self._on_variables(z / slacks), np.zeros(len(self.y))])
        diagonal[inequalities] = -(slacks / z)[rows]
        hessian = problem.hessian(self.x, self.y * problem.row_weight, 1.0)
        # An inequality is met only to its regularisation, which must therefore fall with its slack.
        growth = self._growth.copy()
        growth[inequalities] *= np.clip(REGULARISATION / mu, 1, 1 / REGULARISATION)
        kkt.factorise(hessian, problem.jacobian(self.x), diagonal, growth, convexify=mu > _SETTLED_MU)
        barrier = self._on_variables(self._signs * mu / slacks[bounds])
        right_side = np.concatenate([barrier - self._gradient, -self._rows])
        right_side[inequalities] -= mu / z[rows]
        off_centre = np.minimum(np.abs(slacks * z - mu) / np.maximum(slacks, z), 1)
        step = kkt.solve(right_side, _INEXACT * float(np.hypot(error, np.linalg.norm(off_centre))))
        dx, dy = step[: len(self.x)], step[len(self.x) :]
        # A bound's slack moves with its variable, and a row's multiplier is part of y. s z = mu gives the rest.
        moved, priced = self._signs * dx[self._bounded], dy[self._inequalities]
        slack_steps = np.concatenate([moved, (mu - slacks[rows] * priced) / z[rows] - slacks[rows]])
        dz = np.concatenate([(mu - z[bounds] * moved) / slacks[bounds] - z[bounds], priced])
        return dx, dy, slack_steps, dz

    def solution(self) -> tuple[Array, Array]:
        """With what rounding alone keeps off a bound put on it, and likewise a multiplier on 0."""
        x, y = self.x.copy(), self.y.copy()
        negligible = np.minimum(self.slacks, self.z) < _COMPLEMENTARITY
        held = (negligible & (self.slacks < self.z))[self._of_bounds]
        x[self._bounded[held]] = self._bounds[held]
        y[self._inequalities[(negligible & (self.z < self.slacks))[self._of_rows]]] = 0.0
        return x, y * self.problem.row_weight


def _is_tied_only_by_the_border(problem: Scaled, blocks: Array) -> bool:
    """Then a total must move as one, which it cannot if each block is held back by its own worst year."""
    in_border = blocks[len(problem.free) :] == BORDER
    return bool(in_border.any() and problem.equality[~in_border].all())


def _shares_a_variable(problem: Scaled, blocks: Array) -> bool:
    """Whether the blocks' equalities use a variable of the border, which must then not run ahead of them."""
    rows, columns = problem.jacobianstructure()
    is_shared = (blocks[columns] == BORDER) & (blocks[len(problem.free) + rows] != BORDER)
    return bool(problem.equality[rows[is_shared]].any())


def _growth(problem: Scaled, magnitude: Array, y: Array) -> Array:
    """How many times its weight each variable and row counts. Near a brink, multipliers grow without limit."""
    return np.concatenate([magnitude / problem.weight, np.maximum(np.abs(y) / problem.row_weight, 1)])


def is_local_minimum(problem: Scaled, x: Array, y: Array) -> bool:
    """The second-order test: the Lagrangian curves up, or is flat, along the constraints that are active.

    That is so when the Newton system, with those constraints held, has one positive pivot for each variable.
    """
    if not len(x):
        return True
    gradient, magnitude = problem.stationarity(x, y)
    held = np.abs(gradient) > _ACTIVE * magnitude
    slack = ~problem.equality & (y <= _ACTIVE * problem.row_weight)
    diagonal = np.concatenate(
        [np.where(held, 1e30, 10 * _ACTIVE) * magnitude / problem.weight, np.where(slack, -1e30, 0.0)]
    )
    kkt = KKT(problem, np.zeros(len(diagonal), dtype=int))
    return kkt.factorise(
        problem.hessian(x, y, 1.0),
        problem.jacobian(x),
        diagonal,
        _growth(problem, magnitude, y),
        convexify=False,
    )
