"""What a plan's rules do to it, and what its reader should be warned of."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metaharvest.algebra import Array
from metaharvest.errors import some
from metaharvest.fishery.coverage import VALUE
from metaharvest.planning.check import PRICE_CEILING, Margins
from metaharvest.planning.ending import Solution

# Of a stock's own size or price.
_NOTICEABLE = 1e-7


@dataclass
class RuleEffect:
    binding_years: list[int]
    by_level: float  # the derivative of present value by the rule's value or share; NaN if it has none


def rule_effects(solution: Solution) -> list[RuleEffect]:
    path = solution.path
    horizon, years = path.horizon, np.array(path.horizon.fishery.years)
    if not horizon.coverages:
        return []
    margins, effects = Margins(path), []
    for number, coverage in enumerate(horizon.coverages):
        by_level = np.nan if coverage.value is None else 0.0
        binds = np.zeros(horizon.length, dtype=bool)
        if not horizon.has_rows(number):
            # Caught in place of left, the last unit would earn more.
            wanted = (margins.caught - margins.left > _NOTICEABLE * margins.size) & (path.stock > 0)
            binds = wanted[:, coverage.stocks].any(axis=1)
        elif number in path.multipliers:
            multipliers = path.multipliers[number]
            price = horizon.price_size[:, coverage.stocks].min(axis=1)[:, None]
            binds = (np.abs(multipliers) > _NOTICEABLE * price).any(axis=(0, 2))
            for condition, multiplier in zip(path.conditions(number), multipliers, strict=True):
                by_level -= solution.weights @ (multiplier * condition.slope(VALUE) * binds[:, None]).sum(
                    axis=1
                )
        effects.append(RuleEffect(years[(binds & coverage.in_force)[: len(years)]].tolist(), by_level + 0.0))
    return effects


def plan_warnings(solution: Solution, prices: Array) -> Iterator[str]:
    path = solution.path
    horizon, fishery = path.horizon, path.horizon.fishery
    shown = slice(fishery.settings.years)
    for name, population in fishery.populations.items():
        if population.initial is None and not fishery.initial[fishery.span(name)].any():
            yield (
                f'"{name}" dies out even without harvest, so its unfished stock is 0. Check its survival, '
                "recruitment and larvae, or give `initial`."
            )
        elif population.initial is None and not fishery.predation:
            ratio = (
                path.stock[shown, fishery.span(name)].sum(axis=1).max()
                / fishery.initial[fishery.span(name)].sum()
            )
            if ratio > 2:
                yield (
                    f'The plan raises "{name}" to {ratio:.3g} times its unfished stock. That rests on the curve giving '
                    "far more recruits from fewer spawners: check that data support it there."
                )
    yield from _emptied(solution)
    if fishery.initial.any() and not (path.harvest[shown] > _NOTICEABLE * path.size[shown]).any():
        pays = (Margins(path).caught[shown] > 0).any()
        reason = "" if pays else ": at these stocks, a fish costs more to catch than it sells for"
        yield f"The plan catches nothing in the years shown{reason}."
    if (np.abs(prices) >= PRICE_CEILING * horizon.price_size[shown]).any():
        yield (
            "A stock of zero that could regrow has no finite shadow price. "
            f"It is shown as {PRICE_CEILING:,.0f} times the price."
        )
    if solution.doubt:
        yield (
            "A required catch holds the stock at the least level that can sustain it, so any setback would lead to "
            f"collapse. The rules were shown to hold for {horizon.length:,} years, and the figures are good to "
            f"about {100 * solution.doubt:.1g}%. A min-escapement rule would give a margin."
        )
    if solution.repeats and solution.period > 1:
        yield f"The best plan never settles: it repeats every {solution.period} years."


def _emptied(solution: Solution) -> Iterator[str]:
    path = solution.path
    fishery = path.horizon.fishery
    # Fishing down at the very end is what liquidating means, and the summary says so.
    last = (
        solution.anchor + 1
        if solution.anchor is not None
        else fishery.settings.years - 1 - fishery.dynamics.lag
    )
    last = max(last, 0)
    emptied = ((path.escapement <= 1e-6 * path.stock) & (path.harvest > 1e-9 * path.horizon.peak))[:last]
    for name in fishery.populations:
        span = fishery.span(name)
        left, caught = path.escapement[:last, span].sum(axis=1), path.harvest[:last, span].sum(axis=1)
        gone = left <= 1e-6 * path.stock[:, span].sum(axis=1).max()
        if last and gone[-1] and caught.any() and (emptied[:, span].any() or fishery.continues):
            year = fishery.settings.first_year + int(np.argmax(gone))
            yield (
                f'The plan leaves no "{name}" to spawn from year {year}: on these figures the population is worth '
                "more caught than kept. A min-escapement rule would protect it."
            )
        elif emptied[:, span].any():
            patches = [fishery.patches[at] for at in np.flatnonzero(emptied[:, span].any(axis=0))]
            year = fishery.settings.first_year + int(np.argmax(emptied[:, span].any(axis=1)))
            yield (
                f'The plan empties {some(patches)} of "{name}", first in year {year}: fish left there are worth '
                "less than fish caught. A min-escapement rule would prevent it."
            )
