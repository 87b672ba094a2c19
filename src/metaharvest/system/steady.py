"""Steady states by pseudo-transient continuation (Kelley and Keyes).

To find x with change(x) = 0, take implicit time steps of dx/dt = change(x):

    (I / dt - slopes) move = change

Short steps follow the flow, and so find the state that a start leads to. As the error falls they lengthen
into Newton's method, which also finds a state that is unstable.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from metaharvest import deadline
from metaharvest.algebra import Array
from metaharvest.system.linear import diagonal

FOLLOW, JUMP = 0.4, 1e6  # first time steps: one that follows the flow, and one that is Newton's
_MOST_STEPS = 300
# Of each unknown's size. The second is accepted once rounding stops any more progress.
_EXACT, _ROUNDED = 1e-13, 1e-9
# A real network fills in when factorised, so above this many linked unknowns GMRES takes its place.
_FACTORISED = 1500


class Residual(NamedTuple):
    """The equations at one guess."""

    change: Array
    size: Array  # of each unknown
    slopes: Callable[[], Any]  # the derivative of `change`
    moved: Callable[[Array, float], Array]  # the next guess from a move and its time step, kept within reason


def steady_root(residual: Callable[[Array], Residual], start: Array, step: float = FOLLOW) -> Array | None:
    """The root that `start` leads to, or None. `step` is the first time step."""
    guess, last, shortest = start, np.nan, min(step, FOLLOW) / 4
    with np.errstate(all="ignore"):  # a guess that is not finite ends the search
        for _ in range(_MOST_STEPS):
            deadline.check()
            here = residual(guess)
            errors = np.abs(here.change / here.size)
            worst, error = errors.max(), np.minimum(errors, 1).mean()
            if not np.isfinite(worst):
                return None
            if worst < _EXACT or (worst < _ROUNDED and error >= 0.5 * last and step > 1e3):
                return guess
            if error > 1.05 * last and worst > _ROUNDED:
                step = max(min(step, 100) / 3, shortest)
            elif not np.isnan(last):
                step = min(step * (30 if error < 0.2 * last else 2.5), 1e14)
            move, last = _implicit_step(here, step), error
            if move is None:
                return None
            guess = here.moved(move, step)
    return None


def _implicit_step(here: Residual, step: float) -> Array | None:
    slopes, size = here.slopes(), here.size
    system = diagonal(np.full(len(size), 1 / step), slopes) - slopes * size / size[:, None]
    change = here.change / size
    try:
        if isinstance(system, np.ndarray):
            return size * np.linalg.solve(system, change)
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import gmres, splu

        system = system.tocsc()
        if len(size) > _FACTORISED and np.bincount(connected_components(system)[1]).max() > _FACTORISED:
            # An unfinished solve is still a step in the right direction.
            return size * gmres(system.tocsr(), change, rtol=1e-7, restart=60, maxiter=4)[0]
        return size * splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve(change)
    except (np.linalg.LinAlgError, RuntimeError, ValueError):
        return None
