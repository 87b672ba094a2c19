"""A Stock Synthesis Report.sso, of one area, one season and one growth pattern."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from metaharvest.algebra import Array
from metaharvest.errors import InputError, year_ranges
from metaharvest.inputs.tables.text import decode, read_bytes
from metaharvest.studies.importing.snapshot import Gear, Snapshot, Stock

_HEADING = re.compile(r"(\S+) report:\d+.*")
_REMEDY = "Give the whole Report.sso of a finished run of version 3.30, with its detailed output."
_SIMPLE = {
    "N_seasons": "season",
    "N_areas": "area",
    "N_bio_patterns": "growth pattern",
    "N_platoons": "platoon",
}
_BEVERTON_HOLT = 3
_SEXES = {"1": "females", "2": "males"}
_LATE_SECTIONS = (
    "MEAN_BODY_WT(Begin)",
    "AGE_LENGTH_KEY",
    "SELEX_database",
    "Dynamic_Bzero",
    "SPR/YPR_Profile",
)


def is_report(path: Path) -> bool:
    return path.suffix.casefold() == ".sso"


class _Report:
    """Each section is its lines' numbers and words."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        self.path, self.sections, lines = (
            path,
            dict[str, list[tuple[int, list[str]]]](),
            list[tuple[int, list[str]]](),
        )
        text = decode(read_bytes(path), path, notes)
        for number, line in enumerate(text.split("\n"), 1):
            if heading := _HEADING.fullmatch(line.strip()):
                self.sections.setdefault(heading[1], lines := [])
            elif line.strip():
                lines.append((number, line.split()))
        # Its list of contents marks each table that was written with a Y.
        promised = re.findall(r"(?m)^Y (\S+) report:\d+", text.partition("\nDEFINITIONS")[0])
        for name in [name for name in _LATE_SECTIONS if name in promised and name not in self.sections][:1]:
            raise InputError(
                f"{path}: it is cut off at line {text.count(chr(10)) + 1:,}, before its table {name}. {_REMEDY}"
            )

    def section(self, name: str) -> list[tuple[int, list[str]]]:
        if name not in self.sections:
            raise InputError(f"{self.path}: it has no table {name}, so it is cut off or brief. {_REMEDY}")
        return self.sections[name]

    def value(self, name: str, label: str, default: float | None = None) -> float:
        """The number that follows a label at the start of a line."""
        words = label.split()
        for line, row in self.section(name):
            if row[: len(words)] == words:
                return float(self.numbers(line, row[len(words) :], 1)[0])
        if default is None:
            raise InputError(f'{self.path}: its table {name} has no "{label}". {_REMEDY}')
        return default

    def numbers(self, line: int, words: list[str], count: int) -> Array:
        try:
            return np.array([float(words[at]) for at in range(count)])
        except (ValueError, IndexError):
            raise InputError(
                f"{self.path}, line {line}: it is cut off, or has a word in place of a number. {_REMEDY}"
            ) from None

    def rows(self, name: str, *keys: str) -> list[dict[str, Any]]:
        """Those under the first header that has these keys, each with its "line". Other lines are left out."""
        lines = self.section(name)
        start = next((at for at, (_, row) in enumerate(lines) if set(keys) <= set(_spelt(row))), None)
        if start is None:
            raise InputError(f"{self.path}: its table {name} has no columns {', '.join(keys)}. {_REMEDY}")
        header = _spelt(lines[start][1])
        return [{"line": line, **dict(zip(header, row, strict=False))} for line, row in lines[start + 1 :]]

    def column(self, rows: list[dict[str, Any]], key: str) -> Array:
        return np.array([self.numbers(row["line"], [row.get(key, "")], 1)[0] for row in rows])

    def by_age(self, name: str, rows: list[dict[str, Any]], ages: range, **wanted: Any) -> Array:
        """From the first row with these values."""
        row = next(
            (
                row
                for row in rows
                if all(row.get(key.replace("_", "/")) == str(each) for key, each in wanted.items())
            ),
            None,
        )
        if row is None:
            raise InputError(
                f"{self.path}: its table {name} has no row with "
                f"{', '.join(f'{key} {each}' for key, each in wanted.items())}. {_REMEDY}"
            )
        return self.numbers(row["line"], [row.get(str(age), "") for age in ages], len(ages))


def _spelt(header: list[str]) -> list[str]:
    return [{"Gender": "Sex", "Year": "Yr"}.get(word, word) for word in header]


