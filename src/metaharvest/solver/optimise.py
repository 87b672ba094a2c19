"""From a start to an optimum that IPOPT vouches for, right even where the objective hardly cares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from metaharvest import progress
from metaharvest.algebra import Array
from metaharvest.solver import ipopt
from metaharvest.solver.program import Program
from metaharvest.solver.refine import refine, snapped
from metaharvest.solver.scaling import Columns, Point, Scaled

# The largest error, as `Scaled.error` measures it, of an answer that counts as optimal.
TOLERANCE = 1e-6
_TIGHT = {"tol": 1e-11, "acceptable_tol": 1e-8, "acceptable_iter": 6, "max_iter": 400}
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {**_TIGHT, "mu_strategy": "adaptive", "mu_min": 1e-14, "bound_push": 1e-3},
    {**_TIGHT, "mu_init": 1e-3, "mumps_scaling": 77, "mumps_pivtol": 1e-4, "max_iter": 1000},
)
_GENTLE = {
    "tol": 1e-6,
    "mu_init": 1e-5,
    "bound_push": 1e-5,
    "bound_frac": 1e-5,
    "bound_mult_init_method": "mu-based",
    "max_iter": 300,
}
# With this many variables, one more step of IPOPT's is cheaper than refining its answer.
_MANY = 10_000
_LARGE = {
    **_ATTEMPTS[0],
    "tol": 1e-12,
    "mu_min": 1e-15,
    "fast_step_computation": "yes",
    "bound_mult_init_val": 1e-2,
    "bound_push": 1e-2,
}
_BRIEF = {**_ATTEMPTS[0], "tol": 1e-9, "max_iter": 60}
_CONFIRM = {**ipopt.warm(mu=1e-30, push=1e-30), "max_iter": 0, "tol": 1e-8}


@dataclass
class Outcome:
    point: Point
    objective: float  # as minimised
    solved: bool
    iterations: int
    message: str
    infeasible: bool = False  # IPOPT's suspicion, not a proof


def confirm(program: Program, columns: Columns, point: Point) -> bool:
    """Whether IPOPT accepts the point as it stands. It factorises nothing, so this is quick at any size."""
    problem = Scaled(program, columns, point.x)
    return _accepts(problem, *problem.scale(point))


def _accepts(problem: Scaled, x: Array, y: Array) -> bool:
    return problem.error(x, y) < TOLERANCE and ipopt.run(problem, x, y, _CONFIRM, np.inf).converged


def polish(program: Program, columns: Columns, start: Point) -> Outcome | None:
    """The optimum next to a good start, if Newton's method reaches it and IPOPT accepts it."""
    problem = Scaled(program, columns, start.x)
    x, y, error = refine(problem, *problem.scale(start))
    if error > 1e-9 or not _accepts(problem, x, y):
        return None
    point = problem.unscale(x, y)
    return Outcome(point, float(program.values(point.x)[-1]), True, 0, "")


def explore(
    program: Program,
    columns: Columns,
    start: Point,
    deadline: float,
    give: Array | None = None,
    brief: bool = False,
) -> Outcome:
    """IPOPT's own answer: right in its objective, if not yet in the variables that count for little.

    A `brief` attempt gives up early, as suits one start among several.
    """
    problem = Scaled(program, columns, start.x)
    if problem.fixed_breach > TOLERANCE:
        return Outcome(
            start, np.inf, False, 0, "A constraint fails on values that are fixed.", infeasible=True
        )
    attempts = [_LARGE, *_ATTEMPTS[1:]] if len(problem.free) > _MANY else _ATTEMPTS
    return _attempt(problem, start, deadline, give, [_BRIEF] if brief else attempts)


def climb(program: Program, columns: Columns, start: Point, deadline: float) -> Outcome:
    """Like `explore`, for a feasible start that is near the optimum and must not be pushed far from it."""
    return _attempt(Scaled(program, columns, start.x), start, deadline, None, [_GENTLE, _ATTEMPTS[0]])


