"""The stock under a given policy."""

from __future__ import annotations

from metaharvest.reports import narrative
from metaharvest.reports.labels import amounts_by_stock
from metaharvest.reports.plan import TERMS
from metaharvest.reports.report import Report, Sheet
from metaharvest.reports.yearly import Yearly
from metaharvest.studies.policies.simulate import Simulation

_POLICIES = {
    "none": "no harvest",
    "escapement": "a constant escapement",
    "rate": "a constant harvest rate",
    "effort": "a constant effort",
    "catch": "a constant catch",
    "plan": "the harvests of the table given, and none of its other columns",
}


def report(result: Simulation) -> Report:
    fishery = result.fishery
    yearly = Yearly(fishery, result._values)
    given = "" if result._policy in ("none", "plan") else f" of {amounts_by_stock(result._amounts, fishery)}"
    paragraphs = [
        (
            f"This follows {_POLICIES[result._policy]}{given}. It is not optimised, and its present value counts "
            "only the years shown."
        )
    ]
    if result._policy != "none":
        paragraphs += [narrative.first_year(yearly, name, "it catches") for name in fishery.populations]
    paragraphs.append(
        " ".join(
            narrative.heading(yearly, name, len(yearly.years) - 1) for name in fishery.populations
        ).strip()
    )
    sheets = [
        yearly.first_year(),
        *yearly.sheets(),
        Sheet("Plan", result._columns(), styles={"year": "year"}, shown="data"),
    ]
    about = {
        "Policy": _POLICIES[result._policy],
        **{key: TERMS[key] for key in ("Stock", "Escapement", "Present value")},
    }
    facts = yearly.facts(result.present_value, with_later_years=False)
    return Report(
        f"Simulation: {fishery.title}",
        list(filter(None, paragraphs)),
        facts,
        result.warnings,
        sheets,
        yearly.charts(),
        about,
        fishery,
    )
