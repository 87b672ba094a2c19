"""Matrices that are dense where they are small, and sparse where they are large."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from metaharvest.algebra import Array

# Up to this many entries, a dense product is quicker than a sparse one.
DENSE_ENTRIES = 6000


def matrix_of(values: Array, where: tuple[Array, Array], shape: tuple[int, int], entries: int = 0) -> Any:
    """Values given twice add up. `entries` makes the choice that a matrix of that many would get."""
    if (entries or shape[0] * shape[1]) > DENSE_ENTRIES:
        return sparse.csr_array((values, where), shape=shape)
    return (
        np.bincount(where[0] * shape[1] + where[1], values, shape[0] * shape[1]).reshape(shape).astype(float)
    )


def product(matrix: Any, vectors: Array) -> Array:
    """The matrix times each vector along the last axis."""
    if vectors.ndim == 1:
        return matrix @ vectors
    if isinstance(matrix, np.ndarray):
        return vectors @ matrix.T
    return (matrix @ vectors.reshape(-1, vectors.shape[-1]).T).T.reshape(*vectors.shape[:-1], matrix.shape[0])


def diagonal(values: Array, like: Any) -> Any:
    return np.diag(values) if isinstance(like, np.ndarray) else sparse.diags_array(values, format="csr")


def blocks(rows: list[list[Any]]) -> Any:
    if isinstance(rows[0][0], np.ndarray):
        return np.concatenate([np.concatenate(row, axis=1) for row in rows])
    return sparse.block_array(rows, format="csr")


def dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
