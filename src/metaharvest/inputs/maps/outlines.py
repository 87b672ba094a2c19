"""The geometries of patches as flat arrays, with their areas and positions.

Areas are on the WGS 84 ellipsoid: the shoelace formula, in Lambert's cylindrical equal-area projection.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metaharvest.algebra import Array
from metaharvest.inputs.maps.features import LONGITUDE_AND_LATITUDE, Geometry

# By type: its dimension, and how many lists stand round one run of vertices.
KINDS = {
    "Point": (0, -1),
    "MultiPoint": (0, 0),
    "LineString": (1, 0),
    "MultiLineString": (1, 1),
    "Polygon": (2, 1),
    "MultiPolygon": (2, 2),
}
_RADIUS, _ECCENTRICITY = 6378.137, 0.0818191908426215  # in km


def runs(geometry: Geometry) -> Iterator[tuple[Any, bool]]:
    """Each ring, line or set of points, and whether it is a hole."""
    (dimension, depth), parts = KINDS[geometry["type"]], geometry["coordinates"]
    for _ in range(2 - depth):
        parts = [parts]
    return ((run, dimension == 2 and at > 0) for part in parts for at, run in enumerate(part))


@dataclass(frozen=True, eq=False)
class Outlines:
    """The runs of vertices lie end to end. A polygon's rings are closed."""

    geometries: Sequence[Geometry]  # as the file has them
    crs: str | None  # theirs
    vertices: Array  # [vertex, 2], in that system
    degrees: Array | None  # the same as longitude and latitude, unless the system is unknown
    starts: Array  # of each run, and the end of the last
    owners: Array  # by run, the patch
    is_hole: Array  # by run

    @classmethod
    def of_points(cls, east: Array, north: Array, are_degrees: bool) -> Outlines:
        places, each = np.column_stack([east, north]), np.arange(len(east))
        points = [{"type": "Point", "coordinates": place} for place in places.tolist()]
        crs, degrees = (LONGITUDE_AND_LATITUDE, places) if are_degrees else (None, None)
        return cls(points, crs, places, degrees, np.append(each, len(each)), each, each < 0)

    @property
    def are_polygons(self) -> bool:
        return KINDS[self.geometries[0]["type"]][0] == 2

    @cached_property
    def run_of(self) -> Array:
        """By vertex."""
        return np.repeat(np.arange(len(self.owners)), np.diff(self.starts))

    @cached_property
    def edges(self) -> Array:
        """The vertices that have another after them in their run."""
        return np.flatnonzero(np.diff(self.run_of) == 0)

    @cached_property
    def drawn(self) -> Array:
        """The vertices for a picture. Round the date line, longitudes run on past 180."""
        if self.degrees is None:
            return self.vertices
        east, north = self.degrees.T
        return np.column_stack([east % 360 if np.ptp(east % 360) < np.ptp(east) - 1 else east, north])

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """By patch: the area, and the centroid in the coordinates of `drawn`."""
        run, origins = self.run_of[self.edges], self.drawn[self.starts[:-1]]

        def crossed(points: Array) -> tuple[Array, Array]:
            """By edge, twice the signed area that it sweeps from its ring's first vertex, and the sum of its ends."""
            near = points - points[self.starts[:-1]][self.run_of]
            one, other = near[self.edges], near[self.edges + 1]
            twice = one[:, 0] * other[:, 1] - one[:, 1] * other[:, 0]
            return twice * (np.sign(np.bincount(run, twice)) * np.where(self.is_hole, -1, 1))[
                run
            ], one + other

        def by_patch(values: Array) -> Array:
            return np.bincount(self.owners[run], values, len(self.geometries))

        twice, ends = crossed(self.drawn)
        moments = np.column_stack([by_patch(twice * each) for each in (ends / 3 + origins[run]).T])
        areas = by_patch(twice if self.degrees is None else crossed(_equal_area(self.drawn))[0]) / 2
        return areas, moments / np.where(areas > 0, by_patch(twice), np.nan)[:, None]

    @property
    def areas(self) -> Array:
        """Of polygons: in km², or in the map's own unit if its coordinate system is unknown."""
        return self._moments[0]

    @cached_property
    def centres(self) -> Array:
        """[patch, 2], as `drawn`: a polygon's centroid, or else the mean of the vertices."""
        if self.are_polygons:
            return self._moments[1]
        patch = self.owners[self.run_of]
        return np.column_stack([np.bincount(patch, each) / np.bincount(patch) for each in self.drawn.T])

    def distances(self, one: Array, other: Array) -> Array:
        """Between pairs of neighbouring vertices, in km or the map's own unit."""
        steps = self.drawn[other] - self.drawn[one]
        if self.degrees is None:
            return np.hypot(*steps.T)
        latitude = np.radians(self.drawn[one, 1] + steps[:, 1] / 2)
        flattened = 1 - (_ECCENTRICITY * np.sin(latitude)) ** 2
        # The ellipsoid's radii along a parallel and along a meridian.
        radii = np.cos(latitude) / np.sqrt(flattened), (1 - _ECCENTRICITY**2) / flattened**1.5
        return _RADIUS * np.hypot(*(np.radians(steps.T) * radii))

    def in_degrees(self) -> Sequence[Geometry]:
        """The geometries in longitude and latitude, where that is known."""
        if self.degrees is None or self.crs == LONGITUDE_AND_LATITUDE:
            return self.geometries
        each_run = iter(np.split(self.degrees, self.starts[1:-1]))

        def moved(part: Any, depth: int) -> Any:
            if depth > 0:
                return [moved(each, depth - 1) for each in part]
            return next(each_run).tolist()[0] if depth else next(each_run).tolist()

        return [
            {"type": each["type"], "coordinates": moved(each["coordinates"], KINDS[each["type"]][1])}
            for each in self.geometries
        ]


def _equal_area(degrees: Array) -> Array:
    """In km (Snyder, 1987, equation 3-12)."""
    sine, e = np.sin(np.radians(degrees[:, 1])), _ECCENTRICITY
    q = (1 - e * e) * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
    return _RADIUS * np.column_stack([np.radians(degrees[:, 0]), q / 2])
