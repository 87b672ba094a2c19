"""The four papers' equations solved a second time, with NumPy and SciPy and none of the product's code.

The parameters are typed from the papers, and not read from models/.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar, root

DISCOUNT = 1 / 1.1


def solved(equations, guess):
    result = root(equations, guess, tol=1e-12)
    assert np.abs(equations(result.x)).max() < 1e-7
    return result.x


@dataclass
class Patches:
    """Tuck's logistic metapopulation. `adults` includes survival, and `search` is effort cost over catchability."""

    adults: np.ndarray
    larvae: np.ndarray
    rate: float
    capacity: float
    price: float = 70
    search: float = 30 / 0.013

    def next_stock(self, escapement):
        escapement = np.asarray(escapement)
        return (
            escapement @ self.adults
            + (self.rate * escapement * (1 - escapement / self.capacity)) @ self.larvae
        )

    def harvest(self, escapement):
        return self.next_stock(escapement) - escapement

    def value(self, stock):
        """The integral of price less cost up to this stock. A year's revenue is the difference of two."""
        return (self.price * stock - self.search * np.log(np.maximum(stock, 1e-9))).sum(axis=-1)

    def follow(self, targets, start, years):
        """Stocks and escapements by year, leaving the targets where the stock allows."""
        stocks = [np.asarray(start, float)]
        for _ in range(years - 1):
            stocks.append(self.next_stock(np.minimum(stocks[-1], targets)))
        return np.array(stocks), np.minimum(stocks, targets)

    def settled(self, targets=np.inf):
        """The escapement that following the targets leads to. Without any, the unfished stock."""
        return self.follow(targets, np.full(2, self.capacity / 2), 500)[1][-1]

    def golden_rule(self, closed=None):
        """The steady escapement of the optimality conditions. A closed patch's stock is worth its costate."""
        is_closed = np.arange(2) == closed

        def conditions(unknowns):
            escapement, closed_costate = unknowns[:2] * self.capacity, unknowns[-1]  # if one is closed
            stock = self.next_stock(escapement)
            now, later = (
                np.where(is_closed, closed_costate, 1 - self.search / self.price / each)
                for each in (escapement, stock)
            )
            slopes = self.rate * (1 - 2 * escapement / self.capacity)
            euler = now - DISCOUNT * (self.adults + slopes[:, None] * self.larvae) @ later
            return [*euler, *((stock - escapement) / self.capacity)[is_closed]]

        guess = self.settled(np.where(is_closed, np.inf, 0.3 * self.capacity)) / self.capacity
        return solved(conditions, [*guess, *np.ones(is_closed.sum())])[:2] * self.capacity

    def lone_target(self, rate, search):
        """Clark's golden rule for a patch thought to be alone, at a loss or not: its root below half capacity."""
        survival = self.adults[0, 0]

        def excess_return(escapement):
            stock = escapement * (survival + rate * (1 - escapement / self.capacity))
            slope = survival + rate * (1 - 2 * escapement / self.capacity)
            return DISCOUNT * slope * (self.price - search / stock) - (self.price - search / escapement)

        return brentq(excess_return, 1e-6 * self.capacity, 0.5 * self.capacity)

    def unconnected_targets(self):
        return np.array(
            [self.lone_target(inflow, self.search) for inflow in self.rate * self.larvae.sum(axis=0)]
        )

    def well_mixed_target(self):
        """Each patch's half of one stock with twice the capacity and one patch's cost."""
        return self.lone_target(self.rate * self.larvae.sum() / 2, self.search / 2)

    def best_escapements(self, start, years, closed):
        """The fished patch's escapement by year, by direct search over all years at once."""

        def loss(fished):
            stock, total = np.asarray(start, float), 0
            for year, left in enumerate(fished):
                escapement = np.where(np.arange(2) == closed, stock, left)
                total += DISCOUNT**year * (self.value(stock) - self.value(escapement))
                stock = self.next_stock(escapement)
            return -total

        return minimize(loss, np.full(years, 45.0), jac="3-point", tol=1e-7).x

    def on_whole_numbers(self, start, years, closed=None):
        """Stocks and escapements by year, by Bellman's equation on whole numbers, each next stock rounded."""
        sizes = np.arange(self.capacity + 1)
        grid = np.stack(np.meshgrid(sizes, sizes, indexing="ij"), axis=-1)
        arriving = np.floor(self.next_stock(grid) + 0.5 + 1e-9).clip(0, self.capacity).astype(int)
        later, gains = np.zeros(grid.shape[:2]), []
        for _ in range(years):
            best = DISCOUNT * later[arriving[..., 0], arriving[..., 1]] - self.value(grid)
            gains.append(best)
            for patch in {0, 1} - {closed}:
                best = np.maximum.accumulate(best, axis=patch)
            later = self.value(grid) + best
        stocks, escapements = [np.array(start)], []
        for gain in reversed(gains):
            allowed = np.where(np.arange(2) == closed, grid == stocks[-1], grid <= stocks[-1]).all(axis=-1)
            escapements.append(grid[allowed][gain[allowed].argmax()])
            stocks.append(arriving[tuple(escapements[-1])])
        return np.array(stocks[:-1]), np.array(escapements)

    def one_year_ahead(self):
        """The thesis's Appendix 4: the best one-year value among steady states with no harvest in patch 1."""

        def steady(second):
            return np.array(
                [brentq(lambda first: self.harvest([first, second])[0], 1, self.capacity), second]
            )

        def loss(second):
            return self.value(steady(second)) - DISCOUNT * self.value(self.next_stock(steady(second)))

        return steady(minimize_scalar(loss, bounds=(0.1 * self.capacity, 0.5 * self.capacity)).x)


