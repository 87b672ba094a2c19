"""A fishery's inputs as worksheets that every command can read back."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from metaharvest.errors import InputError
from metaharvest.fishery.description import Fishery
from metaharvest.fishery.notes import NOTES
from metaharvest.fishery.schema import FORMAT, Population, Settings
from metaharvest.fishery.sections import Context, FileSection
from metaharvest.fishery.workbooks import HEADERS, LIST_KEYS, MODEL_SHEET, REFERENCE
from metaharvest.reports.cells import sheet_name
from metaharvest.reports.report import Sheet
from metaharvest.results import Columns
from metaharvest.tables import Table
from metaharvest.tables.table import as_table

_PATCHES = "Patches"
_MOST_SQUARE = 30
_FILE_KEYS = ("file", "sheet", "decimal", "encoding")
_BLANK_RULE = ("type", "name", "population", "patches", "years", "total", "value")
Row = tuple[str, Any]


def input_sheets(fishery: Fishery, template: bool = False) -> list[Sheet]:
    """The sheet "Model", then the tables that it refers to. A `template` also has rows for keys not in use."""
    layout = _Layout(fishery, template)
    keys, values = zip(*layout.rows(), strict=True)
    notes = [NOTES.get(key.rpartition(".")[2], "") for key in keys]
    tables = {MODEL_SHEET: dict(zip(HEADERS, (keys, values, notes), strict=True)), **layout.tables}
    return [
        Sheet(
            name,
            columns,
            headers={key: key for key in columns},
            styles=dict.fromkeys(columns, "exact"),
            shown="data",
        )
        for name, columns in tables.items()
    ]


class _Layout:
    def __init__(self, fishery: Fishery, template: bool) -> None:
        self.fishery, self.template = fishery, template
        self.tables: dict[str, Columns] = {}
        self._taken = {name.casefold() for name in (MODEL_SHEET, _PATCHES, "Summary", "Charts", "About")}
        if "patches" in fishery.document:
            own = _copied(fishery.patch_table) if fishery.patch_table else {}
            names = next(
                (
                    key
                    for key, cells in own.items()
                    if _labels(fishery.patch_table, key) == list(fishery.patches)
                ),
                "patch",
            )
            # The names must come first, and as text, even where a value is read from the same column.
            self.tables[_PATCHES] = {
                names: list(fishery.patches),
                **{key: own[key] for key in own if key != names},
            }

    def rows(self) -> Iterator[Row]:
        fishery, document = self.fishery, self.fishery.document
        yield from [("format", FORMAT), ("title", fishery.title)]
        yield from self._section(
            None, {"currency": fishery.currency} if fishery.currency else {}, ["currency"]
        )
        yield from (("warnings", warning) for warning in document.get("warnings", ()))
        if self.tables:
            yield "patches", f"sheet: {_PATCHES}"
        yield from self._section("[plan]", document["plan"], list(Settings.model_fields))
        for name, raw in document["populations"].items():
            part = fishery.populations[name]
            links = {
                key: self._matrix(f"{name} {key}", getattr(part, key))
                for key in ("larvae", "adults")
                if key in raw
            }
            quoted = (
                f'"{name}"' if name != name.strip() or name.startswith('"') or name.endswith("]") else name
            )
            yield from self._section(
                f"[populations.{quoted}]", raw | links, list(Population.model_fields), name
            )
        for kind in ("predation", "mating"):
            for entry in document.get(kind, ()):
                yield from self._section(f"[[{kind}]]", entry, owner=kind)
        for raw, rule in zip(document.get("rules", ()), fishery.rules, strict=False):
            yield from self._section("[[rules]]", raw, _BLANK_RULE, rule.name)
        if self.template:
            yield from self._section("[[rules]]", {}, _BLANK_RULE)
        yield from self._uncertainty()

    def _uncertainty(self) -> Iterator[Row]:
        uncertainty = self.fishery.uncertainty
        if uncertainty is None:
            if self.template:
                yield from self._section(
                    "[uncertainty]", {}, ("recruitment_sd", "observation_sd", "catch_sd")
                )
            return
        raw = dict(self.fishery.document["uncertainty"])
        catastrophes = raw.pop("catastrophes", ())
        if uncertainty.larvae:
            raw["larvae"] = {
                name: [
                    self._matrix(f"{name} larvae {number}", each) for number, each in enumerate(matrices, 1)
                ]
                for name, matrices in uncertainty.larvae.items()
            }
        yield from self._section("[uncertainty]", raw or {"recruitment_sd": 0})
        for entry in catastrophes:
            yield from self._section("[[uncertainty.catastrophes]]", entry, owner="catastrophe")

    def _section(
        self, heading: str | None, raw: dict[str, Any], others: Any = (), owner: str = ""
    ) -> Iterator[Row]:
        if heading:
            yield heading, None
        for key, value in raw.items():
            yield from self._flattened(key, value, owner)
        if self.template:
            yield from ((key, None) for key in others if key not in raw and key != "recruitment")

    def _flattened(self, key: str, value: Any, owner: str) -> Iterator[Row]:
        last = key.rpartition(".")[2]
        if isinstance(value, dict) and last not in ("at", "by_year") and not (last == "larvae" and not owner):
            parts = dict(value)
            if "file" in parts:
                parts = {
                    "sheet": self._table(parts),
                    **{k: v for k, v in parts.items() if k not in _FILE_KEYS},
                }
            if kind := next((kind for kind in ("sheet", "column") if kind in parts), None):
                yield key, f"{kind}: {parts.pop(kind)}"
            for name, part in parts.items():
                yield from self._flattened(f"{key}.{name}", part, owner)
        elif (last in LIST_KEYS and key != "years") or (isinstance(value, list) and last == "years"):
            yield key, self._listed(last, value if isinstance(value, list) else [value], owner)
        elif isinstance(value, list) and _PATCHES in self.tables and not key.startswith("parameters"):
            header = self._column(f"{owner} {key.replace('recruitment.', '')}".replace(".", " "), value)
            yield (key.removesuffix(".value"), f"column: {header}")
        else:
            yield key, _toml(value) if isinstance(value, (list, dict)) else value

    def _listed(self, key: str, names: list[Any], owner: str) -> str:
        texts = [f"{name:g}" if isinstance(name, float) else str(name) for name in names]
        if key == "patches" and len(names) > 12:
            positions = {self.fishery.names.find(name) for name in names}
            marks = [int(at in positions) for at in range(len(self.fishery.patches))]
            return f"column: {self._column(owner, marks)}"
        text = ", ".join(texts)
        awkward = any(set(each) & set(",;") or each != each.strip() for each in texts)
        return (
            _toml(names) if awkward or text.startswith(("[", "{", "'")) or REFERENCE.fullmatch(text) else text
        )

    def _column(self, wanted: str, values: list[Any]) -> str:
        columns, header = self.tables[_PATCHES], wanted.strip()
        while header in columns:
            header += " 2"
        columns[header] = values
        return header

    def _table(self, spec: dict[str, Any]) -> str:
        source = FileSection.model_validate({key: spec[key] for key in _FILE_KEYS if key in spec})
        grid = source.grid(Context(self.fishery.path.parent, grids=self.fishery.grids))
        name = sheet_name(
            f"Input {spec.get('sheet') or Path(spec['file']).stem}".replace("Input Input", "Input"),
            self._taken,
        )
        self.tables[name] = _copied(as_table(grid))
        return name

    def _matrix(self, title: str, matrix: Any) -> dict[str, str]:
        patches, name = self.fishery.patches, sheet_name(title, self._taken)
        if len(patches) <= _MOST_SQUARE or matrix.nnz > len(patches) ** 2 / 3:
            self.tables[name] = {
                "from \\ to": list(patches),
                **dict(zip(patches, matrix.toarray().T, strict=True)),
            }
            return {
                "sheet": name,
                **({"layout": "square"} if len(patches) <= 3 and patches[0][0].isdigit() else {}),
            }
        links, names = matrix.tocoo(), np.array(patches, dtype=object)
        ends = (names[links.row], names[links.col], links.data) if matrix.nnz else (names[:1], names[:1], [0])
        self.tables[name] = dict(zip(("from", "to", "share"), ends, strict=True))
        return {"sheet": name}


def _labels(table: Table | None, header: str) -> list[str]:
    return table.labels(table.headers.index(header)) if table else []


def _copied(table: Table) -> Columns:
    """A table with its numbers as numbers, whatever marks its file wrote them with."""
    columns: Columns = {}
    for column, header in enumerate(table.headers):
        try:
            values: Any = table.numbers(column)
        except InputError:
            values = table.labels(column)
        if header and header not in columns:
            columns[header] = values
    return columns


def _toml(value: Any) -> str:
    import tomlkit

    holder = tomlkit.array()
    holder.append(value)
    return holder.as_string()[1:-1]
