"""Every speed target, in one run. Usage: python run.py [SECTION...]

The archipelago and the dense matrix need METAHARVEST_EXTRA_DATA, and are skipped without it.
"""

import os
import platform
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import networks
import numpy as np
from timing import HERE, Timing, agree, peer, product, python, row

MODELS = HERE.parent / "models"
FISH = "populations.fish."
CAP = '[[rules]]\ntype = "max-harvest"\ntotal = true\nvalue = {}\n'
CHANGE = '[[rules]]\ntype = "max-change"\ntotal = {}\nvalue = 0.1\n'


def planned(model, *flags, rounds=1):
    return product("plan", model, "--out", model.with_suffix(".csv"), *flags, rounds=rounds)


@cache
def coast(folder):
    return planned(networks.coast(folder, 1000), rounds=3)


@cache
def small_plan(folder):
    return product("plan", MODELS / "two-reefs.toml", rounds=7)


def beside_the_peer(folder):
    for work, rule, its_arguments, target in (
        ("Coast, 1,000 patches", "", (), 0.25),
        ("with a cap on the yearly total", CAP.format(70000), ("cap", 70000), 1),
        ("with `max-change` on the total", CHANGE.format("true"), ("change", 0.1), 1),
    ):
        ours, theirs = (
            planned(networks.coast(folder, 1000, rule), rounds=3) if rule else coast(folder),
            peer(1000, *its_arguments),
        )
        agree(ours.value, theirs.value)
        row(work, ours, theirs, f"the peer ({theirs.seconds:.1f} s, {theirs.megabytes:,.0f} MB)", target)


def change_in_each_patch(folder):
    ours, theirs = (
        planned(networks.coast(folder, 300, CHANGE.format("false"))),
        peer(300, "change-each", 0.1),
    )
    agree(ours.value, theirs.value)
    row(
        "Coast, 300 patches, with `max-change` on each",
        ours,
        theirs,
        f"the peer ({theirs.seconds:.1f} s, {theirs.megabytes:,.0f} MB)",
        1,
    )


def large(folder):
    long = planned(networks.coast(folder, 10000))
    agree(long.value, networks.COAST_VALUES[10000])
    row("Coast, 10,000 patches", long, coast(folder), "1,000 patches", 12)
    if not networks.connectivity("philippines-links.csv"):
        return
    model = networks.archipelago(folder)
    reefs = planned(model, rounds=3)
    agree(reefs.value, networks.ARCHIPELAGO_VALUE)
    row("Archipelago", reefs, coast(folder), "the coast", 6)
    row(
        "with a cap on the yearly total",
        planned(networks.archipelago(folder, CAP.format(17000))),
        reefs,
        "no rule",
        3,
    )
    row(
        "with `max-change` on the total",
        planned(networks.archipelago(folder, CHANGE.format("true"))),
        reefs,
        "no rule",
    )
    row("to a workbook", product("plan", model, "--out", folder / "reefs.xlsx"), reefs, "a CSV")
    row("`reserves --share 0.3`", product("reserves", model, "--share", 0.3), reefs, "one plan", 60)
    row("`equilibrium`", product("equilibrium", model), reefs, "one plan")
    row("`compare`", product("compare", model), reefs, "one plan")
    futures = (
        "evaluate",
        model,
        "--set",
        "uncertainty.recruitment_sd=0.5",
        "--policy",
        "constant-rate=0.1",
        "--no-compare-reserves",
    )
    few = product(*futures, "--runs", 100)
    row("`evaluate`, 1,000 futures", product(*futures), few, f"100 futures ({few.megabytes:,.0f} MB)")


