"""The same answers on one process, on joblib's and on a real Dask cluster on loopback; and resuming."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from support import FISH, NO_RULES, ROOT, example, random_model

import metaharvest as mh
from metaharvest import progress
from metaharvest.parallel import Workers

VARY = {FISH + "price": np.linspace(40, 90, 6), FISH + "survival": [0.5, 0.6]}
STUDIES = {
    "sweep": lambda **where: mh.sweep(example("two-reefs"), VARY, **where),
    "reserves": lambda **where: mh.reserves(
        mh.load(random_model(1, 6, years=5)), count=2, exhaustive=False, **where
    ),
    "evaluate": lambda **where: mh.evaluate(
        example("uncertain-reefs", NO_RULES),
        ["optimal-escapement", lambda seen: 0.2 * seen.stock],
        runs=2500,
        **where,
    ),
    "fit": lambda **where: mh.fit(ROOT / "data/hake.csv", bootstrap=300, **where),
}


@contextmanager
def cluster(folder):
    """A scheduler and two workers, each its own process."""
    dask, file = [sys.executable, "-m", "dask"], folder / "scheduler.json"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": folder}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    processes = [
        subprocess.Popen([*dask, "scheduler", *local, "--port", "0", "--scheduler-file", file], **quiet)
    ]
    processes += [
        subprocess.Popen(
            [*dask, "worker", *local, "--no-nanny", "--nthreads", "1", "--scheduler-file", file], **quiet
        )
        for _ in range(2)
    ]
    try:
        from distributed import Client

        with Client(scheduler_file=str(file), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield json.loads(file.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    pytest.importorskip("distributed")
    with cluster(tmp_path_factory.mktemp("dask")) as (address, _):
        yield address


@pytest.mark.parametrize("name", STUDIES)
def test_the_answer_does_not_depend_on_the_workers(name, scheduler):
    alone = STUDIES[name]().to_dict()
    assert STUDIES[name](jobs=2).to_dict() == alone
    assert STUDIES[name](scheduler=scheduler).to_dict() == alone


def test_a_worker_killed_midway_changes_nothing(tmp_path):
    pytest.importorskip("distributed")
    fishery, vary = (
        example("two-reefs"),
        {FISH + "price": np.linspace(40, 90, 16), FISH + "survival": [0.5, 0.6]},
    )
    with cluster(tmp_path) as (address, workers):

        def kill_one(message):
            if "3 of 16" in message:
                workers[0].kill()

        with progress.listening(kill_one):
            result = mh.sweep(fishery, vary, of="plan", scheduler=address)
        assert workers[0].wait(10) != 0
    assert result.to_dict() == mh.sweep(fishery, vary, of="plan").to_dict()


def test_an_unreachable_scheduler_is_a_clear_error():
    pytest.importorskip("distributed")
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(mh.InputError, match="no Dask scheduler answers"):
            STUDIES["sweep"](scheduler=f"tcp://127.0.0.1:{unheard.getsockname()[1]}")


def test_an_interrupted_run_repeats_only_what_is_missing(tmp_path):
    file, calls = tmp_path / "kept", []

    def square(number):
        calls.append(number)
        if calls == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        return number**2

    with pytest.raises(KeyboardInterrupt), Workers(checkpoint=file) as workers:
        workers.map(square, range(6), "squares")
    file.write_text(file.read_text() + '["cut sho')
    with Workers(checkpoint=file) as workers:
        assert workers.map(square, range(6), "squares") == [0, 1, 4, 9, 16, 25]
        assert workers.map(square, [1], "squares", identity="another model") == [1]
    assert calls == [0, 1, 2, 3, 3, 4, 5, 1]
    assert not file.exists()


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(mh.InputError, match="not a checkpoint"):
        STUDIES["sweep"](checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_sweep_cleanly_and_the_same_command_resumes_it(tmp_path):
    vary = ["--vary", FISH + "price=40:90:12", "--vary", FISH + "survival=0.5:0.6:4", "--of", "plan"]
    command = [
        sys.executable,
        "-m",
        "metaharvest",
        "sweep",
        ROOT / "models/two-reefs.toml",
        *vary,
        "--out",
        "sweep.json",
    ]
    options = {"cwd": tmp_path, "env": {**os.environ, "XDG_CACHE_HOME": str(tmp_path)}, "text": True}
    heed = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=heed, **options
    ) as process:
        while process.poll() is None and not any(
            each.stat().st_size > 100 for each in tmp_path.glob("metaharvest/*")
        ):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        printed, errors = process.communicate()
    assert (process.returncode, printed) == (130, "")
    assert "Traceback" not in errors
    assert [each.name for each in tmp_path.iterdir()] == ["metaharvest"]
    assert len(list(tmp_path.glob("metaharvest/*"))) == 1
    subprocess.run(command, check=True, capture_output=True, **options)
    assert len(json.loads((tmp_path / "sweep.json").read_text())["rows"]) == 96
    assert not list(tmp_path.glob("metaharvest/*"))
