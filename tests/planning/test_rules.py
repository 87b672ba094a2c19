"""Each rule against a second solver, its shadow price against finite differences, and rules in conflict."""

import numpy as np
import pytest
from reference import Reference
from support import FISH, by_year, example, one_stock, random_model

import metaharvest as mh


def changes(harvest, share):
    return [(1 + share) * harvest[:-1] - harvest[1:], harvest[1:] - (1 - share) * harvest[:-1]]


# A rule; what must be at least zero; what must be zero. Each takes stock, harvest and escapement.
CASES = [
    ({"type": "reserve", "patches": ["p1"], "years": [2, 4]}, lambda r, h, s: -h[1:4, 1], None),
    ({"type": "min-escapement", "value": 400}, lambda r, h, s: s - 400, None),
    ({"type": "min-escapement", "value": 900, "total": True}, lambda r, h, s: s.sum(1) - 900, None),
    ({"type": "max-harvest", "value": [60, 150]}, lambda r, h, s: [60, 150] - h, None),
    ({"type": "max-harvest", "value": 200, "total": True}, lambda r, h, s: 200 - h.sum(1), None),
    ({"type": "min-harvest", "value": 120, "patches": ["p0"]}, lambda r, h, s: h[:, 0] - 120, None),
    ({"type": "min-harvest", "value": 330, "total": True}, lambda r, h, s: h.sum(1) - 330, None),
    ({"type": "max-rate", "value": 0.2}, lambda r, h, s: 0.2 * r - h, None),
    ({"type": "max-rate", "value": 0.2, "total": True}, lambda r, h, s: 0.2 * r.sum(1) - h.sum(1), None),
    ({"type": "max-change", "value": 0.15}, lambda r, h, s: changes(h, 0.15), None),
    (
        {"type": "max-change", "value": 0.15, "total": True, "previous": 150},
        lambda r, h, s: changes(np.append(150, h.sum(1)), 0.15),
        None,
    ),
    ({"type": "equal-rate"}, None, lambda r, h, s: 1000 * np.diff(h / r)),
    ({"type": "equal-escapement"}, None, lambda r, h, s: np.diff(s)),
]
NAMES = [rule["type"] + "-total" * ("total" in rule) for rule, *_ in CASES]


def two_patches(rule, ending="liquidate"):
    fish = {
        "survival": [0.6, 0.5],
        "recruitment": {"curve": "logistic", "rate": [1.6, 2.0], "capacity": [1500, 1200]},
        "larvae": [[0.4, 0.2], [0.1, 0.5]],
        "initial": [450, 900],
        "price": [10, 12],
        "effort_cost": 600,
    }
    plan = {"years": 6, "discount_rate": 0.08, "ending": ending}
    return {"patches": ["p0", "p1"], "plan": plan, "populations": {"fish": fish}, "rules": [rule]}


@pytest.mark.parametrize("cold", [False, True])
@pytest.mark.parametrize(("rule", "at_least_zero", "zero"), CASES, ids=NAMES)
def test_a_binding_rule_gives_the_value_that_slsqp_finds(rule, at_least_zero, zero, cold):
    document = two_patches(rule)
    plan = mh.plan(mh.load(document), cold=cold, rule_costs=True)
    reference = Reference(document)
    assert plan.present_value == pytest.approx(reference.best_subject_to(at_least_zero, zero), rel=2e-7)
    assert plan.rules["binding_years"][0]
    assert plan.rules["cost"][0] == pytest.approx(reference.best_subject_to() - plan.present_value, rel=1e-3)


@pytest.mark.parametrize("ending", ["liquidate", "continue"])
@pytest.mark.parametrize(
    "rule", [rule for rule, *_ in CASES if "value" in rule], ids=lambda rule: rule["type"]
)
def test_a_rules_shadow_price_is_the_slope_of_the_value(rule, ending):
    if rule["type"] == "min-harvest":
        rule = rule | {"years": [1, 6]}
    step = 1e-4 * np.min(rule["value"])
    less, plan, more = (
        mh.plan(mh.load(two_patches(rule | {"value": (np.array(rule["value"]) + change).tolist()}, ending)))
        for change in (-step, 0, step)
    )
    price = plan.to_dict()["rules"][0]["shadow_price"]
    assert price == pytest.approx((more.present_value - less.present_value) / (2 * step), rel=2e-4)
    assert (price > 0) == rule["type"].startswith("max")


