"""What a method returns."""

from __future__ import annotations

from dataclasses import dataclass

from metaharvest.planning.trajectory import Trajectory


@dataclass
class Candidate:
    """A path for the check to judge, or else the `failure` that left none."""

    path: Trajectory | None
    steps: int = 0
    failure: str = ""
