"""Seeded networks with areas, costs, regions and borders, and their best reserves by trying every set."""

from itertools import product

import numpy as np
from networks import tangled, write_csv
from scipy import ndimage

import metaharvest as mh
from metaharvest.studies.reserves.valuing import solution_with


def every_set(patches):
    return [np.array(each) for each in product([False, True], repeat=patches)]


def every_value(document):
    """The present value of each of `every_set`."""
    fishery = mh.load(document)
    return [solution_with(fishery, closed, None).present_value for closed in every_set(len(fishery.patches))]


class Units:
    """The patches lie in rows of four. `cases` are keywords of `reserves`."""

    def __init__(self, seed, patches, folder):
        random, document = np.random.default_rng([seed, 7]), tangled(seed, patches)
        self.names, self.sets = np.array(document["patches"]), every_set(patches)
        self.area, self.cost = random.uniform(1, 3, patches).round(2), random.integers(1, 9, patches)
        self.coral = random.uniform(-0.5, 1, patches).clip(0).round(2)
        self.region = np.array(["west", "west", "east", "east"] * (patches // 4))
        pairs = [
            (at, at + step)
            for at in range(patches)
            for step in (0, 1, 4)
            if at + step < patches and (step != 1 or at % 4 < 3)
        ]
        self.borders = [(one, other, round(random.uniform(0.5, 2), 2)) for one, other in pairs]
        columns = self.names, self.area, self.cost, self.coral, self.region
        write_csv(
            folder / "units.csv", ["patch", "area", "cost", "coral", "region"], zip(*columns, strict=True)
        )
        rows = [(self.names[one], self.names[other], length) for one, other, length in self.borders]
        write_csv(folder / "bound.dat", ["id1", "id2", "boundary"], rows)
        self.fishery = mh.load(document | {"patches": str(folder / "units.csv")})
        # Budgets that few sets of such a share can meet, so that they bind.
        budget = np.quantile(
            [self.cost[each].sum() for each in self.sets if self.allows(each, {"share": 0.35})], [0.05, 0.3]
        )
        shaped = {"boundaries": folder / "bound.dat"}
        self.cases = [
            {"share": 0.3, "boundary_penalty": 2000, **shaped},
            {"count": 4, "boundary_penalty": 1000, **shaped},
            {"share": 0.35, "budget": budget[0]},
            {"share": 0.3, "each": ["region"]},
            {"share": 0.4, "habitat": ["cor*"]},
            {"share": 0.35, "min_size": 5, **shaped},
            {
                "share": 0.3,
                "each": ["region"],
                "budget": budget[1],
                "boundary_penalty": 1500,
                "min_size": 3,
                **shaped,
            },
        ]

    def length(self, closed):
        return sum(
            length
            for one, other, length in self.borders
            if (closed[one] if one == other else closed[one] != closed[other])
        )

    def allows(self, closed, options):
        amounts = [self.area] * ("share" in options) + [self.coral] * ("habitat" in options)
        amounts += [self.area * (self.region == name) for name in ("west", "east") if "each" in options]
        reserves = ndimage.label(closed.reshape(-1, 4))[0].ravel()
        return (
            all(each[closed].sum() >= options["share"] * each.sum() - 1e-9 for each in amounts)
            and closed.sum() == options.get("count", closed.sum())
            and self.cost[closed].sum() <= options.get("budget", np.inf)
            and (np.bincount(reserves, self.area)[1:] >= options.get("min_size", 0) - 1e-9).all()
        )

    def best(self, values, options):
        rows = (
            {
                "closed": self.names[closed].tolist(),
                "length": self.length(closed),
                "objective": value - options.get("boundary_penalty", 0) * self.length(closed),
            }
            for closed, value in zip(self.sets, values, strict=True)
            if self.allows(closed, options)
        )
        return max(rows, key=lambda row: row["objective"])
