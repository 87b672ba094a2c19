"""The tables of a model file, each read straight into the form that the equations use."""

# mypy: disable-error-code="valid-type"
from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictStr, create_model

from metaharvest import limits
from metaharvest.algebra import Array, Quantity
from metaharvest.errors import suggestion
from metaharvest.fishery.curves import CURVES, Curve
from metaharvest.fishery.rules.base import PopulationName, Rule, read_rule
from metaharvest.fishery.uncertainty import Uncertainty
from metaharvest.inputs.fields.matrices import Matrix
from metaharvest.inputs.fields.ranges import NON_NEGATIVE, POSITIVE, SHARE, YEAR, Range
from metaharvest.inputs.fields.sections import Context, Section, number, read_by, shown, within
from metaharvest.inputs.fields.values import Schedule, per_patch, read_per_patch, yearly

FORMAT = 1
_HABITAT = "_habitat"


@dataclass(frozen=True, eq=False)
class Recruitment:
    curve: Curve
    parameters: dict[str, Schedule]

    @cached_property
    def lacks_habitat(self) -> bool:
        """Whether the curve's size is ever 0 in some patch. No recruits are produced there."""
        return bool(self.curve.size) and not self.parameters[str(self.curve.size)].rows.all()

    def at(self, steps: Any) -> dict[str, Array]:
        """The arguments of `recruits`. A size of 0 has a stand-in, since the curves divide by it."""
        values = {name: schedule.at(steps) for name, schedule in self.parameters.items()}
        if self.lacks_habitat and (size := self.curve.size):
            habitat = values[size] > 0
            values |= {
                size: np.where(habitat, values[size], self.parameters[size].rows.mean()),
                _HABITAT: 1.0 * habitat,
            }
        return values

    def recruits(self, spawners: Quantity, **values: Any) -> Quantity:
        if not self.lacks_habitat:
            return self.curve.recruits(spawners, **values)
        return values.pop(_HABITAT) * self.curve.recruits(spawners, **values)

    def slope_at_zero(self) -> Array:
        """Recruits per spawner when spawners are few, in the first year."""
        values = self.at(0)
        return values.pop(_HABITAT, 1.0) * self.curve.slope_at_zero(values)


@cache
def _curve_section(parameters: tuple[tuple[str, Range, Any], ...]) -> type[Section]:
    fields: dict[str, Any] = {name: (yearly(allowed), default) for name, allowed, default in parameters}
    return create_model("Recruitment", __base__=Section, curve=(str, ...), **fields)


def _read_recruitment(raw: Any, context: Context) -> Recruitment:
    if not isinstance(raw, dict) or not isinstance(raw.get("curve"), str):
        raise ValueError('name a curve, as in { curve = "logistic", rate = 0.5, capacity = 1000 }.')
    if raw["curve"] not in CURVES:
        raise ValueError(f"no curve {shown(raw['curve'])}. {suggestion(raw['curve'], CURVES)}")
    curve = CURVES[raw["curve"]]
    # A size of 0 is a patch with no habitat.
    wanted = tuple(
        (name, replace(allowed, or_zero=name == curve.size), curve.defaults.get(name, ...))
        for name, allowed in curve.parameters.items()
    )
    section = _curve_section(wanted).model_validate(raw, context=context)
    if curve.size and not getattr(section, curve.size).rows.any():
        raise ValueError(
            f"`{curve.size}` is 0 everywhere, so there is no habitat. It must be more than 0 somewhere."
        )
    return Recruitment(curve, {name: getattr(section, name) for name in curve.parameters})


def _read_stock(word: str) -> Any:
    """A stock per patch, or None for the word that stands for its default."""

    def read(raw: Any, context: Context) -> Array | None:
        if isinstance(raw, str) and raw != word:
            raise ValueError(f'{shown(raw)} is not allowed. Give numbers, a column, or "{word}".')
        return None if isinstance(raw, str) else read_per_patch(raw, NON_NEGATIVE, context)

    return Annotated[Array | None, *read_by(read, {"type": ["string", "number", "array", "object"]})]


def _read_format(raw: Any, context: Context) -> int:
    version = number(raw, Range(1, whole=True))
    if version > FORMAT:
        raise ValueError(
            f"this metaharvest reads formats up to {FORMAT}, not {version}. Install a newer one."
        )
    return int(version)


RecruitmentField = Annotated[
    Recruitment, *read_by(_read_recruitment, {"type": "object", "required": ["curve"]})
]
Share: Any = per_patch(SHARE)
Money: Any = yearly(NON_NEGATIVE)


class Settings(Section):
    """[plan]"""

    years: within(Range(1, limits.YEARS, whole=True))
    first_year: within(YEAR) = 1
    discount_rate: within(Range(0, 1e6, advice="Write 0.05 for 5%."))
    ending: Literal["continue", "liquidate"] = "continue"


class Population(Section):
    """[populations.NAME]"""

    survival: Share
    recruitment: RecruitmentField | None = None
    larvae: Matrix = None
    adults: Matrix = None
    delay: per_patch(Range(0, limits.DELAY, whole=True)) = 0
    delay_by: Literal["destination", "source"] = "destination"
    juvenile_survival: Share = 1
    initial: _read_stock("unfished") = "unfished"
    past_escapement: _read_stock("initial") = "initial"
    price: Money = 1
    price_flexibility: within(
        Range(0, 1, below=True, advice="From 1 on, catching less always earns more.")
    ) = 0
    reference_harvest: within(POSITIVE) = 1
    unit_cost: Money = 0
    effort_cost: Money = 0
    catchability: yearly(POSITIVE) = 1
    seeding_cost: yearly(POSITIVE) | None = None
    unit: StrictStr | None = None


class Predation(Section):
    """[[predation]]"""

    prey: PopulationName
    predator: PopulationName
    loss: per_patch(NON_NEGATIVE)
    gain: per_patch(NON_NEGATIVE)


class Mating(Section):
    """[[mating]]"""

    males: PopulationName
    females: PopulationName
    recruitment: RecruitmentField
    saturation: per_patch(POSITIVE) | None = None
    male_share: Share = 0.5
    female_share: Share | None = None


class ModelFile(Section):
    """A metaharvest model file."""

    format: Annotated[int, *read_by(_read_format, {"const": FORMAT})] = FORMAT
    title: StrictStr | None = None
    currency: StrictStr | None = None
    warnings: list[StrictStr] = Field(default_factory=list)
    patches: Any = None
    plan: Settings
    populations: dict[str, Population]
    predation: list[Predation] = Field(default_factory=list)
    mating: list[Mating] = Field(default_factory=list)
    rules: list[Annotated[Rule, *read_by(read_rule, {"type": "object", "required": ["type"]})]] = Field(
        default_factory=list
    )
    uncertainty: Uncertainty | None = None
