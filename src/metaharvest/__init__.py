"""How much to catch, where and when: optimal harvest plans for linked fish stocks."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from metaharvest.errors import ConflictError, InputError, MetaharvestError, SolverError
from metaharvest.version import __version__

if TYPE_CHECKING:
    from metaharvest.fishery.description import Fishery
    from metaharvest.fishery.loading import load
    from metaharvest.planning.plan import Plan
    from metaharvest.planning.problem import Problem, build, plan

__all__ = [
    "ConflictError",
    "Fishery",
    "InputError",
    "MetaharvestError",
    "Plan",
    "Problem",
    "SolverError",
    "__version__",
    "build",
    "load",
    "plan",
]

# Imported on first use, so that the command starts quickly.
_HOMES = {
    "fishery.description": ["Fishery"],
    "fishery.loading": ["load"],
    "planning.plan": ["Plan"],
    "planning.problem": ["Problem", "build", "plan"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
