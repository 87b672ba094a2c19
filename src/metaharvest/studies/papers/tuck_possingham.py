"""Tuck and Possingham (2000), Marine protected areas for spatially structured exploited stocks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from metaharvest.studies.papers.claims import FISH, Claim, Difference, Figure, closing, model, policies
from metaharvest.studies.sweep import sweep

_ROUNDING = Difference(
    "The paper's whole numbers are up to 1.5 from its own equations' solution.", absolute=1.5
)
# By the patch closed and the policy: escapements, then harvests.
_TABLE_1 = {
    "": {"optimal": ("633 477", "103 317")},
    "source": {
        "optimal": ("928 296", "0 371"),
        "unconnected": ("1082 641", "0 341"),
        "well-mixed": ("1056 559", "0 355"),
    },
    "sink": {
        "optimal": ("210 1086", "169 0"),
        "unconnected": ("459 1339", "149 0"),
        "well-mixed": ("559 1403", "131 0"),
    },
}


def claims() -> Iterator[Claim | Figure]:
    fishery = model("marine-protected-area")
    misprint = Difference("1626 is a misprint for 1026.", "1026.361 1520.257")
    yield Claim("Text", "Unfished stock", "1626 1520", fishery.unfished, misprint)
    for closed, rows in _TABLE_1.items():
        found = policies(model("marine-protected-area", closing(closed.split())))
        for name, figures in rows.items():
            for key, printed in zip(("escapement", "harvest"), figures, strict=True):
                yield Claim(
                    "Table 1",
                    f"{name.capitalize()} {key}, {closed or 'none'} closed",
                    printed,
                    found[name][key],
                    _ROUNDING,
                )
    shares = np.linspace(0.02, 0.2, 10)
    exchange = {FISH + "larvae.source.sink": shares, FISH + "larvae.sink.source": shares}
    spawners = sweep(fishery, exchange, against={"rules": []}, show=["escapement"])
    yield Figure("like Figure 3: spawning stock gained by closing patch 1", spawners, 2)
    harvest = sweep(fishery, exchange, against={"rules": []}, relative=True, show=["harvest"])
    yield Figure("like Figure 4: change in harvest, in %, on closing patch 1", harvest, 2)
