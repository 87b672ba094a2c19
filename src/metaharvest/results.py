"""What every result can do: be a table, JSON, a summary or a file."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# A table without pandas, which takes longer to import than a small plan takes to solve.
Columns: TypeAlias = dict[str, Any]
FilePath: TypeAlias = str | os.PathLike[str]


def frame(columns: Columns) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(columns)


def plain(value: Any) -> Any:
    """A value as JSON can hold it. What is not a finite number becomes None."""
    if isinstance(value, np.ndarray) and value.dtype.kind != "O" and _is_finite(value):
        return value.tolist()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, range)):
        return [item if type(item) is str else plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _is_finite(values: Any) -> bool:
    return values.dtype.kind != "f" or bool(np.isfinite(values).all())


def records(columns: Columns) -> list[dict[str, Any]]:
    """A table as JSON rows."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*map(plain, columns.values()), strict=True)]


def from_records(rows: list[dict[str, Any]], keys: tuple[str, ...] = ()) -> Columns:
    return {
        key: [row.get(key) for row in rows] for key in keys or dict.fromkeys(k for row in rows for k in row)
    }


def stacked(parts: list[Columns]) -> Columns:
    """Tables with the same columns, one under the other."""
    return {key: [cell for part in parts for cell in plain(part[key])] for key in parts[0]}


class Result:
    """The answer to one command."""

    warnings: list[str]

    def _columns(self) -> Columns:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        raise NotImplementedError

    def _inputs(self) -> Sequence[Path]:
        """The files that it was made from, which no output may replace."""
        return getattr(getattr(self, "fishery", None), "files", ())

    @cached_property
    def table(self) -> pd.DataFrame:
        """The main result as a tidy table: what a .csv holds."""
        return frame(self._columns())

    def summary(self) -> str:
        """What the command prints."""
        return self._reports().summary(self)

    def save(self, *paths: FilePath) -> None:
        """Write .xlsx, .csv, .json, .html, .png or .svg files, each by its extension.

        A plan, an equilibrium and a reserve design also write .geojson and .gpkg.
        """
        self._reports().save(self, [Path(path) for path in paths])

    def to_excel(self, path: FilePath) -> None:
        """Write the workbook."""
        self._reports().save(self, [Path(path)], only=".xlsx")

    def _repr_html_(self) -> str:
        return self._reports().notebook(self)

    def __repr__(self) -> str:
        return self.summary()

    @staticmethod
    def _reports() -> Any:
        # The one import that points up the layers: it lets a result write itself.
        from metaharvest.reports import output

        return output
