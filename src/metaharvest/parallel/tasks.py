"""Running one task, here or on a worker, and refusing a worker that has other code."""

from __future__ import annotations

import json
import pickle
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from metaharvest import progress
from metaharvest.checkpoints import BUILD
from metaharvest.errors import InputError

Function = Callable[[Any], Any]
# A worker's name, its build of metaharvest, and a task's result as JSON if it was run.
Reply = tuple[str, str, str]

# Pyomo is not thread-safe, and a Dask worker may have been started with several threads.
_ONE_AT_A_TIME = threading.Lock()
_unpickled = lru_cache(maxsize=1)(pickle.loads)


def run(function: Function, task: Any) -> str:
    """The task's result as JSON."""
    with progress.listening(None):
        return json.dumps(function(task), default=lambda value: value.tolist())


def run_pickled(function: bytes, task: Any) -> str:
    with _ONE_AT_A_TIME:
        return run(_unpickled(function), task)


def entry_point() -> Callable[..., Reply]:
    """What is sent to a worker. It runs a task only if the worker's build is ours.

    A nested function is pickled whole and not by name, so this one also runs where metaharvest is of
    another version or missing. It must therefore use no function or class of this module.
    """
    ours = BUILD

    def reply(function=None, task=None):  # type: ignore[no-untyped-def]
        import os
        import socket

        worker = f"process {os.getpid()} on {socket.gethostname()}"
        try:
            import metaharvest.checkpoints
        except ImportError as error:
            return worker, f"no working metaharvest ({error})", ""
        theirs = getattr(metaharvest.checkpoints, "BUILD", f"metaharvest {metaharvest.__version__}")
        if theirs != ours or function is None:
            return worker, theirs, ""
        from metaharvest.parallel.tasks import run_pickled

        return worker, theirs, run_pickled(function, task)

    return reply


def accepted(reply: Reply, remedy: str) -> str:
    """The result in a worker's reply. Raises InputError, ending in `remedy`, if the worker has another build."""
    worker, theirs, result = reply
    if theirs != BUILD:
        raise InputError(
            f"A worker ({worker}) has {theirs}, and this is {BUILD}. Other code may give other numbers. {remedy}"
        )
    return result
