"""A plain table with a row to an age, and to a stock and a fleet where it has those columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from metaharvest.algebra import Array
from metaharvest.errors import InputError, some, suggestion
from metaharvest.inputs.fields.by_age import ages_in
from metaharvest.inputs.tables import Table
from metaharvest.inputs.tables.cells import header_key
from metaharvest.studies.importing.snapshot import Gear, Snapshot, Stock

_WEIGHT = "(wt|weight)"
# By the key that a column stands for: its header, in lower case and without spaces or punctuation.
_HEADERS = {
    "initial": r"(n|numbers?|stockn|initial)(\d{4})?",
    "natural_mortality": "m|natmor|naturalmortality",
    "weight": f"(stock)?{_WEIGHT}|sw|swt|west",
    "maturity": "mat|maturity|mo",
    "spawning_weight": f"mat(urity)?(times)?{_WEIGHT}|fecundity",
    "fishing_before_spawning": "pf|fprop|harvestspwn|fishingbeforespawning",
    "mortality_before_spawning": "pm|mprop|mspwn|mortalitybeforespawning",
    "f": "f|fatage|harvest|fishingmortality",
    "selectivity": "sel.*|fpereffort",
    "landed": "landed|lf",
    "landings_weight": f"(landings?|catch){_WEIGHT}|lw|cw|cwt|weca",
    "discards_weight": f"discards?{_WEIGHT}|dw",
    "quota_share": "quotashare",
}
_OF_A_STOCK = list(_HEADERS)[:7]


def read_age_table(
    table: Table, name: str, chosen: Mapping[str, str], mean_f_ages: tuple[int, int] | None
) -> Snapshot:
    """`chosen` gives the headers of some keys."""
    reader = _Reader(table, chosen)
    names, fleets = (
        reader.labels(headers, usual)
        for headers, usual in ((("stock", "population", "species"), name), (("fleet", "gear"), "fleet"))
    )
    stocks: dict[str, Stock] = {}
    gears: dict[str, Gear] = {}
    for stock, fleet in dict.fromkeys(zip(names.tolist(), fleets.tolist(), strict=True)):
        rows = reader.by_age(np.flatnonzero((names == stock) & (fleets == fleet)))
        found = reader.stock(rows, mean_f_ages)
        known = stocks.setdefault(stock, found)
        if known.ages != found.ages or not all(
            np.allclose(each, found.values[key]) for key, each in known.values.items()
        ):
            raise InputError(
                f'{table.name}: "{stock}" has other ages or biology beside "{fleet}" than beside its first '
                "fleet. Make them the same."
            )
        for gear, catches in reader.catches(rows, fleet).items():
            gears.setdefault(gear, Gear(1.0, {})).catches[stock] = catches
    used = some((f'{key} from "{table.headers[at]}"' for key, at in reader.used.items()), 20, quote=False)
    year = "initial" in reader.columns and re.search(r"\d{4}", table.headers[reader.columns["initial"]])
    warnings = [*table.grid.notes, *reader.warnings]
    if unused := [header for at, header in enumerate(table.headers) if header and at not in reader.taken()]:
        warnings.append(f"Not used: {some(unused, 12)}. --column KEY=HEADER says what a column is.")
    if "selectivity" in reader.used:
        warnings.append(
            "The table has a selectivity and no F, so today's effort is set to 1. Set each fleet's `effort`."
        )
    return Snapshot(
        "a table by age",
        stocks,
        gears,
        int(year[0]) if year else None,
        [f"Nothing was averaged. It takes {used}."],
        warnings=warnings,
    )


class _Reader:
    def __init__(self, table: Table, chosen: Mapping[str, str]) -> None:
        self.table, self.warnings, self.used, self._labelling = (
            table,
            list[str](),
            dict[str, int](),
            list[int | None](),
        )
        self._keys = [header_key(header) for header in table.headers]
        try:
            self._ages = np.array(ages_in(table))
        except ValueError as error:
            raise InputError(
                f"{error} `import` reads a Report.sso, a folder of Lowestoft files, an FLStock, or a table by age."
            ) from None
        for key in chosen.keys() - _HEADERS.keys():
            raise InputError(f'--column: there is no key "{key}". {suggestion(key, _HEADERS)}')
        self.columns = {key: table.column(header) for key, header in chosen.items()}
        for key, pattern in _HEADERS.items():
            matches = [
                at
                for at, header in enumerate(self._keys)
                if re.fullmatch(pattern, header) and at not in self.columns.values()
            ]
            if matches and key not in chosen:
                self.columns[key] = matches[0]
                if len(matches) > 1:
                    self.warnings.append(
                        f"{some(table.headers[at] for at in matches)} could each be the {key}. "
                        "The first is used: see --column."
                    )

    def taken(self) -> set[int | None]:
        return {*self.used.values(), *self._labelling, self.table.find(["age", "ages"])}

    def labels(self, headers: tuple[str, ...], usual: str) -> Array:
        self._labelling.append(column := self.table.find(headers))
        return np.array([usual] * len(self._ages) if column is None else self.table.names(column))

    def by_age(self, rows: Array) -> Array:
        rows = rows[np.argsort(self._ages[rows], kind="stable")]
        for at in np.flatnonzero(np.diff(self._ages[rows]) != 1)[:1]:
            raise InputError(
                f"{self.table.place(rows[at + 1])}: age {self._ages[rows[at + 1]]} comes after "
                f"{self._ages[rows[at]]}. Give each age one row."
            )
        return rows

    def _values(self, key: str, rows: Array, column: int | None = None) -> Array:
        self.used[key] = self.columns[key] if column is None else column
        return self.table.complete_numbers(self.used[key])[rows]

    def stock(self, rows: Array, mean_f_ages: tuple[int, int] | None) -> Stock:
        values = {key: self._values(key, rows) for key in _OF_A_STOCK if key in self.columns}
        if "spawning_weight" in values:
            values["fecundity"] = values.pop("spawning_weight")
            values["maturity"] = 1.0 * (values["fecundity"] > 0)
        for key in [key for key in ("natural_mortality", "weight", "maturity") if key not in values][:1]:
            raise InputError(
                f"{self.table.name} has no column of {key.replace('_', ' ')}. Add one, or name it: "
                f"--column {key}=HEADER."
            )
        return Stock(range(self._ages[rows[0]], self._ages[rows[-1]] + 1), values, mean_f_ages)

    def catches(self, rows: Array, fleet: str) -> dict[str, dict[str, Any]]:
        """By fleet. A column f_anglers, with any anglers_wt, is one; so are f_landings and f_discards together."""
        keys = [
            key
            for key in ("landed", "landings_weight", "discards_weight", "quota_share")
            if key in self.columns
        ]
        own: dict[str, Any] = {key: self._values(key, rows) for key in keys}
        own |= {"quota_share": float(own["quota_share"][0])} if "quota_share" in own else {}
        if pattern := next((key for key in ("f", "selectivity") if key in self.columns), None):
            return {fleet: {"selectivity": self._values(pattern, rows), **own}}
        named = {
            match[1].casefold(): at
            for at, header in enumerate(self.table.headers)
            if (match := re.fullmatch(r"[fF][\s_.]+(\w.*)", header))
        }
        parts = {name: self._values(f"the F of {name}", rows, at) for name, at in named.items()}
        if not parts:
            raise InputError(
                f"{self.table.name} has no column of F or selectivity. Add one, or name it: --column f=HEADER."
            )
        found = {}
        if "landings" in parts:
            landings = parts.pop("landings")
            caught = landings + parts.pop("discards", 0.0)
            found["commercial"] = {
                **own,
                "selectivity": caught,
                "landed": np.divide(landings, caught, out=np.ones_like(caught), where=caught > 0),
            }
        for name, f in parts.items():
            weights = [
                at
                for at, header in enumerate(self._keys)
                if re.fullmatch(re.escape(header_key(name)) + _WEIGHT, header)
            ]
            found[name] = {"selectivity": f}
            if weights:
                found[name]["landings_weight"] = self._values(f"the weight of {name}", rows, weights[0])
        return found
