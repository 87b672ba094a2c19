"""The likelihood with process error, its biomasses integrated out by the Laplace approximation.

    B[t + 1] + C[t] = (B[t] + G(B[t])) * exp(e[t]),    e[t] ~ N(-s^2 / 2, s^2)

The first biomass has such an error too. If it were exact, catchability could match the first observation to it,
and the likelihood would rise without limit as sigma fell to zero.

With J the negative log of the joint density of the indices and x = ln B, and H its Hessian in x at the mode,

    nll = J + ln(det H) / 2 - n ln(2 pi) / 2

Each year's part of J holds only x[t] and x[t + 1], so H is tridiagonal and det H is the product of its pivots.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metaharvest.algebra import Array, Quantity, derivatives, exp, log
from metaharvest.assessment.fitting.likelihood import Likelihood, misfit
from metaharvest.assessment.fitting.newton import Points
from metaharvest.assessment.models.parameters import Parameter
from metaharvest.assessment.models.stock import Stock, Values

PROCESS_SD = Parameter("process_sd", 1e-3, 1.0)
# The least ln(det H) accepted, counted from that of Gauss-Newton's H. Sound fits are near zero.
_FLATTEST = -4.0


class Year(NamedTuple):
    """A year's process term of J, and the derivatives of all its terms by the log biomass before and after."""

    process: Quantity
    by_before: Quantity
    by_after: Quantity
    by_before_twice: Quantity
    by_both: Quantity
    by_after_twice: Quantity


def log_grown(stock: Stock, values: Values, before: Quantity) -> Quantity:
    return log(stock.grown(values, [[exp(before)]], 0)[0])


def process_error(grown: Quantity, after: Quantity, catch: Quantity, sd: Quantity) -> Quantity:
    """e less its mean, from the logarithms of the grown stock and of what the catch left."""
    return log(exp(after) + catch) - grown + sd * sd / 2


def kept_share(after: Quantity, catch: Quantity) -> Quantity:
    return 1 / (1 + catch * exp(-after))


def early_share(stock: Stock, before: Quantity, after: Quantity) -> Quantity:
    """The derivative of the log of the indexed biomass by `before`. That by `after` is the rest of 1."""
    return 1.0 if stock.timing == "start" else 1 / (1 + exp(after - before))


def year(
    error: Quantity,
    sd: Quantity,
    growth: tuple[Quantity, Quantity],
    shares: tuple[Quantity, Quantity],
    indices: tuple[Quantity, Quantity],
    exact: Quantity = 1,
) -> Year:
    """`growth` is the slope and curvature of `log_grown`, and `shares` the kept and the early share.

    `indices` is the slope and curvature of the year's misfit by the log of the indexed biomass. With
    `exact` 0 the second derivatives are Gauss-Newton's, which are never indefinite.
    """
    (slope, curvature), (kept, early), (pull, precision) = growth, shares, indices
    stiffness, late = 1 / (sd * sd), 1 - early
    force, bend = stiffness * error, exact * pull * early * late
    return Year(
        # 2 pi cancels against the Laplace approximation's; `kept` is the Jacobian from e to x.
        process=0.5 * force * error + log(sd) - log(kept),
        by_before=pull * early - force * slope,
        by_after=pull * late + (force + 1) * kept - 1,
        by_before_twice=stiffness * slope * slope
        - exact * force * curvature
        + precision * early * early
        + bend,
        by_both=precision * early * late - stiffness * slope * kept - bend,
        by_after_twice=(stiffness * kept + (exact * force + 1) * (1 - kept)) * kept
        + precision * late * late
        + bend,
    )


def opening(stock: Stock, values: Values, first: Quantity) -> Year:
    """The term of the first log biomass: a year without growth, catch or indices."""
    sd = values["process_sd"]
    return year(
        process_error(log(stock.first(values)[0]), first, 0.0, sd), sd, (0.0, 0.0), (1.0, 1.0), (0.0, 0.0)
    )


def next_pivot(diagonal: Quantity, beside: Quantity, pivot: Quantity) -> Quantity:
    return diagonal - beside * beside / pivot


class Mode(NamedTuple):
    """J and its derivatives by x, each [step, ...]."""

    joint: Array
    gradient: Array
    pivots: Array
    beside: Array

    def solve(self, right_side: Array) -> Array:
        """H^-1 times a vector."""
        result, ratios = right_side.copy(), self.beside / self.pivots[:-1]
        for step, ratio in enumerate(ratios):
            result[step + 1] -= ratio * result[step]
        result /= self.pivots
        for step in range(len(ratios) - 1, -1, -1):
            result[step] -= ratios[step] * result[step + 1]
        return result


