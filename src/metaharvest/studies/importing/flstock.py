"""An FLStock as R's `as.data.frame` writes it: a row to a slot, an age and a year."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from metaharvest.errors import InputError, some
from metaharvest.inputs.tables import Table
from metaharvest.studies.importing.history import ByYear, History

_SLOTS = {
    "stock.n": "numbers",
    "harvest": "f",
    "m": "natural_mortality",
    "stock.wt": "weight",
    "mat": "maturity",
    "harvest.spwn": "fishing_before_spawning",
    "m.spwn": "mortality_before_spawning",
    "landings.wt": "landings_weight",
    "discards.wt": "discards_weight",
    "landings.n": "landings",
    "discards.n": "discards",
}
_NEEDED = list(_SLOTS)[:5]
_OTHER_DIMENSIONS = ("unit", "season", "area", "iter")


def is_flstock(table: Table) -> bool:
    return table.find(["slot"]) is not None


def read_flstock(table: Table, name: str) -> History:
    for dimension in _OTHER_DIMENSIONS:
        if (column := table.find([dimension])) is not None and len(set(table.labels(column))) > 1:
            raise InputError(
                f'{table.name}: it has more than one "{dimension}". Export one, or merge them first, '
                "as FLCore's simplify does."
            )
    value = table.find(["data", "value"])
    slots, values = (
        table.labels(table.column("slot")),
        table.numbers(table.column("data") if value is None else value),
    )
    years, ages = table.years(table.column("year")), table.labels(table.column("age"))
    cells: dict[str, dict[tuple[int, int], float]] = {}
    for row, (slot, year, age) in enumerate(zip(slots, years, ages, strict=True)):
        if slot.casefold() not in _SLOTS:
            continue
        if not age.rstrip("+").isdecimal() or len(age) > 4:
            raise InputError(f'{table.place(row)}: "{age}" is not an age. Write a whole number.')
        if (key := (year, int(age.rstrip("+")))) in cells.setdefault(slot.casefold(), {}):
            raise InputError(f"{table.place(row)}: {slot} is given twice for this year and age. Keep one.")
        cells[slot.casefold()][key] = values[row]
    if lacking := [slot for slot in _NEEDED if not np.isfinite(list(cells.get(slot, {}).values())).any()]:
        raise InputError(
            f"{table.name}: it has no {some(lacking)}. Export the stock after its assessment, with every slot."
        )
    tables = {_SLOTS[slot]: _by_year(f"{table.name}, slot {slot}", own) for slot, own in cells.items()}
    tables = {key: each for key, each in tables.items() if each.years}
    notes = list(table.grid.notes)
    last = tables.get("landings", tables["f"]).years[-1]
    if {"landings", "discards"} <= tables.keys() and tables["landings"].years == tables["discards"].years:
        landings, caught = tables["landings"].values, tables["landings"].values + tables["discards"].values
        tables["landed"] = replace(
            tables["landings"],
            values=np.divide(landings, caught, out=np.ones_like(caught), where=caught != 0),
        )
    else:
        notes.append(
            "Without landings.n and discards.n for the same years, the whole catch counts as landed."
        )
        tables.pop("discards_weight", None)
    if (weights := tables.get("discards_weight")) and weights.years == tables["landed"].years:
        weights.values[np.isnan(weights.values) & (tables["landed"].values == 1)] = (
            0.0  # nothing was there to weigh
        )
    return History("an FLStock", name, tables, last, notes)


def _by_year(place: str, cells: dict[tuple[int, int], float]) -> ByYear:
    """Without the years that have no value at all."""
    years = sorted({year for (year, _), value in cells.items() if not np.isnan(value)})
    ages = sorted({age for _, age in cells})
    return ByYear(
        place, years, ages, np.array([[cells.get((year, age), np.nan) for age in ages] for year in years])
    )
