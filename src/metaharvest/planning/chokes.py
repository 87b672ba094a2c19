"""Which stock holds each fleet back.

A fleet's catch enters a plan only through the rules, so minus its costate is what those rules charge for it: the worth
of one more unit of quota. The stock whose charges are largest for a unit of effort is the one that chokes the fleet.
"""

from __future__ import annotations

import numpy as np

from metaharvest.planning.trajectory import Trajectory
from metaharvest.results import Columns, from_records

_NOTICEABLE = 1e-7  # of a stock's price


def chokes(path: Trajectory) -> Columns:
    """A row for each year shown and each fleet that a limit on some catch then holds back."""
    horizon, fishery = path.horizon, path.horizon.fishery
    fishing, shown = fishery.fishing, slice(fishery.settings.years)
    charge = -fishing.split(path.costates[shown, fishing.catch])
    charge *= charge > _NOTICEABLE * horizon.price_size[shown][:, fishing.pair_stocks]
    per_effort = fishing.split(fishing.terms[0].inputs[1].value([path.values[shown]]))
    effort = fishing.split(path.values[shown, fishing.effort])
    assert horizon.controls
    # A fleet that is stopped altogether counts where it could fish.
    spread = np.where(effort.sum(axis=-1, keepdims=True) > 0, effort, horizon.controls.is_open[shown])
    weights = per_effort * spread[:, fishing.pair_fleets]
    burden, rows = (charge * weights).sum(axis=-1), []
    for step, year in enumerate(fishery.years):
        for at, (name, fleet) in enumerate(fishery.fleets.items()):
            pair = int(np.argmax(burden[step] * (fishing.pair_fleets == at)))
            if fleet.optimised and fishing.pair_fleets[pair] == at and burden[step, pair] > 0:
                worth = burden[step, pair] / (weights * (charge > 0))[step, pair].sum()
                rows.append(
                    {
                        "year": year,
                        "fleet": name,
                        "population": fishing.pairs[pair].cohorts.name,
                        "quota_value": worth,
                    }
                )
    return from_records(rows, ("year", "fleet", "population", "quota_value"))
