"""Catches and indices of abundance, checked and joined on year."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from metaharvest.algebra import Array

# Two points would leave one residual, which the stock's parameters can always make zero.
FEWEST_IN_SERIES = 3


@dataclass(frozen=True, eq=False)
class Series:
    """An index over a period with one catchability and one sigma."""

    name: str
    part: int  # which row of the catch it follows: the sex, in a two-sex fit
    steps: Array  # years since the first catch, rising
    values: Array
    standard_errors: Array  # on the log scale; zeros unless asked for
    factors: Array  # that multiply sigma; ones unless asked for

    def where(self, kept: Array) -> Series:
        arrays = self.steps, self.values, self.standard_errors, self.factors
        return Series(self.name, self.part, *(array[kept] for array in arrays))


@dataclass(frozen=True, eq=False)
class Data:
    """The arrays by observation hold every series, end to end."""

    source: str
    first_year: int
    catch: Array  # [step, part]
    series: tuple[Series, ...]
    used: dict[str, list[str]] = field(default_factory=dict)  # column names, by what they were taken for
    ignored: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def length(self) -> int:
        return len(self.catch)

    @property
    def last_year(self) -> int:
        return self.first_year + self.length - 1

    @cached_property
    def largest_catch(self) -> float:
        """The yardstick of every limit and start, so that no answer depends on the unit."""
        return float(self.catch.sum(axis=1).max())

    @cached_property
    def owners(self) -> Array:
        """Each observation's series."""
        return np.repeat(np.arange(len(self.series)), [len(each.steps) for each in self.series])

    @cached_property
    def membership(self) -> Array:
        """[observation, series]: multiplying by it adds up within each series."""
        return np.eye(len(self.series))[self.owners]

    @cached_property
    def parts(self) -> Array:
        return np.array([each.part for each in self.series])[self.owners]

    @cached_property
    def steps(self) -> Array:
        return np.concatenate([each.steps for each in self.series])

    @cached_property
    def log_index(self) -> Array:
        return np.log(np.concatenate([each.values for each in self.series]))

    @cached_property
    def standard_errors(self) -> Array:
        return np.concatenate([each.standard_errors for each in self.series])

    @cached_property
    def factors(self) -> Array:
        return np.concatenate([each.factors for each in self.series])

    def shortened(self, years: int) -> Data:
        """Without the last years, and without any series that this leaves too short."""
        length = max(self.length - years, 0)
        series = [each.where(each.steps < length) for each in self.series]
        kept = tuple(each for each in series if len(each.steps) >= FEWEST_IN_SERIES)
        return replace(self, catch=self.catch[:length], series=kept)

    def extended(self, catch: Array) -> Data:
        return replace(self, catch=np.vstack([self.catch, catch]))
