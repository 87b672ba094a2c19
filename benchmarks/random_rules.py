"""Random small models under two or three rules, beside IPOPT from cold. Usage: python random_rules.py [COUNT]"""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

import metaharvest as mh

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support import random_ruled_model

_COLD_SECONDS = 3


def outcome(document, **options):
    """The present value, or the kind of failure."""
    try:
        return mh.plan(document, **options).present_value
    except mh.ConflictError:
        return "conflict"
    except mh.SolverError:
        return "exit 4"


def comparison(ours, cold):
    if isinstance(ours, str) or isinstance(cold, str):
        return ", and from cold ".join(each if isinstance(each, str) else "a plan" for each in (ours, cold))
    if np.isclose(ours, cold, rtol=1e-6, atol=1e-6):
        return "the same value"
    return "a better optimum" if ours > cold else "a worse optimum"


if __name__ == "__main__":
    seeds, seconds = {}, []
    outcome(random_ruled_model(0))  # imports
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 300):
        started = time.process_time()
        ours = outcome(random_ruled_model(seed), time_limit=30)
        seconds.append(time.process_time() - started)
        seeds[seed] = comparison(ours, outcome(random_ruled_model(seed), cold=True, time_limit=_COLD_SECONDS))
    for kind, count in Counter(seeds.values()).most_common():
        print(count, kind, [seed for seed, each in seeds.items() if each == kind] if count < 15 else "")
    ratios = np.array(seconds) / np.median(seconds)
    print(f"Median {np.median(seconds):.2f} s; slowest {ratios.max():.0f} times that.", end=" ")
    print("Over ten times:", np.flatnonzero(ratios > 10).tolist())
