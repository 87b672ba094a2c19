"""The papers' closed forms and inequalities, on seeded random models."""

import numpy as np
import pytest

import metaharvest as mh
from metaharvest.studies.equilibrium.steady_states import unconstrained
from metaharvest.studies.policies import mistakes

SEEDS = range(20)


def population(capacity, larvae, survival=0.1, **more):
    recruitment = {"curve": "logistic", "rate": 10, "capacity": capacity}
    return {"survival": survival, "recruitment": recruitment, "larvae": np.asarray(larvae).tolist(), **more}


def fishery(populations, **more):
    patches = [f"p{at}" for at in range(len(next(iter(populations.values()))["larvae"]))]
    return mh.load(
        {"patches": patches, "plan": {"years": 5, "discount_rate": 0.1}, "populations": populations, **more}
    )


def best(model):
    """The papers' results are about the escapements of the unconstrained optimum."""
    return unconstrained(model, None).escapement


@pytest.mark.parametrize("seed", SEEDS)
def test_the_logistic_closed_form_with_delays_and_moving_adults(seed):
    random = np.random.default_rng(seed)
    count = random.integers(2, 7)
    larvae, adults = random.uniform(0.2, 0.5, (2, count, count)) / count
    capacity, survival, delay = (
        random.uniform(100, 900, count),
        random.uniform(0, 1, count),
        random.integers(0, 4, count),
    )
    by = ["destination", "source"][seed % 2]
    fish = population(
        capacity.tolist(),
        larvae,
        survival.tolist(),
        adults=adults.tolist(),
        delay=delay.tolist(),
        delay_by=by,
    )
    settling = (larvae / 1.1 ** (delay if by == "destination" else delay[:, None])).sum(axis=1)
    expected = capacity / 2 - capacity * (1.1 - survival * adults.sum(axis=1)) / (20 * settling)
    assert best(fishery({"fish": fish})) == pytest.approx(expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_tucks_rules_of_thumb_and_appendices_2_and_3(seed):
    links = np.random.default_rng(seed).uniform(0.08, 0.2, (2, 2))
    model = fishery({"fish": population(200, links)})
    optimal, alone, mixed = (
        best(model),
        mistakes.targets("unconnected", model),
        mistakes.targets("well-mixed", model),
    )
    exports, is_source = np.sign(links[0, 1] - links[1, 0]), np.sign(links[0].sum() - links[1].sum())
    assert np.sign(optimal[0] - optimal[1]) == is_source
    assert np.sign(optimal - alone).tolist() == [exports, -exports]
    assert np.sign(optimal - mixed).tolist() == [is_source, -is_source]
    assert np.sign(optimal.sum() - alone.sum()) == exports * np.sign(links[1, 1] - links[0, 0])
    assert optimal.sum() <= mixed.sum()


def predator_and_prey(
    prey_links, efficiency, size=(4000, 400), predator_links=((0.15, 0.15), (0.15, 0.15)), **costs
):
    """`efficiency` is gain less loss, by patch."""
    link = {
        "prey": "prey",
        "predator": "predator",
        "loss": (1e-5 - np.asarray(efficiency)).tolist(),
        "gain": 1e-5,
    }
    return fishery(
        {
            "prey": population(size[0], prey_links, **costs),
            "predator": population(size[1], predator_links, **costs),
        },
        predation=[link],
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_supriatnas_closed_form(seed):
    random = np.random.default_rng(seed)
    links, efficiency = random.uniform(0.1, 0.2, (2, 2, 2)), -random.uniform(0, 2e-4, 2)
    prey, predator = 10 * links.sum(axis=2)
    a, b, bend_a, bend_b = 1 - prey, 1 - predator, 2 * prey / 4000, 2 * predator / 400
    expected = np.ravel(
        [a * bend_b + efficiency * b, b * bend_a + efficiency * a] / (efficiency**2 - bend_a * bend_b)
    )
    # A constant cost scales every stock's worth alike, and so changes nothing.
    model = predator_and_prey(links[0], efficiency, predator_links=links[1], unit_cost=0.3 * (seed % 2))
    assert best(model) == pytest.approx(expected)


def exporting_prey(seed):
    """Prey 1 exports and keeps more. The predator's efficiency is within the bound of Results 1 and 2."""
    random = np.random.default_rng(seed)
    kept, sent = np.sort(random.uniform(0.1, 0.2, (2, 2)))[:, ::-1]
    links = np.array([[kept[0], sent[0]], [sent[1], kept[1]]])
    bound = max(2 * (1 - 3) / 4000, 2 * (1 - 10 * links.sum(axis=1).min()) / 400)
    return links, np.full(2, random.uniform(0.02, 0.6) * bound)


@pytest.mark.parametrize("seed", SEEDS)
def test_results_1_and_2(seed):
    model = predator_and_prey(*exporting_prey(seed))
    optimal, alone = best(model), mistakes.targets("unconnected", model)
    assert optimal[0] > optimal[1]
    assert optimal[2] <= optimal[3]
    assert np.sign(optimal - alone).tolist() == [1, -1, -1, 1]
    assert optimal[:2].sum() <= alone[:2].sum()
    assert optimal[2:].sum() >= alone[2:].sum()


@pytest.mark.parametrize("seed", SEEDS)
def test_result_3_where_gain_equals_loss(seed):
    model = predator_and_prey(exporting_prey(seed)[0], np.zeros(2))
    optimal, mixed = best(model), mistakes.targets("well-mixed", model)
    assert optimal[0] > mixed[0] == pytest.approx(mixed[1])
    assert optimal[1] < mixed[1]
    assert optimal[:2].sum() <= mixed[:2].sum()
    assert optimal[2:] == pytest.approx(mixed[2:])


@pytest.mark.parametrize("seed", SEEDS)
def test_result_4(seed):
    # Here A = B = -2 and both outputs are 3, so the stated bound is -3 / 4000.
    efficiency = -np.sort(np.random.default_rng(seed).uniform(0, 3 / 4000, 2))
    optimal = best(predator_and_prey(np.full((2, 2), 0.15), efficiency))
    assert optimal[0] > optimal[1]
    assert optimal[2] > optimal[3]