SET_A = Patches(0.1 * np.eye(2), np.array([[0.1, 0.1], [0.15, 0.1]]), 10, 200)
ADULTS_AND_LARVAE_MOVE = replace(SET_A, adults=np.array([[0.2, 0.2], [0.4, 0.2]]))
ADULTS_MOVE = replace(ADULTS_AND_LARVAE_MOVE, larvae=np.eye(2), rate=1)
P2 = Patches(0.001 * np.eye(2), np.array([[0.0001, 0.002], [0.0001, 0.002]]), 1000, 4e5, 7000, 5000 / 1.3e-5)
P2_NO_COSTS = replace(P2, price=1, search=0)
PROTECTED_AREA = Patches(0.65 * np.eye(2), np.array([[0.1, 0.14], [0.06, 0.1]]), 5, 2000)
PREY = replace(P2_NO_COSTS, larvae=np.array([[0.001, 0.003], [0.003, 0.001]]))
PREDATOR = replace(P2_NO_COSTS, larvae=np.array([[0.001, 0.003], [0.001, 0.001]]), capacity=4e4)


def predation_harvests(prey, predator):
    """Supriatna and Possingham's steady harvests at these escapements: the prey's, then the predator's."""
    eaten = 1e-5 * prey * predator
    return np.array([PREY.harvest(prey) - eaten, PREDATOR.harvest(predator) + eaten])


def unfished_predators():
    """Of the several roots, the one that the paper gives."""
    guess = np.array([2.7e5, 2.1e5, 4.3e4, 7.7e4])
    return solved(lambda stocks: predation_harvests(stocks[:2], stocks[2:]).ravel(), guess)[2:]


# Roos's Table 3: the males' price, the females', the cost of effort and the discount factor.
LOBSTER_ROWS = [
    (100, 100, 80, 0.98),
    (100, 100, 70, 0.98),
    (100, 100, 50, 0.98),
    (80, 80, 50, 0.98),
    (50, 50, 50, 0.98),
    (100, 80, 50, 0.98),
    (80, 100, 50, 0.98),
    (100, 100, 50, 0.97),
    (100, 100, 50, 0.95),
]
SURVIVAL, SHARES, DELAYS = np.array([0.9, 0.92]), np.array([0.5, 0.46]), np.array([6, 7])
CATCHABILITY = np.array([1.311e-7, 7.577e-9])


