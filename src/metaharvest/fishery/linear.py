"""Linear systems among stocks, dense for a few and sparse for many."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from metaharvest.algebra import Array

# A real network fills in when factorised, so above this many unknowns iteration takes its place.
_FACTORISED = 1500


def diagonal(values: Array, like: Any) -> Any:
    return np.diag(values) if isinstance(like, np.ndarray) else sparse.diags_array(values, format="csr")


def blocks(rows: list[list[Any]]) -> Any:
    if isinstance(rows[0][0], np.ndarray):
        return np.concatenate([np.concatenate(row, axis=1) for row in rows])
    return sparse.block_array(rows, format="csr")


def dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def implicit_step(slopes: Any, change: Array, size: Array, shift: float) -> Array | None:
    """Solves (shift * I - slopes) move = change, with each unknown measured against its own size."""
    system = diagonal(np.full(len(size), shift), slopes) - slopes * size / size[:, None]
    try:
        if isinstance(system, np.ndarray):
            return size * np.linalg.solve(system, change / size)
        from scipy.sparse.linalg import gmres, splu

        if len(size) > _FACTORISED:
            # An unfinished solve is still a step in the right direction.
            return size * gmres(system.tocsr(), change / size, rtol=1e-7, restart=60, maxiter=4)[0]
        return size * splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve(
            change / size
        )
    except (np.linalg.LinAlgError, RuntimeError, ValueError):
        return None
