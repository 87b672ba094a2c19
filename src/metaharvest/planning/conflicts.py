"""Which rules cannot hold together, and by how much one must give. Slack variables measure it."""

from __future__ import annotations

import time
from itertools import combinations

import numpy as np
import pyomo.core as pyo

from metaharvest import limits, progress
from metaharvest.algebra import Array
from metaharvest.errors import ConflictError, SolverError, in_years, some
from metaharvest.fishery.description import Fishery
from metaharvest.planning.compiled import Compiled
from metaharvest.planning.effort import solve_seconds
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.model import PlanModel
from metaharvest.planning.start import constant_rate
from metaharvest.planning.trajectory import Trajectory
from metaharvest.results import Columns, frame, stacked

# A breach below this share of the stock is rounding.
_BROKEN = 1e-7
_EXTRA_SECONDS = 10


def breaches(path: Trajectory, number: int, years: int) -> Columns:
    """Where, when and by how much a path breaks the rule at this position, in its first years."""
    coverage = path.horizon.coverages[number]
    breach = np.max([each.breach for each in path.conditions(number)], axis=0) * coverage.in_force[:, None]
    steps, places = np.nonzero((breach > _BROKEN * coverage.gather(path.horizon.peak))[:years])
    return {
        "rule": [coverage.rule.name] * len(steps),
        "year": steps + path.horizon.fishery.settings.first_year,
        "place": [coverage.place_name(place) for place in places],
        "shortfall": breach[steps, places],
    }


def describe(shortfalls: Columns, fishery: Fishery, goes_on: bool = False) -> str:
    """The extent of one rule's breaches, to follow "must give" or "is broken". It `goes_on` past its last year."""
    places, years = list(dict.fromkeys(shortfalls["place"])), set(shortfalls["year"])
    where = " on its total" if places == ["total"] else f" in {some(places, 4, quote=False)}"
    amounts, units = shortfalls["shortfall"], {part.unit for part in fishery.populations.values()}
    bound = "up to " if np.ptp(amounts) > 1e-5 * max(amounts) else ""
    unit = f" {units.pop()}" if len(units) == 1 and None not in units else ""
    is_unbroken = goes_on and len(years) == max(years) - min(years) + 1
    when = f"from year {min(years)} on" if is_unbroken else in_years(years) + ", and later" * goes_on
    return f"by {bound}{max(amounts):,.6g}{unit}{where * (fishery.size > 1)}, {when}"


def find_conflict(
    fishery: Fishery, length: int, deadline: float, among: list[int], measure: bool = True
) -> ConflictError | None:
    """The error to raise, if there is evidence that the rules at these positions cannot hold for `length` years."""
    seconds = (deadline - time.monotonic()) / (4 * len(among) + 4)
    while length > 1 and solve_seconds(fishery, length) > min(seconds, 20):
        length = length * 2 // 3
    search = _Search(fishery.with_settings(years=length, discount_rate=0.0, ending="liquidate"), deadline)
    try:
        if not among or not search.conflict(among):
            return None
        culprits = search.smallest(among)
        progress.report("measuring the conflict")
        parts = [search.shortfalls(culprits, number) for number in culprits] if measure else []
    except SolverError:
        return None
    if not measure:
        return ConflictError(
            "The rules cannot all hold.", [fishery.rules[number].name for number in culprits]
        )
    outlasts = fishery.continues and any(
        max(part["year"], default=-np.inf) > fishery.years[-1] for part in parts
    )
    if outlasts and length < limits.YEARS and (lasting := search.lasting_shortfalls(culprits)):
        parts, length = lasting, limits.YEARS
    names = [fishery.rules[number].name for number in culprits]
    near_the_end = fishery.years[0] + 0.9 * length
    if len(names) == 1:
        lines = [f'The rule "{names[0]}" cannot hold: the stock does not allow it.']
    else:
        lines = [f"The rules {some(names, 20)} cannot all hold. Any one of them could give way:"]
    for name, part in zip(names, parts, strict=True):
        if part["rule"]:
            extent = describe(part, fishery, bool(outlasts and max(part["year"]) > near_the_end))
            lines.append(f'  "{name}" must give {extent}.')
    if outlasts:
        lines.append(
            f"A rule without `years` holds for ever. These amounts make it last {length:,} years, and "
            "for ever may need a little more."
        )
    lines.append("Ease a rule. `plan --nearest` gives the plan that breaks them least.")
    return ConflictError("\n".join(lines), names, frame(stacked(parts)))


