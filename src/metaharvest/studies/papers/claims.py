"""A printed figure, and how it is judged against a computed one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from metaharvest import examples
from metaharvest.algebra import Array
from metaharvest.fishery.description import Fishery
from metaharvest.fishery.loading import load
from metaharvest.studies.compare import compared
from metaharvest.studies.sweep import Sweep

FISH = "populations.fish."
AGREES, EXPLAINED, UNEXPLAINED = "agrees", "known difference", "UNEXPLAINED"


@dataclass(frozen=True)
class Difference:
    """It covers only a figure that is near `expected`, from a separate solver, or else near the printed one."""

    reason: str
    expected: str = ""
    absolute: float = 0.0
    relative: float = 0.0


@dataclass
class Claim:
    table: str
    what: str
    published: str  # figures as printed; "145e3" is good to the nearest thousand
    computed: Any
    difference: Difference | None = None

    def rows(self) -> Iterator[dict[str, Any]]:
        printed, computed = self.published.split(), np.ravel(self.computed).tolist()
        known = self.difference
        expected = known.expected.split() if known and known.expected else printed
        for number, (text, value, other) in enumerate(zip(printed, computed, expected, strict=True), 1):
            status = AGREES if _rounds_to(value, text) else UNEXPLAINED
            if (
                status != AGREES
                and known
                and _rounds_to(value, other, known.absolute + known.relative * abs(float(other)))
            ):
                status = EXPLAINED
            yield {
                "table": self.table,
                "quantity": self.what + f" [{number}]" * (len(printed) > 1),
                "published": float(text),
                "computed": value,
                "status": status,
                "reason": known.reason if known and status == EXPLAINED else "",
            }


@dataclass
class Figure:
    caption: str
    sweep: Sweep
    chart: int = 0  # which of the sweep's charts


def _rounds_to(value: float, text: str, allowance: float = 0.0) -> bool:
    unit = 10.0 ** int(Decimal(text).as_tuple().exponent)
    return abs(value - float(text)) <= (allowance or 0.5001 * unit)


def model(name: str, *changes: Mapping[str, Any]) -> Fishery:
    return load(examples.find(name), {key: value for each in changes for key, value in each.items()})


def closing(patches: Sequence[str]) -> dict[str, Any]:
    return {"rules": [{"type": "reserve", "patches": list(patches)}] if patches else []}


def policies(fishery: Fishery) -> dict[str, dict[str, Array]]:
    """The state that each policy settles to, and its targets. The papers give the well-mixed stock the mean cost."""
    found = compared(fishery.with_settings(ending="continue"), {}, mean_cost=True, thorough=False)
    return {each.name: {**each.outcome.settled, "target": np.asarray(each.targets)} for each in found}
