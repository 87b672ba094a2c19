"""All the work of one fit: search, IPOPT, profiles and diagnostics."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from metaharvest import progress
from metaharvest.algebra import Array
from metaharvest.assessment.diagnostics.retrospective import Retrospective, retrospective
from metaharvest.assessment.diagnostics.runs import runs_test
from metaharvest.assessment.fitting.bootstrap import Bootstrap, bootstrap
from metaharvest.assessment.fitting.estimate import Estimate
from metaharvest.assessment.fitting.figures import Figure, figures
from metaharvest.assessment.fitting.formulation import Formulation
from metaharvest.assessment.fitting.newton import Points
from metaharvest.assessment.fitting.optimum import Optimum, optimum
from metaharvest.assessment.fitting.search import SAME_FIT, Search, search
from metaharvest.assessment.models.stock import Stock
from metaharvest.parallel import Workers


@dataclass
class Findings:
    formulation: Formulation
    search: Search
    optimum: Optimum
    rivals: Points  # the other optima, best first
    figures: dict[str, Figure]
    retrospective: Retrospective
    bootstrap: Bootstrap | None

    @property
    def estimate(self) -> Estimate:
        return self.optimum.estimate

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


def investigate(
    stock: Stock, formulation: Formulation, peels: int, refits: int, workers: Workers
) -> Findings:
    """On a knife-edge there are no peels and no bootstrap refits, since each would be as arbitrary as the fit."""
    likelihood = formulation.likelihood(stock)
    progress.report(f"searching from {formulation.starts} starts")
    searched = search(likelihood, formulation.seed, formulation.starts)
    progress.report("profiling the likelihood")
    best = optimum(likelihood, searched)
    if best.is_knife_edge:
        peels = refits = 0
    result, optima = best.estimate, searched.optima()
    rivals = optima[optima.objective > result.point.objective[0] + SAME_FIT]
    return Findings(
        formulation=formulation,
        search=searched,
        optimum=best,
        rivals=rivals,
        figures=figures(result, best.profiles),
        retrospective=retrospective(result, formulation, peels),
        bootstrap=bootstrap(result, rivals[:2], refits, formulation.seed, workers) if refits else None,
    )
