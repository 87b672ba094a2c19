"""The set of closed patches with the highest present value."""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from metaharvest import deadline, limits, progress
from metaharvest.errors import InputError
from metaharvest.errors import count as counted
from metaharvest.files import write_all
from metaharvest.fishery.cautions import mixed_units
from metaharvest.inputs.model_file.loading import Source, as_fishery, changed
from metaharvest.parallel import Workers
from metaharvest.planning.plan import Plan
from metaharvest.planning.problem import plan
from metaharvest.results import Columns, FilePath, Result, frame, from_records, plain, records
from metaharvest.studies.reserves.finding import Findings, find, larval_output
from metaharvest.studies.reserves.goal import Goal, already_closed, goal
from metaharvest.studies.reserves.valuing import Design, Valuer, rule_name

if TYPE_CHECKING:
    import pandas as pd

_MOST_CURVE_POINTS = 40
_GRACE = 3.0  # seconds past the time limit, so that even the shortest gives a small model's answer


class ReserveDesign(Result):
    """`closed` names the patches, and `plan` is the harvest plan with them closed. `table` has a row to a patch.

    `proven_best` is true only if every set was tried. No set can be worth more than `upper_bound`.
    """

    def __init__(self, wanted: Goal, found: Findings, plan: Plan, warnings: list[str]) -> None:
        self.fishery, self.plan, self.warnings = plan.fishery, plan, warnings
        self._goal, self._found = wanted, found
        self.closed = [
            patch for patch, closed in zip(self.fishery.patches, found.best.closed, strict=True) if closed
        ]
        self.present_value, self.proven_best = plan.present_value, found.proven
        self.upper_bound = self.present_value if found.proven else max(found.upper_bound, self.present_value)

    @property
    def _gap(self) -> float:
        return 1 - self.present_value / self.upper_bound if self.upper_bound > 0 else 0.0

    def _columns(self) -> Columns:
        wanted, found = self._goal, self._found
        return {
            "patch": list(self.fishery.patches),
            "closed": found.best.closed,
            "locked": np.where(wanted.locked_in, "in", np.where(wanted.allowed, "", "out")).tolist(),
            "share": wanted.weights / wanted.weights.sum(),
            "cost_of_closure": np.where(wanted.allowed, found.costs, np.nan),
            "larval_output": larval_output(self.fishery),
        }

    def _row(self, design: Design) -> dict[str, Any]:
        closed = design.closed
        return {
            "patches": int(closed.sum()),
            "share": self._goal.share(closed),
            "spawning_stock": design.spawners,
            "present_value": design.value,
        }

    def _curve_columns(self) -> Columns:
        """The sets that no other set tried beats on both protection and value."""
        key = "spawning_stock" if self._goal.by_spawners else "share"
        front: list[dict[str, Any]] = []
        rows = [self._row(design) for design in self._found.tried if np.isfinite(design.value)]
        for row in sorted(rows, key=lambda row: (round(row[key], 12), row["present_value"]), reverse=True):
            if not front or row["present_value"] > front[-1]["present_value"] or not row["patches"]:
                front.append(row)
        front.reverse()
        levels = np.array([row[key] for row in front])
        kept = np.searchsorted(levels, np.linspace(levels[0], levels[-1], _MOST_CURVE_POINTS)).clip(
            max=len(front) - 1
        )
        return from_records(
            front if len(front) <= _MOST_CURVE_POINTS else [front[at] for at in np.unique(kept)]
        )

    def _other_columns(self) -> Columns:
        return from_records(
            [
                {"name": name, **self._row(each)}
                for name, each in [("chosen", self._found.best), *self._found.others]
            ]
        )

    @cached_property
    def trade_off(self) -> pd.DataFrame:
        """The best present value found at each level of protection."""
        return frame(self._curve_columns())

    @cached_property
    def alternatives(self) -> pd.DataFrame:
        """The chosen set beside closing the sources, and beside random sets."""
        return frame(self._other_columns())

    def write_model(self, path: FilePath) -> None:
        """Write the model with the chosen reserves, as .toml or .xlsx."""
        write_all({Path(path): self._reports().model_writer(self.fishery, Path(path))})

    def to_dict(self) -> dict[str, Any]:
        found = self._found
        return {
            "closed": self.closed,
            "present_value": self.present_value,
            "proven_best": self.proven_best,
            "upper_bound": self.upper_bound,
            "gap": self._gap,
            "share": self._goal.share(found.best.closed),
            "share_of": self._goal.measure,
            "spawning_stock": found.best.spawners,
            "value_without_new_reserves": plain(found.open_value),
            "sets_tried": len(found.tried),
            "costs_are_exact": found.costs_are_exact,
            "patches": records(self._columns()),
            "trade_off": records(self._curve_columns()),
            "alternatives": records(self._other_columns()),
            "warnings": self.warnings,
        }


