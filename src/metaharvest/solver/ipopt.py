"""IPOPT, through cyipopt: to confirm a point as it stands, or to take its own steps."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from metaharvest import deadline, progress
from metaharvest.algebra import Array
from metaharvest.errors import SolverError
from metaharvest.solver.run import Run
from metaharvest.solver.scaling import Scaled

# The largest error, as `Scaled.error` measures it, of a point that is put to IPOPT as optimal.
TOLERANCE = 1e-6
_COMMON: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "nlp_scaling_method": "none",
    # Relaxed bounds would let a logarithm see a negative argument.
    "bound_relax_factor": 0.0,
    # Minimum degree, with the dense rows and columns of totals set aside.
    "mumps_pivot_order": 6,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
}
_TIGHT = {"tol": 1e-10, "acceptable_tol": 1e-8, "acceptable_iter": 6}
# IPOPT's two ways to lower its barrier: the quick one, and then the careful one with more exact pivots.
QUICK = {**_TIGHT, "mu_strategy": "adaptive", "mu_min": 1e-14, "bound_push": 1e-3, "max_iter": 300}
CAREFUL = {**_TIGHT, "mu_init": 1e-3, "mumps_scaling": 77, "mumps_pivtol": 1e-4, "max_iter": 600}
_SOLVED, _ACCEPTABLE, _INFEASIBLE, _DIVERGING = 0, 1, 2, 4


def warm(mu: float, push: float) -> dict[str, Any]:
    """Options that keep a start's multipliers, and move it only `push` inside its bounds."""
    names = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    return {"warm_start_init_point": "yes", "mu_init": mu, **{f"warm_start_{name}": push for name in names}}


@cache
def library() -> Any:
    """cyipopt, with one BLAS thread unless the user chose otherwise: more only slow MUMPS down here."""
    chosen = "OPENBLAS_NUM_THREADS" in os.environ
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        import cyipopt
    except ImportError as error:
        raise SolverError(f"IPOPT cannot be loaded ({error}). Install cyipopt-wheels or cyipopt.") from None
    finally:
        if not chosen:
            del os.environ["OPENBLAS_NUM_THREADS"]
    return cyipopt


def version() -> str:
    return ".".join(map(str, library().IPOPT_VERSION))


def confirms(problem: Scaled, x: Array, y: Array) -> bool:
    """Whether IPOPT finds the point optimal as it stands. It factorises nothing, so this is quick at any size."""
    options = {**warm(mu=1e-30, push=1e-30), "warm_start_mult_init_max": 1e200, "max_iter": 0, "tol": 1e-8}
    return problem.error(x, y) < TOLERANCE and run(problem, x, y, options).converged


def minimise(
    problem: Scaled,
    x: Array,
    y: Array,
    attempts: Sequence[dict[str, Any]] = (QUICK, CAREFUL),
    apart: bool = False,
) -> Run:
    """IPOPT's own steps, under each set of options in turn until one settles the matter.

    IPOPT has one tolerance for all, so the answer is right only in the variables that carry weight.
    Python cannot stop a factorisation, so a program with slow ones is solved `apart`, in a process that it can.
    """
    if apart:
        return _in_another_process(problem, x, y, attempts)
    steps = 0
    for options in attempts:
        result = run(problem, x, y, options)
        result.steps = steps = steps + result.steps
        if result.converged or result.infeasible or result.unbounded:
            break
    return result


def run(problem: Scaled, x: Array, y: Array, options: dict[str, Any]) -> Run:
    """One call of IPOPT, from `x` and `y`."""
    if not len(x):
        return Run(x, y, 0, True)
    # IPOPT refuses more equalities than variables, even if they agree. Idle variables make up the number.
    count, idle = len(x), max(int(problem.equality.sum()) - len(x) + 1, 0)
    callbacks = _Callbacks(problem, idle)
    lower, upper = (
        np.pad(np.clip(each, -1e20, 1e20), (0, idle), constant_values=end)
        for each, end in ((problem.lower, -1), (problem.upper, 1))
    )
    solver = library().Problem(
        count + idle, len(y), callbacks, lower, upper, np.where(problem.equality, 0, -1e20), np.zeros(len(y))
    )
    for name, value in {**_COMMON, **options}.items():
        solver.add_option(name, value)
    gradient = np.nan_to_num(problem.stationarity(x, y)[0])
    at_lower = gradient.clip(0) * (x - problem.lower < 1e-6)
    at_upper = (-gradient).clip(0) * (problem.upper - x < 1e-6)
    x, at_lower, at_upper = (np.pad(each, (0, idle)) for each in (x, at_lower, at_upper))
    x, info = solver.solve(x, lagrange=y, zl=at_lower, zu=at_upper)
    solver.close()
    deadline.check()
    status, message = info["status"], info["status_msg"].decode().rstrip(".")
    solved = status in (_SOLVED, _ACCEPTABLE)
    return Run(
        x[:count],
        info["mult_g"],
        callbacks.steps,
        solved,
        message,
        status == _INFEASIBLE,
        status == _DIVERGING,
    )


class _Callbacks:
    def __init__(self, problem: Scaled, idle: int) -> None:
        self.steps = 0
        self.jacobianstructure = problem.jacobianstructure
        self.hessianstructure = problem.hessianstructure
        for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
            setattr(
                self, name, _finite(getattr(problem, name), len(problem.free), idle * (name == "gradient"))
            )

    def intermediate(
        self, mode: int, step: int, objective: float, breach: float, dual: float, *_: Any
    ) -> bool:
        self.steps = step
        if step:
            progress.report(f"IPOPT: step {step}, error {max(breach, dual):.0e}")
        return deadline.seconds_left() >= 0


def _finite(function: Any, count: int, padding: int) -> Any:
    """IPOPT shortens its step when told that a value is undefined, but crashes on NaN in a matrix."""

    def checked(x: Array, *more: Any) -> Any:
        with np.errstate(all="ignore"):
            result = function(x[:count], *more)
        if not np.isfinite(result).all():
            raise library().CyIpoptEvaluationError
        return np.pad(result, (0, padding)) if padding else result

    return checked


_APART = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "function, arguments = pickle.load(sys.stdin.buffer); pickle.dump(function(*arguments), sys.stdout.buffer)"
)


def _in_another_process(*arguments: Any) -> Run:
    import cloudpickle

    progress.report("IPOPT: taking its own steps")
    task = cloudpickle.dumps(sys.path) + cloudpickle.dumps((minimise, arguments))
    seconds = deadline.seconds_left()
    try:
        # On a timeout or on Ctrl-C, `run` kills the process.
        done = subprocess.run(
            [sys.executable, "-c", _APART],
            input=task,
            capture_output=True,
            timeout=min(seconds, 1e6),
            check=True,
        )
    except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
        deadline.check()
        raise SolverError(
            "IPOPT's process ended early, perhaps for lack of memory. Plan fewer years."
        ) from None
    return cloudpickle.loads(done.stdout)
