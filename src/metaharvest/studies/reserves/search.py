"""The search for a good set where there are too many to try: rank by shadow prices, add, and then swap."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from metaharvest.algebra import Array
from metaharvest.studies.reserves.estimates import closure_effects
from metaharvest.studies.reserves.valuing import Design, Valuer

_BATCH = 8
_STAGES = 10
# Up to this many patches, a search is worth making one patch at a time.
_FEW = 60


class Search:
    def __init__(self, valuer: Valuer) -> None:
        self.valuer, self.goal = valuer, valuer.goal
        self._base = valuer.solution.path
        self.first_costs, self.first_gains = self._estimates(self.goal.locked_in)

    def _estimates(self, closed: Array) -> tuple[Array, Array]:
        """Round this set: what each patch's closure costs, and how far it goes towards the goal."""
        costs, spawners = closure_effects(
            self.valuer.move_to(closed).path, closed & self.goal.allowed, self._base
        )
        return costs, (spawners if self.goal.by_spawners else self.goal.weights)

    def cheapest(self) -> Array:
        """The set that meets a goal of patches or a share most cheaply, by the first estimates alone."""
        goal = self.goal
        return _repaired(
            goal.locked_in, self.first_costs, goal.weights, goal.level * (1 - 1e-9), goal.allowed
        )

    def grow(self) -> list[Design]:
        """Closes the cheapest protection first, in stages, up to every patch allowed."""
        goal = self.goal
        stages = self.valuer.designs([goal.locked_in], "no more closures")
        is_few = goal.allowed.sum() <= _FEW
        total = int(goal.allowed.sum()) if goal.allowed.sum() <= 2 * _STAGES else _STAGES
        for stage in range(total):
            closed = stages[-1].closed
            if not np.isfinite(stages[-1].value) or not (free := goal.allowed & ~closed).any():
                break
            costs, gains = self._estimates(closed)
            order = _cheapest_first(costs, gains, free)
            if total == goal.allowed.sum():
                options = [
                    _with(closed, [patch]) for patch in order[: 3 if is_few and stages[-1].shortfall else 1]
                ]
            else:
                step = goal.weights[free].sum() / (total - stage)
                options = [
                    _with(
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
        return stages

    def improve(self, design: Design) -> Design:
        """Moves to a better neighbour until there is none, or no solves are left."""
        while np.isfinite(design.value) and self.valuer.solves_left > 0:
            neighbours, better = self._neighbours(design), None
            size = _BATCH if self.goal.allowed.sum() <= _FEW else 2
            while (
                not better
                and (left := self.valuer.solves_left) > 0
                and (batch := list(islice(neighbours, min(size, left))))
            ):
                best = max(self.valuer.designs(batch, "swapping closures"), key=lambda each: each.rank)
                better = best if best.rank > design.rank else None
            if not better:
                break
            design = better
        return design

    def _neighbours(self, design: Design) -> Iterator[Array]:
        """Sets near this one, the likeliest to be better first."""
        goal, closed = self.goal, design.closed
        costs, gains = self._estimates(closed)
        # In the estimates' own terms, what the chosen patches must add up to.
        needed = goal.level - (design.spawners - gains[closed].sum() if goal.by_spawners else 0.0)
        needed *= 1 + (1e-6 if goal.by_spawners else -1e-9)

        def repaired(start: Array, held: Array | list[int] = ()) -> Array:  # type: ignore[assignment]
            return _repaired(start, costs, gains, needed, _with(goal.allowed, held, False))

        ideal = repaired(goal.locked_in)
        entering = _cheapest_first(costs, gains, ideal & ~closed)
        seen = {closed.tobytes()}
        moves = [repaired(closed)] if design.shortfall else []
        for share in (0.5, 1, 0.25, 0.1, 0.03):
            chosen = entering[: max(int(share * len(entering)), 1)]
            moves.append(repaired(_with(closed, chosen), chosen))
        adding, dropping = (
            _cheapest_first(costs, gains, goal.allowed & ~closed),
            _cheapest_first(costs, gains, goal.allowed & closed)[::-1],
        )
        if goal.allowed.sum() > _FEW:
            adding, dropping = adding[:3], dropping[:3]
        if goal.measure != "patches":
            moves += [repaired(_with(closed, [patch]), [patch]) for patch in adding]
            moves += [repaired(_with(closed, [patch], False), [patch]) for patch in dropping]
            moves += [_with(closed, [patch], False) for patch in dropping]
        pairs = sorted(
            ((add, drop) for add in adding for drop in dropping),
            key=lambda pair: costs[pair[0]] - costs[pair[1]],
        )
        swaps = (_with(_with(closed, [add]), [drop], False) for add, drop in pairs)
        for move in (
            *moves,
            *(each for swap in swaps for each in (swap, repaired(swap, np.flatnonzero(swap != closed)))),
        ):
            if move.tobytes() not in seen and (goal.by_spawners or not goal.shortfall(move, 0)):
                seen.add(move.tobytes())
                yield move

    def cheapest_order(self) -> Array:
        return _cheapest_first(self.first_costs, self.first_gains, self.goal.allowed)

    def in_order(self, order: Array, what: str) -> Design:
        """The fewest patches from the start of this order that meet the goal."""
        goal, order = self.goal, order[self.goal.allowed[order]]
        if not goal.by_spawners:
            reached = np.append(0, np.cumsum(goal.weights[order]))
            taken = int(np.searchsorted(reached, goal.shortfall(goal.locked_in, 0)))
            return self.valuer.designs([_with(goal.locked_in, order[:taken])], what)[0]
        low, high = -1, len(order)
        while high - low > max(1, len(order) // 50):
            middle = (low + high) // 2
            short = self.valuer.designs([_with(goal.locked_in, order[:middle])], what)[0].shortfall
            low, high = (middle, high) if short else (low, middle)
        return self.valuer.designs([_with(goal.locked_in, order[:high])], what)[0]


def _with(closed: Array, patches: object, value: bool = True) -> Array:
    changed = closed.copy()
    changed[np.array(patches, dtype=int)] = value
    return changed


def _cheapest_first(costs: Array, gains: Array, among: Array) -> Array:
    patches = np.flatnonzero(among)
    ratios = np.divide(
        costs[patches], gains[patches], out=np.full(len(patches), np.inf), where=gains[patches] > 0
    )
    return patches[np.argsort(ratios, kind="stable")]


def _repaired(start: Array, costs: Array, gains: Array, needed: float, movable: Array) -> Array:
    """A set that just reaches `needed`, by adding the cheapest patches and then dropping the dearest."""
    closed, short = start.copy(), needed - gains[start].sum()
    if short > 0:
        order = _cheapest_first(costs, gains, movable & ~closed)
        reached = np.append(0, np.cumsum(gains[order]))
        taken = max(int(np.searchsorted(reached, short)) - 1, 0)
        enough = order[taken:][gains[order[taken:]] >= short - reached[taken]]
        closed[order[:taken]] = True
        closed[enough[np.argsort(costs[enough], kind="stable")[:1]]] = True
    spare = gains[closed].sum() - needed
    for patch in _cheapest_first(costs, gains, movable & closed)[::-1].tolist():
        if gains[patch] <= spare:
            closed[patch], spare = False, spare - gains[patch]
    return closed
