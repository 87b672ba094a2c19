"""How one year's escapement becomes later years' stock, as the terms of a system.

    stock[t + 1] = survivors + recruits + what predation takes or gives

Each process gives its own part of that sum. What is not linear is a *flow*: a function of the escapements in
one patch, such as the recruits produced there. The control is the escapement.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from metaharvest.algebra import Array, Quantity
from metaharvest.fishery.schema import Mating, Population, Predation, Recruitment
from metaharvest.system.derivatives import Linearisation
from metaharvest.system.linear import matrix_of
from metaharvest.system.stepping import System
from metaharvest.system.terms import Entries, Layout, Parameters, Sum, Term, no_parameters, positions


@dataclass(frozen=True, eq=False)
class Flow:
    term: Term
    stocks: tuple[slice, ...]  # whose escapements are its inputs
    recruitment: Recruitment | None  # None for predation

    @property
    def name(self) -> str:
        return self.term.axes[0][0]

    def of(self, *escapements: Array, steps: Any = 0) -> Array:
        assert self.term.function
        return self.term.function(*escapements, **self.term.parameters(steps)) + 0 * escapements[0]


def _meetings(prey: Quantity, predator: Quantity) -> Quantity:
    return prey * predator


def _mated(
    recruitment: Recruitment, females: Quantity, males: Quantity, saturation: Quantity, **parameters: Any
) -> Quantity:
    return recruitment.recruits(females * males / (saturation + males + females), **parameters)


def _with_saturation(pair: Mating, steps: Any) -> dict[str, Any]:
    return {**pair.recruitment.at(steps), "saturation": pair.saturation}


class Dynamics:
    """`stock` and `escapement` are spans of the system's signals, and `spans` of the stocks, by population.

    `carried` are the entries of next year's stock that survival and predation give, and `settling` those of
    each population's recruits.
    """

    def __init__(
        self,
        patches: Sequence[str],
        populations: Mapping[str, Population],
        predation: Sequence[Predation],
        mating: Sequence[Mating],
    ) -> None:
        self._patches, self._populations, self._layout = patches, populations, Layout()
        self.patches, self.size = len(patches), len(patches) * len(populations)
        self.spans = {
            name: slice(number * self.patches, (number + 1) * self.patches)
            for number, name in enumerate(populations)
        }
        self.axes = tuple(populations), patches
        self.blocks = np.tile(np.arange(1, self.patches + 1), len(populations))
        self.stock = self._layout.span(self.size)
        control = self._layout.term("escapement", self.axes, "control", block=self.blocks, lower=0.0)
        self.escapement = control.span
        self.flows: list[Flow] = []
        self.births: dict[str, tuple[Flow, Array]] = {}  # by population: its flow, and its share of it
        carried = list(map(self._survival, populations))
        for name, population in populations.items():
            if breeding := population.recruitment:
                flow = self._flow(name, [name], breeding.recruits, breeding.at, breeding)
                self.births[name] = flow, np.ones(self.patches)
        for pair in mating:
            self._mating(pair)
        self.carried = Entries.joined([*carried, *map(self._predation, predation)])
        self.settling = {name: self.settlement(name, part.larvae) for name, part in populations.items()}
        arriving = Sum(self.size, Entries.joined([self.carried, *self.settling.values()]))
        self.arrival = Term(
            "stock",
            self.axes,
            self.stock,
            "state",
            (arriving,),
            block=self.blocks,
            lower=0.0,
            equation="dynamics",
        )
        self.system = System([self.arrival, control, *(flow.term for flow in self.flows)])
        self.delay = self.system.lag - 1  # the longest

    def _survival(self, name: str) -> Entries:
        """stock[j, t + 1] += survival[i] * adults[i, j] * escapement[i, t]"""
        population, first = self._populations[name], self.spans[name].start
        origin, destination, share = _links(population.adults)
        return Entries.of(
            first + destination,
            self.escapement.start + first + origin,
            population.survival[origin] * share,
            1,
        )

    def settlement(self, name: str, larvae: sparse.csr_array) -> Entries:
        """stock[j, t + 1 + b] += larvae[i, j] * juvenile_survival^b * recruits[i, t], where b is the delay."""
        population, (flow, share_born) = self._populations[name], self.births[name]
        origin, destination, share = _links(larvae)
        nursery = destination if population.delay_by == "destination" else origin
        delay = population.delay[nursery]
        share = share * share_born[origin] * population.juvenile_survival[nursery] ** delay
        return Entries.of(
            self.spans[name].start + destination, flow.term.span.start + origin, share, 1 + delay
        )

    def _mating(self, pair: Mating) -> None:
        """recruits = curve(females * males / (saturation + females + males)), shared between the sexes."""
        breeding = pair.recruitment
        if pair.saturation is None:
            flow = self._flow(pair.females, [pair.females], breeding.recruits, breeding.at, breeding)
        else:
            function, parameters = partial(_mated, breeding), partial(_with_saturation, pair)
            flow = self._flow(pair.females, [pair.females, pair.males], function, parameters, breeding)
        self.births[pair.males] = flow, pair.male_share
        self.births[pair.females] = (
            flow,
            1 - pair.male_share if pair.female_share is None else pair.female_share,
        )

    def _predation(self, link: Predation) -> Entries:
        """The prey's next stock falls by `loss`, and the predator's rises by `gain`, times both escapements."""
        flow = self._flow(f"{link.predator} eats {link.prey}", [link.prey, link.predator], _meetings)
        stocks = [positions(self.spans[name]) for name in (link.prey, link.predator)]
        return Entries.of(stocks, positions(flow.term.span), [-link.loss, link.gain], 1)

    def _flow(
        self,
        name: str,
        of: list[str],
        function: Callable[..., Quantity],
        parameters: Parameters = no_parameters,
        recruitment: Recruitment | None = None,
    ) -> Flow:
        while any(flow.name == name for flow in self.flows):
            name += "'"
        stocks = tuple(self.spans[each] for each in of)
        inputs = tuple(Sum.of(self.escapement.start + positions(span)) for span in stocks)
        term = self._layout.term(
            "production", ((name,), self._patches), "output", inputs, function, parameters
        )
        term = replace(term, block=self.blocks[: self.patches], equation="breeding")
        self.flows.append(Flow(term, stocks, recruitment))
        return self.flows[-1]

    @cached_property
    def is_concave(self) -> bool:
        return all(
            flow.recruitment and flow.recruitment.curve.concave and len(flow.stocks) == 1
            for flow in self.flows
        )

    @cached_property
    def at_rest(self) -> System:
        """The system without harvest, in which the escapement is the stock."""
        left = replace(self.system.terms[1], kind="output", inputs=(Sum.of(self.stock),))
        return System([self.arrival, left, *self.system.outputs])

    @property
    def transfers(self) -> Entries:
        """All the entries of next year's stock."""
        return self.arrival.inputs[0].entries

    def starting(self, stock: Array, width: int = 0) -> Array:
        """A year's signals with only the stock filled in."""
        signals = np.zeros((*stock.shape[:-1], width or self.system.width))
        signals[..., self.stock] = stock
        return signals

    def leaving(self, escapement: Array) -> Array:
        """Signals with only the escapement filled in. Leading axes, such as years, are kept."""
        signals = np.zeros((*escapement.shape[:-1], self.system.width))
        signals[..., self.escapement] = escapement
        return signals

    def signals(self, escapement: Array, steps: Any = 0) -> Array:
        """The same, with the flows."""
        self.system.complete([signals := self.leaving(escapement)], steps)
        return signals

    def past(self, escapement: Array) -> Array:
        """The signals of the years before a path, from one escapement or from a row for each year of delay."""
        rows = np.atleast_2d(escapement)
        return self.signals(rows[np.arange(len(rows) - self.system.lag, len(rows)).clip(0)])

    def linearised(
        self, escapement: Array, steps: Any = 0, order: int = 1, whole: bool = False
    ) -> Linearisation:
        """The flows' derivatives at these escapements; if `whole`, with the stock's."""
        terms = None if whole else self.system.outputs
        return Linearisation(self.system, [self.leaving(escapement)], steps, order, terms)

    def marginal_worth(self, escapement: Array, steps: Any, worth: Array) -> tuple[Array, Array]:
        """What one more unit of each escapement brings, if the signals have this worth; and that figure's slope."""
        marginal, curvature = self.linearised(escapement, steps, order=2).along(self.escapement, worth)
        return worth[..., self.escapement] + marginal, curvature

    def transition(self, weights: Callable[[Array], Any] = np.ones_like) -> Any:
        """The matrix that takes signals which never change to the stock, with these weights on the lags."""
        stock, signal, share, lag = self.transfers
        width = self.system.width
        return matrix_of(share * weights(lag), (stock, signal), (self.size, width), width**2)

    @cached_property
    def steady(self) -> Any:
        return self.transition()

    def tangent(self, flows: Linearisation) -> Any:
        """The derivative of one year's signals by its escapements."""
        return flows.jacobian()[:, self.escapement] + self._escapement_itself

    @cached_property
    def _escapement_itself(self) -> Any:
        where, width = (positions(self.escapement), np.arange(self.size)), self.system.width
        return matrix_of(np.ones(self.size), where, (width, self.size), width**2)


def _links(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    origins = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return origins, matrix.indices.astype(int), matrix.data