def small(folder):
    imports = python("-c", "import pyomo.environ, pandas", rounds=7)
    row(
        "Two patches, to a workbook",
        product("plan", MODELS / "two-reefs.toml", "--out", folder / "small.xlsx", rounds=7),
        imports,
        "importing Pyomo and pandas",
        2,
    )
    row("`--help`", product("--help", rounds=7), imports, "the same", 0.5)
    vary = [
        part
        for link in ("source.sink", "sink.source")
        for part in ("--vary", f"{FISH}larvae.{link}=0.0001:0.003:30")
    ]
    row(
        "A 30 by 30 contour",
        product("sweep", MODELS / "source-and-sink.toml", *vary, rounds=3),
        small_plan(folder),
        "one small plan",
        10,
    )
    noise = "--set", "uncertainty.recruitment_sd=0.5", "--set", "rules=[]"
    futures = product(
        "evaluate",
        networks.coast(folder, 10),
        *noise,
        "--policy",
        "constant-rate=0.2",
        "--runs",
        10000,
        rounds=3,
    )
    row("10,000 futures, 50 years, 10 patches", futures, small_plan(folder), "one small plan", 3)
    row("`reproduce`", product("reproduce"), small_plan(folder), "one small plan")


def one_more_point(folder):
    import metaharvest as mh

    fishery, seconds = mh.load(networks.coast(folder, 100)), []
    for points in (1, 1, 25):
        started = time.perf_counter()
        mh.sweep(fishery, {FISH + "price": np.linspace(60, 84, points)}, of="plan")
        seconds.append(time.perf_counter() - started)
    solve = Timing(float(peer(100).printed.split()[1]), 0, "")
    row(
        "One more point of a sweep, 100 patches",
        Timing((seconds[2] - seconds[1]) / 24, 0, ""),
        solve,
        "the peer's solve",
        0.1,
    )


def beside_a_cold_start(folder):
    model = networks.coast(folder, 100)
    moves = folder / "moves.csv"
    networks.write_csv(
        moves,
        ["from", "to", "share"],
        [(at, (at + step) % 100, 0.1 if step else 0.8) for at in range(100) for step in (-1, 0, 1)],
    )
    predator = (
        '[populations.shark]\nsurvival = 0.7\nrecruitment = { curve = "beverton-holt", rate = 0.8, '
        "half_saturation = 50 }\n"
        'initial = 40\nprice = 200\n[[predation]]\nprey = "fish"\npredator = "shark"\nloss = 5e-4\ngain = 5e-5\n'
    )
    cases = {
        "Coast, 100 patches": [model],
        "with a delay of 2 years": [model, "--set", FISH + "delay=2"],
        "with moving adults": [model, "--set", f"{FISH}adults={moves.name}"],
        "with a predator": [networks.coast(folder, 100, predator)],
        "continuing, 30 patches": [networks.coast(folder, 30), "--set", "plan.ending=continue"],
        "with `max-rate` on each patch": [
            networks.coast(folder, 100, '[[rules]]\ntype = "max-rate"\nvalue = 0.15')
        ],
        "with a cap on the total": [networks.coast(folder, 100, CAP.format(7000))],
    }
    if networks.connectivity("reef-flow-matrix.csv"):
        cases["A dense matrix of 321 patches, 10 years"] = [networks.dense(folder)]
    for work, arguments in cases.items():
        fast, cold = planned(*arguments), planned(*arguments, "--cold")
        agree(fast.value, cold.value)
        row(work, fast, cold, "`--cold`")


def phases(folder):
    models = {"coast": networks.coast(folder, 1000)}
    if networks.connectivity("philippines-links.csv"):
        models["archipelago"] = networks.archipelago(folder)
    for name, model in models.items():
        print(
            f"\nSeconds by phase, {name}:",
            python(HERE / "phases.py", model, folder / "plan.csv").printed.splitlines()[-1],
        )


def search_beside_enumeration(_):
    import metaharvest as mh

    matches = 0
    for seed in range(20):
        fishery = mh.load(networks.tangled(seed))
        best, found = (mh.reserves(fishery, count=3, exhaustive=tries_all) for tries_all in (True, False))
        matches += best.proven_best and best.closed == found.closed
    print(f"\nThe search for 3 reserves found the proven best set on {matches} of 20 networks.", flush=True)


def fit(_):
    print("\n" + python(HERE / "fit_speed.py").printed)


SECTIONS = (
    beside_the_peer,
    change_in_each_patch,
    large,
    small,
    beside_a_cold_start,
    one_more_point,
    phases,
    search_beside_enumeration,
    fit,
)

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Seconds | Peak MB | Time, as a ratio | Target |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        for section in SECTIONS:
            if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
                section(Path(scratch))
