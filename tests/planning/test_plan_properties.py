"""What must be true of any plan, on seeded random models and on awkward ones."""

import numpy as np
import pytest
from reference import Reference
from support import FISH, by_year, closing, example, one_stock, random_model

import metaharvest as mh

SEEDS = range(12)


def plan_of(document, overrides=None, **options):
    return mh.plan(mh.load(document, overrides), **options)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_unit_does_not_matter(seed):
    plain = plan_of(random_model(seed))
    for unit, cold in ((1e-6, False), (1e6, False), ([1e-6, 1e6][seed % 2], True)):
        restated = plan_of(random_model(seed, unit=unit), cold=cold)
        assert restated.present_value == pytest.approx(plain.present_value, rel=1e-8)
        assert by_year(restated, "harvest") / unit == pytest.approx(
            by_year(plain, "harvest"), rel=1e-5, abs=1e-4
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_patches_does_not_matter(seed):
    order = [2, 0, 3, 1]
    plain, shuffled = plan_of(random_model(seed, 4)), plan_of(random_model(seed, 4, order=order))
    assert by_year(shuffled, "harvest") == pytest.approx(
        by_year(plain, "harvest")[:, order], rel=1e-6, abs=1e-5
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_reserve_never_raises_the_value(seed):
    document = random_model(seed, 3)
    values = [plan_of(document, rules).present_value for rules in ({}, closing("p0"), closing("p0", "p2"))]
    assert values[0] * (1 + 1e-9) >= values[1] >= values[2] * (1 - 1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_nearby_feasible_plan_is_better(seed):
    document = random_model(seed, ending="liquidate")
    plan, reference = plan_of(document), Reference(document)
    rates = by_year(plan, "harvest") / np.maximum(by_year(plan, "stock"), 1e-300)
    assert reference.value(rates) == pytest.approx(plan.present_value, rel=1e-9)
    random = np.random.default_rng(seed)
    for spread in np.repeat([1e-4, 1e-2, 0.1], 10):
        nearby = np.clip(rates + spread * random.normal(size=rates.shape), 0, 1 - 1e-9)
        assert reference.value(nearby) <= plan.present_value * (1 + 1e-10)


@pytest.mark.parametrize(("patches", "points", "gap"), [(1, 2000, 1e-5), (2, 110, 2e-3)])
@pytest.mark.parametrize("seed", range(6))
def test_dynamic_programming_on_a_grid_finds_the_same_value(seed, patches, points, gap):
    document = random_model(seed, patches, ending="liquidate", years=6)
    document["populations"]["fish"].pop("delay", None)
    value, brute_force = plan_of(document).present_value, Reference(document).best_on_a_grid(points)
    assert value * (1 - gap) <= brute_force <= value * (1 + 1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_more_years_do_not_change_the_earlier_ones(seed):
    short, long = (plan_of(random_model(seed, ending="continue", years=years)) for years in (2, 40))
    assert long.present_value == pytest.approx(short.present_value, rel=1e-8)
    assert by_year(long, "harvest")[:2] == pytest.approx(by_year(short, "harvest"), rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_shadow_price_is_the_worth_of_one_more_unit(seed):
    document = random_model(seed, 2) | closing("p0")
    fish = document["populations"]["fish"]
    fish["past_escapement"] = fish["initial"]
    prices = by_year(plan_of(document), "shadow_price")[0]
    for patch, stock in enumerate(fish["initial"]):
        less, more = (
            plan_of(document, {f"{FISH}initial.p{patch}": stock + step}).present_value for step in (-0.1, 0.1)
        )
        assert prices[patch] == pytest.approx((more - less) / 0.2, rel=1e-4, abs=np.spacing(more) / 0.1)


@pytest.mark.parametrize("cold", [False, True])
class TestAwkwardStocks:
    def test_no_fish_is_worth_nothing(self, cold):
        plan = plan_of(one_stock(initial=0, effort_cost=5), cold=cold)
        assert plan.present_value == 0
        assert np.isfinite(plan.table.select_dtypes("number")).all(axis=None)

    def test_an_empty_patch_is_settled_from_its_neighbour(self, cold):
        plan = mh.plan(example("source-and-sink", {FISH + "initial": [50000, 0]}), cold=cold)
        assert by_year(plan, "stock")[0, 1] == 0
        assert by_year(plan, "escapement")[-1] == pytest.approx([156167.5, 121953.7], abs=0.06)

    def test_a_stock_that_grows_slower_than_money_is_wiped_out_with_a_warning(self, cold):
        plan = plan_of(one_stock(discount_rate=0.6, initial=400), cold=cold)
        assert plan.present_value == pytest.approx(400)
        assert by_year(plan, "shadow_price") == pytest.approx(1)
        assert "leaves no" in plan.warnings[0]

    def test_a_fishery_that_never_pays_is_not_fished(self, cold):
        plan = plan_of(one_stock(effort_cost=600), cold=cold)
        assert plan.present_value == pytest.approx(0, abs=1e-9)
        assert not plan.table["harvest"].any()
        assert "costs more to catch" in plan.warnings[0]

    def test_a_doomed_stock_is_caught_at_once(self, cold):
        recruitment = {"curve": "logistic", "rate": 0.2, "capacity": 1000}
        plan = plan_of(one_stock(recruitment=recruitment, initial=300, effort_cost=50), cold=cold)
        assert plan.present_value == pytest.approx(250 - 50 * np.log(6))

    def test_without_discounting_a_finite_plan_holds_the_largest_yield(self, cold):
        plan = plan_of(one_stock(discount_rate=0, ending="liquidate"), cold=cold)
        assert by_year(plan, "escapement")[:-1] == pytest.approx(250)

    def test_seeding_restocks_an_empty_lake_up_to_where_it_stops_paying(self, cold):
        plan = plan_of(one_stock(initial=0, seeding_cost=1.2), cold=cold)
        # The last fish released earns its cost: (0.5 + 1 - 2 S / 1000) / 1.05 = 1.2, if next year is fished.
        assert by_year(plan, "seeding")[0] > 100
        assert by_year(plan, "shadow_price")[0] == pytest.approx(1.2)
        assert by_year(plan, "escapement")[-1] == pytest.approx(225)


def test_a_fishery_that_continues_without_discounting_has_no_finite_value():
    with pytest.raises(mh.InputError, match="infinite present value"):
        plan_of(one_stock(discount_rate=0))


def test_seeding_that_pays_without_limit_is_refused():
    recruitment = {"curve": "beverton-holt", "rate": 1, "half_saturation": 1000}
    with pytest.raises(mh.MetaharvestError, match="seeding_cost"):
        plan_of(one_stock(recruitment=recruitment, seeding_cost=0.1))
