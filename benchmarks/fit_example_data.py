"""Writes data/two-sex/simulated-lobster.csv, the made-up example of the two-sex fit."""

import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests" / "assessment"))

import fit_simulation  # noqa: E402

SEED = 1

if __name__ == "__main__":
    table, _ = fit_simulation.two_sex(SEED)
    with (ROOT / "data" / "two-sex" / "simulated-lobster.csv").open(
        "w", encoding="utf-8", newline="\n"
    ) as file:
        file.write("# SIMULATED, not a real fishery. Catch is in tonnes.\n")
        table.to_csv(file, index=False, float_format="%.4g", lineterminator="\n")
    print(
        f"True values: capacity {fit_simulation.unfished_tonnes('male')[0]:.0f}, slope {fit_simulation.SLOPE}"
    )
