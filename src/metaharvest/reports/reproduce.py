"""The papers' figures beside the product's."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import groupby
from typing import Any

from metaharvest.reports import sweep
from metaharvest.reports.report import Fact, Report, Sheet
from metaharvest.results import from_records
from metaharvest.studies.papers.claims import AGREES, EXPLAINED, UNEXPLAINED
from metaharvest.studies.papers.reproduce import Reproduction


def report(result: Reproduction) -> Report:
    statuses = Counter(row["status"] for row in result._rows)
    facts = [Fact(status.capitalize(), statuses[status]) for status in (AGREES, EXPLAINED, UNEXPLAINED)]
    reasons = list(dict.fromkeys(row["reason"] for row in result._rows if row["reason"]))
    paragraphs = [
        f"{len(result._rows)} published figures were computed again from the example models. A figure agrees if it "
        "rounds to the printed one. [1], [2] and so on count the patches, sexes or years of a row."
    ]
    sheets = [
        Sheet(
            "Known differences",
            {"note": list(range(1, len(reasons) + 1)), "reason": reasons},
            shown="everywhere",
        )
    ]
    for paper, rows in groupby(result._rows, key=lambda row: row["paper"]):
        columns = from_records([_shown(row, reasons) for row in rows])
        sheets.append(
            Sheet(
                paper,
                columns,
                styles={"published": "exact", "computed": "exact"},
                shown="everywhere",
                whole=True,
            )
        )
    charts = [
        replace(sweep.report(each.sweep).charts[each.chart], title=f"{paper}, {each.caption}")
        for paper, each in result._figures
    ]
    sheets.append(Sheet("Figures", result._columns(), shown="data"))
    return Report("The papers, reproduced", paragraphs, facts, result.warnings, sheets, charts)


def _shown(row: dict[str, Any], reasons: list[str]) -> dict[str, Any]:
    verdict = f"note {reasons.index(row['reason']) + 1}" if row["reason"] else row["status"]
    return {
        **{key: row[key] for key in ("table", "quantity", "published")},
        "computed": float(f"{row['computed']:.7g}"),
        "verdict": verdict,
    }
