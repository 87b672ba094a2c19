"""What is known of a plan's optimality and how it was found, written from the record of the attempts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from metaharvest.errors import count, some
from metaharvest.planning.methods import IPOPT
from metaharvest.planning.solving import Answer
from metaharvest.solver import ipopt

_STANDING = {
    "concave": "Optimal: the problem is concave, so no plan is better.",
    "passed": "Locally optimal: it passed a second-order test, so no small change improves it.",
    "inconclusive": (
        "Probably locally optimal: it meets the first-order conditions, but a second-order test could not "
        "settle the matter for so many stocks."
    ),
    "failed": "Not shown to be optimal: it meets the first-order conditions, but failed the second-order test.",
}
_NEAREST = (
    "Not a plan that keeps the rules: it gives up value to keep the sum of its discounted breaches least."
)


def verdict(answer: Answer) -> str:
    standing = _NEAREST if answer.solution.path.horizon.penalties else _STANDING[answer.second_order]
    checked = f"IPOPT {ipopt.version()} confirmed it, and it passed a replay and the optimality conditions."
    return " ".join([standing, *_finding(answer), *_starts(answer), checked])


def doubts(answer: Answer) -> list[str]:
    """Warnings, where the verdict alone could be overlooked."""
    if answer.second_order != "failed":
        return []
    return [
        "This plan failed the second-order test, so a small change, such as fishing in pulses, may earn more."
    ]


def _finding(answer: Answer) -> Iterator[str]:
    solved = [each for each in answer.attempts if not each.failure]
    if failed := [each for each in answer.attempts if each.failure]:
        yield f"No optimum came of {some(dict.fromkeys(each.method.name for each in failed), quote=False)}."
    steps: dict[str, int] = {}
    for each in solved:
        steps[each.method.name] = steps.get(each.method.name, 0) + each.steps
    ways = some((f"{name} ({count(taken, 'step')})" for name, taken in steps.items()), quote=False)
    sharpened = ", and sharpened where discounting hides the years from IPOPT" * any(
        each.method is IPOPT for each in solved
    )
    is_rival = len(answer.starts) > 1 and np.nanmax(answer.starts) > answer.starts[0] + 1e-9 * abs(
        answer.starts[0]
    )
    yield f"{'The first start was solved' if is_rival else 'It was found'} by {ways}{sharpened}."


def _starts(answer: Answer) -> Iterator[str]:
    if len(answer.starts) < 2:
        return
    failed = int(np.isnan(answer.starts).sum())
    found = "one optimum" if answer.optima == 1 else f"{answer.optima} optima, of which this is the best"
    yield f"Of {len(answer.starts)} starts, {len(answer.starts) - failed} led to {found}" + (
        f", and {failed} to none." if failed else "."
    )
