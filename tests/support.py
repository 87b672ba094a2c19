"""Models and functions that many tests share."""

import os
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import metaharvest as mh

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "models"
FISH = "populations.fish."
NO_COSTS = {FISH + "effort_cost": 0, FISH + "price": 1}
P2 = {FISH + "larvae": [[0.0001, 0.002], [0.0001, 0.002]]}
P3 = {FISH + "larvae": [[0.001, 0.0014], [0.0002, 0.001]]}
NO_RULES = {"rules": []}


def example(name, *overrides):
    return mh.load(MODELS / f"{name}.toml", {key: value for each in overrides for key, value in each.items()})


def closing(*patches):
    return {"rules": [{"type": "reserve", "patches": list(patches)}]}


def extra_data(name):
    folder = os.environ.get("METAHARVEST_EXTRA_DATA")
    if not folder or not (Path(folder) / name).exists():
        pytest.skip(f"{name} cannot be redistributed; set METAHARVEST_EXTRA_DATA to a folder that has it")
    return Path(folder) / name


def printed(text):
    """Figures as they are printed, each good to its last digit."""
    figures = [Decimal(each) for each in text.split()]
    return [
        pytest.approx(float(each), abs=0.51 * 10.0 ** each.as_tuple().exponent if each else 1e-9)
        for each in figures
    ]


def by_year(result, column):
    """A column of a result's table as an array by year and stock."""
    table = result.table
    return table[column].to_numpy().reshape(table["year"].nunique(), -1)


def one_stock(rules=(), years=12, ending="continue", discount_rate=0.05, **population):
    fish = {"survival": 0.5, "recruitment": {"curve": "logistic", "rate": 1, "capacity": 1000}, **population}
    plan = {"years": years, "discount_rate": discount_rate, "ending": ending}
    return {"plan": plan, "populations": {"fish": fish}, "rules": list(rules)}


def random_model(seed, patches=None, unit=1.0, order=None, ending=None, years=12):
    """A seeded network. `unit` restates it in another unit of stock, and `order` lists its patches differently."""
    random = np.random.default_rng(seed)
    count = random.integers(1, 6)
    count = patches or int(count)
    order = np.arange(count) if order is None else np.array(order)

    def each(low, high, times=1.0):
        return (random.uniform(low, high, count) * times)[order].tolist()

    def shares(total):
        links = random.uniform(0, 1, (count, count)) * (random.uniform(size=(count, count)) < 0.7) + np.eye(
            count
        )
        return (links / links.sum(axis=1, keepdims=True) * total)[np.ix_(order, order)].tolist()

    size = each(300, 2000, unit)
    recruitment = [
        {"curve": "logistic", "rate": each(1.2, 2.0), "capacity": size},
        {"curve": "beverton-holt", "rate": each(1.5, 4), "half_saturation": size},
        {"curve": "ricker", "rate": each(0.5, 1.2), "capacity": size},
        {"curve": "pella-tomlinson", "rate": each(0.9, 1.3), "capacity": size, "shape": each(0.4, 0.7)},
    ][seed % 4]
    fish = {
        "survival": each(0.3, 0.7),
        "recruitment": recruitment,
        "larvae": shares(0.6),
        "price": each(8, 12, 1 / unit),
        "initial": (np.array(size) * each(0.1, 0.6)).tolist(),
    }
    features = {"effort_cost": each(100, 600), "adults": shares(1.0), "unit_cost": each(0, 2, 1 / unit)}
    features["delay"] = random.integers(0, 3, count)[order].tolist()
    fish |= {key: value for key, value in features.items() if random.uniform() < 0.5}
    drawn = ["continue", "liquidate"][random.integers(2)]
    plan = {"years": years, "discount_rate": float(random.uniform(0.03, 0.15)), "ending": ending or drawn}
    return {"patches": [f"p{at}" for at in order], "plan": plan, "populations": {"fish": fish}}