def read_report(path: Path, name: str, average: int, mean_f_ages: tuple[int, int] | None) -> Snapshot:
    notes: list[str] = []
    report = _Report(path, notes)
    for label, what in _SIMPLE.items():
        if (number := report.value("DEFINITIONS", f"{label}:", 1)) != 1:
            raise InputError(
                f"{path}: it has {number:g} {what}s, and only one can be imported. "
                "Merge them into a table by age, and import that."
            )
    last, ages = (
        int(report.value("DEFINITIONS", "End_year:")),
        range(int(report.value("DEFINITIONS", "Max_age:")) + 1),
    )
    sexes = _SEXES if report.value("DEFINITIONS", "N_sexes:") == 2 else {"1": name}
    stocks = {label: _stock(report, sex, ages, last + 1) for sex, label in sexes.items()}
    recent = [str(year) for year in range(last - average + 1, last + 1)]
    gears = _gears(report, sexes, ages, last + 1, recent)
    if not mean_f_ages:
        # SS3's own F is that of a selectivity of 1, which is the effort here.
        f = sum(gear.effort * next(iter(gear.catches.values()))["selectivity"] for gear in gears.values())
        mean_f_ages = (int(np.argmax(f)),) * 2
    for stock in stocks.values():
        stock.mean_f_ages = mean_f_ages
    years = [
        row
        for row in report.rows("SPAWN_RECRUIT", "Yr", "SpawnBio", "pred_recr")
        if row["Yr"].isdecimal() and int(row["Yr"]) <= last
    ]
    history = {
        "year": [int(row["Yr"]) for row in years],
        "spawning_biomass": report.column(years, "SpawnBio"),
        "recruits": report.column(years, "pred_recr"),
    }
    method = [
        (
            f"Biology is that of {last}. The first numbers and the selectivities are those of the forecast's "
            f"first year, {last + 1}."
        ),
        "A fleet's effort is its F at a selectivity of 1, as Stock Synthesis reports it. "
        f"Today's is the mean of {year_ranges(map(int, recent))}. "
        f"Mean F is over ages {mean_f_ages[0]} to {mean_f_ages[1]}.",
    ]
    young = [stock.values["initial"][0] for stock in stocks.values()]
    if not sum(young):
        raise InputError(
            f"{path}: its recruits settle after age 0, which cannot be imported. Write a table by age, and import that."
        )
    share = young[0] / sum(young) if len(young) > 1 else None
    return Snapshot(
        "Stock Synthesis",
        stocks,
        gears,
        last + 1,
        method,
        history,
        _own_curve(report, notes),
        share,
        "t",
        notes,
    )


def _stock(report: _Report, sex: str, ages: range, year: int) -> Stock:
    rows = [
        row for row in report.rows("Biology_at_age_in_endyr", "Sex", "M", "Wt_Beg") if row.get("Sex") == sex
    ][: len(ages)]
    if len(rows) < len(ages):
        raise InputError(f"{report.path}: its table Biology_at_age_in_endyr is cut off. {_REMEDY}")
    fecundity = report.column(rows, "Mat*Fecund") if sex == "1" else np.zeros(len(ages))
    numbers = report.rows("NUMBERS_AT_AGE", "Sex", "Yr", "Beg/Mid")
    values = {
        "natural_mortality": report.column(rows, "M"),
        "weight": report.column(rows, "Wt_Beg"),
        "maturity": 1.0 * (fecundity > 0),
        **({"fecundity": fecundity} if fecundity.any() else {}),
        "initial": report.by_age("NUMBERS_AT_AGE", numbers, ages, Sex=sex, Yr=year, Beg_Mid="B"),
    }
    timing = report.value(
        "DEFINITIONS",
        "spawntiming as frac. of year:",
        (report.value("DEFINITIONS", "Spawn_month:", 1) - 1) / 12,
    )
    return Stock(
        ages,
        values
        | dict.fromkeys(("fishing_before_spawning", "mortality_before_spawning"), np.full(len(ages), timing)),
    )


def _gears(
    report: _Report, sexes: dict[str, str], ages: range, year: int, recent: list[str]
) -> dict[str, Gear]:
    selection, exploitation = (
        report.rows("AGE_SELEX", "Factor", "Fleet", "Sex"),
        report.rows("EXPLOITATION", "Yr", "Seas"),
    )
    rows = [row for row in exploitation if row["Yr"] in recent]
    if len(rows) < len(recent):
        raise InputError(
            f"--average: {report.path.name} has no F for all of {year_ranges(map(int, recent))}. Give fewer years."
        )
    numbers = next((row for row in exploitation if row["Yr"].startswith("FleetID")), {})
    gears = {}
    for name, fleet in ((key, each) for key, each in numbers.items() if key != "line" and each.isdecimal()):
        if not (effort := float(report.column(rows, name).mean())):
            continue
        gears[name] = Gear(effort, {})
        for sex, label in sexes.items():
            dead, kept, dead_weight, kept_weight = (
                report.by_age("AGE_SELEX", selection, ages, Factor=factor, Fleet=fleet, Yr=year, Sex=sex)
                for factor in ("dead_nums", "sel*ret_nums", "dead*wt", "sel*ret*wt")
            )
            lost = np.where(dead - kept > 1e-5 * dead, dead - kept, 0.0)
            gears[name].catches[label] = {"selectivity": dead, "landings_weight": _ratio(kept_weight, kept)}
            if lost.any():
                gears[name].catches[label] |= {
                    "landed": _ratio(dead - lost, dead),
                    "discards_weight": _ratio(dead_weight - kept_weight, lost).clip(0),
                }
    if not gears:
        raise InputError(
            f"{report.path}: no fleet has any F in {year_ranges(map(int, recent))}. Give a larger --average."
        )
    return gears


def _ratio(part: Array, whole: Array) -> Array:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)


def _own_curve(report: _Report, notes: list[str]) -> dict[str, Any] | None:
    words = [row for _, row in report.section("SPAWN_RECRUIT")]
    kind = next(
        (
            row[0] if "SR_Function" in row else row[1]
            for row in words
            if "SR_Function" in row or row[0] == "Function:"
        ),
        "",
    )
    recruits, steepness = (report.value("SPAWN_RECRUIT", label, np.nan) for label in ("R0:", "steepness:"))
    if kind != str(_BEVERTON_HOLT) or np.isnan(recruits + steepness):
        notes.append("Its own recruitment curve is not Beverton-Holt's by steepness, and was not imported.")
        return None
    if steepness >= 1:
        return {"curve": "constant", "recruits": recruits}
    return {"curve": "beverton-holt", "steepness": steepness, "unfished_recruits": recruits}
