"""The Pyomo model of a plan or of a steady state."""

from __future__ import annotations

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
import pyomo.core as pyo

from metaharvest import progress
from metaharvest.algebra import Array
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.nlp import Nlp
from metaharvest.planning.trajectory import Trajectory
from metaharvest.solver import bridge, ipopt
from metaharvest.solver.bulk import BulkModel


class PlanModel(BulkModel):
    """The years shown are at the top of `model`, and any later ones in its block `later`. `nlp` has the rows.

    Values by age outnumber the rest many times, so like the rows they stay in arrays unless it `writes_ages`.
    """

    writes_ages = False

    @bridge.collector_paused()
    def __init__(self, horizon: Horizon) -> None:
        progress.report("building the model")
        self.nlp, fishery, lag = Nlp(horizon), horizon.fishery, horizon.system.lag
        super().__init__(fishery.title, self.nlp.own)
        self.model.later = pyo.Block(concrete=True)
        self.blocks = self.model, self.model.later
        for block, steps in zip(self.blocks, self.nlp.parts, strict=True):
            block.populations = pyo.Set(initialize=list(fishery.populations))
            block.patches = pyo.Set(initialize=fishery.patches)
            block.years = pyo.Set(initialize=(fishery.settings.first_year + steps).tolist())
            self._add_signals(block, self.nlp.columns[lag + steps])
        past = np.arange(self.nlp.columns[lag, 0])
        self.add_variables(self.model, "past", [range(len(past))], past, non_negative=False)
        lower, upper = self.nlp.bounds()
        fixed = np.flatnonzero((lower == upper) & self.is_made)
        self.fix(fixed, lower[fixed])
        capped = np.flatnonzero((lower < upper) & np.isfinite(upper))
        self.cap(capped, upper[capped])

    def _add_signals(self, block: Any, columns: Array) -> None:
        horizon, named = self.nlp.horizon, defaultdict(list)
        for term in horizon.system.of_kind("state", "control", "output"):
            if self.writes_ages or len(term.axes) != 3 or term.axes[1] != horizon.fishery.patches:
                named[term.name].append(term)
        for name, terms in named.items():
            if all(term.axes[1:] == (horizon.fishery.patches,) for term in terms):
                sets = [[label for term in terms for label in term.axes[0]], block.patches]
            else:
                sets = [[labels for term in terms for labels in product(*term.axes)]]
            own = np.concatenate([columns[:, term.span].T for term in terms])
            is_signed = terms[0].lower < 0 or (name == "harvest" and horizon.signed_harvest)
            self.add_variables(block, name, [*sets, block.years], own, not is_signed)

    def confirms(self, path: Trajectory) -> bool:
        """Whether IPOPT finds the path optimal as it stands."""
        lower, upper = np.where(self.is_made, self.bounds(), self.nlp.bounds())
        return confirms(self.nlp, path, (lower, upper))


def confirms(nlp: Nlp, path: Trajectory, bounds: tuple[Array, Array]) -> bool:
    progress.report("asking IPOPT to confirm")
    # IPOPT's tolerance is far tighter than the check's, which is left to judge the stocks that are nearly gone.
    size = np.maximum(path.size, 0.1 * nlp.horizon.size)
    problem, _, x, y = nlp.scaled(path, bounds, size, nlp.horizon.price_size)
    return ipopt.confirms(problem, x, y)
