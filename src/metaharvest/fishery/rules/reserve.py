from collections.abc import Iterator
from typing import Literal

from metaharvest.fishery.rules.base import Cell, Relation, Rule, at_most, register_rule


@register_rule
class Reserve(Rule):
    """No harvest: H = 0."""

    type: Literal["reserve"]
    closes = True

    def constraints(self, cell: Cell) -> Iterator[Relation]:
        yield at_most(cell.harvest, 0)

    def wording(self) -> str:
        return "no harvest"
