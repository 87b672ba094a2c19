"""The aged coast in CasADi with its own IPOPT, from a cold start, with numbers and efforts as variables.

Usage: python aged_peer.py PATCHES. Prints the present value and the seconds spent solving.
"""

import sys
import time

import casadi
import numpy as np
from networks import FIRST_NUMBERS, MATURITY, SELECTIVITY, WEIGHT, coast_arrays
from peer import OPTIONS, UNIT

YEARS, NATURAL = 30, 0.25


def solve(patches):
    _, size, links = coast_arrays(patches)
    size = size / UNIT
    origins, destinations, shares = map(list, zip(*links, strict=True))
    larvae = casadi.DM.triplet(destinations, origins, 2 * casadi.DM(shares), patches, patches)
    numbers = [casadi.MX.sym(f"numbers{age}", patches, YEARS) for age in range(len(WEIGHT))]
    effort, sizes = casadi.MX.sym("effort", patches, YEARS), casadi.repmat(casadi.DM(size), 1, YEARS)
    fishing = [effort * each for each in SELECTIVITY]
    alive = [each * casadi.exp(-NATURAL - f) for each, f in zip(numbers, fishing, strict=True)]
    landings = sum(
        weight * (each - left) * f / (NATURAL + f)
        for weight, each, left, f in zip(WEIGHT, numbers, alive, fishing, strict=True)
    )
    settlers = casadi.mtimes(
        larvae, sum(each * share for each, share in zip(numbers, WEIGHT * MATURITY, strict=True))
    )
    following = [8 * settlers / (1 + 8 * settlers / sizes), *alive[:-2], alive[-2] + alive[-1]]
    rows = [
        casadi.vec(each - casadi.horzcat(first * size, later[:, :-1]))
        for each, first, later in zip(numbers, FIRST_NUMBERS, following, strict=True)
    ]
    revenue = casadi.sum1(10 * landings - 5 * sizes * effort**2)
    present_value = casadi.mtimes(revenue, casadi.DM(1.05 ** -np.arange(YEARS, dtype=float)))
    problem = {"x": casadi.veccat(*numbers, effort), "f": -present_value, "g": casadi.vertcat(*rows)}
    solver = casadi.nlpsol(
        "peer", "ipopt", problem, {"ipopt": OPTIONS | {"mumps_pivot_order": 5}, "print_time": False}
    )
    most = np.tile(np.where(np.arange(patches) % 5 == 0, 0, np.inf), YEARS)
    started = time.perf_counter()
    answer = solver(
        x0=np.concatenate(
            [*(np.tile(first * size, YEARS) for first in FIRST_NUMBERS), np.minimum(most, 0.1)]
        ),
        lbx=0,
        ubx=np.concatenate([np.full(len(WEIGHT) * patches * YEARS, np.inf), most]),
        lbg=0,
        ubg=0,
    )
    if not solver.stats()["success"]:
        sys.exit(solver.stats()["return_status"])
    return -float(answer["f"]) * UNIT, time.perf_counter() - started


if __name__ == "__main__":
    print(*solve(int(sys.argv[1])))
