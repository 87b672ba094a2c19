"""The example models and catch data that come with the package."""

from __future__ import annotations

import tomllib
from pathlib import Path

from metaharvest.errors import InputError, suggestion


def _files(folder: str, suffix: str) -> dict[str, Path]:
    package = Path(__file__).parent
    # A wheel has them inside the package, and a checkout beside src/.
    home = package / folder if (package / folder).is_dir() else package.parent.parent / folder
    return {path.stem: path for path in sorted(home.glob(f"*{suffix}"))}


def models() -> dict[str, Path]:
    return _files("models", ".toml")


def data_sets() -> dict[str, Path]:
    return _files("data", ".csv")


def find(name: str, among: dict[str, Path] | None = None) -> Path:
    known = among or {**data_sets(), **models()}
    if name not in known:
        raise InputError(f'--example: there is no example "{name}" of this kind. {suggestion(name, known)}')
    return known[name]


def title(model: Path) -> str:
    return tomllib.loads(model.read_text(encoding="utf-8"))["title"]
