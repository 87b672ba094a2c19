"""Translates between a trajectory and the solver's flat vectors, and gives the solver its scales."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from metaharvest import progress
from metaharvest.algebra import Array
from metaharvest.errors import InputError
from metaharvest.fishery.coverage import HARVEST, SHARED
from metaharvest.fishery.unfished import usual_spawners
from metaharvest.planning.check import Margins
from metaharvest.planning.families import Family
from metaharvest.planning.horizon import Horizon
from metaharvest.planning.trajectory import Trajectory
from metaharvest.solver.optimise import Outcome, confirm, explore, optimise, polish
from metaharvest.solver.program import Program
from metaharvest.solver.scaling import Columns, Point

# Years are solved in stages, each of which discounts by this much.
_STAGE_DISCOUNT = 3e-3
# A rule that can only just hold leaves IPOPT no interior unless it is widened by this share.
_GIVE = 1e-10


class Built(Protocol):
    """A Pyomo model of some years, with its variables and constraints by kind."""

    model: Any
    horizon: Horizon
    variables: dict[Any, Family]
    rows: dict[Any, Family]
    own_objective: Any


class Compiled:
    """A plan's Pyomo model as it stands now, with whatever the user has added."""

    def __init__(self, plan_model: Built) -> None:
        progress.report("compiling the model")
        self.horizon = plan_model.horizon
        members = [member for family in plan_model.variables.values() for member in family.members]
        self.program = program = Program(plan_model.model, members)
        self.own_columns = len(members)
        self.lower, self.upper = program.bounds()
        self.columns: dict[Any, tuple[slice, tuple[Array, ...]]] = {}
        start = 0
        for name, family in plan_model.variables.items():
            self.columns[name] = slice(start, start + len(family.members)), family.where
            start += len(family.members)
        self.rows: dict[Any, tuple[Array, tuple[Array, ...]]] = {}
        self.added = np.ones(len(program.constraints), dtype=bool)
        for name, family in plan_model.rows.items():
            rows = program.rows_of(family.members)
            if len(rows) != len(family.where[0]):
                raise InputError(
                    f"Some of {family.members[0].parent_component().name} was removed or deactivated, but the plan is "
                    "checked against the model file. Change the file, or pass `overrides` to `load`."
                )
            self.rows[name] = rows, family.where
            self.added[rows] = False
        objective = plan_model.model.component("present_value")
        self.own_objective = (
            objective is not None and objective.active and objective.expr is plan_model.own_objective
        )

    @property
    def is_edited(self) -> bool:
        """Whether the user added constraints or variables, or changed the objective."""
        return bool(self.added.any()) or self.own_columns < self.program.size or not self.own_objective

    @property
    def is_nonlinear(self) -> bool:
        rows = self.program.nonlinear_rows
        return bool(self.added[rows[rows < len(self.added)]].any()) or not self.own_objective

    def accepts(self, path: Trajectory) -> Point | None:
        """The path as a point, if IPOPT finds it optimal as it stands."""
        progress.report("asking IPOPT to confirm")
        point = self.point(path)
        moved = np.abs(np.clip(point.x, self.lower, self.upper) - point.x) > 1e-9 * np.abs(point.x)
        if moved[: self.own_columns].any():
            return None
        size = np.maximum(np.maximum(path.stock, path.escapement), 1e-12 * self.horizon.size)
        return point if confirm(self.program, self._scales(path, size), point) else None

    def explore(self, start: Trajectory, deadline: float, brief: bool = False) -> Outcome:
        """A solve that is right in its objective only."""
        return explore(
            self.program, self._usual_scales(start), self.point(start), deadline, self._give(), brief
        )

    def solve(self, start: Trajectory, deadline: float, near: bool = False) -> Outcome:
        """A start that is `near` an optimum keeps to that one."""
        columns, point = self._usual_scales(start), self.point(start)
        if near and (outcome := polish(self.program, columns, point)):
            return outcome
        stage = (np.log(self.horizon.discount) / np.log(_STAGE_DISCOUNT)).astype(int)
        stages = np.zeros(self.program.size, dtype=int)
        for name, (span, where) in self.columns.items():
            stages[span] = 0 if name == "past_output" else stage[_steps(name, where)]
        return optimise(self.program, columns, point, deadline, self._give(), stages)

    def _usual_scales(self, start: Trajectory) -> Columns:
        return self._scales(
            start, np.clip(start.stock, self.horizon.size, 10 * self.horizon.peak), for_steps=True
        )

    def _give(self) -> Array:
        give = np.zeros(len(self.added))
        for name, (rows, _) in self.rows.items():
            if name[0] == "rule" and not self.horizon.fishery.rules[name[1]].looks_back:
                give[rows] = _GIVE
        return give

    def _market_totals(self, values: Array) -> Array:
        return np.stack(
            [values[:, span].sum(axis=1) for span, _, _ in self.horizon.economics.markets], axis=1
        )

    def point(self, path: Trajectory) -> Point:
        horizon = self.horizon
        x = np.zeros(self.program.size)
        x[self.own_columns :] = [
            1.0 if variable.value is None else variable.value
            for variable in self.program.variables[self.own_columns :]
        ]
        x[self.own_columns :] = np.clip(x, self.lower, self.upper)[self.own_columns :]
        for name, (span, where) in self.columns.items():
            x[span] = self.lower[span] if name == "past_output" else self._values(name, path)[where]
        y = np.zeros(len(self.added))
        with np.errstate(all="ignore"):
            margins = Margins(path)
            for name, (rows, where) in self.rows.items():
                prices = self._multipliers(name, path, margins)
                if prices is not None:
                    y[rows] = prices[where] * horizon.discount[_steps(name, where)]
        return Point(np.nan_to_num(x), np.nan_to_num(y, posinf=0.0, neginf=0.0))

    def _values(self, name: Any, path: Trajectory) -> Any:
        match name:
            case "production":
                return self.horizon.dynamics.outputs(path.escapement, self.horizon.steps)
            case "uncaught":
                return path.left
            case "total_harvest":
                return self._market_totals(path.harvest)
            case "shared", number:
                return path.shared_values(number)
            case "slack", number:
                return np.array([condition.breach for condition in path.conditions(number)])
        return getattr(path, name)

    def _multipliers(self, name: Any, path: Trajectory, margins: Margins) -> Any:
        match name:
            case "dynamics":
                return path.prices
            case "balance":
                return margins.held
            case "breeding":
                return margins.worth
            case "restocking":
                return margins.released
            case "market":
                economics = self.horizon.economics
                slope = economics.margin(path.harvest) + economics.unit_cost
                uniform = [np.ptp(economics.price[:, span], axis=1) == 0 for span, _, _ in economics.markets]
                lost = slope - economics.prices(path.harvest)
                firsts = [span.start for span, _, _ in economics.markets]
                return np.where(np.stack(uniform, axis=1), slope[:, firsts], lost[:, firsts])
        return path.multipliers.get(name[1])

    def _scales(self, path: Trajectory, size: Array, for_steps: bool = False) -> Columns:
        horizon, dynamics = self.horizon, self.horizon.dynamics
        weight = size * horizon.price_size * horizon.discount[:, None]
        sizes, weights = np.full((2, self.program.size), np.nan)
        for name, (span, where) in self.columns.items():
            own_size, own_weight = size, weight
            if name == "past_output":
                sizes[span], weights[span] = np.abs(self.lower[span]) + 1e-300, 0.0
                continue
            if name == "production":
                own_size = np.abs(dynamics.outputs(path.escapement, horizon.steps))
                own_weight = np.empty_like(own_size)
                for flow, jet in zip(
                    dynamics.flows, dynamics.jets(0.3 * size, horizon.steps, 1), strict=True
                ):
                    reach = sum(np.abs(slope) * size[:, flow.inputs[at]] for at, slope in jet.first.items())
                    usual = np.maximum(np.abs(jet.value), 0.3 * reach) + own_size[:, flow.output]
                    own_size[:, flow.output] = np.where(
                        usual > 1e-9 * size[:, flow.inputs[0]], usual, size[:, flow.inputs[0]]
                    )
                    own_weight[:, flow.output] = weight[:, flow.inputs[0]]
            elif name == "escapement" and for_steps:
                own_size = np.minimum(size, np.maximum(path.escapement, usual_spawners(dynamics)))
                own_weight = weight * own_size / size
            elif name == "total_harvest":
                own_size, own_weight = 0.2 * self._market_totals(size), self._market_totals(weight)
            elif name[0] == "shared":
                coverage = horizon.coverages[name[1]]
                slope = coverage.conditions(size, size / 2, size / 2)[0].slope(SHARED)
                by_group = horizon.length, coverage.groups, -1
                own_size = (coverage.gather(size) / np.abs(slope)).reshape(by_group).min(axis=-1)
                own_weight = coverage.gather(weight).reshape(by_group).max(axis=-1)
            elif name[0] == "slack":
                coverage, where = horizon.coverages[name[1]], where[1:]
                own_size, own_weight = coverage.gather(size), coverage.gather(weight)
            sizes[span], weights[span] = own_size[where], own_weight[where]
        return Columns(self.lower, self.upper, sizes, weights)

    def trajectory(self, point: Point) -> Trajectory:
        horizon = self.horizon
        shape = horizon.length, horizon.fishery.size
        stock, harvest, left, seeding = (
            self._grid(name, point.x) for name in ("stock", "harvest", "escapement", "seeding")
        )
        left = np.where(horizon.economics.seeded, self._grid("uncaught", point.x), left)
        path = Trajectory(horizon, stock, harvest, left, seeding, np.zeros(shape))
        balance = np.zeros(shape)
        for name, (rows, where) in self.rows.items():
            prices = point.y[rows] / horizon.discount[_steps(name, where)]
            if name in ("dynamics", "balance"):
                (path.prices if name == "dynamics" else balance)[where] = prices
            elif name[0] == "rule" and len(rows):
                path.multipliers[name[1]] = np.zeros(
                    (where[0].max() + 1, shape[0], horizon.coverages[name[1]].places)
                )
                path.multipliers[name[1]][where] = prices
        for name, (span, where) in self.columns.items():
            if name[0] == "shared":
                path.shared[name[1]] = np.zeros((shape[0], horizon.coverages[name[1]].groups))
                path.shared[name[1]][where] = point.x[span]
        path.forces = self._forces(point, path)
        # The first stock is given, so it has no dynamics to be priced by.
        path.prices[0] = (balance[0] + Margins(path).forces[0, 0]) * ~horizon.absent[0]
        return path

    def _grid(self, name: str, values: Array) -> Array:
        grid = np.zeros((self.horizon.length, self.horizon.fishery.size))
        if name in self.columns:
            span, where = self.columns[name]
            grid[where] = values[span]
        return grid

    def _forces(self, point: Point, path: Trajectory) -> Array | None:
        """What the user's own constraints, bounds and objective add to the worth of each variable."""
        horizon, program = self.horizon, self.program
        built_in = self._grid("stock", self.lower) * 0 + horizon.absent
        edited = {}
        for name in ("stock", "harvest", "escapement"):
            lower, upper = self._grid(name, self.lower), self._grid(name, self.upper)
            edited[name] = ((lower != 0) | np.isfinite(upper)) & (built_in == 0)
        edited["stock"][0] = False
        edited["harvest"] &= ~horizon.closed
        if not self.is_edited and not any(each.any() for each in edited.values()):
            return None
        entries = program.jacobian(point.x)

        def gradient(weights: Array) -> Array:
            return np.bincount(
                program.jacobian_columns, entries * weights[program.jacobian_rows], program.size
            )

        from_rows = -gradient(np.append(point.y * self.added, 0.0))
        from_bounds = gradient(np.append(point.y, 1.0))
        forces = np.array(
            [self._grid(name, from_rows) + self._grid(name, from_bounds) * edited[name] for name in edited]
        )
        forces /= horizon.discount[:, None]
        if not self.own_objective:
            whole = -gradient(np.append(0 * point.y, 1.0))
            extra = np.array([self._grid(name, whole) for name in edited]) / horizon.discount[:, None]
            margins = Margins(Trajectory.unpriced(horizon, path.stock, path.left))
            extra[HARVEST] -= margins.caught
            extra[2] -= margins.spared * ~horizon.economics.seeded + margins.worth[:, : horizon.fishery.size]
            if "total_harvest" in self.columns:
                span, where = self.columns["total_harvest"]
                by_market = np.zeros((horizon.length, len(horizon.economics.markets)))
                by_market[where] = whole[span] / horizon.discount[where[0]]
                for market, (stocks, _, _) in enumerate(horizon.economics.markets):
                    extra[HARVEST][:, stocks] += by_market[:, market, None]
            forces += extra * ~horizon.absent
        return forces


def _steps(name: Any, where: tuple[Array, ...]) -> Array:
    return where[1] if name[0] in ("rule", "slack") else where[0]
