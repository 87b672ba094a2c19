"""Management rules, one module each. Importing a module registers its rule."""

from metaharvest.fishery.rules import (  # noqa: F401
    equal_escapement,
    equal_rate,
    fleet_share,
    max_change,
    max_effort,
    max_f,
    max_harvest,
    max_rate,
    min_effort,
    min_escapement,
    min_harvest,
    reserve,
)
