"""Where a path begins to repeat, and what it is worth if it does so for ever."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from metaharvest.algebra import Array

LONGEST_CYCLE = 24
# A path that closes in on a steady state by turns repeats every second year first. A true cycle swings by more.
_LEAST_SWING = 1e-5


def find_cycle(
    changes: Callable[[int], Array], longest: int, memory: int, tolerance: float
) -> tuple[int, int] | None:
    """The step from which a path repeats most exactly, and its shortest period; or None.

    `changes(period)` gives, by step, how far the path then differs from itself `period` steps later. It must
    repeat for `memory` steps, which is what its future depends on, and for a whole period.
    """
    for period in range(1, longest + 1):
        gaps = changes(period)
        worst = np.lib.stride_tricks.sliding_window_view(gaps, min(memory + period - 1, len(gaps))).max(
            axis=1
        )
        start = int(np.argmin(worst))
        if worst[start] < tolerance and (
            period == 1 or changes(1)[start : start + period].max() > _LEAST_SWING
        ):
            return start, period
    return None


def perpetuity(discount: Array, start: int, period: int, fading: float) -> Array:
    """Each step's weight in a present value, if the `period` steps from `start` repeat for ever.

    `fading` is the logarithm of the factor by which their worth falls in a year.
    """
    weights = discount.copy()
    weights[start:] /= -np.expm1(period * fading)
    weights[start + period :] = 0
    return weights
