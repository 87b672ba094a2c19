"""How often the fit's 95% intervals hold the truth, on seeded simulated stocks.

    python benchmarks/fit_coverage.py [REPLICATES [CASE...]]

An end that the data do not bound counts as covering, a missing interval and a failed fit as not.
"""

import sys
from pathlib import Path

import numpy as np

import metaharvest as mh

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "assessment"))
import fit_simulation as simulation

# By name: how the stock is simulated, and how it is fitted.
CASES = {
    "schaefer": ({}, {"bootstrap": 200}),
    "fox": ({"curve": "fox"}, {"curve": "fox"}),
    "pella-tomlinson": ({"curve": "pella-tomlinson"}, {"curve": "pella-tomlinson"}),
    "free-start": ({"share": 0.6, "timing": "mid"}, {"initial": "free", "timing": "mid"}),
    "short-and-noisy": ({"years": 15, "sigma": 0.25}, {"bootstrap": 200}),
    "process-error": ({"years": 40, "process_sd": 0.07}, {"process_error": True, "starts": 4}),
    "process-error-known": (
        {"years": 40, "process_sd": 0.07},
        {"process_error": True, "starts": 4, "fix": {"process_sd": 0.07}},
    ),
    "process-error-ignored": ({"years": 40, "process_sd": 0.07}, {}),
    "two-sex": (None, {"biology": simulation.BIOLOGY, "starts": 12, **simulation.TWO_SEX_OPTIONS}),
}


def simulated(seed, how):
    if how is None:
        table, biomass = simulation.two_sex(seed)
        total = biomass["male"] + biomass["female"]
        return table, {
            "slope": simulation.SLOPE,
            "capacity": biomass["male"][0],
            "depletion": total[-1] / total[0],
        }
    table, biomass = simulation.production(seed, **how)
    rate, capacity = simulation.TRUTH["rate"], simulation.TRUTH["capacity"]
    msy, b_msy = simulation.peak(rate, capacity, simulation.SHAPES[how.get("curve", "schaefer")])
    truth = {"rate": rate, "capacity": capacity, "msy": msy, "b_over_b_msy": biomass[-1] / b_msy}
    return table, truth | {key: how[key] for key in ("process_sd",) if key in how}


def measure(name, replicates):
    how, options = CASES[name]
    hits, errors, failed, warned = {}, {}, 0, 0
    for seed in range(replicates):
        table, truth = simulated(seed, how)
        try:
            fit = mh.fit(table, peels=0, seed=seed, **options)
        except mh.SolverError:
            failed += 1
            continue
        warned += fit.trust != "good"
        rows = {row.name: row for part in (fit.parameters, fit.reference_points) for row in part.itertuples()}
        truth = {key: true for key, true in truth.items() if key in rows and rows[key].method != "fixed"}
        for key, true in truth.items():
            row = rows[key]
            errors.setdefault(key, []).append(row.estimate / true - 1)
            hits.setdefault("profile", dict.fromkeys(truth, 0))[key] += row.low <= true <= row.high
            if "bootstrap" in options:
                covered = row.bootstrap_low <= true <= row.bootstrap_high
                hits.setdefault("bootstrap", dict.fromkeys(truth, 0))[key] += covered
    print(f"{name}: {failed} of {replicates} fits failed, {warned} warned")
    for method, counts in hits.items():
        print(f"  {method:<13}" + "  ".join(f"{key} {hit / replicates:.1%}" for key, hit in counts.items()))
    print(
        "  median error " + "  ".join(f"{key} {np.median(each):+.1%}" for key, each in errors.items()),
        flush=True,
    )


if __name__ == "__main__":
    for case in sys.argv[2:] or CASES:
        measure(case, int(sys.argv[1]) if len(sys.argv) > 1 else 400)
