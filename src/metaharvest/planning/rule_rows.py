"""The rules of a run of years as Pyomo constraints, with slack variables for those that may be broken."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from metaharvest.algebra import Array
from metaharvest.fishery.coverage import Coverage
from metaharvest.fishery.rules.base import Cell
from metaharvest.planning.families import Family
from metaharvest.planning.years import Years


def add_rules(years: Years) -> list[Any]:
    """Returns the discounted penalty of each slack variable."""
    years.block.rules = pyo.Constraint(pyo.Any)
    penalties: list[Any] = []
    for number, coverage in enumerate(years.horizon.coverages):
        if years.horizon.has_rows(number):
            _add_rule(years, number, coverage, penalties)
    return penalties


def _add_rule(years: Years, number: int, coverage: Coverage, penalties: list[Any]) -> None:
    rule, horizon = coverage.rule, years.horizon
    rows, places = [], []
    for at, step in enumerate(years.steps):
        if not coverage.in_force[step]:
            continue
        for place, cell in enumerate(_cells(years, number, coverage, at)):
            for relation, (excess, equality) in enumerate(rule.constraints(cell)):
                index, where = (
                    (rule.name, coverage.place_name(place), years.years[at], relation),
                    (relation, step, place),
                )
                # An equality may be missed either way.
                for side in range(1 + equality) if number in horizon.penalties else ():
                    slack = _variable(years, ("slack", number), (*index, side), where)
                    slack.setlb(0.0)
                    penalties.append(float(horizon.penalties[number][place] * horizon.discount[step]) * slack)
                    excess = excess + slack if side else excess - slack
                row = (
                    EqualityExpression((excess, 0)) if equality else InequalityExpression((excess, 0), False)
                )
                rows.append(years.block.rules.add(index, row))
                places.append(where)
    years.rows["rule", number] = Family()
    years.rows["rule", number].add(rows, *np.array(places, dtype=int).reshape(-1, 3).T)


def _cells(years: Years, number: int, coverage: Coverage, at: int) -> list[Cell]:
    rule, stocks, step = coverage.rule, coverage.stocks, years.steps[at]

    def gather(positions: Any) -> list[Any]:
        covered = years.members(positions[stocks])
        return [LinearExpression(covered)] if rule.total else covered

    def listed(values: Array | None) -> list[Any]:
        return [None] * coverage.places if values is None else values.tolist()

    previous = shared = listed(None)
    if rule.looks_back:
        before = years.harvest[at - 1] if at else years.harvest_before
        previous = listed(coverage.harvest_before) if coverage.opening[step] else gather(before)
    if rule.shares:
        variables = [
            _variable(years, ("shared", number), (rule.name, group, years.years[at]), (step, group))
            for group in range(coverage.groups)
        ]
        shared = [variables[group] for group in coverage.group]
    quantities = (gather(grid[at]) for grid in (years.stock, years.harvest, years.escapement))
    return list(map(Cell, *quantities, listed(coverage.value), listed(coverage.unfished), previous, shared))


def _variable(years: Years, family: tuple[str, int], index: tuple[Any, ...], place: tuple[int, ...]) -> Any:
    if years.block.component(family[0]) is None:
        years.block.add_component(family[0], pyo.Var(pyo.Any, dense=False))
    variable = years.block.component(family[0])[index]
    years.variables.setdefault(family, Family()).add([variable], *map(np.array, place))
    return variable
