"""Whether the model suits the data: runs in the residuals, and how the fit changes as years are peeled off."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from metaharvest import progress
from metaharvest.algebra import Array
from metaharvest.assessment.estimate import Estimate
from metaharvest.assessment.figures import everything
from metaharvest.assessment.formulation import Formulation
from metaharvest.assessment.knife_edge import amplification, is_knife_edge
from metaharvest.assessment.projection import carried_forward
from metaharvest.assessment.search import search
from metaharvest.errors import InputError, SolverError

MOHN = ("biomass", "b_over_b_msy", "f_over_f_msy")


def runs_test(residuals: Array) -> tuple[int, float]:
    """The runs of one sign, and the exact chance of so few if the order were random.

    Residuals that all have one sign have no order to test. Their chance is that of so many like tosses of a coin.
    """
    above = residuals[residuals != 0] > 0
    plus, minus = int(above.sum()), int((~above).sum())
    runs = int(np.count_nonzero(np.diff(above))) + bool(len(above))
    if not plus or not minus:
        return runs, 0.5 ** (len(above) - 1) if len(above) else math.nan

    def splits(items: int, parts: int) -> int:
        return math.comb(items - 1, parts - 1)

    orders = sum(
        splits(plus, (total + 1) // 2) * splits(minus, total // 2)
        + splits(plus, total // 2) * splits(minus, (total + 1) // 2)
        for total in range(2, runs + 1)
    )
    return runs, orders / math.comb(plus + minus, plus)


@dataclass
class Peel:
    """The fit without the last `years`."""

    years: int
    nll: float
    figures: dict[str, float]
    biomass: Array  # of all parts, by step
    # By series: the next year's log index less this fit's forecast of it, and less the last one seen.
    errors: dict[str, tuple[float, float]]


@dataclass
class Retrospective:
    asked: int
    peels: list[Peel]
    mohns_rho: dict[str, float]
    failed: list[int]  # the last years of peels that had data enough, but no fit

    def mase(self, series: str | None = None) -> float:
        """The mean error of the forecasts, over that of "the same as last time"."""
        pairs = [pair for peel in self.peels for name, pair in peel.errors.items() if series in (None, name)]
        model, naive = np.abs(pairs).sum(axis=0) if pairs else (0.0, 0.0)
        return float(model / naive) if naive else math.nan


def retrospective(result: Estimate, formulation: Formulation, count: int) -> Retrospective:
    peels, failed = [], []
    for years in range(1, count + 1):
        progress.report(f"retrospective peel {years} of {count}")
        try:
            peels.append(_peel(result, formulation, years))
        except InputError:  # too little is left
            break
        except SolverError:
            failed.append(result.likelihood.data.last_year - years)
    biases: dict[str, list[float]] = {name: [] for name in MOHN}
    for peel in peels:
        stock = result.likelihood.stock.shortened(peel.years)
        with np.errstate(all="ignore"):
            whole = stock.quantities(result.values, result.biomass[: -peel.years])
        for name in MOHN:
            if whole[name] > 0:
                biases[name].append(peel.figures[name] / float(whole[name]) - 1)
    return Retrospective(
        count, peels, {name: float(np.mean(each or math.nan)) for name, each in biases.items()}, failed
    )


def _peel(result: Estimate, formulation: Formulation, years: int) -> Peel:
    whole = result.likelihood.data
    data = whole.shortened(years)
    if not data.series or not data.catch.any():
        raise InputError("no data are left")
    stock = result.likelihood.stock.shortened(years)
    likelihood = formulation.carried_over(whole, data).likelihood(stock)
    searched = search(likelihood, formulation.seed, formulation.starts)
    best = searched.best[0]
    if is_knife_edge(amplification(likelihood, searched.best), searched.agreeing(float(best.objective))):
        raise SolverError("the path is a knife-edge")
    if not likelihood.has_process_error and best.biomass[:-1].min() <= stock.floor:
        raise SolverError("the stock collapses")
    values = likelihood.values(best.logs)
    figures = {name: float(value) for name, value in everything(likelihood, values, best.biomass).items()}

    step, errors = data.length, {}
    after = np.maximum(
        carried_forward(stock, values, best.biomass, whole.catch[step : step + 1])[-1], stock.floor
    )
    seen = stock.indexed(best.biomass[-1], after, whole.catch[step])
    for series, log_catchability in zip(data.series, best.logs[likelihood.catchabilities], strict=True):
        full = next(each for each in whole.series if each.name == series.name)
        for observed in np.log(full.values[full.steps == step]):
            forecast = log_catchability + math.log(seen[series.part])
            errors[series.name] = float(observed - forecast), float(observed - math.log(series.values[-1]))
    nll = float(best.objective - likelihood.prior_penalty(best.logs))
    return Peel(years, nll, figures, best.biomass.sum(axis=1), errors)
