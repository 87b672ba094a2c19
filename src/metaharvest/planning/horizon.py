"""A fishery over a run of years, as arrays by step and stock."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from metaharvest.algebra import Array
from metaharvest.fishery.coverage import Coverage, closures
from metaharvest.fishery.description import Fishery
from metaharvest.fishery.economics import Economics
from metaharvest.fishery.unfished import bends as flow_bends

# A stock that cannot exceed this share of its earlier size is taken to be zero.
_ABSENT = 1e-13


class Horizon:
    """A finite problem: `length` years, after which what is left sells at `end_prices`.

    `penalties` makes rules breakable: by a rule's position, the cost of a unit of breach in each place.
    """

    def __init__(
        self,
        fishery: Fishery,
        length: int,
        end_prices: Array | float = 0.0,
        penalties: Mapping[int, Array] | None = None,
    ) -> None:
        self.fishery, self.length = fishery, length
        self.dynamics = fishery.dynamics
        self.steps = np.arange(length)
        self.discount = np.maximum(fishery.discount_factor**self.steps, 1e-250)
        self.economics = Economics(fishery, self.steps)
        self.end_prices = np.broadcast_to(end_prices, (self.dynamics.lag + 1, fishery.size))
        self.penalties = dict(penalties or {})
        self.coverages = [Coverage(fishery, rule, self.steps) for rule in fishery.rules]
        firm = [rule for number, rule in enumerate(fishery.rules) if number not in self.penalties]
        self.closed = closures(fishery.with_rules(firm), self.steps)

    def has_rows(self, number: int) -> bool:
        """Whether a rule is a set of constraints. A closure is built in, by fixing the harvest."""
        return number in self.penalties or not self.fishery.rules[number].closes

    @cached_property
    def backward(self) -> Array:
        return self.dynamics.backward(self.fishery.discount_factor)

    def worth(self, prices: Array, backward: Any = None) -> Array:
        """What a unit of each year's outputs is worth, given the stocks' shadow prices in every year."""
        ahead = np.concatenate([prices[1:], self.end_prices])
        windows = np.lib.stride_tricks.sliding_window_view(ahead, self.dynamics.lag + 1, axis=0)
        backward = self.backward if backward is None else backward
        worth = np.empty((self.length, self.dynamics.width))
        chunk = max(1, 2_000_000 // windows[0].size)
        for start in range(0, self.length, chunk):
            part = windows[start : start + chunk]
            worth[start : start + chunk] = (backward @ part.transpose(2, 1, 0).reshape(-1, len(part))).T
        return worth

    @cached_property
    def envelope(self) -> Array:
        """About the most that each stock can be in each year; zero only where it must be zero."""
        fishery, dynamics, bends = self.fishery, self.dynamics, flow_bends(self.dynamics)
        usual = np.vstack([fishery.initial, fishery.past_escapement]).max(axis=0)
        for flow, bend in zip(dynamics.flows, bends, strict=True):
            for span in flow.inputs if flow.curve else ():
                usual[span] = np.maximum(usual[span], bend)
        released = np.where(self.economics.seeded, np.where(usual > 0, usual, usual.max() or 1.0), 0.0)
        usual[usual == 0] = np.inf
        gains = dynamics.matrix(keep=dynamics.transfers.share > 0)
        lag = dynamics.lag
        outputs = np.empty((lag + self.length, dynamics.width))
        outputs[:lag] = np.abs(dynamics.outputs(fishery.past_escapement))
        envelope = np.empty((self.length, fishery.size))
        envelope[0] = fishery.initial
        settled = max(schedule.settles_at for schedule in fishery.schedules()) + lag + 1
        halves = np.array([[1.0], [0.5]])
        for step in range(self.length - 1):
            row = outputs[lag + step]
            row[: fishery.size] = left = np.clip(envelope[step], released, np.maximum(usual, released))
            for flow, bend in zip(dynamics.flows, bends, strict=True):
                inputs = [np.minimum(left[span], bend) * halves for span in flow.inputs]
                row[flow.output] = np.abs(flow.function(*inputs, **flow.at(step)) + 0 * halves).max(axis=0)
            envelope[step + 1] = np.minimum(gains @ outputs[step : step + lag + 1].ravel(), 1e120)
            if step > settled and (envelope[step - lag : step + 1] == envelope[step + 1]).all():
                envelope[step + 1 :] = envelope[step + 1]
                break
        return envelope

    @cached_property
    def peak(self) -> Array:
        """The envelope's highest so far, or a stand-in while that is zero."""
        peak = np.maximum.accumulate(self.envelope, axis=0)
        ever = peak[-1]
        return np.where(peak > 0, peak, np.where(ever > 0, ever, ever.max() or 1.0))

    @cached_property
    def absent(self) -> Array:
        """Stocks that are zero whatever the plan. They are left out: they leave IPOPT no interior."""
        return self.envelope <= _ABSENT * self.peak

    @cached_property
    def size(self) -> Array:
        """The usual magnitude of each stock."""
        return np.where(self.absent, self.peak, self.envelope)

    @cached_property
    def price_size(self) -> Array:
        """The usual magnitude of each stock's shadow price."""
        economics = self.economics
        prices = np.maximum(economics.prices(0.2 * self.peak), economics.unit_cost)
        by_population = self.fishery.by_population(prices).max(axis=-1, keepdims=True)
        fallback = by_population.max() or (economics.search / self.peak).max() or 1.0
        by_population = np.where(by_population > 0, by_population, fallback)
        return np.repeat(by_population[..., 0], len(self.fishery.patches), axis=-1)
