"""The true fishery in a block of futures: its drawn parameters, and how a year leads to the next."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from metaharvest.algebra import Array
from metaharvest.fishery.description import Fishery
from metaharvest.fishery.dynamics import Dynamics, Flow
from metaharvest.fishery.economics import Economics
from metaharvest.studies.futures.draws import Block, Draws


@dataclass
class Route:
    """A share of this year's outputs that arrives `lag` years after the usual one, in years whose ocean is in range."""

    lag: int
    matrix: Any  # [stock, output]
    is_recruitment: bool
    oceans: tuple[float, float] = (0.0, 1.0)

    def applies(self, ocean: Array) -> Array:
        return (self.oceans[0] <= ocean) & (ocean < self.oceans[1])


def routes(fishery: Fishery, random_larvae: bool = True) -> list[Route]:
    drawn = (
        fishery.uncertainty.larvae
        if fishery.uncertainty and fishery.uncertainty.larvae and random_larvae
        else {}
    )
    found = list(
        _split(fishery.dynamics, [name for name in fishery.populations if name not in drawn], others=True)
    )
    for name, matrices in drawn.items():
        for number, matrix in enumerate(matrices):
            populations = {
                **fishery.populations,
                name: fishery.populations[name].model_copy(update={"larvae": matrix}),
            }
            for route in _split(
                Dynamics(populations, fishery.predation, fishery.mating), [name], others=False
            ):
                route.oceans = number / len(matrices), (number + 1) / len(matrices)
                found.append(route)
    return found


def _split(dynamics: Dynamics, recruited: list[str], others: bool) -> Iterator[Route]:
    """The recruits of these populations by lag; and, with `others`, survival and predation."""
    stock, output, lag, share = dynamics.transfers
    is_recruit = np.isin(
        output // dynamics.patches,
        [flow.output.start // dynamics.patches for flow in dynamics.flows if flow.curve],
    )
    wanted = is_recruit & np.isin(
        stock // dynamics.patches, [list(dynamics.spans).index(name) for name in recruited]
    )
    for years, keep, kind in [
        *((each, wanted & (lag == each), True) for each in np.unique(lag[wanted])),
        *[(0, ~is_recruit, False)] * others,
    ]:
        matrix = sparse.csr_array(
            (share[keep], (stock[keep], output[keep])), shape=(dynamics.size, dynamics.width)
        )
        yield Route(int(years), matrix.toarray() if dynamics.size <= 60 else matrix, kind)


class World:
    """Arrays are by future and stock."""

    def __init__(self, fishery: Fishery, block: Block) -> None:
        self.fishery, self.runs = fishery, len(block)
        self.draws = Draws(fishery, block)
        self._factors = self.draws.parameters()
        self.routes = routes(fishery)
        self._usual = routes(fishery, random_larvae=False) if self.draws.uncertainty.larvae else self.routes
        survival = np.concatenate([part.survival for part in fishery.populations.values()])
        self.survival = np.minimum(self.factor("survival"), 1 / np.maximum(survival, 1e-300))
        self.poaching = np.resize(self.draws.uncertainty.poaching, fishery.size)

    def factor(self, key: str) -> Any:
        """What a value of each population is multiplied by."""
        if not any(name == key for _, name in self._factors):
            return 1.0
        columns = [
            self._factors.get((name, key), np.ones((self.runs, 1))) for name in self.fishery.populations
        ]
        return np.repeat(np.hstack(columns), len(self.fishery.patches), axis=1)

    def parameters(self, flow: Flow, step: int) -> dict[str, Array]:
        return {
            name: values * self._factors.get((flow.name, f"recruitment.{name}"), 1.0)
            for name, values in flow.at(step).items()
        }

    def economics(self, step: int) -> Economics:
        economics = Economics(self.fishery, step)
        economics.price = economics.price * self.factor("price")
        economics.unit_cost = economics.unit_cost * self.factor("unit_cost")
        economics.search = economics.search * self.factor("effort_cost") / self.factor("catchability")
        return economics

    def outputs(self, escapement: Array, step: int) -> Array:
        dynamics = self.fishery.dynamics
        outputs = np.empty((self.runs, dynamics.width))
        outputs[:, : dynamics.size] = escapement * self.survival
        for flow in dynamics.flows:
            outputs[:, flow.output] = flow.function(
                *(escapement[:, span] for span in flow.inputs), **self.parameters(flow, step)
            )
        return outputs

    @cached_property
    def unfished(self) -> Array:
        """Each future's own, where its biology is drawn; the model's where that cannot be found."""
        usual = stock = np.tile(self.fishery.unfished, (self.runs, 1))
        if not any(key == "survival" or key.startswith("recruitment.") for _, key in self._factors):
            return usual
        transfers = self.fishery.dynamics.steady()
        for _ in range(3000):
            change = (transfers @ self.outputs(stock, 0).T).T - stock
            stock = np.maximum(stock + 0.4 * change, 0.1 * stock)
            if (settled := (np.abs(change) <= 1e-8 * usual.max()).all(axis=1)).all():
                break
        return np.where(settled[:, None], stock, usual)

    def start(self) -> tuple[Array, Array]:
        """The first stock, and by the year of their arrival the recruits already on their way."""
        fishery, lag = self.fishery, self.fishery.dynamics.lag

        def default(key: str) -> Array:
            return np.repeat(
                [getattr(part, key) is None for part in fishery.populations.values()], len(fishery.patches)
            )

        stock = (
            np.where(default("initial"), self.unfished, fishery.initial)
            if default("initial").any()
            else np.tile(fishery.initial, (self.runs, 1))
        )
        stock = stock * self.factor("initial")
        past = self.outputs(
            np.where(default("past_escapement"), stock, fishery.past_escapement)
            * self.factor("past_escapement"),
            0,
        )
        coming = np.zeros((lag + 1, self.runs, fishery.size))
        for route in self._usual:
            coming[: route.lag] += (route.matrix @ past.T).T
        return stock, coming

    def advance(self, escapement: Array, step: int, coming: Array, ocean: Array) -> tuple[Array, Array]:
        """Next year's survivors and recruits, before any chance. `coming` is kept up to date, as a ring."""
        outputs, survivors = self.outputs(escapement, step), np.zeros_like(escapement)
        for route in self.routes:
            futures = slice(None) if route.oceans == (0.0, 1.0) else route.applies(ocean)
            arriving = coming[(step + route.lag) % len(coming)] if route.is_recruitment else survivors
            arriving[futures] += outputs[futures] @ route.matrix.T
        recruits = coming[step % len(coming)].copy()
        coming[step % len(coming)] = 0.0
        return survivors, recruits
