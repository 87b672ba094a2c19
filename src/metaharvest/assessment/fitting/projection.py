"""The fitted stock under given catches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from metaharvest.algebra import Array
from metaharvest.assessment.fitting.estimate import Estimate
from metaharvest.assessment.fitting.profile import NORMAL, critical_value
from metaharvest.assessment.models.stock import Stock, Values
from metaharvest.results import Columns, stacked

_DRAWS = 2000


def carried_forward(
    stock: Stock, values: Values, biomass: Array, catch: Array, factors: Array | None = None
) -> Array:
    """What each of the further catches leaves, [step, part, ...]. A stock that cannot supply one falls to zero."""
    later, known = stock.extended(catch), stock.data.length + 1
    history = np.concatenate([biomass[:known], np.zeros((len(catch), *biomass.shape[1:]))])
    for ahead, taken in enumerate(catch):
        step = known - 1 + ahead
        for part, grown in enumerate(later.grown(values, history, step)):
            history[step + 1, part] = np.maximum(
                grown * (1 if factors is None else factors[ahead]) - taken[part], 0
            )
    return history[known:]


def projections(result: Estimate, catches: Sequence[Sequence[float]], years: int, seed: int) -> Columns:
    """A row to a projection and year. Ranges and chances come from seeded draws of the parameters and the stock."""
    stock, data = result.likelihood.stock, result.likelihood.data
    last_catch = data.catch[np.flatnonzero(data.catch.sum(axis=1))[-1]]
    draws = _draws(result, years, seed)
    tables = []
    for given in catches:
        total = np.array([given[min(ahead, len(given) - 1)] for ahead in range(years)])
        catch = np.outer(total, last_catch / last_catch.sum())
        with np.errstate(all="ignore"):
            path = carried_forward(stock, result.values, result.biomass, catch)
            left, b_msy = path.sum(axis=1), stock.sustainable(result.values)[1]
            low = high = below = failing = np.full(years, np.nan)
            if draws:
                values, biomass, factors = draws
                paths = carried_forward(stock, values, biomass, catch, factors)
                low, high = np.quantile(paths.sum(axis=1), [0.025, 0.975], axis=1)
                low, high = np.minimum(low, left), np.maximum(high, left)
                if np.isfinite(b_msy):
                    # A drawn stock that can sustain no catch has no B_MSY, and must not count as safe.
                    below = (~(paths.sum(axis=1) >= stock.sustainable(values)[1])).mean(axis=1)
                failing = np.logical_or.accumulate((paths <= 0).any(axis=1)).mean(axis=1)
        tables.append(
            {
                "projection": ["/".join(f"{each:.12g}" for each in given)] * years,
                "year": data.last_year + 1 + np.arange(years),
                "catch": total,
                "biomass_left": left,
                "low": low,
                "high": high,
                "b_over_b_msy": left / b_msy,
                "collapsed": np.logical_or.accumulate((path <= 0).any(axis=1)),
                "chance_below_b_msy": below,
                "chance_of_collapse": failing,
            }
        )
    return stacked(tables) if tables else {}


def _draws(result: Estimate, years: int, seed: int) -> tuple[Values, Array, Array] | None:
    if result.root is None:
        return None
    random = np.random.default_rng([seed, 2])
    moves = random.normal(size=(_DRAWS, len(result.root))) @ result.root
    moves *= critical_value(result.likelihood) / NORMAL  # as wide as the fit's own intervals
    count = len(result.logs)
    with np.errstate(over="ignore"):
        values = result.likelihood.values(result.logs + moves[:, :count])
        biomass = result.biomass[..., None] * np.exp(moves[:, count:].T.reshape(*result.biomass.shape, -1))
    sd = result.values.get("process_sd", 0.0)
    return values, biomass, np.exp(sd * random.normal(size=(years, _DRAWS)) - sd**2 / 2)
