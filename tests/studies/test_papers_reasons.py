"""Each reason that `reproduce` gives for a difference, tried with none of the product's code.

A reason holds if doing what it says gives the paper's figures. Those that fail are here too: their figures are
"cause unknown".
"""

import numpy as np
import papers_reference as second
import pytest
from support import printed


@pytest.mark.parametrize(
    ("patches", "start", "escapement", "harvest"),
    [
        pytest.param(second.SET_A, (133, 105), [65, 68], [53, 28], id="Table 2.5"),
        pytest.param(second.ADULTS_MOVE, (106, 88), [59, 63], [20, 5], id="Table 4.1"),
        pytest.param(second.ADULTS_AND_LARVAE_MOVE, (176, 128), [80, 87], [93, 44], id="Table 4.2"),
    ],
)
def test_a_grid_of_whole_numbers_gives_tuck_s_steady_states(patches, start, escapement, harvest):
    stocks, escapements = patches.on_whole_numbers(start, 6)
    assert (escapements[2].tolist(), (stocks - escapements)[2].tolist()) == (escapement, harvest)


@pytest.mark.parametrize(
    ("closed", "escapements"),
    [
        pytest.param(0, [46, 48, 47, 47, 47, 47, 50, 33], id="Table 5.1"),
        pytest.param(1, [54, 50, 52, 52, 52, 52, 52, 33], id="Table 5.2"),
    ],
)
def test_a_grid_of_whole_numbers_gives_tuck_s_years_with_a_reserve(closed, escapements):
    assert second.SET_A.on_whole_numbers((133, 105), 8, closed)[1][:, 1 - closed].tolist() == escapements


@pytest.mark.parametrize(
    ("patches", "published"),
    [
        pytest.param(second.P2_NO_COSTS, [8333, 100174], id="Table 2.4"),
        pytest.param(second.P2, [9509, 124400], id="Table 2.7"),
    ],
)
def test_looking_one_year_ahead_closes_over_nine_tenths_of_the_gap_to_tuck(patches, published):
    gap = np.abs(patches.golden_rule(closed=0) - published)
    assert (np.abs(patches.one_year_ahead() - published) < 0.1 * gap).all()


def test_fishing_at_a_loss_gives_tuck_s_unconnected_manager():
    """The figures are those of the text beside Table 2.7, which takes the harvests from whole escapements."""
    patches = second.P2
    targets = patches.unconnected_targets().round()
    assert targets[0] < patches.search / patches.price
    assert [*targets, *patches.harvest(targets)] == printed("7164 158141 3109 47328")


def test_a_rounded_start_gives_tuck_s_harvests_but_no_one_rule_gives_all_his_last_digits():
    """Table 2.3, and the text beside it."""
    patches = second.P2_NO_COSTS
    stocks, escapements = patches.follow(patches.golden_rule(), patches.settled().round(), 7)
    assert list((stocks - escapements)[:, 1]) == printed("124318 71349 66319 65832 65785 65780 65780")
    computed = [*escapements[:, 0], *patches.harvest(patches.golden_rule())]
    published = np.array([10983, 8340, 8086, 8061, 8059, 8059, 8059, -80715, 195210])
    assert published[np.round(computed) != published].tolist() == [8061, -80715, 195210]
    assert published[np.trunc(computed) != published].tolist() == [8059, 8059]


def test_tuck_and_possingham_s_unfished_1520_is_steady_beside_1026_and_not_1626():
    assert np.abs(second.PROTECTED_AREA.harvest([1026, 1520])).max() < 0.5
    assert np.abs(second.PROTECTED_AREA.harvest([1626, 1520])).min() > 100


def test_tuck_and_possingham_s_harvests_are_differences_of_rounded_figures():
    escapement = second.PROTECTED_AREA.golden_rule()
    stock = second.PROTECTED_AREA.next_stock(escapement)
    assert (stock.round().tolist(), (stock.round() - escapement.round()).tolist()) == ([736, 794], [103, 317])


def test_neither_rounding_nor_cutting_off_gives_tuck_and_possingham_s_reserves():
    area = second.PROTECTED_AREA
    computed = np.array([*area.golden_rule(closed=0), *area.golden_rule(closed=1)])
    published = np.array([928, 296, 210, 1086])
    assert published[np.round(computed) != published].tolist() == [928, 210]
    assert published[np.trunc(computed) != published].tolist() == [928, 296, 1086]


