"""The one-population model written a second time, plainly, with none of the product's code."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import minimize

CURVES = {
    "logistic": lambda s, rate, capacity: rate * s * (1 - s / capacity),
    "beverton-holt": lambda s, rate, half_saturation: rate * s / (1 + s / half_saturation),
    "ricker": lambda s, rate, capacity: s * np.exp(rate * (1 - s / capacity)),
    "pella-tomlinson": lambda s, rate, capacity, shape: rate / shape * s * (1 - (s / capacity) ** shape),
}


class Reference:
    def __init__(self, document):
        fish = document["populations"]["fish"]
        self.count = count = len(document.get("patches", "1"))
        self.years, self.factor = document["plan"]["years"], 1 / (1 + document["plan"]["discount_rate"])

        def each(key, default):
            return np.zeros(count) + fish.get(key, default)

        parameters = {key: np.array(value) for key, value in fish["recruitment"].items() if key != "curve"}
        self.recruits = lambda spawners: CURVES[fish["recruitment"]["curve"]](spawners, **parameters)
        self.larvae = np.array(fish.get("larvae", np.eye(count)))
        self.survivors = each("survival", 0)[:, None] * np.array(fish.get("adults", np.eye(count)))
        self.delay, self.initial = each("delay", 0).astype(int), each("initial", 0)
        self.margin = each("price", 1) - each("unit_cost", 0)
        self.search = each("effort_cost", 0) / each("catchability", 1)

    def worth(self, stock):
        """The integral of price less cost up to this stock; a year's revenue is the difference of two."""
        return (self.margin * stock - self.search * np.log(np.maximum(stock, 1e-200))).sum(axis=-1)

    def path(self, rates):
        stock, stocks, left = self.initial, [], []
        for year, rate in enumerate(rates):
            stocks.append(stock)
            left.append(stock * (1 - rate))
            spawners = [left[year - delay] if year >= delay else self.initial for delay in self.delay]
            young = [self.recruits(each) @ self.larvae[:, patch] for patch, each in enumerate(spawners)]
            stock = np.maximum(left[-1] @ self.survivors + young, 0)
        return np.array(stocks), np.array(left)

    def value(self, rates):
        stocks, left = self.path(rates)
        return self.factor ** np.arange(len(rates)) @ (self.worth(stocks) - self.worth(left))

    def best_on_a_grid(self, points):
        """The value of the plan that dynamic programming over a grid of escapements finds."""
        top = 1.3 * self.path(np.zeros((30, self.count)))[0].max(axis=0)
        axes = [np.linspace(0, each, points) for each in top]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        later, gains = (lambda stock: 0.0), []

        def gain(left, later):
            arriving = np.clip(left @ self.survivors + self.recruits(left) @ self.larvae, 1e-9, top)
            return self.factor * later(arriving) - self.worth(left)

        for _ in range(self.years):
            gains.append(lambda left, later=later: gain(left, later))
            best = gains[-1](grid) - 1e9 * ((grid == 0) & (self.search > 0)).any(axis=-1)
            for axis in range(self.count):
                best = np.maximum.accumulate(best, axis=axis)
            table = RegularGridInterpolator(axes, best)
            later = lambda stock, table=table: self.worth(stock) + table(stock)  # noqa: E731
        rates = np.zeros((0, self.count))
        for gain_of in reversed(gains):
            stock = self.path(np.vstack([rates, np.zeros(self.count)]))[0][-1]
            choices = np.minimum(grid, stock).reshape(-1, self.count)
            choices = choices[((choices > 0) | (self.search == 0)).all(axis=1)]
            rates = np.vstack([rates, 1 - choices[np.argmax(gain_of(choices))] / np.maximum(stock, 1e-300)])
        return self.value(rates)

    def best_subject_to(self, at_least_zero=None, zero=None):
        """The best value by SciPy's SLSQP. The conditions take stock, harvest and escapement by year and patch."""
        shape = self.years, self.count
        scale = self.initial.sum()

        def measured(condition):
            def function(rates):
                stock, left = self.path(rates.reshape(shape))
                return np.ravel(condition(stock, stock - left, left)) / scale

            return function

        kinds = {"ineq": at_least_zero, "eq": zero}
        constraints = [{"type": kind, "fun": measured(each)} for kind, each in kinds.items() if each]
        size = scale * self.margin.max()
        result = minimize(
            lambda rates: -self.value(rates.reshape(shape)) / size,
            np.full(shape, 0.1).ravel(),
            method="SLSQP",
            bounds=[(0, 1 - 1e-9)] * (self.years * self.count),
            constraints=constraints,
            options={"ftol": 1e-13, "maxiter": 500},
        )
        return -result.fun * size
