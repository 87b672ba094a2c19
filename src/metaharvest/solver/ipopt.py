"""One run of IPOPT on a scaled program."""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from metaharvest import progress
from metaharvest.algebra import Array
from metaharvest.errors import SolverError
from metaharvest.solver import may_end_abruptly
from metaharvest.solver.scaling import Scaled

_SLOW_ENTRIES = 1_000_000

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


def warm(mu: float, push: float) -> dict[str, Any]:
    """Options that keep a start's multipliers, and move it only `push` inside its bounds."""
    names = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    return {"warm_start_init_point": "yes", "mu_init": mu, **{f"warm_start_{name}": push for name in names}}


@dataclass
class Run:
    x: Array
    y: Array
    status: int
    message: str
    iterations: int

    @property
    def converged(self) -> bool:
        return self.status in (0, 1)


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


class _Callbacks:
    def __init__(self, problem: Scaled, deadline: float) -> None:
        self.deadline = deadline
        self.iterations = 0
        self.jacobianstructure = problem.jacobianstructure
        self.hessianstructure = problem.hessianstructure
        for name in ("objective", "gradient", "constraints", "jacobian", "hessian"):
            setattr(self, name, _finite(getattr(problem, name)))

    def intermediate(
        self, mode: int, iteration: int, objective: float, breach: float, dual: float, *_: Any
    ) -> bool:
        self.iterations = iteration
        if iteration:
            progress.report(f"IPOPT step {iteration}, error {max(breach, dual):.0e}")
        return time.monotonic() < self.deadline


def _finite(function: Any) -> Any:
    """IPOPT shortens its step when told that a value is undefined, but crashes on NaN in a matrix."""

    def checked(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            result = function(*arguments)
        if not np.isfinite(result).all():
            raise library().CyIpoptEvaluationError
        return result

    return checked


def run(
    problem: Scaled, x: Array, y: Array, options: dict[str, Any], deadline: float, give: Any = 0.0
) -> Run:
    """Solve from `x` and `y`. `give` widens each inequality, for those that leave no interior."""
    if not len(x):
        return Run(x, y, 0, "Nothing was left to decide.", 0)
    callbacks = _Callbacks(problem, deadline)
    give = give * (problem.row_lower < problem.row_upper)
    bounds = problem.lower, problem.upper, problem.row_lower - give, problem.row_upper + give
    solver = library().Problem(len(x), len(y), callbacks, *(np.clip(bound, -1e20, 1e20) for bound in bounds))
    for name, value in {**_COMMON, **options}.items():
        solver.add_option(name, value)
    with np.errstate(all="ignore"):
        gradient = np.nan_to_num(problem.stationarity(x, y)[0])
    at_lower = gradient.clip(0) * (x - problem.lower < 1e-6)
    at_upper = (-gradient).clip(0) * (problem.upper - x < 1e-6)
    with _interruptible(options.get("max_iter") != 0 and len(problem.jacobianstructure()[0]) > _SLOW_ENTRIES):
        x, info = solver.solve(x, lagrange=y, zl=at_lower, zu=at_upper)
    solver.close()
    if info["status"] == 5:
        raise SolverError(
            "The time limit ran out before IPOPT finished. Raise --time-limit, or plan fewer years."
        )
    return Run(x, info["mult_g"], info["status"], info["status_msg"].decode(), callbacks.iterations)


@contextmanager
def _interruptible(slow: bool) -> Iterator[None]:
    if not (slow and may_end_abruptly.get()):
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
