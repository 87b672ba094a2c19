"""How much protection is asked for, and which patches may give it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from metaharvest.algebra import Array
from metaharvest.errors import InputError, count, some, suggestion
from metaharvest.fishery.description import Fishery
from metaharvest.fishery.unfished import high_stock
from metaharvest.fishery.variants import is_lasting
from metaharvest.studies.equilibrium.roles import breeding

_AREA_HEADERS = ("area", "reefarea", "patcharea", "habitatarea", "areakm2", "areaha", "size")
_ROUNDING = 1e-9


@dataclass
class Goal:
    """Close patches whose `weights` add up to `level`; or, if `by_spawners`, until the spawning stock reaches it."""

    weights: Array
    measure: str  # what the weights are
    level: float
    by_spawners: bool
    locked_in: Array
    allowed: Array  # may be closed, and need not be

    def shortfall(self, closed: Array, spawners: float) -> float:
        reached = spawners if self.by_spawners else self.weights[closed].sum()
        return max(self.level * (1 - _ROUNDING) - float(reached), 0.0)

    def share(self, closed: Array) -> float:
        return float(self.weights[closed].sum() / self.weights.sum())

    def candidates(self) -> Iterator[Array]:
        """Every set that could be the best. A closure never adds value, so one that is not needed is left out."""
        free = np.flatnonzero(self.allowed)
        if self.by_spawners:
            sets: Iterator[Sequence[Any]] = (
                each for size in range(len(free) + 1) for each in combinations(free, size)
            )
        else:
            sets = _just_enough(
                free[np.argsort(-self.weights[free], kind="stable")],
                self.weights,
                self.shortfall(self.locked_in, 0),
            )
        for chosen in sets:
            closed = self.locked_in.copy()
            closed[list(chosen)] = True
            yield closed


def _just_enough(heaviest_first: Array, weights: Array, needed: float) -> Iterator[list[int]]:
    ordered = weights[heaviest_first]
    remaining = np.append(np.cumsum(ordered[::-1])[::-1], 0.0)
    stack: list[tuple[list[int], int, float]] = [([], 0, needed)]
    while stack:
        chosen, at, short = stack.pop()
        if short <= 0:
            yield chosen
        elif remaining[at] >= short:
            stack += [(chosen, at + 1, short), ([*chosen, heaviest_first[at]], at + 1, short - ordered[at])]


def goal(
    fishery: Fishery,
    number: int | None,
    share: float | None,
    spawners: float | str | None,
    weight: str | None,
    lock_in: Sequence[str],
    lock_out: Sequence[str],
) -> Goal:
    if sum(each is not None for each in (number, share, spawners)) != 1:
        raise InputError("Give one of --count, --share and --spawning-stock, as in --share 0.3.")
    closed, kept_open = (
        _named(fishery, lock_in, "--lock-in") | already_closed(fishery),
        _named(fishery, lock_out, "--lock-out"),
    )
    if (both := closed & kept_open).any():
        raise InputError(
            f"--lock-out: {some(np.array(fishery.patches)[both])} is locked in, or closed by the model. Choose one."
        )
    allowed = ~closed & ~kept_open
    if number is not None:
        if weight is not None:
            raise InputError("--weight goes with --share. With --count, every patch counts as one.")
        least, most = int(closed.sum()), int((~kept_open).sum())
        if number != int(number) or not least <= number <= most:
            held = (
                f" The count includes the {count(least, 'patch')} locked in or closed by the model's own reserves."
                * bool(least)
            )
            raise InputError(
                f"--count: {number} is not possible. Give a whole number from {least} to {most}.{held}"
            )
        return Goal(np.ones(len(closed)), "patches", number, False, closed, allowed)
    weights, measure = _weights(fishery, weight)
    if spawners is not None:
        return Goal(weights, measure, _spawners(fishery, spawners), True, closed, allowed)
    assert share is not None
    most_share = weights[~kept_open].sum() / weights.sum()
    if not 0 <= share <= most_share + _ROUNDING / 2:
        raise InputError(
            f"--share: {share:g} is not possible. Give a share from 0 to {most_share:.4g}, such as 0.3 for 30%."
        )
    return Goal(weights, measure, share * weights.sum(), False, closed, allowed)


def already_closed(fishery: Fishery) -> Array:
    """The patches that the model's own reserves close to every population, for good."""
    closed = np.zeros((len(fishery.populations), len(fishery.patches)), dtype=bool)
    for rule in fishery.rules:
        if (
            rule.closes
            and not rule.fleet
            and is_lasting(rule, fishery)
            and (not rule.years or rule.years[0] <= fishery.years[0])
        ):
            for number, name in enumerate(fishery.populations):
                closed[number, slice(None) if rule.patches is None else rule.patches] |= name in (
                    rule.population or (name,)
                )
    return np.asarray(closed.all(axis=0))


def _named(fishery: Fishery, names: Sequence[str], flag: str) -> Array:
    chosen = np.zeros(len(fishery.patches), dtype=bool)
    for given in [names] if isinstance(names, str) else names:
        for name in [given] if fishery.names.find(given) is not None else str(given).split(","):
            if (position := fishery.names.find(name)) is None:
                raise InputError(f'{flag}: no patch "{name}". {suggestion(name, fishery.patches)}')
            chosen[position] = True
    return chosen


def _weights(fishery: Fishery, weight: str | None) -> tuple[Array, str]:
    """A column of the patch table; by default its area, if it has one, and otherwise the curves' capacity."""
    table = fishery.patch_table
    column = table.find([weight] if weight else _AREA_HEADERS) if table else None
    if table and column is not None:
        values = table.numbers(column)
        if not (values >= 0).all() or not values.any():
            raise InputError(
                f"{table.place(int(np.argmin(values > 0)), column)}: a weight is missing or not above 0. Fill it in."
            )
        return values, weight or "area"
    if weight not in (None, "capacity"):
        raise InputError(
            f'--weight: the patch table has no column "{weight}". '
            f"{suggestion(str(weight), ['capacity', *(table.headers if table else ())])}"
        )
    sizes = []
    for name in fishery.populations:
        recruitment = breeding(fishery, name)
        size = recruitment.curve.size
        sizes.append(
            recruitment.parameters[size].first if size else high_stock(fishery.dynamics)[fishery.span(name)]
        )
    return np.sum([each / each.sum() for each in sizes], axis=0), "capacity"


def _spawners(fishery: Fishery, given: float | str) -> float:
    text = str(given).strip()
    try:
        level = float(text.removesuffix("%"))
    except ValueError:
        level = np.nan
    if not 0 <= level < np.inf:
        raise InputError(
            f'--spawning-stock: "{given}" is not a level. Give an amount, or a percent of unfished, such as 40%.'
        )
    if not text.endswith("%") and 0 < level <= 1 and level < 0.01 * fishery.initial.sum():
        raise InputError(
            f"--spawning-stock: {level:g} is an amount, and a tiny one. For a share of unfished, "
            f"write {100 * level:g}%."
        )
    return level / 100 * fishery.unfished_spawners.sum() if text.endswith("%") else level
