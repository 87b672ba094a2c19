"""How far the Bayesian fit can be believed.

    python benchmarks/fit_bayes.py [calibration] [fished-hard] [european]

calibration   Simulation-based calibration (Talts et al., 2018), on truths drawn from the priors.
fished-hard   Coverage for heavily fished stocks, with the default priors and with stated ones.
european      62 real stocks. It needs METAHARVEST_EXTRA_DATA, with collection/ from SISTA16/cmsy.
"""

import os
import sys
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import chisquare

import metaharvest as mh

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "assessment"))
import fit_simulation as simulation

JOBS = int(os.environ.get("JOBS", "-1"))
QUICK = {"bayes": True, "peels": 0, "starts": 4, "ess": 500}


def drawn_from_priors(seed):
    table, truth = simulation.from_priors(seed)
    return ranks(mh.fit(table, prior=simulation.PRIORS, seed=seed, **QUICK), truth)


def heavily_fished(seed, **stated):
    table, left = simulation.fished_hard_and_left(seed)
    truth = {"rate": 0.4, "capacity": 1000, "msy": 100, "b_over_b_msy": left / 500, "process_sd": 0.15}
    return ranks(mh.fit(table, initial="free", seed=seed, **stated, **QUICK), truth)


def ranks(fit, truth):
    """The share of the draws below each true value."""
    return {name: (fit.draws[name] < true).mean() for name, true in truth.items()} | {"trust": fit.trust}


def coverage(title, fitted, stocks):
    found = pd.DataFrame(Parallel(JOBS)(delayed(fitted)(seed) for seed in range(stocks)))
    trust = found.pop("trust")
    print(f"{title}: {stocks} stocks, {dict(Counter(trust))}")
    inside = (found > 0.025) & (found < 0.975)
    covered = inside.mean()
    for name, share in covered.items():
        even = chisquare(np.histogram(found[name], 10, (0, 1))[0]).pvalue
        print(
            f"  {name:<14}{share:6.1%} covered, {(found[name] <= 0.025).mean():5.1%} too high; "
            f"even ranks p = {even:.2f}"
        )
    print(f"  {(~inside.b_over_b_msy & (trust != 'poor')).sum()} miss B/B_MSY and are not poor", flush=True)
    return covered


def calibration():
    return coverage("Truths from the priors", drawn_from_priors, 1000).between(0.93, 0.97).all()


def fished_hard():
    coverage("Heavily fished, default priors", heavily_fished, 200)
    stated = partial(heavily_fished, resilience="medium", prior={"initial_share": "0.1-0.5"})
    coverage("The same, with a resilience and a depleted start", stated, 200)
    return True


def european():
    if "METAHARVEST_EXTRA_DATA" not in os.environ:
        print("The European stocks are skipped, as METAHARVEST_EXTRA_DATA is not set.")
        return True
    data, priors = (
        Path(os.environ["METAHARVEST_EXTRA_DATA"], "collection", f"european-{name}.csv")
        for name in ("stocks", "priors")
    )
    fits = mh.fit(data, stock="all", bayes=True, priors=priors, prior={"depletion": None}, jobs=JOBS)
    table = fits.table.merge(pd.read_csv(priors), left_on="stock", right_on="Stock")
    ranged = table.dropna(subset="endb.low")
    print(f"European stocks: {fits.counts}; {table.converged.sum()} of {len(table)} converged")
    is_poor = ranged.trust == "poor"
    for title, rows in {"all": ranged, "poor": ranged[is_poor], "other": ranged[~is_poor]}.items():
        low, high = rows["endb.low"], rows["endb.hi"]
        meets = (rows.depletion_high >= low) & (rows.depletion_low <= high)
        print(
            f"  {title} fits: of {len(rows)} ranges of the last biomass, {rows.depletion.between(low, high).sum()} "
            f"hold the median, {(rows.depletion > high).sum()} are below it, and {meets.sum()} meet the interval"
        )
    return table.converged.sum() >= 56 and not fits.counts["failed"]


if __name__ == "__main__":
    parts = {"calibration": calibration, "fished-hard": fished_hard, "european": european}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))  # noqa: C419
