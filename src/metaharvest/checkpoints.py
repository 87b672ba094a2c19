"""The finished tasks of a long run, kept in a file so that it can resume."""

from __future__ import annotations

import contextlib
import json
from pathlib import Path
from typing import Any, TextIO

from metaharvest.errors import InputError
from metaharvest.results import FilePath
from metaharvest.version import __version__

_MARK = "metaharvest checkpoint"


class Checkpoint:
    """One JSON line to a task. Without a path nothing is kept."""

    def __init__(self, path: FilePath | None) -> None:
        self._path = None if path is None else Path(path)
        self._file: TextIO | None = None
        self.kept: dict[str, Any] = {}
        if self._path is None:
            return
        try:
            lines = self._path.read_text("utf-8", "replace").splitlines() if self._path.exists() else []
            if lines and not lines[0].startswith(_MARK):
                raise InputError(
                    f"{self._path}: this is not a checkpoint, and is left alone. Name another file."
                )
            # Another version may compute other numbers, so its tasks are done again.
            resumes = lines[:1] == [f"{_MARK} {__version__}"]
            self._file = self._path.open("a" if resumes else "w", encoding="utf-8", buffering=1)
            self._file.write("\n" if resumes else f"{_MARK} {__version__}\n")
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot be written ({error.strerror}). Name another checkpoint."
            ) from None
        for line in lines[1:] if resumes else ():
            with contextlib.suppress(ValueError, TypeError):  # a line cut short by the interruption
                key, result = json.loads(line)
                self.kept[key] = result
        self._is_empty = not self.kept

    def keep(self, key: str, result: str) -> None:
        if self._file:
            with contextlib.suppress(OSError):  # a full disk costs the resumption, not the run
                self._file.write(f'["{key}", {result}]\n')
                self._is_empty = False

    def close(self, finished: bool) -> None:
        if self._file and self._path:
            with contextlib.suppress(OSError):
                self._file.close()
            if finished or self._is_empty:
                self._path.unlink(missing_ok=True)
