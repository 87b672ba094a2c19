"""Many tasks on this process, on joblib's processes or on a Dask cluster, with the same answers on each."""

from __future__ import annotations

import hashlib
import json
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import lru_cache
from typing import Any, Self

from metaharvest import progress
from metaharvest.checkpoints import Checkpoint
from metaharvest.errors import InputError, SolverError
from metaharvest.results import FilePath

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 30
# Pyomo is not thread-safe, and a Dask worker may have been started with several threads.
_ONE_AT_A_TIME = threading.Lock()


class Workers:
    """Use it in a `with` block. `checkpoint` is a file that keeps finished tasks until the block ends well."""

    def __init__(
        self, jobs: int = 1, scheduler: str | None = None, checkpoint: FilePath | None = None
    ) -> None:
        if isinstance(jobs, bool) or not isinstance(jobs, int) or not (jobs >= 1 or jobs == -1):
            raise InputError(
                f"--jobs: {jobs} is not allowed. Give a number of processes, or -1 for one to a core."
            )
        cores = os.cpu_count() or 1
        self.jobs, self.scheduler = cores if jobs == -1 else min(jobs, 4 * cores), scheduler
        self._checkpoint = Checkpoint(checkpoint)
        self._client: Any = None
        self._open = ExitStack()

    def __enter__(self) -> Self:
        if self.scheduler is not None:
            self._client = self._open.enter_context(_connect(self.scheduler))
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._checkpoint.close(finished=failure is None)
        self._open.close()

    def map(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], what: str, identity: str = ""
    ) -> list[Any]:
        """`function` of each task, in order. Tasks and results are plain JSON values.

        `what` names the tasks in the progress line. `identity` must tell apart everything else that the
        results depend on, since a checkpoint is reused wherever it and the task are the same.
        """
        keys = [
            hashlib.sha256(json.dumps([what, identity, task]).encode()).hexdigest()[:32] for task in tasks
        ]
        results = {
            at: self._checkpoint.kept[key] for at, key in enumerate(keys) if key in self._checkpoint.kept
        }
        resumed = f", {len(results):,} of them from the interrupted run" if results else ""
        progress.report(f"{what}: {len(results):,} of {len(tasks):,} done{resumed}")
        for at, text in self._finished(
            function, {at: task for at, task in enumerate(tasks) if at not in results}
        ):
            results[at] = json.loads(text)
            self._checkpoint.keep(keys[at], text)
            progress.report(f"{what}: {len(results):,} of {len(tasks):,} done{resumed}")
        return [results[at] for at in range(len(tasks))]

    def _finished(self, function: Callable[[Any], Any], tasks: dict[int, Any]) -> Iterator[tuple[int, str]]:
        if self._client is None and (self.jobs == 1 or len(tasks) < 2):
            return (_run(function, at, task) for at, task in tasks.items())
        import cloudpickle

        packed = cloudpickle.dumps(function)
        if self._client is not None:
            return self._on_cluster(packed, tasks)
        from joblib import Parallel, delayed

        pool = Parallel(self.jobs, return_as="generator_unordered")
        return pool(delayed(_run_packed)(packed, at, task) for at, task in tasks.items())

    def _on_cluster(self, packed: bytes, tasks: dict[int, Any]) -> Iterator[tuple[int, str]]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker, wait

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, unlike scattered data, can be run again when the worker that held it is lost.
            shared = self._client.submit(bytes, packed, pure=False)
        pending = {
            self._client.submit(_run_packed, shared, at, task, pure=False) for at, task in tasks.items()
        }
        try:
            while pending:
                try:
                    done, pending = wait(pending, timeout=_CONNECT_SECONDS, return_when="FIRST_COMPLETED")
                except TimeoutError:
                    self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
                    continue
                yield from (future.result() for future in done)
        except (KilledWorker, CancelledError, OSError, ImportError) as error:
            raise SolverError(
                f"The cluster at {self.scheduler} stopped working ({error}). Check that its workers are running "
                "and have this version of metaharvest, then run the same command again."
            ) from None


def _run(function: Callable[[Any], Any], at: int, task: Any) -> tuple[int, str]:
    with progress.listening(None):
        return at, json.dumps(function(task), default=lambda value: value.tolist())


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Callable[[Any], Any]:
    import pickle

    return pickle.loads(packed)


def _run_packed(packed: bytes, at: int, task: Any) -> tuple[int, str]:
    with _ONE_AT_A_TIME:
        return _run(_unpacked(packed), at, task)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    progress.report(f"connecting to {address}")
    try:
        if not address.strip():
            raise ValueError("it is empty")
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=True)
    except (OSError, ValueError) as error:
        raise InputError(
            f'--scheduler: no Dask scheduler answers at "{address}" ({error}). Start one with `dask scheduler` '
            "and give the address that it prints, or use --jobs."
        ) from None
    try:
        client.wait_for_workers(1, timeout=2 * _CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(
            f"--scheduler: {address} has no workers. Start some with `dask worker {address}`."
        ) from None
    return client
