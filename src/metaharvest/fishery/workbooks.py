"""A model file's content from a workbook. Its sheet "Model" has a key and a value to a row, under [headings]."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from metaharvest.errors import InputError
from metaharvest.fishery.overrides import parse_value, split_key
from metaharvest.fishery.sections import dotted
from metaharvest.tables import Grid, Names, ReadOptions, label, read_grid
from metaharvest.tables.cells import Cell, is_number
from metaharvest.tables.workbook import sheet_names

MODEL_SHEET = "Model"
HEADERS = ("Key", "Value", "Note")
TEXT_KEYS = frozenset(
    [
        "title",
        "currency",
        "name",
        "unit",
        "prey",
        "predator",
        "males",
        "females",
        "column",
        "sheet",
        "file",
        "decimal",
    ]
)
LIST_KEYS = frozenset(("patches", "population", "years", "keys"))
REFERENCE = re.compile(r"(column|sheet|file)\s*:\s*(.+)", re.IGNORECASE | re.DOTALL)
_CHOICE_KEYS = frozenset(
    ("curve", "type", "ending", "delay_by", "initial", "past_escapement", "scope", "from", "layout")
)
_HEADING = re.compile(r"(\[\[?)\s*(.+?)\s*\]\]?", re.DOTALL)


def read_workbook(content: bytes, path: Path, places: dict[str, str]) -> dict[str, Any]:
    """`places` is filled with the row of each dotted key."""
    if Names(sheet_names(content, path)).find(MODEL_SHEET) is None:
        raise InputError(
            f'{path}: there is no sheet "{MODEL_SHEET}", so this is not a model. `metaharvest new fishery.xlsx` '
            "writes a template, and `metaharvest fit` reads catch data."
        )
    grid = read_grid(path, ReadOptions(sheet=MODEL_SHEET))
    document: dict[str, Any] = {}
    section: list[Any] = []
    is_new_entry, problems = False, []
    for row, cells in enumerate(grid.rows):
        key, value = label(cells[0]), cells[1] if len(cells) > 1 else ""
        where = f'sheet "{MODEL_SHEET}", row {grid.lines[row]}'
        try:
            if heading := _HEADING.fullmatch(key):
                section, is_new_entry = _heading(heading[2]), heading[1] == "[["
            elif value != "" and key.casefold() != HEADERS[0].casefold():
                if not key:
                    raise ValueError(f'"{label(value)}" has no key beside it. Add one, or clear the cell.')
                if is_new_entry:
                    section, is_new_entry = _new_entry(document, section), False
                parts = _key_parts(key)
                _put(document, [*section, *parts], _value(grid, row, [*section, *parts], value))
                for depth in range(len(section), len(section) + len(parts) + 1):
                    places.setdefault(dotted([*section, *parts][:depth]), where)
        except ValueError as error:
            problems.append(f"{where}: {error}")
    if problems:
        raise InputError.listing(path.name, problems)
    _point_at(document, path.name)
    return document


def _heading(text: str) -> list[Any]:
    first, _, rest = text.partition(".")
    if first.strip().casefold() == "populations" and rest:
        return ["populations", rest[1:-1] if rest[0] == rest[-1] == '"' else rest.strip()]
    return _key_parts(text)


def _key_parts(key: str) -> list[Any]:
    """Spreadsheets capitalise what is typed into them."""
    parts = [str(part) for part in split_key(key)]
    named = next((at + 1 for at, part in enumerate(parts) if part.casefold() in ("at", "larvae")), len(parts))
    return [
        re.sub(r"\s+", "_", part.strip().casefold()) if at < named else part for at, part in enumerate(parts)
    ]


def _table_at(document: Any, parts: list[Any]) -> Any:
    for part in parts:
        document = document[part] if isinstance(part, int) else document.setdefault(part, {})
        if not isinstance(document, dict) and not (isinstance(document, list) and parts[-1] is not part):
            raise ValueError(f'"{part}" has a value of its own above. Move that to a row "{part}.value".')
    return document


def _new_entry(document: dict[str, Any], section: list[Any]) -> list[Any]:
    entries = _table_at(document, section[:-1]).setdefault(section[-1], [])
    if not isinstance(entries, list):
        raise ValueError(f"head every {section[-1]} entry with double brackets.")
    entries.append({})
    return [*section, len(entries) - 1]


def _put(document: dict[str, Any], parts: list[Any], value: Any) -> None:
    try:
        table = _table_at(document, parts[:-1])
    except AttributeError:
        raise ValueError(f"{dotted(parts)} cannot go here. Check the heading above it.") from None
    if parts == ["warnings"]:
        table.setdefault("warnings", []).append(value)
    elif parts[-1] in table:
        raise ValueError(
            f"{dotted(parts)} is given twice. Keep one, or add the heading that is missing between them."
        )
    else:
        table[parts[-1]] = value


def _value(grid: Grid, row: int, parts: list[Any], cell: Cell) -> Any:
    key, text = parts[-1], label(cell)
    if key in TEXT_KEYS or key == "warnings":
        return text
    if reference := REFERENCE.fullmatch(text):
        return {reference[1].casefold(): reference[2]}
    if text.startswith(("[", "{")):
        if isinstance(value := parse_value(text), str):
            raise ValueError(
                f"{text[:40]} is not a list or table as TOML writes them. Check its brackets and quotation marks."
            )
        return value
    if key == "years" and parts[0] == "rules":
        years = [int(year) for year in re.findall(r"(?<!\d)-?\d+", text)]
        return years * 2 if len(years) == 1 else years
    if key in LIST_KEYS and key != "years":
        return [name.strip() for name in re.split("[,;]", text)]
    if is_number(cell):
        number = float(grid.numbers([cell], lambda _: key)[0])
        return int(number) if number.is_integer() and abs(number) < 1e15 else number
    if not isinstance(cell, str):
        raise ValueError(
            f"{key} holds the date {cell}. Format the cell as General, and type the value again."
        )
    if text.casefold() in ("true", "false", "yes", "no"):
        return text.casefold() in ("true", "yes")
    return text.casefold() if key in _CHOICE_KEYS else text


def _point_at(value: Any, file: str) -> None:
    """A sheet that is named without a file is in this workbook."""
    if isinstance(value, dict) and isinstance(value.get("sheet"), str):
        value.setdefault("file", file)
    for part in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _point_at(part, file)
