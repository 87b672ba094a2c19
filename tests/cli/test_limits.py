"""What is over a limit is refused, with the limit in the message, before it can fill the memory."""

import subprocess
import sys
import zipfile

import numpy as np
import pytest
import tomlkit
from support import ROOT, one_stock

import metaharvest as mh

SAMPLES = ROOT / "tests" / "samples"
# Runs `check` on each file in turn, so that the command starts only once.
CAPPED = """
import contextlib, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
from metaharvest.cli import main
for file in sys.argv[1:]:
    sys.argv = ["metaharvest", "check", file]
    with open(file + ".said", "w", encoding="utf-8") as said, contextlib.redirect_stderr(said):
        try:
            main()
        except SystemExit as stop:
            print("exit", stop.code, file=said)
"""


def names(count):
    return "patch\n" + "\n".join(map(str, range(count)))


def repacked(sample, target, **changes):
    """A sample workbook whose parts are changed by functions, which give the new content in pieces."""
    with (
        zipfile.ZipFile(SAMPLES / sample) as source,
        zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name in source.namelist():
            change = changes.get(name.rpartition("/")[2].partition(".")[0], lambda content: [content])
            with archive.open(name, "w") as part:
                part.writelines(change(source.read(name)))
    return {"file": target.name, "sheet": "links"}


def replacing(old, new):
    return lambda content: [content.replace(old, new, 1)]


def oversized(folder):
    """Models that are over a limit, each with the words that must refuse it."""
    (folder / "most.csv").write_text(names(20_000))
    (folder / "one more.csv").write_text(names(20_001))
    (folder / "millions.csv").write_text("patch\n" + "a\n" * 20_000_000)
    (folder / "one line.csv").write_text("0," * 10_000_000)
    with (folder / "huge.csv").open("wb") as file:
        file.truncate(200_000_001)
    most, end = {"patches": "most.csv"}, b"</sheetData>"
    far = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
    same = b"".join(b'<row r="%d"><c r="A%d" t="s"><v>0</v></c></row>' % (n, n) for n in range(9, 20_000))
    repeated = (
        b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value-type="float" '
        b'office:value="1" table:number-columns-repeated="16000"/></table:table-row></table:table>'
    )
    tables = {
        "a large file": "huge.csv",
        "a small file that unpacks": repacked(
            "tables.xlsx", folder / "padded.xlsx", sheet1=lambda xml: [xml, *[b" " * 10**6] * 201]
        ),
        "a far cell": repacked("tables.xlsx", folder / "far.xlsx", sheet1=replacing(end, far + end)),
        "one text many times": repacked(
            "tables.xlsx",
            folder / "same.xlsx",
            sheet1=replacing(end, same + end),
            sharedStrings=replacing(b"</t>", b"x" * 10**6 + b"</t>"),
        ),
        "repeated cells": repacked(
            "tables.ods", folder / "repeated.ods", content=replacing(b"</table:table>", repeated)
        ),
    }
    return {
        **{name: (one_stock(larvae=table), "limit of 200 MB") for name, table in tables.items()},
        "patches": (one_stock() | {"patches": "one more.csv"}, "limit of 20,000"),
        "millions of patches": (one_stock() | {"patches": "millions.csv"}, "limit of 20,000"),
        "columns": (one_stock(larvae="one line.csv"), "limit of 100,000 columns"),
        "years": (one_stock(years=10**12), "at most 1,000"),
        "patch-years": (one_stock(years=251) | most, "limit of 5,000,000"),
        "yearly values": (one_stock(price={"by_year": {"1": 1, "999": 2}}) | most, "limit of 5,000,000"),
        "rules": (one_stock([{"type": "max-rate", "value": 1}] * 2501) | most, "limit of 50,000,000"),
        "delay": (one_stock(delay=101), "at most 100"),
        "nan": (one_stock(survival=float("nan")), "nan is not a finite number"),
        "infinity": (one_stock(years=float("inf")), "inf is not a finite number"),
        "a deep key": ("a." * 100_000 + "a = 1", "over 100 parts"),
        "a deep list": ("a = " + "[" * 300 + "]" * 300, "over 20 deep"),
    }


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap works only on Linux")
def test_the_command_refuses_what_is_over_a_limit_under_a_memory_cap(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    cases = oversized(tmp_path)
    for name, (model, _) in cases.items():
        (tmp_path / name).write_text(model if isinstance(model, str) else tomlkit.dumps(model))
    subprocess.run([sys.executable, "-c", CAPPED, *cases], cwd=tmp_path, check=True)
    for name, (_, words) in cases.items():
        said = (tmp_path / f"{name}.said").read_text(encoding="utf-8")
        assert words in said, name
        assert said.endswith("exit 2\n"), name


def test_what_is_at_the_limits_is_accepted(tmp_path):
    (tmp_path / "most.csv").write_text(names(20_000))
    (tmp_path / "links.csv").write_text("".join(f"{n},{n // 2},0.5\n" for n in range(20_000)))
    model = one_stock(years=250, delay=100, larvae=tmp_path / "links.csv")
    fishery = mh.load(model | {"patches": tmp_path / "most.csv"})
    assert (fishery.size, fishery.populations["fish"].larvae.nnz) == (20_000, 20_000)
    assert len(mh.load(one_stock(years=1000)).years) == 1000


@pytest.mark.parametrize("number", [np.nan, np.inf, -np.inf, 1e101, 10**400])
@pytest.mark.parametrize(
    "key",
    ["plan.discount_rate", "plan.first_year", "uncertainty.stock_sd"]
    + [
        f"populations.fish.{key}"
        for key in ("initial", "delay", "price.times", "price.growth", "larvae.all.all")
    ],
)
def test_no_value_may_be_infinite_or_not_a_number(key, number):
    with pytest.raises(mh.InputError, match=r"not a finite number|beyond the limit of 1e\+100"):
        mh.load(one_stock(), {key: number})
