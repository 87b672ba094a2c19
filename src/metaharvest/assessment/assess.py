"""`fit`: from tables of catch and CPUE to an assessment."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metaharvest.assessment.data.reading import Wanted, read_data
from metaharvest.assessment.data.series import Data
from metaharvest.assessment.diagnostics.findings import investigate
from metaharvest.assessment.fitting.formulation import Formulation, start_parameter
from metaharvest.assessment.fitting.projection import projections
from metaharvest.assessment.models.production import PRODUCTION_CURVES, Production
from metaharvest.assessment.models.stock import Stock
from metaharvest.assessment.options import Checker, listed
from metaharvest.assessment.result import Fit
from metaharvest.inputs.tables import ReadOptions, label
from metaharvest.parallel import Workers
from metaharvest.results import FilePath

if TYPE_CHECKING:
    import pandas as pd


def fit(
    data: FilePath | pd.DataFrame | Sequence[FilePath | pd.DataFrame],
    *,
    stock: str | int | None = None,
    curve: str = "schaefer",
    initial: str | float = "unfished",
    timing: str = "start",
    catch: str | Sequence[str] | None = None,
    index: str | Sequence[str] | None = None,
    effort: str | Sequence[str] | None = None,
    standard_errors: bool = False,
    catchability_change: int | str | Iterable[int | str] | Mapping[str, Any] | None = None,
    exclude: int | str | Iterable[int | str] | Mapping[str, Any] | None = None,
    fix: Mapping[str, float] | Sequence[str] | None = None,
    prior: Mapping[str, tuple[float, float]] | Sequence[str] | None = None,
    process_error: bool = False,
    biology: FilePath | Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    peels: int = 5,
    bootstrap: int = 0,
    project: float | Sequence[float | str | Sequence[float]] | None = None,
    project_years: int = 10,
    starts: int = 24,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: FilePath | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Fit:
    """Fit a stock to its catches and indices of abundance. The options are the flags of `metaharvest fit`.

    Args:
        data: A file or a DataFrame, or several, which are joined on year.
        stock: The stock to fit, from a table that holds several.
        curve, initial, timing, process_error: The model of the stock.
        catch, index, effort: The columns to use, where their names do not tell.
        standard_errors, catchability_change, exclude: How the indices are fitted.
        fix: A value for each parameter that is not to be estimated.
        prior: For each parameter, the median and log-scale standard deviation of a lognormal.
        biology, overrides: The fixed biology that makes the fit two-sex, and changes to it, as `--set` makes.
        peels, bootstrap: How many retrospective fits, and how many fits of resampled data.
        project, project_years: Catches to project, each a yearly catch or a list by year, and for how long.
        starts, seed: The number of starting points, and the seed of everything random.
        jobs, scheduler, checkpoint: Where the bootstrap runs, and the file that lets it resume.
        sheet, decimal, encoding: For a table that leaves these open.

    Returns:
        A `Fit`. Read its `trust` before its figures.

    Raises:
        InputError: The data or the options are wrong.
        SolverError: No stock could have supplied the catches, or IPOPT did not confirm the best fit.
    """
    tables = list(data) if isinstance(data, (list, tuple)) else [data]
    files = [Path(each) for each in [*tables, biology] if isinstance(each, (str, os.PathLike))]
    if biology is None:
        biology = next((each for each in files if each.suffix.lower() == ".toml"), None)
        tables = [
            each for each in tables if not (isinstance(each, (str, os.PathLike)) and Path(each) == biology)
        ]

    check = Checker()
    curve, timing = (
        check.choice("--curve", curve, PRODUCTION_CURVES),
        check.choice("--timing", timing, ("start", "mid")),
    )
    share = check.initial(initial)
    starts, seed = check.whole("--starts", starts, 1, 500), check.whole("--seed", seed, 0, 2**63)
    formulation = Formulation(bool(process_error), check.fixed(fix), check.priors(prior), seed, starts)
    catches, indices, efforts = ([str(name) for name in listed(names)] for names in (catch, index, effort))
    left_out = check.years("--exclude", exclude, spans=True)
    changes = check.years("--catchability-change", catchability_change, spans=False)
    chosen = None if stock is None else label(stock)
    wanted = Wanted(
        chosen,
        catches,
        indices,
        efforts,
        bool(standard_errors),
        left_out,
        changes,
        by_sex=biology is not None,
    )
    peels, bootstrap = check.whole("--peels", peels, 0, 50), check.whole("--bootstrap", bootstrap, 0, 100_000)
    projected, project_years = check.catches(project), check.whole("--project-years", project_years, 1, 200)
    if decimal is not None:
        check.choice("--decimal", decimal, (".", ","))
    if biology is None and overrides:
        check.problems.append(
            "--set changes the file given as --biology, and there is none. For a parameter, use --fix."
        )
    if biology is not None:
        unsuited = {"--curve": curve != "schaefer", "--initial": share != 1, "--process-error": process_error}
        check.problems += [
            f"{flag} does not apply to a two-sex fit. Leave it out." for flag in unsuited if unsuited[flag]
        ]
    check.finish()

    with Workers(jobs, scheduler, checkpoint if bootstrap else None) as workers:
        read = read_data(tables, wanted, ReadOptions(sheet, decimal, encoding, setting='--{} "{}"'))
        if biology is None:
            model: Stock = Production(read, curve, timing, start_parameter(share, formulation))
        else:
            model = _two_sex(read, biology, overrides or {})
        findings = investigate(model, formulation, peels, bootstrap, workers)
    settings = {
        "stock": wanted.stock,
        "curve": curve if biology is None else "two-sex",
        "initial": findings.start,
        "timing": model.timing,
        "process_error": formulation.process_error,
        "standard_errors": wanted.standard_errors,
        "excluded": {name or "all": sorted(years) for name, years in left_out.by_index.items()},
        "fixed": dict(formulation.fixed),
        "priors": {
            name: {"median": median, "log_sd": log_sd}
            for name, (median, log_sd) in formulation.priors.items()
        },
        "seed": seed,
    }
    return Fit(findings, projections(findings.estimate, projected, project_years, seed), settings, files)


def _two_sex(data: Data, given: Any, overrides: Mapping[str, Any]) -> Stock:
    # Imported here, since the schema's modules would slow every other fit.
    from metaharvest.assessment.models.biology import read_biology
    from metaharvest.assessment.models.two_sex import TwoSex, mean_weights

    biology = read_biology(given, overrides, data.notes)
    return TwoSex(data, biology, mean_weights(biology, data.catch))