class Laplace(Likelihood):
    """Searches every free parameter, since catchability and sigma no longer have closed forms."""

    has_process_error = True

    def __init__(self, stock: Stock, parameters: Sequence[Parameter]) -> None:
        super().__init__(stock, parameters)
        # Plain maximum likelihood often puts one of the two errors at zero, and is then far too sure of the stock.
        self.lifts = 1.0 * (self.is_variance & self.free & (self.prior_weights == 0))

    def evaluate(self, x: Array, near: Points | None, rows: Array, watch: Sequence[str] = ()) -> Points:
        logs, nudged = self.spread_out(x)
        if near is None:
            states = np.log(self.stock.path(self.values(logs))[0][:, 0])
        else:
            capacity = self.names.index("capacity")
            states = np.log(near.biomass[:, :, 0].T) + (logs - near.logs)[:, capacity]
        found = self._find_mode(logs, states, rows)

        # One more Newton step, with the nudges, carries the derivatives of the mode itself.
        values = self.values(nudged)
        moved = np.repeat(states[:, None], len(nudged), axis=1).astype(complex)
        mode = self.mode(nudged, moved, rows)
        moved -= mode.solve(mode.gradient)
        mode = self.mode(nudged, moved, rows)
        total = mode.joint + 0.5 * np.log(mode.pivots).sum(axis=0) + self.prior_penalty(nudged, rows)
        objective = np.where(found & (mode.pivots.real[:, 0] > 0).all(axis=0), total.real[0], np.inf)
        guess = np.tile(np.diag(self._usual_curvature()), (len(x), 1, 1))
        return self.points(
            logs, objective, self.slopes_of(total), guess, values, np.exp(moved)[:, None], watch
        )

    def is_degenerate(self, points: Points) -> Array:
        """Where the mode is nearly flat, det H nears zero and the approximation has a spike that the integral lacks."""
        arguments = points.logs, np.log(points.biomass[:, :, 0].T), np.zeros(len(points), dtype=int)
        ratios = self.mode(*arguments).pivots / self.mode(*arguments, exact=0).pivots
        return ~(np.log(ratios).sum(axis=0) > _FLATTEST)

    def _usual_curvature(self) -> Array:
        counts = self.data.membership.sum(axis=0)
        usual = np.concatenate([np.full(self.own, 2.0 * counts.sum()), 20 * counts, 2 * counts])
        return (usual + self.prior_weights)[self.searched]

    def _find_mode(self, logs: Array, states: Array, rows: Array) -> Array:
        """Move `states` to the mode by Newton's method, and say where it was found."""
        found, active = np.zeros(len(logs), dtype=bool), np.arange(len(logs))
        for _ in range(30):
            arguments = logs[active], states[:, active], rows[active]
            mode = self.mode(*arguments)
            convex = (mode.pivots > 0).all(axis=0)
            if (~convex & np.isfinite(mode.joint)).any():
                mode = self.mode(*arguments, exact=convex)
            step = mode.solve(mode.gradient)
            longest = np.abs(step).max(axis=0)
            states[:, active] -= step / np.maximum(1, 2 * longest)
            found[active] = longest < 1e-5
            active = active[longest >= 1e-5]
            if not len(active):
                break
        return found

    def mode(self, logs: Array, states: Array, rows: Array, exact: Quantity = 1) -> Mode:
        data, values = self.data, self.values(logs)
        before, after, sd = states[:-1], states[1:], values["process_sd"]
        catch = self.catch[:, 0, rows].reshape(len(before), *[1] * (states.ndim - 2), len(rows))
        grown, slope, curvature = derivatives(lambda x: log_grown(self.stock, values, x), before)
        seen = np.moveaxis(np.log(self.stock.indexed(np.exp(before), np.exp(after), catch)), 0, -1)
        residuals = (
            self.log_index[rows] - logs[..., self.catchabilities][..., data.owners] - seen[..., data.steps]
        )
        spread = self.variances(logs)
        by_year = np.eye(len(before))[data.steps]
        pull, precision = (np.moveaxis(each @ by_year, -1, 0) for each in (-residuals / spread, 1 / spread))
        shares = kept_share(after, catch), early_share(self.stock, before, after)
        terms = year(
            process_error(grown, after, catch, sd), sd, (slope, curvature), shares, (pull, precision), exact
        )
        start, beside = opening(self.stock, values, states[0]), terms.by_both
        gradient = np.concatenate([start.by_after[None], terms.by_after])
        pivots = np.concatenate([start.by_after_twice[None], terms.by_after_twice])
        gradient[:-1] += terms.by_before
        pivots[:-1] += terms.by_before_twice
        for step in range(1, len(pivots)):
            pivots[step] = next_pivot(pivots[step], beside[step - 1], pivots[step - 1])
        joint = start.process + terms.process.sum(axis=0) + misfit(residuals, spread).sum(axis=-1)
        return Mode(joint, gradient, pivots, beside)

    def conditional_root(self, point: Points) -> Array:
        """R[shock, step], where R'R = H^-1 is the covariance of log biomass when the parameters are known."""
        mode = self.mode(point.logs, np.log(point.biomass[:, :, 0].T), np.zeros(1, dtype=int))
        pivots = mode.pivots[:, 0]
        unit_lower = np.eye(len(pivots)) + np.diag(mode.beside[:, 0] / pivots[:-1], -1)
        return np.linalg.inv(unit_lower) / np.sqrt(pivots)[:, None]
