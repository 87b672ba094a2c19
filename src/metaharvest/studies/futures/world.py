"""The true fishery in a block of futures: the model's own system, with drawn parameters and each year's luck.

    stock[t + 1] = (survivors + luck of recruits * recruits) * luck of survival

Where larval matrices are drawn, each has its own copy of the recruits, which is zero in the others' years.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from metaharvest.algebra import Array, Quantity
from metaharvest.fishery.description import Fishery
from metaharvest.fishery.dynamics import Flow
from metaharvest.fishery.economics import Economics
from metaharvest.studies.futures.draws import Block, Draws, Year
from metaharvest.studies.futures.unfished import drawn_unfished
from metaharvest.system.stepping import System
from metaharvest.system.terms import Entries, Layout, Parameters, Sum, Term


def _arriving(survivors: Quantity, recruits: Quantity, luck: Quantity, spared: Quantity) -> Quantity:
    return (survivors + luck * recruits) * spared


def _share_of(amount: Quantity, share: Quantity) -> Quantity:
    return share * amount


class World:
    """Arrays are by future, and then by stock or signal."""

    def __init__(self, fishery: Fishery, block: Block, remembers: bool = False) -> None:
        self.fishery, self.block, self.runs, self._remembers = fishery, block, len(block), remembers
        self.draws = Draws(fishery, block)
        self._factors = self.draws.parameters()
        self._coming, self._drawn = enumerate(self.draws.years()), dict[int, Year]()
        self.poaching = np.resize(self.draws.uncertainty.poaching, fishery.size)
        dynamics = fishery.dynamics
        self._layout = Layout(dynamics.system.width)
        self._copies: list[Term] = []
        self._before: list[tuple[slice, slice]] = []  # recruits already on their way, and their flow
        recruits = Entries.joined([each for name in fishery.populations for each in self._settling(name)])
        inputs = Sum(fishery.size, self._carried()), Sum(fishery.size, recruits)
        arrival = replace(
            dynamics.arrival, inputs=inputs, function=_arriving, parameters=self._luck_of_arrival
        )
        flows = [replace(flow.term, parameters=partial(self._parameters, flow)) for flow in dynamics.flows]
        self.system = System([arrival, *dynamics.system.of_kind("control"), *flows, *self._copies])

    def luck(self, steps: Any) -> Year:
        """Of one step, or by step. Unless it `remembers`, steps must be asked for one by one and in order."""
        while int(np.max(steps)) not in self._drawn:
            step, self._drawn[step] = next(self._coming)
            if not self._remembers:
                self._drawn.pop(step - 2, None)
        if not np.ndim(steps):
            return self._drawn[steps]
        years, shape = [vars(self._drawn[step]) for step in steps], (self.runs, self.fishery.size)
        by_stock = {
            name: np.array([np.broadcast_to(year[name], shape) for year in years])
            for name in years[0]
            if name != "ocean"
        }
        return Year(ocean=np.array([year["ocean"] for year in years]), **by_stock)

    def _luck_of_arrival(self, steps: Any) -> dict[str, Any]:
        before = self.luck(np.maximum(steps - 1, 0))
        return {"luck": before.recruits, "spared": before.surviving}

    def _parameters(self, flow: Flow, steps: Any) -> dict[str, Array]:
        return {
            name: values[..., None, :] * self._factors.get((flow.name, f"recruitment.{name}"), 1.0)
            for name, values in flow.term.parameters(steps).items()
        }

    def _copy(self, name: str, source: slice, share: Parameters) -> slice:
        axes = ((len(self._copies),), range(source.stop - source.start))
        self._copies.append(self._layout.term(name, axes, "output", (Sum.of(source),), _share_of, share))
        return self._copies[-1].span

    def _carried(self) -> Entries:
        dynamics = self.fishery.dynamics
        if not any(key == "survival" for _, key in self._factors):
            return dynamics.carried
        survival = np.concatenate([part.survival for part in self.fishery.populations.values()])
        factor = np.minimum(self.factor("survival"), 1 / np.maximum(survival, 1e-300))
        surviving = self._copy("surviving", dynamics.escapement, lambda _: {"share": factor})
        return _moved(dynamics.carried, dynamics.escapement, surviving)

    def _settling(self, name: str) -> Iterator[Entries]:
        dynamics, matrices = self.fishery.dynamics, (self.draws.uncertainty.larvae or {}).get(name)
        if not matrices:
            yield dynamics.settling[name]
            return
        source = dynamics.births[name][0].term.span

        def chosen(number: int, steps: Any) -> dict[str, Array]:
            ocean = self.luck(steps).ocean[..., None]
            return {
                "share": 1.0 * ((number / len(matrices) <= ocean) & (ocean < (number + 1) / len(matrices)))
            }

        for number, matrix in enumerate(matrices):
            yield _moved(
                dynamics.settlement(name, matrix),
                source,
                self._copy("spawned", source, partial(chosen, number)),
            )
        if dynamics.delay:
            self._before.append((self._copy("spawned", source, lambda _: {"share": 0.0}), source))
            yield _moved(dynamics.settling[name], source, self._before[-1][0])

    def factor(self, key: str) -> Any:
        """What a value of each population is multiplied by."""
        if not any(name == key for _, name in self._factors):
            return 1.0
        columns = [
            self._factors.get((name, key), np.ones((self.runs, 1))) for name in self.fishery.populations
        ]
        return np.repeat(np.hstack(columns), len(self.fishery.patches), axis=1)

    def economics(self, step: int) -> Economics:
        economics = Economics(self.fishery, step)
        economics.price = economics.price * self.factor("price")
        economics.unit_cost = economics.unit_cost * self.factor("unit_cost")
        economics.search = economics.search * self.factor("effort_cost") / self.factor("catchability")
        return economics

    @cached_property
    def unfished(self) -> Array:
        """Each future's own unfished stock."""
        return drawn_unfished(self.fishery, self.block)

    def start(self) -> tuple[Array, Array]:
        """The signals of the years before, and those of the first year with its stock filled in."""
        fishery, dynamics, system = self.fishery, self.fishery.dynamics, self.system

        def is_default(key: str) -> Array:
            return np.repeat(
                [getattr(part, key) is None for part in fishery.populations.values()], len(fishery.patches)
            )

        stock = np.tile(fishery.initial, (self.runs, 1))
        if is_default("initial").any():
            stock = np.where(is_default("initial"), self.unfished, stock)
        stock = stock * self.factor("initial")
        past = np.zeros((self.runs, system.width))
        past[:, dynamics.escapement] = np.where(is_default("past_escapement"), stock, fishery.past_escapement)
        past[:, dynamics.escapement] *= self.factor("past_escapement")
        system.complete([past], 0, system.outputs[: len(dynamics.flows)])
        for copy, source in self._before:
            past[:, copy] = past[:, source]
        return np.broadcast_to(past, (system.lag, *past.shape)), dynamics.starting(stock, system.width)


def _moved(entries: Entries, source: slice, copy: slice) -> Entries:
    """The entries, with those from `source` now from its copy."""
    inside = (source.start <= entries.column) & (entries.column < source.stop)
    return entries._replace(column=entries.column + inside * (copy.start - source.start))
