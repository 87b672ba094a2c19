"""Whether a fit can be trusted, and why not."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from metaharvest.assessment.figures import Figure
from metaharvest.assessment.findings import Findings
from metaharvest.assessment.knife_edge import SENSITIVE
from metaharvest.assessment.profile import critical_value
from metaharvest.assessment.search import FEWEST_AGREEING
from metaharvest.errors import count, some, year_ranges

_WIDE = 10  # an interval's top over its bottom
_MOHN = 0.2


@dataclass(frozen=True)
class Check:
    """A "fail" means that the figures should not be used. Each "fail" and "caution" is also a warning."""

    name: str
    result: Literal["pass", "note", "caution", "fail"]
    detail: str


def checks(findings: Findings) -> list[Check]:
    # Profiles, limits and agreement say nothing of a point that is no optimum.
    of_optimum = () if findings.optimum.is_knife_edge else (_determined, _limits, _reached, _rivals)
    groups = _stable, *of_optimum, _start, _residuals, _retrospective, _resampled
    return [check for group in groups for check in group(findings)]


def brief(value: float) -> str:
    """Three significant digits, without a power of ten where people would write none."""
    return f"{float(f'{value:.3g}'):,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"


def _stable(findings: Findings) -> Iterator[Check]:
    best, name = findings.optimum, "Stable path"
    cause = (
        "Under such heavy fishing, a change in one year's biomass is multiplied by "
        f"{brief(best.amplification)} in a later year"
    )
    remedy = (
        "Add --process-error, which lets the stock have good and bad years."
        if len(findings.estimate.likelihood.stock.parts) == 1
        else "Fit both sexes as one stock, without --biology and with --process-error."
    )
    if best.is_knife_edge:
        detail = (
            f"The biomass path that fits best is a knife-edge, which calls for process error. {cause}. "
            "The figures are only where the search stopped, and not an optimum: they have no intervals, no "
            f"retrospective and no bootstrap. {remedy}"
        )
        yield Check(name, "fail", detail)
    elif best.amplification > SENSITIVE:
        detail = (
            f"The biomass path is close to a knife-edge. {cause}, so the fit hangs on exact catches. {remedy}"
        )
        yield Check(name, "caution", detail)


def _determined(findings: Findings) -> Iterator[Check]:
    stock, name = findings.estimate.likelihood.stock, "Parameters determined"
    faults = []
    for parameter in stock.parameters():
        figure = findings.figures[parameter.name]
        if figure.method == "profile" and (fault := _undetermined(parameter.name, figure, parameter.endless)):
            remedy = f"Add what you know with --prior {parameter.name}=MEDIAN,LOG_SD or --fix {parameter.name}=VALUE."
            # The shape and the start matter only through what they do to the other figures.
            is_grave = _is_open(figure) and parameter.name not in ("shape", "initial_share", "initial")
            faults.append(Check(name, "fail" if is_grave else "caution", f"{fault} {remedy}"))
    for key, title in (("msy", "MSY"), ("b_over_b_msy", "B/B_MSY")):
        figure = findings.figures[key]
        if not math.isfinite(figure.estimate):
            faults.append(
                Check(name, "fail", "The fitted stock cannot replace itself, so no catch is sustainable.")
            )
        elif (
            figure.method == "profile"
            and not faults
            and (fault := _undetermined(title, figure, (True, True)))
        ):
            faults.append(Check(name, "fail" if _is_open(figure) else "caution", fault))
        else:
            continue
        break
    noise = findings.figures.get("process_sd")
    if noise and noise.method == "profile" and noise.high > _WIDE * noise.low:
        detail = (
            f"The data barely determine process_sd, which may be as much as {brief(min(noise.high, 1))}, so the "
            "intervals are likely too narrow. Add what you know with --prior process_sd=MEDIAN,LOG_SD."
        )
        faults.append(Check(name, "caution", detail))
    profiled = findings.optimum.profiles
    if profiled and profiled.unfinished:
        detail = f"The profile of {some(profiled.unfinished)} stopped short, so the interval may be wider than shown."
        faults.append(Check(name, "caution", detail))
    likelihood = findings.estimate.likelihood
    if faults:
        yield from faults
    elif all(findings.figures[each.name].method == "fixed" for each in stock.parameters()):
        yield Check(name, "note", "Every parameter of the stock is fixed, so the data test none of them.")
    else:
        evidence = "The data and the priors" if likelihood.prior_weights.any() else "The data"
        yield Check(name, "pass", f"{evidence} bound every estimated parameter of the stock.")


def _is_open(figure: Figure) -> bool:
    return figure.low == 0 or figure.high == math.inf


def _undetermined(name: str, figure: Figure, endless: tuple[bool, bool]) -> str | None:
    subject = (
        name if name in ("capacity", "MSY", "B/B_MSY") or "_" in name or name == "initial" else f"the {name}"
    )
    parts = []
    if figure.low == 0:
        is_zero = endless[0] or name == "shape"
        parts.append(f"cannot tell {subject} from zero" if is_zero else f"put no lower bound on {subject}")
    if figure.high == math.inf:
        parts.append(f"put no upper bound on {subject}")
    if parts:
        if len(parts) == 2:
            below = parts[0].replace(subject, "it")
            return f"The data do not pin {subject} down: they {below}, and put no upper bound on it."
        known = f"up to {brief(figure.high)}" if figure.high < math.inf else f"from {brief(figure.low)} up"
        return f"The data {parts[0]}: values {known} fit them."
    if figure.high > _WIDE * figure.low:
        return f"The data barely determine {subject}: values from {brief(figure.low)} to {brief(figure.high)} fit them."
    return None


def _limits(findings: Findings) -> Iterator[Check]:
    result, name = findings.estimate, "Inside the limits"
    likelihood = result.likelihood
    for at in np.flatnonzero(result.at_limit):
        parameter, is_low = likelihood.names[at], result.at_limit[at] < 0
        if parameter == "process_sd" and is_low:
            yield Check(
                name,
                "caution",
                "The process error is estimated as zero, so this is in effect the fit without it.",
            )
        elif parameter == "shape" and is_low:
            yield Check(
                name, "caution", "The shape has gone to zero, where the curve is Fox's. Use --curve fox."
            )
        elif parameter.startswith("sigma") and is_low and likelihood.data.standard_errors.any():
            yield Check(
                name, "note", f"{parameter} is zero: the standard errors account for all the scatter."
            )
        elif parameter.startswith("sigma") and is_low:
            detail = (
                f"The estimate of {parameter} is zero, as if that index had no error, so the stock's status looks "
                f"surer than it is. Give --fix {parameter}=VALUE, a prior or --standard-errors."
            )
            is_spike = not likelihood.has_process_error and likelihood.is_degenerate(result.point)[0]
            yield Check(name, "fail" if is_spike else "caution", detail)
        else:
            detail = (
                f"The estimate of {parameter}, {brief(result.values[parameter])}, is only the "
                f"{'lowest' if is_low else 'highest'} value that is searched. Fix it, or give it a prior."
            )
            yield Check(name, "fail", detail)
    if result.at_floor:
        year = likelihood.data.first_year + int(result.biomass.min(axis=1).argmin()) - 1
        detail = (
            f"In the best fit the catch of {year} takes all of the stock, and only that holds the estimates where "
            "they are. Check that catch and any fixed values, or try another model."
        )
        yield Check(name, "fail", detail)
    if likelihood.has_process_error and likelihood.is_degenerate(result.point)[0]:
        detail = (
            "The Laplace approximation breaks down at this fit, which needs too much process error. "
            "Limit it with --prior process_sd=0.1,0.3."
        )
        yield Check(name, "fail", detail)
    if result.root is None:
        detail = "The Hessian is of no use at this optimum, so there are no standard errors and no bands."
        yield Check(name, "caution", detail)


def _reached(findings: Findings) -> Iterator[Check]:
    result, agreeing, name = findings.estimate, findings.optimum.agreeing, "Starts agree"
    starts = count(findings.search.starts, "start")
    agreement = f"{agreeing} of {starts} reached this optimum"
    if not agreeing:
        detail = (
            f"None of {starts} reached this fit, so it cannot be taken for the optimum. It was met while checking "
            "a worse one, and there may be better still. Raise --starts."
        )
        yield Check(name, "fail", detail)
    elif agreeing < FEWEST_AGREEING and result.likelihood.searched.size:
        yield Check(name, "caution", f"Only {agreement}, so there may be a better one. Raise --starts.")
    else:
        retried = f" at attempt {result.attempts}" * (result.attempts > 1)
        yield Check(name, "pass", f"{agreement}, and IPOPT confirmed it{retried}.")
    if findings.search.spikes:
        cause = (
            "the Laplace approximation breaks down"
            if result.likelihood.has_process_error
            else "a short index is matched exactly"
        )
        spikes = count(findings.search.spikes, "start")
        detail = f"Set aside: {spikes} that ended on a spike of the likelihood, where {cause}."
        yield Check(name, "note", detail)


def _rivals(findings: Findings) -> Iterator[Check]:
    result = findings.estimate
    likelihood = result.likelihood
    for rival in (findings.rivals[at] for at in range(len(findings.rivals))):
        gap = float(rival.objective - result.point.objective[0])
        with np.errstate(all="ignore"):
            msy = float(likelihood.stock.sustainable(likelihood.values(rival.logs))[0])
        if (
            gap < critical_value(likelihood) ** 2 / 2
            and abs(msy / findings.figures["msy"].estimate - 1) > 0.1
        ):
            detail = (
                f"Another optimum fits nearly as well (nll higher by {gap:.2g}), with an MSY of {brief(msy)}."
            )
            yield Check(
                "One optimum",
                "caution",
                f"{detail} The profile intervals take it in; standard errors do not.",
            )
            break


def _start(findings: Findings) -> Iterator[Check]:
    result = findings.estimate
    stock, data = result.likelihood.stock, result.likelihood.data
    share = data.catch[0].sum() / data.largest_catch
    is_production = len(stock.parts) == 1
    if share > 0.5 and findings.start == "unfished":
        detail = (
            f"The stock is taken as unfished in {data.first_year}, yet that year's catch is already {share:.0%} of "
            f"the largest. If it was fished before, add the earlier catches{' or try --initial free' * is_production}."
        )
        yield Check("Unfished start", "caution", detail)
    replacement = stock.replacement(result.values)
    if not 0.8 < replacement < 1.25:
        detail = (
            f"The unfished stock breeds {brief(replacement)} times the recruits that would keep it steady, so the "
            "fitted curve and the unfished biomass disagree. Review the curve's fixed values."
        )
        yield Check("Steady start", "caution", detail)
    b_msy, least = findings.figures["b_msy"].estimate, result.biomass.sum(axis=1).min()
    is_far = (
        b_msy < 0.5 * least
        or b_msy > result.biomass.sum(axis=1).max()
        or findings.figures["f_msy"].estimate > 1
    )
    if is_far and not is_production:
        detail = "MSY rests on the recruitment curve far from any stock or harvest that the data have seen."
        is_absurd = findings.figures["f_msy"].estimate > 1
        yield Check("MSY within the data", "fail" if is_absurd else "caution", detail)


def _residuals(findings: Findings) -> Iterator[Check]:
    name = "Residuals random"
    # Each series has its share of the 5%, or one among many would usually fail by chance.
    failing = {
        series: chance for series, (_, chance) in findings.runs.items() if chance < 0.05 / len(findings.runs)
    }
    if failing:
        detail = (
            f"The residuals of {some(failing)} come in runs (p = {max(failing.values()):.2g}"
            f"{' or less' * (len(failing) > 1)}): the model misses a trend, and the intervals are too narrow."
        )
        yield Check(name, "caution", detail)
    else:
        yield Check(name, "pass", "The runs test finds no pattern.")


def _retrospective(findings: Findings) -> Iterator[Check]:
    looking_back, name = findings.retrospective, "Retrospective"
    if looking_back.failed:
        yield Check(
            name, "caution", f"No fit was found for the data up to {year_ranges(looking_back.failed)}."
        )
    if lacking := looking_back.asked - len(looking_back.peels) - len(looking_back.failed):
        yield Check(
            name, "note", f"The data are too short for {lacking} of {count(looking_back.asked, 'peel')}."
        )
    if not looking_back.peels:
        return
    rho, peels = looking_back.mohns_rho["b_over_b_msy"], count(len(looking_back.peels), "peel")
    size = looking_back.mohns_rho["biomass"]
    figures = f"Mohn's rho over {peels} is {size:+z.2f} for biomass"
    figures += f" and {rho:+z.2f} for B/B_MSY" * math.isfinite(rho)
    if abs(rho) > _MOHN or abs(size) > _MOHN:
        yield Check(
            name, "caution", f"{figures}: the estimates shift as years are added, and may shift again."
        )
    else:
        yield Check(name, "pass", f"{figures}.")
    mase = looking_back.mase()
    if math.isfinite(mase):
        detail = f"MASE is {mase:.2f}: forecasts of the index {'beat' if mase < 1 else 'do not beat'} its last value."
        yield Check("Hindcast", "pass" if mase < 1 else "note", detail)


def _resampled(findings: Findings) -> Iterator[Check]:
    resampled, name = findings.bootstrap, "Bootstrap"
    if not resampled:
        return
    is_few = resampled.fitted < 200
    barren = int(np.isnan(resampled.replicates["msy"]).sum())
    detail = (
        f"{resampled.fitted:,} of {resampled.asked:,} refits converged, {resampled.at_limit:,} on a limit"
    )
    detail += f" and {barren:,} without an MSY" * bool(barren)
    if resampled.asked - resampled.fitted + resampled.at_limit + barren > 0.025 * resampled.asked:
        yield Check(name, "caution", f"{detail}, so the bootstrap's intervals may be cut short.")
    elif is_few:
        yield Check(name, "note", f"{detail}. Ask for 200 or more for steady intervals.")
    else:
        yield Check(name, "pass", f"{detail}.")
    lopsided = []
    for key, figure in findings.figures.items():
        low, high = resampled.percentiles(key)
        if figure.method != "fixed" and (figure.estimate < low or figure.estimate > high):
            lopsided.append(key)
    if lopsided:
        detail = (
            f"Nearly all refits lie to one side of the estimate of {some(lopsided)}, so the bootstrap's interval "
            "was stretched to reach it."
        )
        yield Check(name, "note" if is_few else "caution", detail)