def random_ruled_model(seed):
    """A seeded network of 2 to 5 patches under two or three rules, which may or may not be able to hold together."""
    random = np.random.default_rng([seed, 1])
    count = int(random.integers(2, 6))
    document = random_model(seed, count, ending=["liquidate", "continue"][seed // 4 % 2], years=8)
    fish = document["populations"]["fish"]
    usual = float(np.mean(fish["initial"]))

    def drawn(low, high, times=1.0):
        return float(random.uniform(low, high) * times)

    def rule(kind):
        total = bool(random.uniform() < 0.5)
        amount = usual * (count if total else 1)
        early = {"years": [1, int(random.integers(3, 9))]} if random.uniform() < 0.3 else {}
        keys = {
            "reserve": {"patches": ["p0"], **early},
            "min-escapement": {"value": drawn(0.1, 0.5, amount), "total": total, **early},
            "max-harvest": {"value": drawn(0.1, 0.6, amount), "total": total, **early},
            "min-harvest": {"value": drawn(0.02, 0.15, amount), "total": total, **early},
            "max-rate": {"value": drawn(0.1, 0.4), "total": total, **early},
            "max-change": {"value": drawn(0.05, 0.4), "total": total},
            "equal-rate": {"outside_reserves": total},
            "equal-escapement": {"outside_reserves": total},
        }
        return {"type": kind, **keys[kind]}

    kinds = ["reserve", "min-escapement", "max-harvest", "min-harvest", "max-rate", "max-change"]
    kinds.append(["equal-rate", "equal-escapement"][random.integers(2)])
    document["rules"] = [
        rule(str(kind)) for kind in random.choice(kinds, random.integers(2, 4), replace=False)
    ]
    extras = [{}, {}, {"price_flexibility": 0.3, "reference_harvest": usual}, {"seeding_cost": drawn(14, 30)}]
    fish |= extras[random.integers(4)]
    return document


def random_aged_model(seed, patches=2, unit=1.0, ending="liquidate", years=8):
    """A seeded stock with ages and two fleets, whose costs keep its plan smooth. `unit` restates its numbers."""
    random = np.random.default_rng(seed)
    first = seed % 3
    ages = np.arange(first, first + 5)
    size = random.uniform(500, 1500, patches)
    links = random.uniform(0.2, 1, (patches, patches))
    fish = {
        "ages": [first, first + 4],
        "natural_mortality": random.uniform(0.15, 0.4, 5).tolist(),
        "weight": ((1 - np.exp(-0.4 * (ages + 1))) ** 3).tolist(),
        "maturity": [0, 0.3, 0.8, 1, 1],
        "initial": np.outer(size * unit, np.exp(-0.5 * np.arange(5))).tolist(),
        "fishing_before_spawning": 0.4 * (seed % 2),
        "mortality_before_spawning": 0.4 * (seed % 2),
        "recruitment": {"curve": "beverton-holt", "rate": 6, "half_saturation": (size * unit / 4).tolist()},
        "density_dependence": ["source", "settlement"][seed // 2 % 2],
        "larvae": (0.8 * links / links.sum(axis=1, keepdims=True)).tolist(),
        "adults": (0.8 * np.eye(patches) + 0.2 / patches).tolist(),
        "price": 10 / unit,
    }
    fleets = {
        name: {
            "effort_cost": (size * random.uniform(8, 15)).tolist(),
            "cost_exponent": 2,
            "catches": {
                "fish": {
                    "selectivity": np.sort(random.uniform(0.1, 1, 5)).tolist(),
                    "landed": [0.3, 0.8, 1, 1, 1],
                }
            },
        }
        for name in ("trawl", "lines")
    }
    plan = {"years": years, "discount_rate": 0.05, "ending": ending}
    return {
        "patches": [f"p{at}" for at in range(patches)],
        "plan": plan,
        "populations": {"fish": fish},
        "fleets": fleets,
    }
