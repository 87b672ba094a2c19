"""Things in a valid model that are probably not what its author meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from metaharvest.fishery.coverage import Coverage, closures
from metaharvest.fishery.description import Fishery


def cautions(fishery: Fishery) -> Iterator[str]:
    rate = fishery.settings.discount_rate
    if rate >= 1:
        yield f"The discount rate is {rate:.0%} a year. For {rate:g}%, write {rate / 100:g}."
    years = fishery.years
    for rule in fishery.rules:
        if rule.patches is not None and not len(rule.patches):
            yield f'The rule "{rule.name}" covers no patch.'
        if rule.years and (rule.years[1] < years[0] or rule.years[0] > years[-1]):
            yield (
                f'The rule "{rule.name}" covers {rule.years[0]} to {rule.years[1]}, but the plan shows '
                f"{years[0]} to {years[-1]}. A rule's years are calendar years; see plan.first_year."
            )
        if rule.shares:
            steps = np.arange(len(years))
            coverage = Coverage(fishery, rule, steps)
            if closures(fishery, steps)[np.ix_(coverage.in_force, coverage.stocks)].any():
                yield (
                    f'The rule "{rule.name}" covers a closed patch too, and so ties the other patches to it. '
                    "List only the open ones in its `patches` if that is not meant."
                )
