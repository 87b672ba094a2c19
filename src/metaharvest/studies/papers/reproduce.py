"""Recomputes the papers' tables from the example models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from metaharvest import progress
from metaharvest.errors import InputError, suggestion
from metaharvest.results import Columns, Result, from_records, plain
from metaharvest.studies.papers import roos, supriatna_possingham, tuck, tuck_possingham
from metaharvest.studies.papers.claims import UNEXPLAINED, Claim, Figure

PAPERS = {
    "tuck": ("Tuck (1994)", tuck.claims),
    "tuck-possingham": ("Tuck and Possingham (2000)", tuck_possingham.claims),
    "supriatna-possingham": ("Supriatna and Possingham (1998)", supriatna_possingham.claims),
    "roos": ("Roos (2004)", roos.claims),
}


class Reproduction(Result):
    """`table` has a row to a published figure. `unexplained` counts those that differ for no known reason."""

    def __init__(self, rows: list[dict[str, Any]], figures: list[tuple[str, Figure]]) -> None:
        self._rows, self._figures = rows, figures
        wrong = [row for row in rows if row["status"] == UNEXPLAINED]
        self.unexplained = len(wrong)
        self.warnings = [
            "{paper}, {table}, {quantity}: published {published:g}, computed {computed:g}, for no known reason.".format(
                **row
            )
            for row in wrong
        ]

    def _columns(self) -> Columns:
        return from_records(self._rows)

    def to_dict(self) -> dict[str, Any]:
        return {"unexplained": self.unexplained, "warnings": self.warnings, "rows": plain(self._rows)}


def reproduce(papers: Sequence[str] = ()) -> Reproduction:
    """`papers` picks among "tuck", "tuck-possingham", "supriatna-possingham" and "roos". Default: all."""
    for paper in papers:
        if paper not in PAPERS:
            raise InputError(f'--paper: there is no paper "{paper}". {suggestion(paper, PAPERS)}')
    rows: list[dict[str, Any]] = []
    figures = []
    for name, claims in (PAPERS[paper] for paper in dict.fromkeys(papers or PAPERS)):
        progress.report(f"reproducing {name}")
        with progress.listening(None):
            found = list(claims())
        rows += [{"paper": name, **row} for each in found if isinstance(each, Claim) for row in each.rows()]
        figures += [(name, each) for each in found if isinstance(each, Figure)]
    return Reproduction(rows, figures)
