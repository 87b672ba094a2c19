"""The likelihood as a Pyomo model. Its variables are logarithms, so that no unit matters."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from metaharvest.algebra import Quantity, exp, log
from metaharvest.assessment.fitting import laplace
from metaharvest.assessment.fitting.likelihood import Likelihood, misfit, variance
from metaharvest.assessment.fitting.newton import Points


def build(likelihood: Likelihood, start: Points) -> Any:
    """A model whose equations determine every other variable once `log_parameter` is given."""
    stock = likelihood.stock
    steps, parts = range(len(stock.catch) + 1), range(len(stock.parts))
    model = pyo.ConcreteModel()
    model.log_parameter = pyo.Var(likelihood.names)
    for parameter, value in zip(likelihood.parameters, start.logs[0].tolist(), strict=True):
        variable = model.log_parameter[parameter.name]
        variable.bounds = parameter.log_limits
        variable.set_value(value, skip_validation=True)
    model.log_biomass = pyo.Var(
        steps, parts, bounds=(None if likelihood.has_process_error else np.log(stock.floor), None)
    )
    for (step, part), variable in model.log_biomass.items():
        variable.set_value(float(np.log(start.biomass[0, step, part])), skip_validation=True)
    model.auxiliary = pyo.VarList()
    model.equations = pyo.ConstraintList()

    values = {name: exp(variable) for name, variable in model.log_parameter.items()}
    biomass = [[exp(model.log_biomass[step, part]) for part in parts] for step in steps]
    observations = _observations(model, likelihood, values, biomass)
    terms = [misfit(residual, spread) for _, residual, spread in observations]
    if likelihood.has_process_error:
        terms += _laplace_terms(model, likelihood, values, observations)
    else:
        for part, first in enumerate(stock.first(values)):
            model.equations.add(model.log_biomass[0, part] == log(first))
        for step, catch in enumerate(stock.catch.tolist()):
            for part, grown in enumerate(stock.grown(values, biomass, step)):
                model.equations.add(grown / (biomass[step + 1][part] + catch[part]) == 1)
    for parameter in likelihood.parameters:
        if parameter.prior:
            median, log_sd = parameter.prior
            terms.append(0.5 * ((model.log_parameter[parameter.name] - float(np.log(median))) / log_sd) ** 2)
    terms += [-model.log_parameter[likelihood.names[at]] for at in np.flatnonzero(likelihood.lifts)]
    model.objective = pyo.Objective(expr=sum(terms))
    return model


def _observations(
    model: Any, likelihood: Likelihood, values: dict[str, Any], biomass: list[list[Any]]
) -> list[tuple[int, Any, Any]]:
    """Each observation's step, log residual and variance."""
    data, names = likelihood.data, likelihood.names
    columns = data.steps, data.parts, data.owners, data.log_index, data.factors, data.standard_errors
    observations = []
    for step, part, series, log_index, factor, error in zip(
        *(each.tolist() for each in columns), strict=True
    ):
        seen = likelihood.stock.indexed(
            biomass[step][part], biomass[step + 1][part], float(likelihood.stock.catch[step, part])
        )
        residual = log_index - model.log_parameter[names[likelihood.catchabilities][series]] - log(seen)
        observations.append(
            (step, residual, variance(values[names[likelihood.sigmas][series]], factor, error))
        )
    return observations


def _laplace_terms(
    model: Any, likelihood: Likelihood, values: dict[str, Any], observations: list[tuple[int, Any, Any]]
) -> list[Any]:
    """The process terms and half the log determinant. Constraints hold the biomasses at their mode."""
    from pyomo.core.expr.calculus.diff_with_pyomo import reverse_sd

    def named(expression: Quantity) -> Quantity:
        """A variable equal to the expression, which keeps the expressions that use it small."""
        if isinstance(expression, (int, float)):
            return expression
        variable = model.auxiliary.add()
        variable.set_value(pyo.value(expression))
        model.equations.add(variable == expression)
        return variable

    stock, sd = likelihood.stock, values["process_sd"]
    years = [laplace.opening(stock, values, model.log_biomass[0, 0])]
    for step, (catch,) in enumerate(stock.catch.tolist()):
        before, after = model.log_biomass[step, 0], model.log_biomass[step + 1, 0]
        grown = laplace.log_grown(stock, values, before)
        slope = reverse_sd(grown)[before]
        growth = named(slope), named(reverse_sd(slope)[before])
        seen = [(residual, spread) for at, residual, spread in observations if at == step]
        pull = named(sum(-residual / spread for residual, spread in seen))
        precision = named(sum(1 / spread for _, spread in seen))
        shares = named(laplace.kept_share(after, catch)), named(laplace.early_share(stock, before, after))
        error = named(laplace.process_error(grown, after, catch, sd) / sd) * sd
        years.append(laplace.year(error, sd, growth, shares, (pull, precision)))

    terms, pivot = [each.process for each in years], None
    for this, following in zip(years, [*years[1:], laplace.Year(0, 0, 0, 0, 0, 0)], strict=True):
        model.equations.add(this.by_after + following.by_before == 0)
        diagonal = this.by_after_twice + following.by_before_twice
        pivot = named(diagonal if pivot is None else laplace.next_pivot(diagonal, this.by_both, pivot))
        terms.append(0.5 * log(pivot))
    return terms
