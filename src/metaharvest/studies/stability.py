"""Whether a steady state draws the stock back to it, and whether it is a maximum."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from scipy import sparse

from metaharvest.algebra import Array
from metaharvest.fishery.dynamics import Dynamics
from metaharvest.fishery.linear import dense
from metaharvest.planning.curvature import is_local_maximum
from metaharvest.studies.steady import State, margin_slopes

_DENSE = 400
Verdict = Literal["passed", "failed", "inconclusive"]


def _growth_by_lag(dynamics: Dynamics, escapement: Array) -> list[Any]:
    """The derivatives of a year's stock by the escapement 1, 2, ... years before."""
    slopes = dynamics.output_slopes(dynamics.jets(escapement, order=1))
    width, lag = dynamics.width, dynamics.lag
    return [
        dynamics.forward[:, (lag - age) * width : (lag - age + 1) * width] @ slopes for age in range(lag + 1)
    ]


def largest_eigenvalue(dynamics: Dynamics, escapement: Array, free: Array) -> float:
    """In modulus. Only the `free` stocks' escapements follow the stock; the others' are held. NaN if not found."""
    if not free.any():
        return 0.0
    at, size = np.flatnonzero(free), int(free.sum()) * (dynamics.lag + 1)
    growth = [each[at][:, at] for each in _growth_by_lag(dynamics, escapement)]
    if size <= _DENSE:
        companion = np.vstack([np.hstack([dense(each) for each in growth]), np.eye(size - len(at), size)])
        return float(np.abs(np.linalg.eigvals(companion)).max())
    from scipy.sparse.linalg import ArpackError, eigs

    companion = sparse.vstack(
        [sparse.hstack([sparse.csr_array(each) for each in growth]), sparse.eye_array(size - len(at), size)]
    )
    try:
        start = np.random.default_rng(0).uniform(0.5, 1, size)
        return float(
            np.abs(
                eigs(companion.tocsr(), 4, v0=start, ncv=40, tol=1e-6, maxiter=300, return_eigenvectors=False)
            ).max()
        )
    except ArpackError:
        return np.nan


def second_order(state: State) -> Verdict:
    """Whether no small departure gains, be it lasting or in pulses of any length.

    Along the dynamics, the Lagrangian must bend down for a departure of every frequency.
    """
    fishery, economics = state.fishery, state.economics
    dynamics = fishery.dynamics
    worth = state.prices @ dynamics.steady(fishery.discount_factor)
    free = np.flatnonzero(~state.is_unfished & (state.escapement > 0))
    if not len(free) or (
        dynamics.is_concave and not economics.search.any() and (worth[fishery.size :] >= 0).all()
    ):
        return "passed"
    if fishery.size > _DENSE:
        return "passed" if dynamics.is_concave and is_local_maximum(state.path(60)) else "inconclusive"
    whole = np.flatnonzero(state.is_unfished & (state.stock > 0))
    lags = np.arange(1, dynamics.lag + 2)
    waves = np.sqrt(fishery.discount_factor) * np.exp(1j * np.linspace(0, np.pi, min(3 + 4 * len(lags), 41)))
    growth = np.tensordot(
        waves[:, None] ** lags, [dense(each) for each in _growth_by_lag(dynamics, state.escapement)], 1
    )
    left = np.zeros((len(waves), fishery.size, len(free)), dtype=complex)
    left[:, free, np.arange(len(free))] = state.escapement[free]
    try:
        reaching = growth[:, whole] @ left
        left[:, whole] = np.linalg.solve(np.eye(len(whole)) - growth[:, whole][:, :, whole], reaching)
    except np.linalg.LinAlgError:
        return "inconclusive"
    stock = growth @ left
    search = economics.search * ~state.is_unfished
    uncaught = state.escapement - state.seeding + economics.floor
    bends = [
        (
            left,
            dense(dynamics.curvature(dynamics.jets(state.escapement), worth)) - np.diag(search / uncaught**2),
        ),
        (stock, np.diag(search / (state.stock + economics.floor) ** 2)),
    ]
    if economics.markets and all(state.harvest[span].sum() > 0 for span, _, _ in economics.markets):
        bends.append((stock - left, margin_slopes(economics.margin, state.harvest)))
    form = sum(change.conj().transpose(0, 2, 1) @ bend @ change for change, bend in bends)
    value = np.sqrt(((np.abs(state.prices) + economics.price) * state.stock)[free]) + 1e-150
    if np.linalg.eigvalsh(form / value / value[:, None]).max() <= 1e-7:
        return "passed"
    # A rule that binds may forbid the departure that would gain.
    return "inconclusive" if any(each.any() for each in state.multipliers.values()) else "failed"
