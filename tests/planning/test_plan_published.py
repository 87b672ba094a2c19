"""Plans against figures that were computed from the papers' equations with a separate solver."""

import numpy as np
import pytest
from scipy.optimize import fsolve
from support import FISH, NO_COSTS, NO_RULES, P2, P3, by_year, closing, example, one_stock, printed

import metaharvest as mh

LONG = {"plan.years": 80, "plan.ending": "continue"}
CONSTANT_RECRUITS = {"mating[0].recruitment": {"curve": "constant", "recruits": 3e7}}


def delays(values, by):
    return {FISH + "delay": values, FISH + "delay_by": by}


STEADY_STATES = [
    ("two-patches", [NO_COSTS], "50.000 60.000", "55.500 25.500"),
    ("two-patches", [], "65.625 70.285", "53.407 26.421"),
    ("two-patches", [closing("east")], "114.561 47.293", "0 42.486"),
    ("two-patches", [closing("west")], "53.120 98.895", "66.194 0"),
    ("moving-adults", [], "78.886 88.864", "94.277 41.837"),
    ("moving-adults", [NO_COSTS], "65.000 80.000", None),
    (
        "moving-adults",
        [{FISH + "recruitment.rate": 1, FISH + "larvae": [[1, 0], [0, 1]]}],
        "56.898 62.554",
        "20.214 4.325",
    ),
    ("source-and-sink", [NO_COSTS], "145050.0 90100.0", "17351.3 257148.8"),
    ("source-and-sink", [], "156167.5 121953.7", "23957.4 248530.6"),
    ("source-and-sink", [closing("source")], "177257.0 106990.1", "0 267610.5"),
    ("source-and-sink", [closing("sink")], "64824.6 255509.3", "81856.0 0"),
    ("source-and-sink", [P2, NO_COSTS], "8305.9 99684.7", "0 66366.0"),
    ("source-and-sink", [P2], "9409.7 122061.9", "0 66065.0"),
    ("source-and-sink", [P3], "76434.7 95398.3", "0 63904.0"),
    ("delay-by-source", [delays(0, "source")], "126733.3 90100.0", "29778.4 152955.1"),
    ("delay-by-destination", [delays([0, 4], "destination")], "107101.6 69400.9", "28789.9 144877.7"),
    ("delay-by-destination", [], "118077.2 69400.9", "22622.2 154471.4"),
    ("delay-by-source", [], "92730.3 90100.0", "48400.4 122261.1"),
    ("delay-by-source", [delays([0, 7], "source"), {"plan.years": 500}], "105213.1 29787.5", "0 152888.8"),
    ("marine-protected-area", [NO_RULES], "632.768 476.521", "103.712 317.509"),
    ("marine-protected-area", [], "926.550 295.923", "0 370.608"),
    ("marine-protected-area", [closing("sink")], "210.519 1085.753", "169.395 0"),
    ("predator-and-prey", [], "145050.0 145050.0 14505.0 9010.0", "203860.5 211831.0 22774.6 38783.9"),
    ("predator-and-prey", [{"predation": []}], None, "224900.0 224900.0 1735.1 25714.9"),
    ("predator-and-prey", [{"predation[0].gain": 0.8e-5}], "143743.2 144437.9 13067.6 6121.2", None),
    ("two-sex-lobster", [CONSTANT_RECRUITS], "2.26e7 1.30e8", "1.274e7 3.389e6"),
    ("flexible-price", [], None, "4.493827"),
]


@pytest.mark.parametrize(("name", "overrides", "escapement", "harvest"), STEADY_STATES)
def test_a_long_plan_settles_at_the_published_steady_state(name, overrides, escapement, harvest):
    plan = mh.plan(example(name, LONG, *overrides))
    for column, figures in (("escapement", escapement), ("harvest", harvest)):
        if figures:
            assert list(by_year(plan, column)[-1]) == printed(figures)


@pytest.mark.parametrize("cold", [False, True])
@pytest.mark.parametrize(
    ("name", "overrides", "value"),
    [
        ("two-patches", [NO_COSTS], "503.35507"),
        ("two-patches", [], "18742.2385"),
        ("two-patches", [closing("east"), {"plan.years": 8}], "9405.1402"),
        ("two-patches", [closing("west"), {"plan.years": 8}], "17091.7153"),
        ("marine-protected-area", [NO_RULES], "376388.55"),
        ("marine-protected-area", [], "323068.33"),
        ("marine-protected-area", [closing("sink")], "155074.79"),
        ("predator-and-prey", [], "5054722.55"),
        ("flexible-price", [], "32.985613"),
    ],
)
def test_present_values(name, overrides, value, cold):
    assert [mh.plan(example(name, *overrides), cold=cold).present_value] == printed(value)