def test_supriatna_and_possingham_s_stock_less_escapement_is_67666():
    """The paper prints both: 76,676 and 9010."""
    stock, escapement = second.unfished_predators()[1], second.PREDATOR.golden_rule()[1]
    assert [stock, escapement, stock - escapement] == printed("76676 9010 67666")


def test_a_cut_off_escapement_gives_supriatna_and_possingham_s_well_mixed_row():
    prey, predators = (
        np.trunc(2 * each.well_mixed_target() + 1e-6) for each in (second.PREY, second.PREDATOR)
    )
    harvests = second.predation_harvests(np.full(2, prey / 2), np.full(2, predators / 2)).sum(axis=1)
    assert [prey, predators, *harvests] == printed("290100 25346 413036 63391")


@pytest.mark.parametrize("start", [1, 2, 4, 6])
def test_runs_of_roos_s_length_do_not_give_the_thresholds_that_differ(start):
    """The paper gives neither its start nor how small a swing it could see, so a range of each is tried."""
    resolutions, published, readings = np.geomspace(1e-4, 0.3, 60), [], []
    for stock, highest, figures in (
        (second.TwoSexes(0.6, 0), 4.05, [3.47, 3.88, 3.98, 4.02]),
        (second.TwoSexes(0.5, 0), 4.0, [3.44, 3.84, 3.94, 3.97]),
        (second.TwoSexes(0.5, 0.05), 4.35, [3.46, 3.93, 4.07, 4.13]),
        (second.TwoSexes(0.5, 0.5, delay=1), 3.7, [3.45]),
        (second.TwoSexes(0.5, 0.5, delay=3), 3.1, [2.69]),
    ):
        published += figures
        readings.append(stock.short_run_thresholds(start, resolutions, highest)[:, : len(figures)])
    gives = np.abs(np.hstack(readings) - published) < 0.0051
    agreeing = np.isin(published, [3.88, 3.98, 3.84, 3.94, 3.97])
    like_the_paper = gives[gives[:, agreeing].all(axis=1)]
    assert len(like_the_paper)
    assert not like_the_paper[:, ~agreeing].any()
    assert not gives[:, np.isin(published, [3.93, 4.07, 4.13])].any()


def test_no_catchability_gives_all_of_roos_s_table_3():
    """Each printed figure allows a range of catchability, and the ranges have no point in common."""
    males = np.array([2.26, 2.07, 1.66, 1.93, 2.60, 1.66, 1.93, 1.58, 1.43])
    female_harvests = np.array([3.38, 4.16, 5.84, 4.76, 1.97, 4.76, 5.84, 5.99, 6.25])
    rows, rounding = np.transpose(second.LOBSTER_ROWS), np.array([[-0.005], [0.005]])
    females = (0.46 * 3e7 - 1e6 * (female_harvests + rounding)) / (1 - 0.92)
    for sex, escapements in enumerate((1e7 * (males + rounding), females)):
        # The first five rows are enough, so the far-off last row is not the only obstacle.
        low, high = np.sort(second.catchability_that_gives(escapements, rows, sex), axis=0)[:, :5]
        assert low.max() > high.min()
        assert np.abs(np.array([low, high]) / second.CATCHABILITY[sex] - 1).max() < 0.015


def test_roos_s_profit_is_gross_revenue_in_every_row():
    """From the printed figures alone, to within the sum of their roundings."""
    males = 1e7 * np.array([1.27, 1.29, 1.33, 1.31, 1.24, 1.33, 1.31, 1.34, 1.36])
    females = 1e6 * np.array([3.38, 4.16, 5.84, 4.76, 1.97, 4.76, 5.84, 5.99, 6.25])
    profits = 1e9 * np.array([1.61, 1.71, 1.92, 1.43, 0.72, 1.71, 1.63, 1.94, 1.98])
    male_prices, female_prices, *_ = np.transpose(second.LOBSTER_ROWS)
    rounding = 0.005 * (1e9 + 1e7 * male_prices + 1e6 * female_prices)
    assert (np.abs(male_prices * males + female_prices * females - profits) < rounding).all()


def test_roos_s_table_3_takes_recruitment_to_be_constant():
    """From the printed rows alone: stock less survivors is half of 3e7, whatever the number of females."""
    stocks = np.array([3.53, 3.37, 3.00, 3.23, 3.84, 2.92, 2.79])
    escapements = np.array([2.26, 2.07, 1.66, 1.93, 2.60, 1.58, 1.43])
    assert stocks - 0.9 * escapements == pytest.approx(np.full(7, 1.5), abs=0.0095)
    assert list(second.lobster(second.LOBSTER_ROWS[0])[0]) == printed("2.26e7 1.30e8")
