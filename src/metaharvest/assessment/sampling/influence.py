"""How much of each answer is the priors'.

Moving the log median of a prior of standard deviation s by one moves the posterior mean of a log quantity g by
cov(g, log parameter) / s^2. Take each prior for one more observation, with error s. The priors' errors then make up

    sum over priors of cov(g, log parameter)^2 / (s^2 var(g))

of the variance of g, and the data's make up the rest. For one parameter alone it is the posterior's variance over
the prior's: near 0 where the data decide, and 1 where they add nothing.

Data often bound a stock from below and not from above. So the same is asked of the mean of the highest draws.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from metaharvest.algebra import Array
from metaharvest.assessment.models.priors import Prior
from metaharvest.assessment.sampling.posterior import Posterior

MOSTLY = 0.5
_TAIL = 0.1


def prior_shares(posterior: Posterior, priors: Mapping[str, Prior]) -> dict[str, dict[str, float]]:
    """By quantity, and then by the name of the prior. A quantity's shares add up to 1 at most."""
    logs = {
        name: np.log(draws) for name in posterior.varying if (draws := posterior.quantities[name]).min() > 0
    }
    return {name: _shares(each, each.var(), posterior, priors) for name, each in logs.items()}


def upper_end_share(name: str, posterior: Posterior, priors: Mapping[str, Prior]) -> float:
    """The priors' share in the mean of a quantity's highest draws. In a normal posterior it is that of the whole."""
    logs = np.log(posterior.quantities[name])
    excess = (logs - np.quantile(logs, 1 - _TAIL)).clip(0) / _TAIL
    return sum(_shares(excess, logs.var(), posterior, priors).values())


def _shares(
    draws: Array, variance: float, posterior: Posterior, priors: Mapping[str, Prior]
) -> dict[str, float]:
    shares = {
        name: float(np.cov(draws, np.log(posterior.quantities[name]))[0, 1] / log_sd) ** 2 / variance
        for name, (_, log_sd) in priors.items()
    }
    return {name: float(share / max(sum(shares.values()), 1)) for name, share in shares.items()}
