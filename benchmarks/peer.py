"""The coast in CasADi with its own IPOPT, from a cold start: what a careful modeller would write by hand.

Usage: python peer.py PATCHES [cap VALUE | change VALUE | change-each VALUE].
Prints the present value and the seconds spent solving.
"""

import os
import sys
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import casadi
import numpy as np
from networks import coast_arrays

YEARS, UNIT = 50, 1000.0
OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "mu_strategy": "adaptive",
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
}


def solve(patches, rule=None, value=None):
    rate, capacity, links = coast_arrays(patches)
    capacity = capacity / UNIT
    origins, destinations, shares = map(list, zip(*links, strict=True))
    larvae = casadi.DM.triplet(destinations, origins, casadi.DM(shares), patches, patches)
    left, harvest = casadi.MX.sym("left", patches, YEARS), casadi.MX.sym("harvest", patches, YEARS)
    rates, capacities = (casadi.repmat(casadi.DM(each), 1, YEARS) for each in (rate, capacity))
    following = 0.6 * left + casadi.mtimes(larvae, rates * left * (1 - left / capacities))
    rows = [(casadi.vec(left + harvest - casadi.horzcat(0.3 * capacity, following[:, :-1])), 0, 0)]
    total = casadi.sum1(harvest).T
    if rule == "cap":
        rows.append((total, -np.inf, value / UNIT))
    if rule in ("change", "change-each"):
        paced = total.T if rule == "change" else harvest[[at for at in range(patches) if at % 5], :]
        rows.append((casadi.vec(paced[:, 1:] - (1 + value) * paced[:, :-1]), -np.inf, 0))
        rows.append((casadi.vec(paced[:, 1:] - (1 - value) * paced[:, :-1]), 0, np.inf))
    revenue = 70 * harvest - 30 / 0.013 / UNIT * (casadi.log(left + harvest) - casadi.log(left))
    present_value = casadi.mtimes(casadi.sum1(revenue), casadi.DM(1.05 ** -np.arange(YEARS, dtype=float)))
    problem = {
        "x": casadi.veccat(left, harvest),
        "f": -present_value,
        "g": casadi.vertcat(*(row[0] for row in rows)),
    }
    solver = casadi.nlpsol("peer", "ipopt", problem, {"ipopt": OPTIONS, "print_time": False})
    most = np.where(np.arange(patches) % 5 == 0, 0, np.inf)
    started = time.perf_counter()
    answer = solver(
        x0=np.concatenate([np.tile(0.3 * capacity, YEARS), np.tile(0.05 * capacity, YEARS)]),
        lbx=np.repeat([1e-6, 0], patches * YEARS),
        ubx=np.concatenate([np.full(patches * YEARS, np.inf), np.tile(most, YEARS)]),
        lbg=np.concatenate([np.full(row.numel(), low) for row, low, _ in rows]),
        ubg=np.concatenate([np.full(row.numel(), high) for row, _, high in rows]),
    )
    if not solver.stats()["success"]:
        sys.exit(solver.stats()["return_status"])
    return -float(answer["f"]) * UNIT, time.perf_counter() - started


if __name__ == "__main__":
    print(*solve(int(sys.argv[1]), *((sys.argv[2], float(sys.argv[3])) if sys.argv[2:] else ())))
