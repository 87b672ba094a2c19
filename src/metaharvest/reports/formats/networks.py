"""Pictures of patches: a map, and a diagram of their links."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.patches import Arc, FancyArrowPatch

from metaharvest.reports.formats.palette import HEADING, RESERVE, RESERVE_EDGE, colour
from metaharvest.reports.report import Links, Map

_NO_VALUE = "#c8c8c8"


def draw_map(axes: Any, chart: Map) -> None:
    size = float(np.clip(16000 / len(chart.east), 5, 160))
    known = chart.values[np.isfinite(chart.values)]
    # A few extreme patches must not wash out the rest.
    low, high = np.quantile(known, [0.01, 0.99] if len(known) > 200 else [0, 1]) if len(known) else (0, 1)
    look = {"s": size, "norm": Normalize(low, high), "rasterized": len(chart.east) > 500}
    look |= {"cmap": colormaps["viridis"].with_extremes(bad=_NO_VALUE), "plotnonfinite": True}
    keys = {}
    fished, closed = ~chart.closed, chart.closed
    points = axes.scatter(
        chart.east[fished], chart.north[fished], c=chart.values[fished], linewidths=0, **look
    )
    if closed.any():
        edge = {"marker": "s", "edgecolors": colour(1), "linewidths": min(size / 14, 1.8)}
        axes.scatter(chart.east[closed], chart.north[closed], c=chart.values[closed], **edge, **look)
        keys["closed"] = axes.scatter([], [], facecolors="none", s=30, **{**edge, "linewidths": 1.2})
    if len(known) < len(chart.values):
        keys["no value"] = axes.scatter([], [], color=_NO_VALUE, s=30)
    if keys:
        axes.legend(
            keys.values(), keys, loc="upper center", bbox_to_anchor=(0.5, -0.14), fontsize=8.5, ncols=2
        )
    beyond = len(known) and known.min() < low, len(known) and known.max() > high
    extend = ("neither", "max", "min", "both")[2 * int(beyond[0]) + int(beyond[1])]
    axes.figure.colorbar(points, ax=axes, label=chart.label, extend=extend)
    stretch = 1 / max(np.cos(np.radians(chart.north.mean())), 0.1) if chart.degrees else 1
    axes.set_aspect(stretch, adjustable="datalim")
    axes.set(xlabel="Longitude" if chart.degrees else "x", ylabel="Latitude" if chart.degrees else "y")


def draw_links(axes: Any, chart: Links) -> None:
    count = len(chart.names)
    angles = np.pi - 2 * np.pi * np.arange(count) / count
    outward = np.column_stack([np.cos(angles), np.sin(angles)])
    centres = outward * [1.35, 1]
    radius = 27 if count <= 5 else 19  # in points
    labelled = np.count_nonzero(chart.shares) <= 20
    words: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8}
    for origin, destination in np.argwhere(chart.shares > 0):
        share = chart.shares[origin, destination]
        look: dict[str, Any] = {"color": colour(0), "linewidth": 0.5 + 2.5 * share / chart.shares.max()}
        start, end = centres[origin], centres[destination]
        if origin == destination:
            axes.add_patch(Arc(start + 0.33 * outward[origin], 0.36, 0.36, **look))
            middle = start + 0.68 * outward[origin]
        else:
            bend: dict[str, Any] = {
                "connectionstyle": "arc3,rad=0.2",
                "shrinkA": radius,
                "shrinkB": radius + 1,
            }
            axes.add_patch(FancyArrowPatch(start, end, arrowstyle="-|>", mutation_scale=13, **bend, **look))
            middle = (start + end) / 2 + 0.1 * (end - start)[::-1] * [1, -1]
        if labelled:
            axes.text(*middle, f"{100 * share:.3g}%", bbox={"color": "white", "pad": 1}, **words)
    for centre, name, closed in zip(centres, chart.names, chart.closed, strict=True):
        face, edge = (RESERVE, RESERVE_EDGE) if closed else ("#eef3f7", HEADING)
        axes.plot(*centre, "o", markersize=2 * radius, markerfacecolor=face, markeredgecolor=edge, zorder=3)
        axes.text(
            *centre,
            textwrap.fill(name, 10, max_lines=2, placeholder="...") + "\n(closed)" * bool(closed),
            zorder=4,
            **words,
        )
    axes.set(xlim=(-2.3, 2.3), ylim=(-1.8, 1.8) if count > 2 else (-1.2, 1.2), aspect="equal")
    axes.set_axis_off()
