"""Sharpens IPOPT's answer with Newton's method on the constraints that hold with equality.

An interior-point method stops a little inside every bound, by the same amount of objective for
each variable. That is no error for a variable that matters much, and a large one for a variable
that matters little. Newton's method does not care how the equations are weighted.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from metaharvest.algebra import Array
from metaharvest.solver.scaling import Scaled

# Keeps the system solvable where constraints repeat each other or the optimum is flat.
_REGULARISATION = 1e-10
_EXACT = 1e-13
_MOST_FILL = 4e6


def refine(problem: Scaled, x: Array, y: Array, steps: int = 25) -> tuple[Array, Array, float]:
    """The best point met, and its error."""
    best = x, y, problem.error(x, y)
    if _is_too_large(problem):
        return best
    unclipped, idle = x, 0
    with np.errstate(all="ignore"):
        for _ in range(steps):
            moved = _step(problem, x, y, unclipped)
            if moved is None:
                break
            unclipped, y = moved
            x = np.clip(unclipped, problem.lower, problem.upper)
            error = problem.error(x, y)
            idle = 0 if error < 0.5 * best[2] else idle + 1
            if error < max(best[2], _EXACT):
                best = x, y, error
            if error < _EXACT or not np.isfinite(error) or idle > (0 if best[2] < 1e-10 else 7):
                break
    return best


def _is_too_large(problem: Scaled) -> bool:
    """SuperLU cannot be interrupted, and long rows such as totals fill its factors in."""
    longest = np.bincount(problem.jacobianstructure()[0]).max(initial=0)
    return bool(len(problem.free) * max(longest, 20) > _MOST_FILL)


def snapped(problem: Scaled, x: Array, y: Array) -> tuple[Array, Array, float]:
    """The point with each variable that its bound holds put on it, each slack row's multiplier zero, and its error."""
    gradient, weight = problem.stationarity(x, y)
    wish, rows = x - gradient / weight, problem.constraints(x) + y / np.maximum(problem.row_weight, np.abs(y))
    x = np.where(wish <= problem.lower, problem.lower, np.where(wish >= problem.upper, problem.upper, x))
    y = np.where((rows > problem.row_lower) & (rows < problem.row_upper), 0.0, y)
    return x, y, problem.error(x, y)


def _step(problem: Scaled, x: Array, y: Array, unclipped: Array) -> tuple[Array, Array] | None:
    from scipy.sparse.linalg import splu

    gradient, weight = problem.stationarity(x, y)
    row_weight = np.maximum(problem.row_weight, np.abs(y))
    wish = unclipped - gradient / weight
    free = np.flatnonzero((wish > problem.lower) & (wish < problem.upper))
    rows = problem.constraints(x)
    row_wish = rows + y / row_weight
    active = np.flatnonzero((row_wish <= problem.row_lower) | (row_wish >= problem.row_upper))

    # The variables that go to a bound, and the multipliers that go to zero, are part of the step.
    move = np.clip(wish, problem.lower, problem.upper) - x
    move[free] = 0
    kept = np.zeros_like(y)
    kept[active] = y[active]
    jacobian, hessian = problem.jacobian_matrix(x), problem.hessian_matrix(x, y)
    gradient = gradient + jacobian.T @ (kept - y) + hessian @ move
    breach = rows + jacobian @ move - np.clip(row_wish, problem.row_lower, problem.row_upper)

    jacobian = jacobian[active][:, free]
    lighten = sparse.diags_array(1 / weight[free])
    system = sparse.block_array(
        [
            [lighten @ hessian[free][:, free], lighten @ jacobian.T @ sparse.diags_array(row_weight[active])],
            [jacobian, None],
        ]
    ) + sparse.diags_array(_REGULARISATION * np.repeat([1.0, -1.0], [len(free), len(active)]))
    right_side = -np.concatenate([gradient[free] / weight[free], breach[active]])
    if not np.isfinite(system.data).all() or not np.isfinite(right_side).all():
        return None
    try:
        solution = splu(system.tocsc()).solve(right_side) if len(right_side) else right_side
    except (RuntimeError, MemoryError):
        return None
    move[free] = solution[: len(free)]
    kept[active] += solution[len(free) :] * row_weight[active]
    return x + move, kept
