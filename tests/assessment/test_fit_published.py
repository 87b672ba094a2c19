"""Real data sets, against figures from a separate solver and from the MQMF package."""

import fit_reference as reference
import numpy as np
import pandas as pd
import pytest
from fit_support import DATA, HAKE, figures, fitted, hake
from scipy import stats
from support import extra_data


def located(name):
    return DATA / f"{name}.csv" if (DATA / f"{name}.csv").exists() else extra_data(f"assessment/{name}.csv")


@pytest.mark.parametrize(
    ("name", "options", "rate", "capacity", "first", "nll"),
    [
        ("albacore", {}, 0.319724, 243.366, 243.366, -18.05554),
        ("albacore", {"timing": "mid"}, 0.32429, 242.00, 242.00, -18.33064),
        ("hake", {}, 0.370098, 2822.93, 2822.93, -15.94090),
        ("hake", {"curve": "fox"}, 0.233428, 3019.32, 3019.32, -17.65258),
        ("rock-lobster", {}, 0.0494, 142356, 142356, -7.19132),
        ("abalone", {"initial": "free"}, 0.389405, 9130.6, 3385.76, -41.37511),
        ("pink-ling", {"initial": "free"}, 0.24240, 5173.5, 2846.0, -12.12879),
        ("pink-ling", {"initial": "free", "curve": "fox"}, 0.13822, 6129.3, 2757.0, -12.35283),
        ("yellowfin", {"initial": "free"}, 0.23486, 2.1071e6, 2.2582e6, -7.93406),
    ],
)
def test_known_fits_are_reproduced(name, options, rate, capacity, first, nll):
    fit = fitted(located(name), **options)
    found = figures(fit)
    assert fit.nll == pytest.approx(nll, abs=1e-4)
    assert [found["rate"], found["capacity"], found["initial"]] == pytest.approx(
        [rate, capacity, first], rel=1e-3
    )
    assert fit.aic == pytest.approx(2 * nll + 2 * (4 + ("initial" in options)), abs=1e-3)


def test_pink_ling_as_found_has_the_known_standard_errors_and_one_index():
    fit = fitted(extra_data("as-found/pink-ling.csv"), initial="free")
    errors = figures(fit, "log_se")
    assert [errors["rate"], errors["capacity"], errors["initial"]] == pytest.approx(
        [0.2415, 0.2023, 0.2976], abs=5e-5
    )
    assert fit.to_dict()["columns"]["ignored"] == ["records", "geom"]


def test_the_rock_lobster_data_cannot_tell_the_rate_from_zero():
    fit = fitted(DATA / "rock-lobster.csv")
    assert fit.trust == "poor"
    assert "cannot tell the rate from zero" in fit.warnings[0]
    assert {name for name, ends in figures(fit, "unbounded").items() if ends} == {
        "rate",
        "msy",
        "f_msy",
        "f_over_f_msy",
    }


def test_the_prawn_data_put_no_upper_bound_on_capacity():
    fit = fitted(extra_data("as-found/royal-red-prawn.csv"))
    assert fit.trust == "poor"
    assert any("no upper bound on capacity" in warning for warning in fit.warnings)
    assert (figures(fit, "high")["capacity"], figures(fit, "unbounded")["capacity"]) == (None, ["high"])


@pytest.mark.parametrize("name", ["hake", "albacore"])
def test_informative_data_bound_every_figure(name):
    fit = fitted(located(name))
    assert fit.trust != "poor"
    assert not any(figures(fit, "unbounded").values())


def test_jabbas_three_tables_fit_in_any_order():
    catch, cpue, errors = (extra_data(f"as-found/swordfish-{part}.csv") for part in ("catch", "cpue", "se"))
    table = pd.read_csv(catch).merge(pd.read_csv(cpue)).rename(columns={"Catch": "catch"})
    best, nll = reference.minimum(lambda *x: reference.nll(table, *x, indices=table.columns[2:]), [0.3, 2e5])
    fit = fitted([errors, cpue, catch])
    assert fit.nll == pytest.approx(nll, abs=1e-6)
    assert [figures(fit)["rate"], figures(fit)["capacity"]] == pytest.approx(best, rel=1e-4)
    weighted = fitted([catch, cpue, errors], standard_errors=True)
    rows = weighted.residuals.merge(weighted.indices).merge(
        pd.read_csv(errors).melt("Year", var_name="index", value_name="se").rename(columns={"Year": "year"})
    )
    densities = stats.norm.logpdf(rows["log_residual"], scale=np.hypot(rows["sigma"], rows["se"]))
    assert weighted.nll == pytest.approx(-densities.sum())


def test_spicts_file_finds_the_best_of_several_optima():
    path = extra_data("as-found/mako-spict.txt")
    table = pd.read_csv(path, comment="#").pivot(index="time_start", columns="fleet", values="obs")
    table.columns = ["catch", "one", "two"]

    def nll(rate, capacity):
        return reference.nll(table, min(rate, 2), capacity, indices=["one", "two"])

    grid = [(rate, 4 * msy / rate) for rate in np.linspace(0.1, 2, 20) for msy in np.geomspace(2e3, 2e4, 60)]
    _, lowest = reference.minimum(nll, min(grid, key=lambda x: nll(*x)))
    fit = fitted(path)
    assert fit.nll == pytest.approx(lowest, abs=1e-6)
    assert fit.indices["points"].tolist() == [26, 17]


def test_two_indices_that_cover_different_years():
    path, names = extra_data("assessment/bigeye.csv"), ["longline_early", "longline_late"]
    table = pd.read_csv(path)
    _, nll = reference.minimum(lambda *x: reference.nll(table, *x, indices=names), [0.2, 2e6])
    assert fitted(path, index=names).nll == pytest.approx(nll, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"curve": "fox", "initial": "free", "timing": "mid"}])
def test_a_peel_equals_the_fit_of_the_shortened_file(options):
    peels = fitted(HAKE, peels=3, **options).retrospective.set_index("last_year")
    for year in (1987, 1985):
        short = fitted(hake().query(f"year <= {year}"), **options)
        assert peels.loc[year].to_dict() == pytest.approx(
            {name: {**figures(short), "nll": short.nll}[name] for name in peels.columns}, rel=1e-5
        )


@pytest.mark.parametrize(("catch_unit", "index_unit"), [(1e9, 1e-6), (1e-6, 1e9)])
def test_the_answer_does_not_depend_on_the_units(catch_unit, index_unit):
    table = hake()
    plain = fitted(table, initial="free")
    scaled = fitted(
        table.assign(catch=table["catch"] * catch_unit, cpue=table["cpue"] * index_unit), initial="free"
    )
    units = dict.fromkeys(["capacity", "initial", "msy", "b_msy", "biomass"], catch_unit)
    units["catchability"] = index_unit / catch_unit
    assert scaled.nll == pytest.approx(plain.nll, abs=1e-8)
    for key in ("estimate", "low", "high"):
        expected = {name: value * units.get(name, 1) for name, value in figures(plain, key).items()}
        assert figures(scaled, key) == pytest.approx(expected, rel=1e-5, abs=0)
