# mypy: disable-error-code="valid-type"
from collections.abc import Iterator
from typing import Literal

from metaharvest.algebra import Array
from metaharvest.fishery.rules.base import (
    Amount,
    Cell,
    Relation,
    Rule,
    at_least,
    at_most,
    percent,
    register_rule,
)


@register_rule
class MaxChange(Rule):
    """A steady catch: (1 - value) * H[t-1] <= H[t] <= (1 + value) * H[t-1]."""

    type: Literal["max-change"]
    value: Amount
    previous: Amount | None = None
    looks_back = True
    value_is_share = True

    def constraints(self, cell: Cell) -> Iterator[Relation]:
        yield at_most(cell.harvest, (1 + cell.value) * cell.previous_harvest)
        yield at_least(cell.harvest, (1 - cell.value) * cell.previous_harvest)

    def wording(self) -> str:
        return f"harvest within {percent(self.value)} of the year before's"

    @property
    def harvest_before(self) -> Array | None:
        return self.previous