@pytest.mark.parametrize(
    ("closed", "fished", "figures"),
    [
        ("east", 1, "47.212 47.318 47.293 47.293 47.300 47.145 50.464 32.967"),
        ("west", 0, "53.002 53.110 53.119 53.120 53.118 53.093 52.827 32.967"),
    ],
)
def test_escapements_beside_a_reserve_year_by_year(closed, fished, figures):
    plan = mh.plan(example("two-patches", closing(closed), {"plan.years": 8}))
    assert list(by_year(plan, "escapement")[:, fished]) == printed(figures)


def test_liquidating_ends_at_the_zero_profit_stock():
    assert list(by_year(mh.plan(example("two-patches")), "escapement")[-1]) == printed("32.967 32.967")
    assert list(by_year(mh.plan(example("two-patches", NO_COSTS)), "escapement")[-1]) == [0, 0]


@pytest.mark.parametrize(
    ("name", "overrides", "column", "figures"),
    [
        ("marine-protected-area", [], "escapement", "1026.361 279.500"),
        ("marine-protected-area", [closing("sink")], "escapement", "169.435 1520.257"),
        ("predator-and-prey", [], "harvest", "125531.5 60281.1 28743.2 67666.2"),
        ("flexible-price", [], "harvest", "3.349255"),
    ],
)
def test_first_years(name, overrides, column, figures):
    assert list(by_year(mh.plan(example(name, *overrides)), column)[0]) == printed(figures)


@pytest.mark.parametrize(
    ("name", "overrides", "figures"),
    [
        ("two-patches", [], "132.728 105.020"),
        ("moving-adults", [], "176.412 127.785"),
        (
            "moving-adults",
            [{FISH + "recruitment.rate": 1, FISH + "larvae": [[1, 0], [0, 1]]}],
            "106.359 88.223",
        ),
        ("source-and-sink", [], "148028.5 334710.0"),
        ("source-and-sink", [P2], "10982.5 219650.9"),
        ("marine-protected-area", [], "1026.361 1520.257"),
        ("predator-and-prey", [], "270581.5 205331.1 43248.2 76676.2"),
        ("two-sex-lobster", [], "1.75449e8 2.01767e8"),
    ],
)
def test_unfished_states(name, overrides, figures):
    assert list(example(name, *overrides).unfished) == printed(figures)


@pytest.mark.parametrize(
    ("recruitment", "escapement"),
    [
        ({"curve": "beverton-holt", "rate": 2, "half_saturation": 100}, "37.8405"),
        ({"curve": "ricker", "rate": 1, "capacity": 100}, "41.4100"),
    ],
)
def test_textbook_escapements(recruitment, escapement):
    plan = mh.plan(mh.load(one_stock(survival=0, recruitment=recruitment, discount_rate=1 / 0.95 - 1)))
    assert list(by_year(plan, "escapement")[-1]) == printed(escapement)


@pytest.mark.parametrize("name", ["one-way-chain", "mainland-and-islands"])
def test_each_patch_follows_the_closed_form_and_a_dead_end_is_emptied(name):
    fishery = example(name)
    sent = np.array(fishery.document["populations"]["fish"]["larvae"]).sum(axis=1)
    plan = mh.plan(fishery)
    assert by_year(plan, "escapement")[-1] == pytest.approx(
        [*(200 - 400 * (1.1 - 0.1) / (20 * sent[:-1])), 0]
    )
    assert any(fishery.patches[-1] in warning for warning in plan.warnings)


@pytest.mark.parametrize("cold", [False, True])
def test_year_400_is_as_right_as_year_4(cold):
    plan = mh.plan(example("two-patches", {"plan.years": 400, "plan.ending": "continue"}), cold=cold)
    escapement = by_year(plan, "escapement")
    assert list(escapement[-1]) == printed("65.625 70.285")
    assert escapement[3:] == pytest.approx(np.tile(escapement[3], (397, 1)), rel=1e-7)


def test_the_lobster_with_its_full_curve_follows_the_golden_rule():
    survival, delay, share = np.array([[0.9, 0.92], [6, 7], [0.5, 0.46]])
    search = 80 / np.array([1.311e-7, 7.577e-9])

    def golden_rule(left):
        decay = np.exp(-5e-8 * left[1])
        stock = survival * left + share * (3e7 + 610 * (left[1] - 1e6) * decay)
        later, slope = 100 - search / stock, 610 * decay * (1 - 5e-8 * (left[1] - 1e6))
        return (100 - search / left) / 0.98 - survival * later - [0, slope * (share * 0.98**delay) @ later]

    expected = fsolve(golden_rule, [5e7, 2e7], xtol=1e-12)
    assert list(expected) == printed("5.066e7 2.157e7")
    assert by_year(mh.plan(example("two-sex-lobster", LONG)), "escapement")[-1] == pytest.approx(
        expected, rel=1e-7
    )
