"""The policy of planning again each year, from the stock as observed.

Where no rule or price ties patches together, many futures are planned at once, as copies of the fishery
side by side in one model. That model is built once, and only its start changes from year to year.
"""

from __future__ import annotations

import time
from collections import deque
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel
from scipy import sparse

from metaharvest import limits
from metaharvest.algebra import Array
from metaharvest.errors import SolverError
from metaharvest.fishery.coverage import Coverage
from metaharvest.fishery.description import Fishery
from metaharvest.fishery.rules.base import Rule
from metaharvest.fishery.schema import Recruitment
from metaharvest.fishery.values import Schedule
from metaharvest.fishery.variants import with_schedules
from metaharvest.planning.check import fault
from metaharvest.planning.ending import Solution, first_horizon, solve_to_the_end
from metaharvest.planning.pacing import fast_start
from metaharvest.planning.solving import Solver
from metaharvest.studies.futures.loop import Observation, Policy

_Part = TypeVar("_Part", bound=BaseModel)


def can_be_copied(fishery: Fishery) -> bool:
    simple = all(
        not part.price_flexibility and part.seeding_cost is None for part in fishery.populations.values()
    )
    return simple and not any(
        rule.shares
        or rule.looks_back
        or (rule.total and len(Coverage(fishery, rule, np.arange(1)).stocks) > 1)
        for rule in fishery.rules
    )


class Replan(Policy):
    """A future whose plan cannot be found follows `fallback` for that year, and is counted in `failures`."""

    seeds = True

    def __init__(self, fishery: Fishery, fallback: Policy) -> None:
        self._fishery, self._fallback = fishery, fallback
        self._copies = {1: fishery}
        self._left: deque[Array] = deque(maxlen=fishery.dynamics.lag)  # as the manager believes
        self._last_seen = np.zeros(0)  # with any seeding

    def for_block(self) -> Replan:
        return Replan(self._fishery, self._fallback)

    def harvest(self, seen: Observation) -> Array:
        fishery, runs = self._fishery, len(seen.stock)
        if seen.last_harvest is None:
            self._left.extend([np.tile(fishery.past_escapement, (runs, 1))] * fishery.dynamics.lag)
        else:
            self._left.append(np.maximum(self._last_seen - seen.last_harvest, 0.0))
        past = np.array(self._left).reshape(-1, runs, fishery.size)
        known = np.hstack(
            [seen.stock, *past, 0 * seen.stock if seen.last_harvest is None else seen.last_harvest]
        )
        _, distinct, spread = np.unique(known, axis=0, return_index=True, return_inverse=True)
        harvest = self._planned(seen, past, np.sort(distinct))[np.argsort(np.argsort(distinct))][spread]
        failed = np.isnan(harvest).any(axis=1, keepdims=True)
        self.failures += int(failed.sum())
        self._last_seen = seen.stock + np.maximum(-np.nan_to_num(harvest), 0.0)
        return np.where(failed, np.maximum(self._fallback.harvest(seen), 0.0), harvest)

    def _planned(self, seen: Observation, past: Array, futures: Array) -> Array:
        """This year's harvests, less any seeding. Futures that fail together are tried again in halves."""
        count, base = len(futures), self._fishery
        if (count == 1 or can_be_copied(base)) and (solution := self._solved(seen, past, futures)):
            net = solution.path.harvest[0] - solution.path.seeding[0]
            net = np.where(np.abs(net) > 1e-10 * solution.path.stock[0], net, 0.0)
            return net.reshape(len(base.populations), count, -1).swapaxes(0, 1).reshape(count, -1)
        if count == 1:
            return np.full((1, base.size), np.nan)
        return np.vstack([self._planned(seen, past, half) for half in np.array_split(futures, 2)])

    def _solved(self, seen: Observation, past: Array, futures: Array) -> Solution | None:
        count, base = len(futures), self._fishery
        step = seen.year - base.settings.first_year
        if count not in self._copies:
            self._copies[count] = _side_by_side(base, count)

        def laid_out(values: Array) -> Array:
            return (
                base.by_population(values[..., futures, :])
                .swapaxes(-2, -3)
                .reshape(*values.shape[:-2], count * base.size)
            )

        fishery = with_schedules(self._copies[count], lambda schedule: schedule.from_step(step))
        fishery = fishery.with_settings(
            first_year=seen.year, years=1 if base.continues else base.settings.years - step
        )
        fishery = fishery.with_start(laid_out(seen.stock), laid_out(past) if len(past) else None)
        if count == 1 and seen.last_harvest is not None:
            fishery = fishery.with_rules(
                [_following(rule, base, seen.year, seen.last_harvest[futures[0]]) for rule in fishery.rules]
            )
        try:
            return (
                _fast(fishery) if count > 1 else Solver(fishery).answer(confirm=False, search=False).solution
            )
        except SolverError:
            return None


def _fast(fishery: Fishery) -> Solution | None:
    deadline = time.monotonic() + limits.SECONDS
    solution = solve_to_the_end(
        first_horizon(fishery),
        lambda horizon, start: fast_start(horizon, start, deadline),
        None,
        lambda each: not fault(each.path),
    )
    return None if fault(solution.path) else solution


def _following(rule: Rule, fishery: Fishery, year: int, harvest: Array) -> Rule:
    """A rule on change that is already in force starts from the harvest that was really taken."""
    if not rule.looks_back or (rule.years and rule.years[0] >= year):
        return rule
    coverage = Coverage(fishery, rule, np.arange(1))
    return rule.starting_from(coverage.gather(harvest))


def _side_by_side(fishery: Fishery, count: int) -> Fishery:
    def copied(value: Any) -> Any:
        if isinstance(value, Recruitment):
            return Recruitment(value.curve, {name: copied(each) for name, each in value.parameters.items()})
        if isinstance(value, Schedule):
            return replace(value, rows=np.tile(value.rows, count))
        if sparse.issparse(value):
            return sparse.csr_array(sparse.kron(sparse.eye_array(count), value, format="csr"))
        return np.tile(value, count) if isinstance(value, np.ndarray) else value

    def each(part: _Part) -> _Part:
        values = {key: copied(value) for key, value in part}
        if isinstance(part, Rule):
            offsets = len(fishery.patches) * np.arange(count)[:, None]
            values |= {
                "total": False,
                "patches": None if part.patches is None else (offsets + part.patches).ravel(),
            }
        return part.model_copy(update=values)

    copies = replace(
        fishery,
        patches=fishery.patches * count,
        populations={name: each(part) for name, part in fishery.populations.items()},
        predation=list(map(each, fishery.predation)),
        mating=list(map(each, fishery.mating)),
        rules=list(map(each, fishery.rules)),
    )
    if any(rule.needs_unfished for rule in fishery.rules):
        vars(copies)["unfished"] = np.tile(fishery.by_population(fishery.unfished), count).ravel()
    return copies
