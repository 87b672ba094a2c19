"""The time of `metaharvest fit`, as ratios within one run. The commands take turns, and each one's median counts."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

DATA = Path(__file__).parent.parent / "data"
ROUNDS = 5
FIT = ["-m", "metaharvest", "fit"]
HAKE = [*FIT, DATA / "hake.csv"]
TWO_SEX = [DATA / "two-sex" / name for name in ("simulated-lobster.csv", "simulated-lobster-biology.toml")]
IMPORT = "import pyomo.environ and pandas"
# By name: the arguments of Python, what the time is compared with, and the target for that ratio.
COMMANDS = {
    IMPORT: (["-c", "import pyomo.environ, pandas"], IMPORT, None),
    "hake": (HAKE, IMPORT, 2),
    "rock lobster": ([*FIT, DATA / "rock-lobster.csv"], IMPORT, 2),
    "hake, 500 bootstrap fits": ([*HAKE, "--bootstrap", "500"], "hake", 15),
    "hake, process error": ([*HAKE, "--process-error"], "hake", None),
    "hake, process error, 500 bootstrap fits": (
        [*HAKE, "--process-error", "--bootstrap", "500"],
        "hake",
        None,
    ),
    "hake, Bayesian": ([*HAKE, "--bayes"], "hake", 15),
    "two-sex": ([*FIT, *TWO_SEX, "--catchability-change", "1993", "--exclude", "1992"], "hake", None),
}


def seconds(arguments):
    start = time.perf_counter()
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)
    return time.perf_counter() - start


def main():
    rounds = [
        {name: seconds(arguments) for name, (arguments, _, _) in COMMANDS.items()} for _ in range(ROUNDS)
    ]
    medians = {name: statistics.median(each[name] for each in rounds) for name in COMMANDS}
    missed = False
    for name, (_, base, target) in COMMANDS.items():
        ratio = medians[name] / medians[base]
        missed |= target is not None and ratio > target
        aim = f" (target: {target} or less)" if target else ""
        print(f"{name:<42}{medians[name]:6.2f} s  {ratio:5.2f} times {base}{aim}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
