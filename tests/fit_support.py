"""What the tests of the fit share."""

import pandas as pd
from support import ROOT

import metaharvest as mh
from metaharvest import cli

DATA = ROOT / "data"
HAKE = DATA / "hake.csv"
LOBSTER = DATA / "two-sex" / "simulated-lobster.csv"
LOBSTER_BIOLOGY = DATA / "two-sex" / "simulated-lobster-biology.toml"


def hake():
    return pd.read_csv(HAKE)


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
