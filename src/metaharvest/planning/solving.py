"""From a fishery to a checked optimum: the fast start where it is enough, IPOPT's own steps where not."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from metaharvest import limits, progress
from metaharvest.algebra import Array
from metaharvest.errors import SolverError
from metaharvest.fishery.cautions import require_finite_value
from metaharvest.fishery.description import Fishery
from metaharvest.planning.check import fault
from metaharvest.planning.compiled import Compiled
from metaharvest.planning.curvature import is_global_maximum, is_local_maximum
from metaharvest.planning.effort import solve_seconds
from metaharvest.planning.ending import Solution, first_horizon, solve_to_the_end
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.model import PlanModel
from metaharvest.planning.pacing import fast_start
from metaharvest.planning.start import constant_rate
from metaharvest.planning.trajectory import Trajectory
from metaharvest.solver.scaling import Point

# Other starts are tried with IPOPT only where one solve takes no longer than this many seconds.
_QUICK = 3.0


class NoOptimumError(SolverError):
    """No start led to an optimum over `length` years. The rules may be in conflict."""

    def __init__(self, message: str, length: int = 0, infeasible: bool = False) -> None:
        super().__init__(message)
        self.length, self.infeasible = length, infeasible


@dataclass
class Answer:
    solution: Solution
    is_global: bool
    iterations: int = 0  # IPOPT's
    starts: int = 1
    optima: int = 1  # how many different ones the starts led to


class Solver:
    """Solves one fishery. `plan_model` is its Pyomo model, if that has been built and perhaps edited."""

    def __init__(
        self,
        fishery: Fishery,
        time_limit: float = limits.SECONDS,
        penalties: Mapping[int, Array] | None = None,
        plan_model: PlanModel | None = None,
    ) -> None:
        require_finite_value(fishery)
        self.fishery, self.penalties = fishery, penalties
        self.deadline = time.monotonic() + time_limit
        self._model, self._is_open = plan_model, plan_model is not None
        self._compiled: Compiled | None = None
        self._last: tuple[Trajectory, Point] | None = None
        self._iterations, self._is_fast = 0, False

    def answer(
        self, start: Solution | None = None, confirm: bool = True, search: bool = True, cold: bool = False
    ) -> Answer:
        """The optimum.

        A study of many cases turns off `confirm`, and then builds no Pyomo model for a fast start
        that passes the check. `search` tries other starts where there may be several optima.
        """
        horizon = first_horizon(self.fishery, self.penalties)
        guess, quick = (start.stretched(horizon) if start else None), None
        if not cold:
            fast = partial(fast_start, deadline=self.deadline)
            quick = solve_to_the_end(horizon, fast, guess, lambda each: not fault(each.path))
            guess = quick.path.on(horizon, horizon.steps) if quick.path.horizon is not horizon else quick.path
            if fault(quick.path):
                quick = None
        self._is_fast = quick is not None
        if quick and not (search and _may_have_rivals(quick.path)):
            if (not confirm or self._confirms(quick)) and not (search and self._is_bent):
                return self._finished(Answer(quick, is_global_maximum(quick.path) and not self._is_bent))
        elif quick and solve_seconds(self.fishery, horizon.length) > _QUICK:
            answer = self._best_fast(horizon, quick)
            if not confirm or self._confirms(answer.solution):
                return self._finished(answer)
        return self._finished(self._by_ipopt(horizon, guess or constant_rate(horizon, 0.2), search))

    @property
    def compiled(self) -> Compiled:
        """The model as last put to IPOPT."""
        assert self._compiled
        return self._compiled

    @property
    def is_edited(self) -> bool:
        return self._compiled is not None and self._compiled.is_edited

    @property
    def _is_bent(self) -> bool:
        """Whether the user added something nonlinear."""
        return self._compiled is not None and self._compiled.is_nonlinear

    def _compile(self, horizon: Horizon) -> Compiled:
        if self._compiled is None or self._compiled.horizon is not horizon:
            if self._model is None:
                self._model = PlanModel(horizon, self.fishery.settings.years)
            else:
                self._model.extend(horizon)
            self._compiled = Compiled(self._model)
        return self._compiled

    def _confirms(self, solution: Solution) -> bool:
        """Put the years shown to IPOPT, with what they leave valued at the next years' shadow prices."""
        path, years = solution.path, self.fishery.settings.years
        if self.fishery.continues:
            ahead = path.prices[years : years + self.fishery.dynamics.lag + 1]
            path = path.on(Horizon(self.fishery, years, ahead, self.penalties), np.arange(years))
        point = self._compile(path.horizon).accepts(path)
        self._last = (solution.path, point) if point else None
        return point is not None

    def _best_fast(self, horizon: Horizon, quick: Solution) -> Answer:
        fast, found = partial(fast_start, deadline=self.deadline), [quick]
        for rate in (0.02, 0.7):
            start = constant_rate(horizon, rate)
            start.prices = horizon.price_size * (1 - rate)
            found.append(solve_to_the_end(horizon, fast, start, lambda each: not fault(each.path)))
        values = {each.present_value: each for each in found if not fault(each.path)}
        return Answer(
            values[max(values)],
            False,
            0,
            sum(not fault(each.path) for each in found),
            len(_distinct(list(values))),
        )

    def _by_ipopt(self, horizon: Horizon, guess: Trajectory, search: bool) -> Answer:
        failures: list[SolverError] = []
        found: dict[float, Trajectory] = {}  # by the objective as minimised
        try:
            path = self._step(horizon, guess, near=not fault(guess) and not self._is_open)
            found[self._objective()] = path
        except NoOptimumError as error:
            failures.append(error)
        seconds, starts = solve_seconds(self.fishery, horizon.length), len(found)
        doubtful = search and (self._is_bent or any(map(_may_have_rivals, found.values())))
        if (doubtful and seconds < _QUICK) or (not found and 3 * seconds < self.deadline - time.monotonic()):
            starts += self._add_rivals(horizon, found, most=8 if seconds < _QUICK else 1)
        solutions = []
        for path in _contenders(found):
            try:
                solutions.append(solve_to_the_end(horizon, self._carry_on, path))
            except SolverError as error:
                failures.insert(0, NoOptimumError(str(error), getattr(error, "length", horizon.length)))
        if not solutions:
            raise failures[0]
        solution = solutions[0] if self._is_bent else max(solutions, key=lambda each: each.present_value)
        if self._is_open and (not self._last or self._last[0] is not solution.path):
            solution.path = self._step(solution.path.horizon, solution.path, near=True)
        is_global = is_global_maximum(solution.path) and not self._is_bent
        return Answer(solution, is_global, self._iterations, starts, len(found))

    def _objective(self) -> float:
        assert self._last
        return float(self.compiled.program.values(self._last[1].x)[-1])

    def _add_rivals(self, horizon: Horizon, found: dict[float, Trajectory], most: int) -> int:
        """Add the other optima that rough solves lead to, and return how many of them led to one."""
        compiled, starts = self._compile(horizon), 0
        for number, rate in enumerate(list(_rates(horizon))[:most], 1):
            progress.report(f"trying start {number + 1}")
            with progress.listening(None):
                outcome = compiled.explore(
                    constant_rate(horizon, rate), self.deadline, brief=bool(found) or number > 2
                )
            self._iterations += outcome.iterations
            starts += outcome.solved
            if outcome.solved and len(_distinct([*found, outcome.objective])) > len(found):
                found[outcome.objective] = compiled.trajectory(outcome.point)
            if outcome.infeasible and not found:
                break
        return starts

    def _carry_on(self, horizon: Horizon, start: Trajectory | None) -> Trajectory:
        assert start
        if start.horizon is horizon and start.is_solved:
            return start
        if (
            self._is_fast
            and not self.is_edited
            and not fault(better := fast_start(horizon, start, self.deadline))
        ):
            start = better
        return self._step(horizon, start, near=True)

    def _step(self, horizon: Horizon, start: Trajectory, near: bool) -> Trajectory:
        """IPOPT's optimum over one horizon, checked."""
        seconds, left = solve_seconds(self.fishery, horizon.length), self.deadline - time.monotonic()
        if seconds > left:
            cost = (
                "more memory than is safe"
                if np.isinf(seconds)
                else f"about {seconds:,.0f} s, over the time limit"
            )
            raise NoOptimumError(
                f"The fast start does not solve this model, and IPOPT's own steps on {self.fishery.size:,} linked "
                f"stocks over {horizon.length} years would take {cost}. Plan fewer years, merge patches, leave out "
                "rules that tie patches or years together, or raise --time-limit.",
                horizon.length,
            )
        compiled = self._compile(horizon)
        outcome = compiled.solve(start, self.deadline, near=near)
        self._iterations += outcome.iterations
        if not outcome.solved:
            self._last = None
            raise NoOptimumError(
                f"IPOPT found no optimum. {outcome.message}", horizon.length, outcome.infeasible
            )
        path = compiled.trajectory(outcome.point)
        if wrong := fault(path):
            raise NoOptimumError(f"IPOPT's answer failed the check: {wrong}.", horizon.length)
        path.is_solved, self._last = True, (path, outcome.point)
        return path

    def _finished(self, answer: Answer) -> Answer:
        """Leave the answer in a model that the user can see."""
        if self._is_open and self._compiled and self._last and self._model:
            self._compiled.program.store(self._last[1].x)
            if self._compiled.own_objective:
                self._model.add_constant(answer.solution.present_value + self._objective())
        return answer


