"""How one year's escapement becomes later years' stock.

Everything that is not linear is a *flow*: a function of the escapements in one patch, such as the
recruits produced there or the meetings of predator and prey. A year's *outputs* are its escapements
followed by its flows, and next year's stock is a linear function of recent outputs:

    stock[t + 1] = sum over lags b of transfers[b] @ outputs[t - b]
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from metaharvest.algebra import Array, Jet, Quantity
from metaharvest.fishery.curves import Curve
from metaharvest.fishery.schema import Mating, Population, Predation
from metaharvest.fishery.values import Schedule

# Up to this many entries, a dense product is quicker than a sparse one.
_DENSE = 4000


@dataclass(frozen=True, eq=False)
class Flow:
    name: str
    function: Callable[..., Quantity]  # of the inputs' escapements, and the parameters by name
    inputs: tuple[slice, ...]  # among the stocks
    output: slice  # among the outputs
    parameters: Mapping[str, Schedule]
    curve: Curve | None  # None for predation

    def at(self, steps: Any) -> dict[str, Array]:
        return {name: values.at(steps) for name, values in self.parameters.items()}


class Transfers(NamedTuple):
    """Entry by entry: `share` of `output` joins `stock`, `lag` years after the usual one."""

    stock: Array
    output: Array
    lag: Array
    share: Array


def meetings(prey: Quantity, predator: Quantity) -> Quantity:
    return prey * predator


def mated(
    curve: Curve, females: Quantity, males: Quantity, saturation: Quantity, **parameters: Any
) -> Quantity:
    eggs = females * males / (saturation + males + females)
    return curve.recruits(eggs, **parameters)


class Dynamics:
    def __init__(
        self, populations: Mapping[str, Population], predation: Sequence[Predation], mating: Sequence[Mating]
    ) -> None:
        self._populations = populations
        self.patches = len(next(iter(populations.values())).survival)
        self.size = self.patches * len(populations)
        self.spans = {name: self._span(number) for number, name in enumerate(populations)}
        self.flows: list[Flow] = []
        self._entries: list[tuple[Array, ...]] = []
        for name, population in populations.items():
            origin, destination, share = _entries(population.adults)
            self._transfer(self.spans[name], origin, name, destination, population.survival[origin] * share)
            if breeding := population.recruitment:
                flow = self._flow(name, breeding.curve.recruits, [name], breeding.parameters, breeding.curve)
                self._settle(flow, name, np.ones(self.patches))
        for pair in mating:
            self._mate(pair)
        everywhere = np.arange(self.patches)
        for link in predation:
            flow = self._flow(
                f"{link.predator} eats {link.prey}", meetings, [link.prey, link.predator], {}, None
            )
            self._transfer(flow.output, everywhere, link.prey, everywhere, -link.loss)
            self._transfer(flow.output, everywhere, link.predator, everywhere, link.gain)
        columns = [np.concatenate(column) for column in zip(*self._entries, strict=True)]
        self.transfers = Transfers(*(column[columns[-1] != 0] for column in columns))
        self.width = self.size + self.patches * len(self.flows)
        self.lag = int(self.transfers.lag.max(initial=0))

    def _span(self, number: int) -> slice:
        return slice(number * self.patches, (number + 1) * self.patches)

    def _flow(
        self,
        name: str,
        function: Any,
        inputs: list[str],
        parameters: Mapping[str, Schedule],
        curve: Curve | None,
    ) -> Flow:
        while any(flow.name == name for flow in self.flows):
            name += "'"
        output = self._span(len(self.spans) + len(self.flows))
        self.flows.append(
            Flow(name, function, tuple(self.spans[each] for each in inputs), output, parameters, curve)
        )
        return self.flows[-1]

    def _mate(self, pair: Mating) -> None:
        curve, parameters = pair.recruitment.curve, pair.recruitment.parameters
        if pair.saturation is None:
            flow = self._flow(pair.females, curve.recruits, [pair.females], parameters, curve)
        else:
            parameters = {**parameters, "saturation": Schedule.fixed(pair.saturation)}
            flow = self._flow(
                pair.females, partial(mated, curve), [pair.females, pair.males], parameters, curve
            )
        self._settle(flow, pair.males, pair.male_share)
        self._settle(
            flow, pair.females, 1 - pair.male_share if pair.female_share is None else pair.female_share
        )

    def _settle(self, flow: Flow, name: str, share_born: Array) -> None:
        population = self._populations[name]
        origin, destination, share = _entries(population.larvae)
        nursery = destination if population.delay_by == "destination" else origin
        lag = population.delay[nursery]
        share = share * share_born[origin] * population.juvenile_survival[nursery] ** lag
        self._transfer(flow.output, origin, name, destination, share, lag)

    def _transfer(
        self, source: slice, origin: Array, name: str, destination: Array, share: Array, lag: Any = 0
    ) -> None:
        lags = np.zeros(len(share), dtype=int) + lag
        self._entries.append((self.spans[name].start + destination, source.start + origin, lags, share))

    @property
    def is_concave(self) -> bool:
        return all(flow.curve and flow.curve.concave and len(flow.inputs) == 1 for flow in self.flows)

    def outputs(self, escapement: Array, steps: Any = 0, out: Array | None = None) -> Array:
        """Escapements followed by flows. Leading axes, such as years, are kept."""
        if out is None:
            out = np.empty((*escapement.shape[:-1], self.width))
        out[..., : self.size] = escapement
        for flow in self.flows:
            inputs = [escapement[..., span] for span in flow.inputs]
            out[..., flow.output] = flow.function(*inputs, **flow.at(steps))
        return out

    def jets(self, escapement: Array, steps: Any = 0, order: int = 2) -> list[Jet]:
        """Each flow with its derivatives by its inputs."""
        results = []
        for flow in self.flows:
            inputs = [Jet.input(escapement[..., span], n, order) for n, span in enumerate(flow.inputs)]
            result = flow.function(*inputs, **flow.at(steps))
            results.append(result if isinstance(result, Jet) else Jet(result, {}, {}))
        return results

    def marginal_worth(self, jets: Sequence[Jet], worth: Array) -> tuple[Array, Array]:
        """What one more unit of each escapement leaves to later years, and that figure's own slope."""
        marginal = worth[..., : self.size].copy()
        slope = np.zeros_like(marginal)
        for flow, jet in zip(self.flows, jets, strict=True):
            for number, first in jet.first.items():
                marginal[..., flow.inputs[number]] += worth[..., flow.output] * first
                if jet.second and (number, number) in jet.second:
                    slope[..., flow.inputs[number]] += worth[..., flow.output] * jet.second[number, number]
        return marginal, slope

    def links(self, jets: Sequence[Jet], years: int) -> list[tuple[slice, slice, Array]]:
        """For each input of each flow: its stocks, the flow's outputs, and the slope between them by step."""
        return [
            (flow.inputs[number], flow.output, np.broadcast_to(slope, (years, self.patches)))
            for flow, jet in zip(self.flows, jets, strict=True)
            for number, slope in jet.first.items()
        ]

    def matrix(self, keep: Any = slice(None), weights: Any = 1.0) -> Any:
        """Takes the outputs of `lag + 1` years, oldest first and laid end to end, to the next stock."""
        stock, output, lag, share = self.transfers
        where = stock[keep], ((self.lag - lag) * self.width + output)[keep]
        return _quickest((share * weights)[keep], where, (self.size, (self.lag + 1) * self.width))

    @cached_property
    def forward(self) -> Any:
        return self.matrix()

    def backward(self, discount_factor: float, keep: Any = slice(None)) -> Any:
        """Takes the shadow prices of the next `lag + 1` years, end to end, to the worth of this year's outputs."""
        stock, output, lag, share = (column[keep] for column in self.transfers)
        where = output, lag * self.size + stock
        return _quickest(
            share * discount_factor ** (lag + 1.0), where, (self.width, (self.lag + 1) * self.size)
        )

    def steady(self, discount_factor: float = 1.0) -> Any:
        """Takes outputs that never change to the stock, each discounted for the years that it takes."""
        stock, output, lag, share = self.transfers
        return _quickest(share * discount_factor ** (lag + 1.0), (stock, output), (self.size, self.width))

    def output_slopes(self, jets: Sequence[Jet]) -> Any:
        """The derivative of one year's outputs by its escapements."""
        everywhere = np.arange(self.patches)
        rows, columns, values = [np.arange(self.size)], [np.arange(self.size)], [np.ones(self.size)]
        for flow, jet in zip(self.flows, jets, strict=True):
            for number, first in jet.first.items():
                rows.append(flow.output.start + everywhere)
                columns.append(flow.inputs[number].start + everywhere)
                values.append(first + np.zeros(self.patches))
        where = np.concatenate(rows), np.concatenate(columns)
        return _quickest(np.concatenate(values), where, (self.width, self.size))

    def curvature(self, jets: Sequence[Jet], worth: Array) -> Any:
        """The second derivatives of the worth of one year's outputs by its escapements."""
        everywhere, none = np.arange(self.patches), np.zeros(0, dtype=int)
        rows, columns, values = [none], [none], [none * 0.0]
        for flow, jet in zip(self.flows, jets, strict=True):
            for pair, second in (jet.second or {}).items():
                for row, column in {pair, pair[::-1]}:
                    rows.append(flow.inputs[row].start + everywhere)
                    columns.append(flow.inputs[column].start + everywhere)
                    values.append(worth[flow.output] * second)
        where = np.concatenate(rows), np.concatenate(columns)
        return _quickest(np.concatenate(values), where, (self.size, self.size), self.size * self.width)


def _entries(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    origins = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return origins, matrix.indices.astype(int), matrix.data


def _quickest(values: Array, where: tuple[Array, Array], shape: tuple[int, int], entries: int = 0) -> Any:
    """`entries` makes the choice that a matrix of that many would get."""
    if (entries or shape[0] * shape[1]) > _DENSE:
        return sparse.csr_array((values, where), shape=shape)
    dense = np.zeros(shape)
    np.add.at(dense, where, values)
    return dense
