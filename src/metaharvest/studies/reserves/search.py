"""The search for a good set where there are too many to try.

Round the best set so far, each closure has a cost of its own: from the shadow prices, or among few patches from a plan
with that one changed. An integer program chooses the cheapest set at those costs, a full plan values it, and the costs
are found again. This is sequential linearisation.
"""

from __future__ import annotations

import numpy as np

from metaharvest.algebra import Array
from metaharvest.studies.reserves.choosing import Chooser
from metaharvest.studies.reserves.estimates import closure_effects
from metaharvest.studies.reserves.goal import with_changed
from metaharvest.studies.reserves.valuing import Design, Valuer

_STAGES = 10
# Among few patches, the search ends after this many sets in a row that are no better.
_PATIENCE = 30
# Among many, it ends after this many rounds, or after two that gain less than this share of what the closures cost.
_MOST_ROUNDS, _SMALL_GAIN = 10, 5e-3
# Of the penalty asked for, or of a likely one: those that trace value against compactness.
_PENALTY_FACTORS = 0.0, 0.2, 1.0, 5.0, 25.0


class Search:
    def __init__(self, valuer: Valuer) -> None:
        self.valuer, self.goal, self.chooser = valuer, valuer.goal, Chooser(valuer.goal)
        self._base, self.base = valuer.solution.path, valuer.best()
        self.first_costs, self.first_gains = self._estimates(self.goal.locked_in)

    def _estimates(self, closed: Array) -> tuple[Array, Array]:
        """Round this set: what each patch's closure costs, and how far it goes towards the goal."""
        costs, spawners = closure_effects(
            self.valuer.move_to(closed).path, closed & self.goal.allowed, self._base
        )
        return costs, (spawners if self.goal.by_spawners else self.goal.weights)

    def _margins(self, design: Design) -> tuple[Array, Array]:
        """The same, but exact where there are solves to spare for each patch."""
        costs, gains = (each.copy() for each in self._estimates(design.closed))
        free = np.flatnonzero(self.goal.allowed)
        if self.chooser.is_few and self.valuer.solves_left > 2 * len(free):
            flipped = [with_changed(design.closed, [patch], not design.closed[patch]) for patch in free]
            for patch, other in zip(free, self.valuer.designs(flipped, "changing each patch"), strict=True):
                if np.isfinite(other.value):
                    sign = -1 if design.closed[patch] else 1
                    costs[patch] = max(sign * (design.value - other.value), 0.0)
                    gains[patch] = (
                        sign * (other.spawners - design.spawners) if self.goal.by_spawners else gains[patch]
                    )
        return costs, gains

    def _choice(
        self, costs: Array, gains: Array, around: Design, penalty: float, margin: float = 0.0
    ) -> Array | None:
        """The cheapest set at these costs; among few patches, the cheapest that has not been valued."""
        goal, known = self.goal, list(self.valuer.known.values())
        needed = goal.level + margin - around.spawners + gains[around.closed].sum()
        tried = [
            each
            for each in known
            if self.chooser.is_few and penalty == goal.penalty and goal.could_do(each.closed)
        ]
        # Any more closures than those of a set that will do can only lose value.
        enough = [each for each in tried if each.is_feasible and not goal.penalty]
        return self.chooser.cheapest(
            costs,
            penalty,
            spawners=(gains, needed) if goal.by_spawners else None,
            tried=[each.closed for each in tried],
            ruled_out=[each.closed for each in (*enough, *(each for each in known if each.value == -np.inf))],
        )

    def improve(self) -> None:
        """Values ever better sets, until they stop coming or no solves are left."""
        (self._among_few if self.chooser.is_few else self._among_many)()

    def _among_few(self) -> None:
        around, misses = None, 0
        while misses < _PATIENCE and (self.valuer.solves_left > 0 or around is None):
            if around is not (best := self.valuer.best()):
                around, misses, (costs, gains) = best, 0, self._margins(best)
            assert around
            if (closed := self._choice(costs, gains, around, self.goal.penalty)) is None:
                return
            self.valuer.designs([closed], "valuing the integer program's choices")
            misses += 1

    def _among_many(self) -> None:
        around, margin, slow = self.valuer.best(), 1e-6 * self.goal.level, 0
        costs, gains = self._estimates(around.closed)
        for number in range(1, _MOST_ROUNDS + 1):
            before = self.valuer.best()
            if (closed := self._choice(costs, gains, around, self.goal.penalty, margin)) is None:
                return
            (design,) = self.valuer.designs([closed], f"valuing the integer program's choice {number}")
            slow += before.is_feasible and not (
                design.is_feasible
                and design.score - before.score > _SMALL_GAIN * (self.base.value - before.score)
            )
            is_settled = slow == 2 or (design is around and design.is_feasible)
            if is_settled or self.valuer.solves_left <= 0 or self.valuer.meets(self.base.value):
                return
            if np.isfinite(design.value):
                # Halfway to the new costs, or the choice would swing between two sets.
                around, (new, gains) = design, self._estimates(closed)
                costs, margin = (costs + new) / 2, margin + self.goal.lacking(closed, design.spawners)

    def trace_compactness(self) -> None:
        """Values the choices that other penalties would give."""
        goal, best = self.goal, self.valuer.best()
        if not best.is_feasible or not (length := goal.boundary_length(best.closed)) > 0:
            return
        costs, gains = self._estimates(best.closed)
        usual = goal.penalty or goal.share(best.closed) * costs[goal.allowed].sum() / length / 5
        for penalty in (factor * usual for factor in _PENALTY_FACTORS):
            if penalty != goal.penalty and (closed := self._choice(costs, gains, best, penalty)) is not None:
                self.valuer.designs([closed], "tracing value against compactness")

    def grow(self) -> None:
        """Closes the cheapest protection first, in stages, up to every patch allowed."""
        goal = self.goal
        stages = self.valuer.designs([goal.locked_in], "no more closures")
        is_few = self.chooser.is_few
        total = int(goal.allowed.sum()) if goal.allowed.sum() <= 2 * _STAGES else _STAGES
        for stage in range(total):
            closed = stages[-1].closed
            if not np.isfinite(stages[-1].value) or not (free := goal.allowed & ~closed).any():
                break
            costs, gains = self._estimates(closed)
            order = _cheapest_first(costs, gains, free)
            if total == goal.allowed.sum():
                options = [
                    with_changed(closed, [patch])
                    for patch in order[: 3 if is_few and stages[-1].shortfall else 1]
                ]
            else:
                step = goal.weights[free].sum() / (total - stage)
                options = [
                    with_changed(
                        closed,
                        order[: np.searchsorted(np.cumsum(goal.weights[order]), step * (1 - 1e-9)) + 1],
                    )
                ]
            tried = self.valuer.designs(options, f"adding closures, stage {stage + 1} of {total}")
            stages.append(
                max(
                    tried,
                    key=lambda each: (
                        (each.rank[1] - stages[-1].value) / (gains[each.closed & ~closed].sum() + 1e-300)
                    ),
                )
            )

    def cheapest_order(self) -> Array:
        return _cheapest_first(self.first_costs, self.first_gains, self.goal.allowed)

    def in_order(self, order: Array, what: str) -> Design:
        """The fewest patches from the start of this order that meet the goal."""
        goal, order = self.goal, order[self.goal.allowed[order]]
        if not goal.by_spawners:
            reached = np.append(0, np.cumsum(goal.weights[order]))
            taken = int(np.searchsorted(reached, goal.lacking(goal.locked_in, 0)))
            return self.valuer.designs([with_changed(goal.locked_in, order[:taken])], what)[0]
        low, high = -1, len(order)
        while high - low > max(1, len(order) // 50):
            middle = (low + high) // 2
            short = self.valuer.designs([with_changed(goal.locked_in, order[:middle])], what)[0].shortfall
            low, high = (middle, high) if short else (low, middle)
        return self.valuer.designs([with_changed(goal.locked_in, order[:high])], what)[0]


def _cheapest_first(costs: Array, gains: Array, among: Array) -> Array:
    patches = np.flatnonzero(among)
    ratios = np.divide(
        costs[patches], gains[patches], out=np.full(len(patches), np.inf), where=gains[patches] > 0
    )
    return patches[np.argsort(ratios, kind="stable")]
