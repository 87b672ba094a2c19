"""A system over some years as the rows of a nonlinear program (direct transcription).

Each state, control and output is a variable in each year, and its term is a constraint:

    signal - function(inputs) = 0        for a state or an output
    function(inputs) <= 0, or = 0        for a limit

The objective is the discounted sum of the revenues. The multiplier of a row is its signal's costate times the
year's discount, and minus that for a limit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from metaharvest.algebra import Array, Jet
from metaharvest.solver.program import Batch, Rows, added, entries
from metaharvest.system.stepping import System
from metaharvest.system.terms import Sum, Term


@dataclass
class Constraint:
    """A term's rows. `cells` has their indices, by step, any leading axes, and signal."""

    term: Term
    rows: Rows
    cells: tuple[Array, ...]


class Transcription:
    """`columns` numbers the variables: by year from the oldest of the past, by any leading axes, and by signal.

    Signals that share a number are one variable, as in a steady state or a decision that is the same in all
    futures. `weights` of the lags multiply the entries that look back.
    """

    def __init__(
        self, system: System, columns: Array, weights: Callable[[Array], Any] = np.ones_like
    ) -> None:
        self._system, self._columns, self._weights = system, columns, weights
        self.size = int(columns.max()) + 1

    def constraints(self, steps: Array, wanted: Array) -> list[Constraint]:
        """Every term's rows in these steps, where `wanted`, which is laid out as their signals are."""
        found = []
        for term in self._system.of_kind("state", "output", "limit"):
            chosen = wanted[..., term.span]
            step, *leading, signal = np.nonzero(chosen)
            cells = steps[step], *leading, term.span.start + signal
            rows = self._values(term, steps, chosen, 1.0 if term.kind == "limit" else -1.0)
            if term.kind == "limit":
                rows.equality = term.equality
            else:
                own = self._columns[self._system.lag :][cells]
                rows.matrix += entries(len(own), self.size, (np.arange(len(own)), own, 1))
            found.append(Constraint(term, rows, cells))
        return found

    def revenue(self, steps: Array, weights: Array) -> Rows:
        """One row: the revenues of these steps times their `weights`, which are laid out as their signals are."""
        parts = [Rows(entries(1, self.size))]
        for term in self._system.of_kind("revenue"):
            chosen = weights[..., term.span] != 0
            rows = self._values(term, steps, chosen, weights[..., term.span][chosen])
            for batch in rows.batches:
                batch.rows = 0 * batch.rows
            matrix = entries(1, self.size, (0, rows.matrix.indices, rows.matrix.data))
            parts.append(Rows(matrix, np.sum(rows.constants), rows.batches))
        return added(parts, self.size)

    def _values(self, term: Term, steps: Array, chosen: Array, factor: Any) -> Rows:
        """`factor` times the term, as a row for each cell chosen. A linear term is just a matrix."""
        count = int(chosen.sum())
        if not count:
            return Rows(entries(0, self.size))
        inputs = [self._input(each, steps, chosen) for each in term.inputs]
        numbers = {
            name: np.broadcast_to(values, chosen.shape)[chosen]
            for name, values in term.parameters(steps).items()
        }
        function = term.function or (lambda only: only)
        with np.errstate(all="ignore"):  # only a linear term's values at zero are used
            jet = function(*(Jet.input(np.zeros(count), number) for number in range(len(inputs))), **numbers)
        jet = jet if isinstance(jet, Jet) else Jet(jet, {}, {})
        if jet.second:
            return Rows(
                entries(count, self.size), 0.0, [Batch(function, np.arange(count), inputs, numbers, factor)]
            )
        matrix = entries(count, self.size)
        for number, slope in jet.first.items():
            part, slopes = inputs[number], factor * slope + np.zeros(count)
            if isinstance(part, np.ndarray):
                part = sparse.csr_array((slopes, part, np.arange(count + 1)), matrix.shape)
            else:
                part.data *= np.repeat(slopes, np.diff(part.indptr))
            matrix = matrix + part if matrix.nnz else part
        return Rows(matrix, factor * jet.value + np.zeros(count))

    def _input(self, given: Sum, steps: Array, chosen: Array) -> Any:
        """For each cell chosen: its variable, or else its row of a matrix."""
        order = np.argsort(given.entries.row, kind="stable")
        row, column, share, lag = given.entries.where(order)
        by_signal = np.moveaxis(self._columns, -1, 1)
        sources = np.moveaxis(by_signal[steps[:, None] + self._system.lag - lag, column], 1, -1)
        if given.is_selection and not lag.any():
            return sources[chosen]
        kept = chosen[..., row]
        lengths = np.broadcast_to(np.bincount(row, minlength=given.size), chosen.shape)[chosen]
        shares = np.broadcast_to(share * self._weights(lag), kept.shape)[kept]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        return sparse.csr_array((shares.astype(float), sources[kept], starts), (len(lengths), self.size))