def lobster(row, slope=0):
    """Escapements, harvests and net revenue of the one root of Roos's equations 30 with positive harvests.

    A `slope` of 0 is the constant recruitment of Table 3.
    """
    *prices, cost, factor = row

    def state(females):
        """The males' equation is solved for each number of females; the females' residual comes last."""
        recruits = 3e7 + slope * (females - 1e6) * np.exp(-5e-8 * females)
        per_female = slope * (1 - 5e-8 * (females - 1e6)) * np.exp(-5e-8 * females)

        def residuals(males):
            escapement = np.array([males, females])
            stock = SURVIVAL * escapement + SHARES * recruits
            now, later = (prices - cost / (CATCHABILITY * each) for each in (escapement, stock))
            young = per_female * (factor**DELAYS * SHARES) @ later
            return escapement, stock, SURVIVAL * later + [0, young] - now / factor

        return residuals(brentq(lambda males: residuals(males)[2][0], 1e5, 1e10))

    sizes = np.geomspace(2e6, 1e9, 100)
    signs = np.sign([state(each)[2][1] for each in sizes])
    roots = [brentq(lambda x: state(x)[2][1], *sizes[at : at + 2]) for at in np.flatnonzero(np.diff(signs))]
    ((escapement, stock),) = [(left, stock) for left, stock, _ in map(state, roots) if (stock > left).all()]
    net = prices @ (stock - escapement) - (cost / CATCHABILITY) @ np.log(stock / escapement)
    return escapement, stock - escapement, net


def catchability_that_gives(escapement, row, sex):
    """Equations 30 with constant recruitment, solved for the catchability."""
    price, cost, kept = row[sex], row[2], row[3] * SURVIVAL[sex]
    stock = SURVIVAL[sex] * escapement + SHARES[sex] * 3e7
    return cost * (1 / escapement - kept / stock) / (price * (1 - kept))


@dataclass
class TwoSexes:
    """Roos's equations 3, 5 and 6. The sexes survive alike, so they keep their ratio and their sum is the state."""

    male_share: float
    survival: float
    delay: int = 0

    def recruits(self, total, rate):
        eggs = self.male_share * (1 - self.male_share) * total**2 / (0.4 + total)
        return eggs * np.exp(rate * (1 - eggs))

    def slope(self, total, rate):
        """By a complex step."""
        return self.recruits(total + 1e-20j, rate).imag / 1e-20

    def run(self, rate, steps, start=4.0):
        totals = [start + 0 * rate] * (self.delay + 1)
        for _ in range(steps):
            totals.append(self.survival * totals[-1] + self.recruits(totals[-1 - self.delay], rate))
        return np.array(totals[-steps:])

    def stability_lost(self):
        """The rate at which a root of the steady state's characteristic polynomial leaves the unit circle."""

        def growth(rate):
            total = brentq(lambda total: self.recruits(total, rate) - (1 - self.survival) * total, 2, 20)
            polynomial = np.polysub([1, -self.survival, *[0] * self.delay], [self.slope(total, rate)])
            return np.abs(np.roots(polynomial)).max() - 1

        return brentq(growth, 2.5, 4)

    def thresholds(self):
        """Without delay: where the 1, 2 and 4-cycle's multiplier is -1, and the Lyapunov exponent first positive."""
        rates = np.arange(3.2, 4.5, 0.002)
        totals = self.run(rates, 4000)[2000:]

        def doubling(period):
            def conditions(unknowns):
                total, rate = unknowns
                cycle = self.run(rate, period, total)
                return cycle[-1] - total, np.prod(self.survival + self.slope(cycle, rate)) + 1

            last = np.argmax(np.abs(totals[-1] - totals[-1 - period]) > 1e-3) - 1
            return solved(conditions, [totals[-1, last], rates[last]])[1]

        lyapunov = np.log(np.abs(self.survival + self.slope(totals, rates))).mean(axis=0)
        return [*map(doubling, (1, 2, 4)), rates[np.argmax(lyapunov > 0.002)]]

    def short_run_thresholds(self, start, resolutions, highest):
        """By resolution, the rates read off the paper's kind of run: 100 steps to settle, then 100 shown.

        They are the last rates, below `highest`, at which the run repeats every 1, 2, 4 and 16 steps, to within
        that share of its largest stock.
        """
        rates = np.arange(highest, 2.5, -0.001)
        shown = self.run(rates, 200, start)[-96:]
        swings = [
            np.ptp(shown.reshape(-1, period, len(rates)), axis=0).max(axis=0) for period in (1, 2, 4, 16)
        ]
        repeats = np.array(swings) < resolutions[:, None, None] * shown.max(axis=0)
        return rates[repeats.argmax(axis=-1)]
