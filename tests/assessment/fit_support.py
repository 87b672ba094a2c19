"""What the tests of the fit share."""

import pandas as pd
import pytest
from support import ROOT

import metaharvest as mh
from metaharvest import cli

DATA = ROOT / "data"
FAULTS = ROOT / "tests" / "faults"
HAKE = DATA / "hake.csv"
LOBSTER = DATA / "two-sex" / "simulated-lobster.csv"
LOBSTER_BIOLOGY = DATA / "two-sex" / "simulated-lobster-biology.toml"
# With the stock given, a fit is quick, and its likelihood still shows any misread number.
KNOWN = {"fix": {"rate": 0.370098, "capacity": 2822.93}, "starts": 1}
HAKE_NLL = pytest.approx(-15.94090, abs=1e-5)


def hake():
    return pd.read_csv(HAKE)


def saved(folder, name, table, **options):
    table.to_csv(folder / name, **{"index": False, **options})
    return folder / name


def fitted(data, **options):
    """Without the retrospective, unless it is asked for."""
    return mh.fit(data, **{"peels": 0, **options})


def figures(fit, key="estimate"):
    """One figure of every parameter and reference point, by name."""
    result = fit.to_dict()
    return {
        name: entry[key] for name, entry in {**result["parameters"], **result["reference_points"]}.items()
    }


def command(capsys, *arguments):
    """The exit code, standard output and standard error."""
    code = cli.run([str(each) for each in arguments])
    return code, *capsys.readouterr()