@pytest.mark.parametrize(("rule", "at_least_zero", "zero"), CASES, ids=NAMES)
def test_a_continuing_plan_is_the_start_of_a_very_long_one(rule, at_least_zero, zero):
    if rule["type"] == "min-harvest":
        rule = rule | {"value": rule["value"] * 0.4}
    continuing = mh.plan(mh.load(two_patches(rule, "continue")))
    long = mh.plan(mh.load(two_patches(rule), {"plan.years": 260}))
    assert continuing.present_value == pytest.approx(long.present_value, rel=1e-7)
    assert by_year(continuing, "harvest") == pytest.approx(by_year(long, "harvest")[:6], rel=1e-5, abs=1e-4)


def test_a_floor_as_a_share_is_of_the_unfished_stock():
    plan = mh.plan(mh.load(one_stock([{"type": "min-escapement", "share_of_unfished": 0.6}])))
    assert by_year(plan, "escapement") == pytest.approx(0.6 * 500)
    # Value is 200 + (0.5 S - S^2 / 1000) / 0.05 with S = 500 * share, and the first term falls with S.
    assert plan.rules["shadow_price_of_share"][0] == pytest.approx(500 * (-1 + (0.5 - 0.6) / 0.05))
    assert plan.to_dict()["rules"][0]["shadow_price"] is None


def test_a_slack_rule_binds_in_no_year_and_costs_nothing():
    plan = mh.plan(mh.load(one_stock([{"type": "max-harvest", "value": 1e4}])), rule_costs=True)
    assert plan.rules.loc[0, ["binding_years", "shadow_price", "cost"]].tolist() == [[], 0, 0]


def test_a_rule_can_cover_one_population():
    rule = {"type": "max-rate", "value": 0.05, "population": "predator", "total": True}
    table = mh.plan(example("predator-and-prey", {"rules": [rule]})).table
    totals = table.groupby(["population", "year"])[["harvest", "stock"]].sum()
    rates = totals["harvest"] / totals["stock"]
    assert rates["predator"].max() == pytest.approx(0.05)
    assert rates["prey"].max() > 0.2


def test_a_growing_price_acts_as_a_lower_discount_rate():
    growing = mh.plan(mh.load(one_stock(price={"value": 2, "growth": 0.02})))
    level = mh.plan(mh.load(one_stock(price=2, discount_rate=1.05 / 1.02 - 1)))
    assert growing.present_value == pytest.approx(level.present_value, rel=1e-7)
    assert by_year(growing, "harvest") == pytest.approx(by_year(level, "harvest"), rel=1e-6)


def test_escapement_follows_the_closed_form_as_capacity_and_price_change():
    recruitment = {"curve": "logistic", "rate": 1, "capacity": {"by_year": {"1": 1000, "11": 800}}}
    plan = mh.plan(mh.load(one_stock(recruitment=recruitment, price={"by_year": {"1": 10, "6": 10.5}})))
    capacity, price = (
        np.interp(np.arange(1, 13), [1, 11], [1000, 800]),
        np.interp(np.arange(1, 14), [1, 6], [10, 10.5]),
    )
    assert by_year(plan, "escapement")[:, 0] == pytest.approx(
        capacity / 2 * (1.5 - 1.05 * price[:-1] / price[1:])
    )


FLOOR = {"name": "floor", "type": "min-escapement", "value": 450}
QUOTA = {"name": "quota", "type": "min-harvest", "value": 80, "years": [1, 1]}
BYSTANDERS = [
    {"name": "cap", "type": "max-harvest", "value": 300},
    {"name": "calm", "type": "max-rate", "value": 0.9},
]


@pytest.mark.parametrize("ending", ["liquidate", "continue"])
def test_a_conflict_names_its_rules_and_no_others_and_says_by_how_much(ending):
    with pytest.raises(mh.ConflictError) as caught:
        mh.plan(mh.load(one_stock([BYSTANDERS[0], FLOOR, BYSTANDERS[1], QUOTA], ending=ending)))
    assert caught.value.rules == ["floor", "quota"]
    assert "cap" not in str(caught.value)
    assert "calm" not in str(caught.value)
    # The stock of 500 is 30 short of 450 + 80.
    assert caught.value.shortfalls[["year", "shortfall"]].to_numpy() == pytest.approx(
        np.array([[1, 30], [1, 30]])
    )