def reserves(
    fishery: Source,
    *,
    count: int | None = None,
    share: float | None = None,
    spawning_stock: float | str | None = None,
    weight: str | None = None,
    lock_in: Sequence[str] = (),
    lock_out: Sequence[str] = (),
    exhaustive: bool = True,
    time_limit: float = limits.SEARCH_SECONDS,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: FilePath | None = None,
) -> ReserveDesign:
    """The best patches to close, for one of three goals. The model's own reserves stay closed, and count.

    Args:
        fishery: A loaded fishery, or the path of a model file.
        count: How many patches to close.
        share: The share of `weight` to close.
        spawning_stock: The total escapement to reach: an amount, or a percent of unfished such as "40%".
        weight: A column of the patch table. The default is its area, or else the capacity.
        lock_in: Patches that must be closed.
        lock_out: Patches that must stay open.
        exhaustive: Try every set, if that fits in the time limit.
        time_limit: In seconds. A warning says if it cut the search short.
        seed: Of the random sets that the answer is shown beside.
        jobs: Processes on this machine; -1 for one to a core.
        scheduler: The address of a Dask cluster, in place of `jobs`.
        checkpoint: A file that keeps finished work, so that the same call resumes.

    Returns:
        The set with its plan, and whether it is proven to be the best.

    Raises:
        InputError: The model or an argument is not valid.
        ConflictError: No set meets the goal and the rules.
        SolverError: No set's plan was found.
    """
    if not 0 < time_limit < np.inf:
        raise InputError(f"--time-limit: {time_limit} is not allowed. Give a number of seconds above 0.")
    with deadline.until(time.time() + time_limit + _GRACE):
        fishery = as_fishery(fishery)
        wanted = goal(fishery, count, share, spawning_stock, weight, lock_in, lock_out)
        with Workers(jobs, scheduler, checkpoint) as workers:
            progress.report("planning without new reserves")
            with progress.listening(None):
                valuer = Valuer(fishery, wanted, workers, time_limit)
            found = find(valuer, exhaustive, seed)
        closed = found.best.closed
        new = np.array(fishery.patches)[closed & ~already_closed(fishery)].tolist()
        rule = {"name": rule_name(fishery), "type": "reserve", "patches": new}
        protected = (
            changed(fishery, {"rules": [*fishery.document.get("rules", ()), rule]}) if new else fishery
        )
        chosen = plan(protected, time_limit=time_limit + _GRACE)
    if np.isnan(found.best.value):
        found.best = valuer.note(closed, chosen._answer.solution)
        found.tried.append(found.best)
    warnings = [*chosen.warnings, *mixed_units(fishery, "The spawning stock")]
    if failed := sum(np.isnan(design.value) for design in found.tried):
        warnings.append(
            f"No plan was found for {counted(failed, 'set')}, so a better one may have been missed."
        )
    if found.was_cut_short:
        warnings.append(
            "The time limit stopped the search early, so another run may give another set. Raise --time-limit."
        )
    if abs(chosen.present_value - found.best.value) > 1e-6 * abs(chosen.present_value):
        found.proven = False
        warnings.append(
            "This model has several local optima, and the search valued each set at only one of them."
        )
    return ReserveDesign(wanted, found, chosen, warnings)
