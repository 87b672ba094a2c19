"""How long IPOPT's own steps would take, so that a hopeless solve is refused and not begun."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from metaharvest.fishery.description import Fishery

# Rough figures for one core. They need only tell minutes from days.
_OPERATIONS_A_SECOND = 4e9
_USUAL_STEPS = 30
_MOST_BYTES = 3e9


def solve_seconds(fishery: Fishery, years: int) -> float:
    """About how long a solve over these years takes; infinite if its factors would not fit in memory.

    Factorising can run through the stocks, each with all its years, or through the years, each
    with all its stocks. The cost is that of the cheaper.
    """
    fill = _fill(fishery)
    block = fishery.size * (fishery.dynamics.lag + 1.0)
    operations, entries = min(
        (years**3 * float(fill @ fill), years**2 * float(fill.sum())), (years * block**3, years * block**2)
    )
    if 8 * entries > _MOST_BYTES:
        return np.inf
    return _USUAL_STEPS * (operations / _OPERATIONS_A_SECOND + 1e-5 * years * fishery.size)


def _fill(fishery: Fishery) -> np.ndarray:
    """How many other stocks each one is tied to by the time that it is eliminated."""
    patches, populations = len(fishery.patches), len(fishery.populations)
    if patches < 50:
        return np.full(fishery.size, float(fishery.size))
    from scipy.sparse.linalg import splu

    transfers = fishery.dynamics.transfers
    where = transfers.stock % patches, transfers.output % patches
    links = sparse.csc_array((np.ones(len(where[0])), where), shape=(patches, patches))
    links = links + links.T
    dominant = sparse.diags_array(links.sum(axis=0) + 1.0) - links
    factors = splu(dominant.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return np.repeat(np.diff(factors.L.indptr) * float(populations), populations)
