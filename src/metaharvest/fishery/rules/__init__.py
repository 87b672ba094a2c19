"""Management rules, one module each. Importing a module registers its rule."""

from metaharvest.fishery.rules import (  # noqa: F401
    equal_escapement,
    equal_rate,
    max_change,
    max_harvest,
    max_rate,
    min_escapement,
    min_harvest,
    reserve,
)