def test_a_catch_just_below_the_largest_yield_holds_the_stock_on_the_brink():
    plan = mh.plan(mh.load(one_stock([{"type": "min-harvest", "value": 62.1}])))
    # 230 is the lower root of 0.5 S - S^2 / 1000 = 62.1.
    assert by_year(plan, "escapement") == pytest.approx(230, rel=1e-6)
    assert plan.present_value == pytest.approx(270 + 62.1 / 0.05, rel=1e-7)
    assert "collapse" in plan.warnings[0]


def test_a_catch_just_above_the_largest_yield_cannot_go_on_for_ever():
    with pytest.raises(mh.ConflictError, match="for ever") as caught:
        mh.plan(mh.load(one_stock([{"type": "min-harvest", "value": 63}])))
    assert caught.value.shortfalls["shortfall"].max() == pytest.approx(63 - 62.5, abs=0.02)


def test_a_catch_in_a_reserve_is_a_conflict():
    with pytest.raises(mh.ConflictError, match="north") as caught:
        mh.plan(example("two-reefs", {"rules[1]": {"type": "min-harvest", "value": 5}}))
    assert caught.value.rules == ["reserve", "min-harvest"]


def test_the_nearest_plan_is_marked_and_breaks_no_more_than_it_must():
    plan = mh.plan(mh.load(one_stock([FLOOR, QUOTA, *BYSTANDERS])), nearest=True)
    assert plan.status == "nearest"
    assert "BREAKS" in plan.warnings[0]
    assert "BREAKS" in plan.summary()
    assert sum(row["shortfall"] for row in plan.to_dict()["breaches"]) == pytest.approx(30)


@pytest.mark.parametrize("seed", range(16))
def test_fast_and_cold_starts_give_the_same_plan(seed):
    document = random_model(seed, 3, years=8)
    usual = float(np.mean(document["populations"]["fish"]["initial"]))
    document["rules"] = [
        [],
        [{"type": "max-rate", "value": 0.2}, {"type": "reserve", "patches": ["p0"], "years": [2, 5]}],
        [{"type": "max-harvest", "value": 0.4 * usual, "total": True}],
        [{"type": "max-harvest", "value": 0.3 * usual}, {"type": "max-rate", "value": 0.25, "total": True}],
        [{"type": "max-change", "value": 0.2, "total": True}],
    ][seed % 5]
    flexible = {FISH + "price_flexibility": 0.3, FISH + "reference_harvest": usual} if seed % 3 == 2 else {}
    fast, cold = (mh.plan(mh.load(document, flexible), cold=cold) for cold in (False, True))
    assert fast.present_value == pytest.approx(cold.present_value, rel=1e-8)
    assert by_year(fast, "harvest") == pytest.approx(by_year(cold, "harvest"), rel=1e-5, abs=1e-5 * usual)


@pytest.mark.parametrize("growth", [0.03, 0.045, -0.05])
def test_a_price_that_grows_for_ever_has_its_closed_form(growth):
    fishery, rate = mh.load(one_stock(price={"value": 1, "growth": growth})), 1.05 / (1 + growth) - 1
    left = 500 * (0.5 - rate)
    plan = mh.plan(fishery)
    assert plan.present_value == pytest.approx(500 - left + (0.5 * left - left**2 / 1000) / rate, rel=1e-8)
    assert by_year(plan, "escapement") == pytest.approx(left)
    assert mh.equilibrium(fishery).to_dict()["optimal"][0]["escapement"] == pytest.approx(left)


def test_a_limit_on_change_after_a_closure_gets_a_warning_and_no_round_off():
    rules = [{"type": "reserve", "years": [1, 2]}, {"type": "max-change", "value": 0.2}]
    plan = mh.plan(mh.load(one_stock(rules, years=5, ending="liquidate")))
    assert (plan.present_value, plan.table["harvest"].sum()) == (0, 0)
    assert "never lets rise" in plan.warnings[0]
    rules[1]["years"] = [3, 5]
    assert not mh.load(one_stock(rules)).warnings


def test_a_total_over_unlike_units_gets_a_warning():
    changes = {
        "populations.prey.unit": "t",
        "populations.predator.unit": "fish",
        "rules": [{"type": "max-harvest", "value": 9, "total": True}],
    }
    assert '"t" and "fish" were one unit' in example("predator-and-prey", changes).warnings[0]
