"""Recruitment curves. Each is written once, and serves plans, simulations and fits."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from metaharvest.algebra import Array, Quantity, derivatives, exp, log
from metaharvest.inputs.fields.ranges import ANY, NON_NEGATIVE, POSITIVE, Range

# Keeps logarithms and powers differentiable at a stock of zero, without changing any digit elsewhere.
_TINY = 1e-30


@dataclass(frozen=True)
class Curve:
    """Recruits as a function of spawners: `recruits(spawners, **parameters)`.

    The function may use arithmetic, `exp` and `log`, but no `if` on its arguments.
    """

    name: str
    recruits: Callable[..., Quantity]
    parameters: Mapping[str, Range]
    defaults: Mapping[str, float] = field(default_factory=dict)
    size: str | None = None  # the parameter that says how many the habitat holds
    multiplier: str | None = None  # the parameter that recruits are proportional to
    concave: bool = False
    slope: Callable[..., Array] | None = None  # stands in for a slope at zero that is infinite

    def slope_at_zero(self, parameters: Mapping[str, Array]) -> Array:
        """Recruits per spawner when spawners are few."""
        if self.slope:
            return self.slope(**parameters)
        zero = np.zeros_like(next(iter(parameters.values())))
        return zero + derivatives(lambda spawners: self.recruits(spawners, **parameters), zero, order=1)[1]


CURVES: dict[str, Curve] = {}


def register_curve(curve: Curve) -> Curve:
    """Make a curve available, under its name, to the models that are loaded afterwards.

    Args:
        curve: It replaces any curve of the same name.

    Returns:
        The same curve.
    """
    CURVES[curve.name] = curve
    return curve


def logistic(spawners: Quantity, rate: Quantity, capacity: Quantity) -> Quantity:
    return rate * spawners * (1 - spawners / capacity)


def beverton_holt(spawners: Quantity, rate: Quantity, half_saturation: Quantity) -> Quantity:
    return rate * spawners / (1 + spawners / half_saturation)


def ricker(spawners: Quantity, rate: Quantity, capacity: Quantity, scale: Quantity) -> Quantity:
    return scale * spawners * exp(rate * (1 - spawners / capacity))


def shifted_ricker(
    spawners: Quantity, base: Quantity, slope: Quantity, shift: Quantity, decay: Quantity
) -> Quantity:
    return base + slope * (spawners - shift) * exp(-decay * spawners)


def pella_tomlinson(spawners: Quantity, rate: Quantity, capacity: Quantity, shape: Quantity) -> Quantity:
    return rate / shape * spawners * (1 - (spawners / capacity + _TINY) ** shape)


def fox(spawners: Quantity, rate: Quantity, capacity: Quantity) -> Quantity:
    return -rate * spawners * log(spawners / capacity + _TINY)


def constant(spawners: Quantity, recruits: Quantity) -> Quantity:
    return recruits


_RATE_AND_CAPACITY = {"rate": NON_NEGATIVE, "capacity": POSITIVE}

for _curve in (
    Curve("logistic", logistic, _RATE_AND_CAPACITY, size="capacity", multiplier="rate", concave=True),
    Curve(
        "beverton-holt",
        beverton_holt,
        {"rate": NON_NEGATIVE, "half_saturation": POSITIVE},
        size="half_saturation",
        multiplier="rate",
        concave=True,
    ),
    Curve(
        "ricker",
        ricker,
        {"rate": Range(0, 50), "capacity": POSITIVE, "scale": NON_NEGATIVE},
        defaults={"scale": 1},
        size="capacity",
        multiplier="scale",
    ),
    Curve(
        "shifted-ricker",
        shifted_ricker,
        {"base": NON_NEGATIVE, "slope": NON_NEGATIVE, "shift": ANY, "decay": NON_NEGATIVE},
    ),
    Curve(
        "pella-tomlinson",
        pella_tomlinson,
        {**_RATE_AND_CAPACITY, "shape": Range(0, 50, above=True)},
        size="capacity",
        multiplier="rate",
        concave=True,
        slope=lambda rate, capacity, shape: rate / shape,
    ),
    Curve(
        "fox",
        fox,
        _RATE_AND_CAPACITY,
        size="capacity",
        multiplier="rate",
        concave=True,
        slope=lambda rate, capacity: rate,
    ),
    Curve("constant", constant, {"recruits": NON_NEGATIVE}, concave=True),
):
    register_curve(_curve)
