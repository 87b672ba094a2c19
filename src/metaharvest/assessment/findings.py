"""All the work of one fit: search, IPOPT, profiles and diagnostics."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from metaharvest import progress
from metaharvest.algebra import Array
from metaharvest.assessment.bootstrap import Bootstrap
from metaharvest.assessment.diagnostics import Retrospective, retrospective, runs_test
from metaharvest.assessment.estimate import Estimate, estimate
from metaharvest.assessment.figures import Figure, figures, varying
from metaharvest.assessment.formulation import Formulation
from metaharvest.assessment.newton import Points
from metaharvest.assessment.profile import profiles
from metaharvest.assessment.search import SAME_FIT, search
from metaharvest.assessment.stock import Stock


@dataclass
class Findings:
    formulation: Formulation
    estimate: Estimate
    starts: int
    agreeing: int  # starts that reached the best fit
    rivals: Points  # the next best optima
    figures: dict[str, Figure]
    retrospective: Retrospective
    bootstrap: Bootstrap | None = None

    @property
    def start(self) -> str:
        """How the first biomass was set: "unfished", "given" or "free"."""
        for each in self.estimate.likelihood.parameters:
            if each.name == "initial" or (each.name == "initial_share" and each.fixed != 1):
                return "free" if each.fixed is None else "given"
        return "unfished"

    @cached_property
    def residuals(self) -> Array:
        return self.estimate.likelihood.residuals(self.estimate.logs, self.estimate.biomass)

    @cached_property
    def runs(self) -> dict[str, tuple[int, float]]:
        data = self.estimate.likelihood.data
        return {
            each.name: runs_test(self.residuals[data.owners == at]) for at, each in enumerate(data.series)
        }


def investigate(stock: Stock, formulation: Formulation, peels: int) -> Findings:
    likelihood = formulation.likelihood(stock)
    progress.report(f"searching from {formulation.starts} starts")
    searched = search(likelihood, formulation.seed, formulation.starts)
    best = searched.best
    progress.report("profiling the likelihood")
    profiled = profiles(likelihood, best, searched.optima(), varying(likelihood, best))
    for _ in range(4):
        if profiled.better is None:
            break
        best = profiled.better
        profiled = profiles(likelihood, best, searched.optima(), varying(likelihood, best))
    result = estimate(likelihood, best)
    optima = searched.optima()
    return Findings(
        formulation=formulation,
        estimate=result,
        starts=searched.starts,
        agreeing=searched.agreeing(best.objective[0]),
        rivals=optima[optima.objective > best.objective[0] + SAME_FIT][:2],
        figures=figures(result, profiled.intervals),
        retrospective=retrospective(result, formulation, peels),
    )
