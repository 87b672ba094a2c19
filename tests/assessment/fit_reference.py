"""The likelihoods again, written plainly and without the package's code, for SciPy to work on."""

import numpy as np
from fit_simulation import surplus
from scipy import optimize, stats


def biomass(catch, rate, capacity, shape=1.0, first=None):
    path = [capacity if first is None else first]
    for taken in catch:
        path.append(max(path[-1] + surplus(path[-1], rate, capacity, shape) - taken, 1e-9))
    return np.array(path)


def nll(table, rate, capacity, shape=1.0, first=None, indices=("cpue",)):
    """With catchability and sigma at their closed forms."""
    path, total = biomass(table["catch"].tolist(), rate, capacity, shape, first), 0.0
    for name in indices:
        ratios = np.log(table[name].to_numpy() / path[:-1])
        ratios = ratios[np.isfinite(ratios)]
        total += len(ratios) / 2 * (np.log(2 * np.pi * ratios.var()) + 1)
    return total + 1e3 * (path[-1] <= 1e-9)


def minimum(function, start):
    """Of a function of positive arguments: their best values, and the function there."""
    options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 8000}
    found = optimize.minimize(
        lambda x: function(*np.exp(x)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(found.x), found.fun


def hessian(function, x, step=1e-4):
    moves = step * np.eye(len(x))
    return np.array(
        [
            [
                function(x + a + b) - function(x + a - b) - function(x - a + b) + function(x - a - b)
                for a in moves
            ]
            for b in moves
        ]
    ) / (4 * step**2)


def threshold(points, parameters):
    """The fall in log-likelihood that an F test at 5% allows."""
    freedom = points - parameters
    return points / 2 * np.log(1 + stats.f.ppf(0.95, 1, freedom) / freedom)


def filtered(table, rate, capacity, process_sd, catchability, sigma, timing="start"):
    """The state-space likelihood by quadrature. Returns the nll, and the mean and SD of the last log biomass."""
    edges = np.linspace(np.log(0.02 * capacity), np.log(1.6 * capacity), 241)
    grid = np.exp((edges[1:] + edges[:-1]) / 2)
    weights = stats.norm.pdf(np.log(grid / capacity), -(process_sd**2) / 2, process_sd) * (
        edges[1] - edges[0]
    )
    total = 0.0
    for catch, cpue in zip(table["catch"], table["cpue"], strict=True):
        grown = (grid + surplus(grid, rate, capacity, 1.0))[:, None]
        density = stats.norm.pdf(np.log((grid + catch) / grown), -(process_sd**2) / 2, process_sd)
        moves = density * grid / (grid + catch) * (edges[1] - edges[0])
        seen = grid[:, None] if timing == "start" else (grid[:, None] + grid) / 2
        weights = weights @ (moves * stats.norm.pdf(np.log(cpue), np.log(catchability * seen), sigma))
        total -= np.log(weights.sum())
        weights /= weights.sum()
    mean = weights @ np.log(grid)
    return total, mean, np.sqrt(weights @ (np.log(grid) - mean) ** 2)
