"""An index for the year after the last catch."""

import tomllib

import fit_reference as reference
import fit_simulation as simulation
import numpy as np
import pandas as pd
import pytest
from fit_support import FAULTS, KNOWN, figures, fitted, hake

NEWEST = FAULTS / "newest-survey.csv"
STATE_SPACE = {**simulation.TRUTH, "process_sd": 0.07, "sigma": 0.1}


def without_last_catch(table):
    """The table with its last catches unknown, and with them as they were the year before."""
    catches = [name for name in table if "catch" in name]
    unknown = table.copy()
    unknown.loc[table.index[-1], catches] = np.nan
    return unknown, unknown.fillna(unknown[catches].ffill())


@pytest.fixture(scope="module")
def fit():
    return fitted(NEWEST, peels=2, bootstrap=20, project=70, project_years=2)


def test_the_newest_index_is_fitted_to_what_the_last_catch_left(fit):
    """By SciPy. An index at the start of a year does not depend on that year's catch."""
    table = pd.read_csv(NEWEST).fillna(0)
    best, nll = reference.minimum(lambda *x: reference.nll(table, *x), [0.4, 1000])
    assert fit.nll == pytest.approx(nll, abs=1e-7)
    assert [figures(fit)["rate"], figures(fit)["capacity"]] == pytest.approx(best, rel=1e-4)
    assert fit.residuals["year"].iloc[-1] == 2019


def test_status_projections_and_the_plan_follow_the_last_real_catch(fit, tmp_path):
    found, catch = figures(fit), pd.read_csv(NEWEST)["catch"].dropna().tolist()
    path = reference.biomass([*catch, 70, 70], found["rate"], found["capacity"])
    assert fit.table["biomass"].to_numpy() == pytest.approx(path[:-2])
    assert fit.table["year"].iloc[-1] == 2019
    assert found["biomass"] == pytest.approx(path[-3])
    assert found["f_over_f_msy"] == pytest.approx(catch[-1] / path[-4] / (found["rate"] / 2))
    assert fit.projections["year"].tolist() == [2019, 2020]
    assert fit.projections["biomass_left"].to_numpy() == pytest.approx(path[-2:])
    for row in fit.replicates.itertuples():
        assert row.biomass == pytest.approx(reference.biomass(catch, row.rate, row.capacity)[-1])
    fit.write_model(tmp_path / "model.toml")
    written = tomllib.loads((tmp_path / "model.toml").read_text())
    assert written["plan"]["first_year"] == 2019
    assert written["populations"]["fish"]["initial"] == pytest.approx(path[-2] + 70)


def test_each_peel_has_its_own_newest_index_and_forecasts_the_next(fit):
    table, errors, changes = pd.read_csv(NEWEST).fillna(0), [], []
    logs = np.log(table["cpue"].to_numpy())
    for peel, length in zip(fit.retrospective.itertuples(), (29, 28), strict=True):
        best, nll = reference.minimum(lambda *x, n=length: reference.nll(table[:n], *x), [0.4, 1000])
        path = reference.biomass(table["catch"], *best)
        assert (peel.nll, peel.biomass) == pytest.approx((nll, path[length - 1]), rel=1e-4)
        ratios = logs - np.log(path[:-1])
        errors.append(abs(ratios[length] - ratios[:length].mean()))
        changes.append(abs(logs[length] - logs[length - 1]))
    assert fit.indices["mase"][0] == pytest.approx(np.mean(errors) / np.mean(changes), rel=1e-3)


def test_with_process_error_the_likelihood_is_that_by_quadrature_and_the_stock_is_surer():
    table = simulation.production(3, process_sd=0.07)[0]
    unknown, repeated = without_last_catch(table)
    options = {"process_error": True, "fix": STATE_SPACE, "starts": 1}
    fit, without = fitted(unknown, bootstrap=2, project=50, **options), fitted(table[:-1], **options)
    assert fit.nll == pytest.approx(reference.filtered(repeated, **STATE_SPACE)[0], abs=0.02)
    assert figures(fit, "log_se")["biomass"] < 0.8 * figures(without, "log_se")["biomass"]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (hake(), {"timing": "mid", **KNOWN}),
        (
            simulation.production(3)[0],
            {"timing": "mid", "process_error": True, "fix": STATE_SPACE, "starts": 1},
        ),
        (
            simulation.two_sex(1)[0],
            {"biology": simulation.BIOLOGY, "starts": 4, **simulation.TWO_SEX_OPTIONS},
        ),
    ],
)
def test_a_newest_index_at_mid_year_assumes_the_last_catch_again_and_says_so(table, options):
    """Against the table that has that catch. Two sexes' mean weights end a year later there, so differ a little."""
    unknown, repeated = without_last_catch(table)
    fit, expected = fitted(unknown, peels=1, project=10, **options), fitted(repeated, **options)
    close = 0.01 if "biology" in options else 1e-6
    assert fit.residuals["fitted"].to_numpy() == pytest.approx(
        expected.residuals["fitted"].to_numpy(), rel=close
    )
    assert figures(fit)["biomass"] == pytest.approx(expected.table["biomass"].iloc[-2], rel=close)
    assert any("was assumed" in warning for warning in fit.warnings)


def test_effort_without_a_catch_is_no_index():
    table = hake().assign(effort=lambda each: each["catch"] / each["cpue"]).drop(columns="cpue")
    fit = fitted(without_last_catch(table)[0], **KNOWN)
    assert fit.nll == pytest.approx(reference.nll(hake()[:-1], *KNOWN["fix"].values()))
    assert any("no catch for 1988" in warning for warning in fit.warnings)
