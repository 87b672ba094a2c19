"""What comes of following a simple policy, year after year."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from metaharvest.algebra import Array
from metaharvest.fishery.compliance import Compliance
from metaharvest.fishery.coverage import Coverage
from metaharvest.fishery.description import Fishery
from metaharvest.fishery.economics import Economics
from metaharvest.fishery.simulation import run
from metaharvest.planning.ending import last_change

Wanted = Callable[[int, Array], Array]  # from the step and the stock to the harvest wanted
_LONGEST_CYCLE = 24
_MOST_VALUES = 16_000_000


def leaving(targets: Array) -> Wanted:
    return lambda _, stock: stock - targets


def follow(fishery: Fishery, wanted: Wanted, years: int) -> dict[str, Array]:
    """Stock, harvest, escapement and net revenue by step and stock, within the fishery's rules."""
    compliance = Compliance(fishery, years)
    harvest = np.zeros((years, fishery.size))

    def leave(step: int, stock: Array) -> Array:
        harvest[step] = compliance.allowed(
            step, stock, wanted(step, stock), harvest[step - 1] if step else None
        )
        return stock - harvest[step]

    with np.errstate(all="ignore"):
        stock, left = run(fishery, years, leave)
        revenue = Economics(fishery, np.arange(years)).net_revenue(harvest, left) + 0.0
    return {"stock": stock, "harvest": harvest, "escapement": left, "net_revenue": revenue}


@dataclass
class Outcome:
    present_value: float  # from the initial stock, under the plan's ending
    settled: dict[str, Array]  # by stock: the means over the last cycle
    period: int  # 1 for a steady state; 0 if no pattern repeats
    harvest: Array  # by step and stock
    broken: Sequence[str] = ()  # the rules that it could not keep


def outcome(fishery: Fishery, wanted: Wanted) -> Outcome:
    """Follows the policy until it repeats, or for as long as is practical."""
    tail = 48 + 6 * fishery.dynamics.lag
    while True:
        years = last_change(fishery) + tail
        values = follow(fishery, wanted, years)
        is_last = tail > 5000 or 4 * years * fishery.size > _MOST_VALUES
        period = _period(values["stock"], fishery.dynamics.lag + 1, 1e-7 if is_last else 1e-11)
        if period or is_last:
            break
        tail *= 4
    gone = values["stock"] < 1e-10 * values["stock"].max(axis=0)
    values = {key: np.where(gone, 0.0, each) for key, each in values.items()}
    cycle = period or min(tail // 2, 240)
    revenue, factor = values["net_revenue"].sum(axis=1), fishery.discount_factor
    discounted = revenue * factor ** np.arange(years)
    if fishery.continues:
        value = discounted[:-cycle].sum() + discounted[-cycle:].sum() / (1 - factor**cycle)
    else:
        value = discounted[: fishery.settings.years].sum()
    return Outcome(
        float(value),
        {key: each[-cycle:].mean(axis=0) for key, each in values.items()},
        period,
        values["harvest"],
        _broken(fishery, values),
    )


def _broken(fishery: Fishery, values: dict[str, Array]) -> list[str]:
    years = len(values["stock"]) if fishery.continues else fishery.settings.years
    stock, harvest, left = (values[key][:years] for key in ("stock", "harvest", "escapement"))
    broken = []
    for coverage in (Coverage(fishery, rule, np.arange(years)) for rule in fishery.rules if not rule.closes):
        conditions = coverage.conditions(stock, harvest, left, coverage.fitted_shared(stock, harvest, left))
        if any(
            (each.breach > 1e-7 * coverage.gather(stock).max(axis=0))[coverage.in_force].any()
            for each in conditions
        ):
            broken.append(coverage.rule.name)
    return broken


def _period(stock: Array, memory: int, tolerance: float) -> int:
    size = np.maximum(stock[-1], 1e-3 * stock.max(axis=0)) + 1e-300
    for period in range(1, _LONGEST_CYCLE + 1):
        if (np.abs(stock[-memory - 1 :] - stock[-memory - 1 - period : -period]) / size).max() < tolerance:
            # A stock that closes in on a steady state by turns repeats every second year first.
            return period if period == 1 or (np.abs(stock[-1] - stock[-2]) / size).max() > 1e-6 else 0
    return 0