def _attempt(
    problem: Scaled, start: Point, deadline: float, give: Array | None, attempts: Sequence[dict[str, Any]]
) -> Outcome:
    iterations, program = 0, problem.program
    for options in attempts:
        run = ipopt.run(
            problem, *problem.scale(start), options, deadline, 0.0 if give is None else give[problem.live]
        )
        iterations += run.iterations
        if run.converged or run.status in (2, 4):  # infeasible, or without limit
            break
    point = problem.unscale(run.x, run.y)
    return Outcome(
        point, float(program.values(point.x)[-1]), run.converged, iterations, run.message, run.status == 2
    )


def optimise(
    program: Program,
    columns: Columns,
    start: Point,
    deadline: float,
    give: Array | None = None,
    stages: Array | None = None,
) -> Outcome:
    """Solve, then refine until every variable is right by its own weight.

    `stages` numbers the variables from those that count most. Each later stage is solved again
    with the earlier ones held, so that it has IPOPT's full precision.
    """
    outcome = explore(program, columns, start, deadline, give)
    if outcome.infeasible or not np.isfinite(outcome.objective):
        return outcome
    point, iterations = outcome.point, outcome.iterations
    if stages is not None and outcome.solved:
        for stage in range(2, int(stages.max()) + 1, 2):
            progress.report(f"solving the later years again, part {stage // 2} of {stages.max() // 2}")
            point, steps = _solve_from(program, columns, point, deadline, give, stages, stage)
            iterations += steps
    problem = Scaled(program, columns, point.x)
    progress.report("refining IPOPT's answer")
    x, y = problem.scale(point)
    x, y, error = snapped(problem, x, y) if len(x) > _MANY else (x, y, np.inf)
    if error > TOLERANCE / 5:
        x, y, error = refine(problem, *problem.scale(point))
    if error >= TOLERANCE and point is not outcome.point:
        # Late years that a constraint ties tightly to early ones cannot be solved apart from them.
        x, y, error = min(
            (x, y, error), refine(problem, *problem.scale(outcome.point)), key=lambda found: found[2]
        )
    if outcome.solved and error >= TOLERANCE:
        x, y, error = min((x, y, error), _closer(problem, x, y, deadline), key=lambda found: found[2])
    point = problem.unscale(x, y)
    solved = error < TOLERANCE and (outcome.solved or _accepts(problem, x, y))
    message = outcome.message
    if outcome.solved and not solved:
        message = f"It stopped with the optimality conditions met only to {error:.0e}."
    return Outcome(point, float(program.values(point.x)[-1]), solved, iterations, message)


def _closer(problem: Scaled, x: Array, y: Array, deadline: float) -> tuple[Array, Array, float]:
    """Where many constraints meet at one point, Newton's method cannot tell which hold. IPOPT can creep closer."""
    options = {
        **ipopt.warm(mu=1e-13, push=1e-12),
        "tol": 1e-16,
        "mu_min": 1e-20,
        "mu_strategy": "adaptive",
        "acceptable_iter": 0,
        "max_iter": 40,
    }
    run = ipopt.run(problem, x, y, options, deadline)
    return min(snapped(problem, run.x, run.y), refine(problem, run.x, run.y), key=lambda found: found[2])


def _solve_from(
    program: Program,
    columns: Columns,
    point: Point,
    deadline: float,
    give: Array | None,
    stages: Array,
    stage: int,
) -> tuple[Point, int]:
    # The stage before is freed as well, but its results are not taken: next to held values they are the least sure.
    held = stages < stage - 1
    bounds = {
        "lower": np.where(held, point.x, columns.lower),
        "upper": np.where(held, point.x, columns.upper),
    }
    later = _attempt(Scaled(program, replace(columns, **bounds), point.x), point, deadline, give, _ATTEMPTS)
    if not later.solved:
        return point, later.iterations
    row_stage = np.zeros(len(program.constraints) + 1, dtype=int)
    np.maximum.at(row_stage, program.jacobian_rows, stages[program.jacobian_columns])
    x = np.where(stages >= stage, later.point.x, point.x)
    return Point(x, np.where(row_stage[:-1] >= stage, later.point.y, point.y)), later.iterations