def find_added_conflict(compiled: Compiled, deadline: float) -> ConflictError | None:
    """The error to raise if the user's own constraints cannot hold.

    The evidence is that the model solves without them, and that with them IPOPT ends at a least
    breach from every start.
    """
    program, horizon = compiled.program, compiled.horizon
    bounds = program.row_lower.copy(), program.row_upper.copy()

    def conflict(rows: Array) -> bool:
        program.row_lower, program.row_upper = bounds[0].copy(), bounds[1].copy()
        ignored = np.setdiff1d(np.flatnonzero(compiled.added), rows)
        program.row_lower[ignored], program.row_upper[ignored] = -np.inf, np.inf
        starts = (constant_rate(horizon, rate) for rate in (0.05, 0.5))
        return all(compiled.explore(start, deadline).infeasible for start in starts)

    owners = {row: program.constraints[row].parent_component().name for row in np.flatnonzero(compiled.added)}
    kept = list(dict.fromkeys(owners.values()))

    def rows_of(names: list[str]) -> Array:
        return np.array([row for row, owner in owners.items() if owner in names], dtype=int)

    if not conflict(rows_of(kept)) or conflict(rows_of([])):
        return None
    for name in kept[:20]:
        if conflict(rows_of(others := [each for each in kept if each != name])):
            kept = others
    return ConflictError(
        f"No plan of this fishery can honour {some(kept, 20)}, added in Python. Ease it.", kept
    )


class _Search:
    def __init__(self, fishery: Fishery, deadline: float) -> None:
        self.fishery, self.deadline = fishery, deadline

    def _only(self, numbers: list[int]) -> Fishery:
        return self.fishery.with_rules([self.fishery.rules[number] for number in numbers])

    def conflict(self, numbers: list[int]) -> bool:
        progress.report(f"looking for a conflict among {len(numbers)} of the rules")
        fishery = self._only(numbers)
        everyone = range(len(numbers))

        def broken(path: Trajectory) -> bool:
            return any(breaches(path, number, fishery.settings.years)["rule"] for number in everyone)

        horizon = _breakable(fishery, list(everyone))
        if not broken(constant_rate(horizon, 0.0)):
            return False
        compiled = Compiled(PlanModel(horizon, horizon.length, revenue=False))
        solved = False
        # One start is proof only where the problem is convex, and a cap or a falling curve can spoil that.
        for rate in (0.05, 0.4) if fishery.dynamics.is_concave else (0.05, 0.25, 0.5, 0.8):
            with progress.listening(None):
                outcome = compiled.explore(constant_rate(horizon, rate), self.deadline)
            if outcome.solved and not broken(compiled.trajectory(outcome.point)):
                return False
            solved |= outcome.solved
        if not solved:
            raise SolverError(outcome.message)
        return True

    def smallest(self, numbers: list[int]) -> list[int]:
        """Drop each rule that the conflict does not need; then, if there are few, look for a smaller set."""
        kept = numbers
        for number in reversed(numbers):
            others = [each for each in kept if each != number]
            if others and self.conflict(others):
                kept = others
        smaller = (list(each) for size in range(1, len(kept)) for each in combinations(numbers, size))
        untried = (each for each in smaller if not set(each) <= set(kept))
        return next((each for _, each in zip(range(60), untried, strict=False) if self.conflict(each)), kept)

    def lasting_shortfalls(self, numbers: list[int]) -> list[Columns]:
        """Over the longest plan, if that is quick and matters: a stock that is being run down hides a shortfall."""
        deadline = min(self.deadline, time.monotonic() + _EXTRA_SECONDS)
        try:
            at_once = _Search(self.fishery.with_settings(years=2), deadline).conflict(numbers)
            if at_once or solve_seconds(self.fishery, limits.YEARS) > 1:
                return []
            longer = _Search(self.fishery.with_settings(years=limits.YEARS), deadline)
            parts = [longer.shortfalls(numbers, number) for number in numbers]
        except SolverError:
            return []
        return parts if all(part["rule"] for part in parts) else []

    def shortfalls(self, numbers: list[int], number: int) -> Columns:
        """How one rule must give while the others hold: its worst breach as small as can be, then the rest."""
        position = numbers.index(number)
        horizon = _breakable(self._only(numbers), [position])
        with progress.listening(None):
            plan_model = PlanModel(horizon, horizon.length, revenue=False)
        model, slacks = plan_model.model, plan_model.variables["slack", position]
        costs = horizon.penalties[position][slacks.where[2]].tolist()
        model.worst = pyo.Var(bounds=(0, None), initialize=max(costs) * horizon.peak.max())
        model.bounded = pyo.ConstraintList()
        for cost, slack in zip(costs, slacks.members, strict=True):
            model.bounded.add(cost * slack <= model.worst)
        model.present_value.set_value(model.shown_value - 100.0 * horizon.length * model.worst)
        with progress.listening(None):
            compiled = Compiled(plan_model)
            outcome = compiled.explore(constant_rate(horizon, 0.05), self.deadline)
        return breaches(compiled.trajectory(outcome.point), position, horizon.length * outcome.solved)


def _breakable(fishery: Fishery, numbers: list[int]) -> Horizon:
    """A breach costs the same in every place, as a share of the stock there."""
    plain = Horizon(fishery, fishery.settings.years)
    worth = (plain.peak * plain.price_size).max()
    penalties: dict[int, Array] = {
        number: worth / plain.coverages[number].gather(plain.peak[-1]) for number in numbers
    }
    return Horizon(fishery, plain.length, penalties=penalties)