def _may_have_rivals(path: Trajectory) -> bool:
    if not path.horizon.dynamics.is_concave:
        return True
    return not is_global_maximum(path) and not is_local_maximum(path)


def _contenders(found: dict[float, Trajectory]) -> list[Trajectory]:
    """The best optimum; and, since its end is not yet in sight, close ones that lead to another state."""
    if not found:
        return []
    least = min(found)
    best = found[least]
    horizon = best.horizon
    margin = abs(least) * horizon.discount[-1] * horizon.fishery.continues
    late = slice(horizon.length * 3 // 4, None)
    others = [
        found[value]
        for value in sorted(found)
        if value <= least + margin
        and (
            np.abs(found[value].stock[late].mean(0) - best.stock[late].mean(0)) > 0.2 * best.size[late].max(0)
        ).any()
    ]
    return [best, *others[:1]]


def _distinct(values: list[float]) -> list[float]:
    ordered = sorted(values)
    return [b for a, b in zip([-np.inf, *ordered], ordered, strict=False) if b - a > 1e-6 * abs(b) + 1e-300]


def _rates(horizon: Horizon) -> Iterator[Array | float]:
    """Harvest rates that lead to different kinds of optimum: light, heavy, in pulses, one population wiped out."""
    fishery = horizon.fishery
    yield from (0.05, 0.5)
    for name in fishery.populations:
        rate = np.full(fishery.size, 0.2)
        rate[fishery.span(name)] = 0.99
        yield rate
    for period, phase in ((2, 0), (2, 1), (3, 0)):
        yield 0.7 * (horizon.steps[:, None] % period == phase)
