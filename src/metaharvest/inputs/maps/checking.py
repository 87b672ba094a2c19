"""From a file's features to outlines that can be measured: their kinds, their coordinate system and their faults."""

from __future__ import annotations

import importlib.util
from dataclasses import replace

import numpy as np

from metaharvest.algebra import Array
from metaharvest.errors import InputError, some
from metaharvest.inputs.maps.features import (
    LONGITUDE_AND_LATITUDE,
    Features,
    Geometry,
    library,
    require_few_vertices,
)
from metaharvest.inputs.maps.outlines import KINDS, Outlines, runs

_WORDS = "a point", "a line", "a polygon"
_SETTING = 'patches = { file = "...", crs = "EPSG:32755" }'


def outlines_of(features: Features) -> tuple[Outlines, Outlines]:
    """As the file has them, and with any invalid polygons repaired. The second are for measuring."""
    given = _flat(features, _geometries(features))
    if given.crs is None and is_in_degrees(given.vertices):
        features.crs = LONGITUDE_AND_LATITUDE
        features.notes.append(
            f"{features.name} has no coordinate system, and its numbers were taken for longitude and latitude. If "
            f"they are not, name it, as in {_SETTING}."
        )
    elif given.crs is None:
        features.notes.append(
            f"{features.name} has no coordinate system, so areas and lengths are in its own unit, and it cannot be "
            f"written as GeoJSON. Name the system, as in {_SETTING}."
        )
    given = sound = _located(features, given)
    if given.are_polygons and (repaired := _repaired(features, given)):
        sound = _located(features, _flat(features, repaired))
    if given.are_polygons and not (sound.areas > 0).all():
        raise _fault(
            features, int(np.argmin(sound.areas > 0)), "its polygon has no area", "Redraw it, or delete it"
        )
    return given, sound


def is_in_degrees(vertices: Array) -> bool:
    return bool((np.abs(vertices) <= (360, 90)).all())


def _fault(features: Features, position: int, cause: str, remedy: str) -> InputError:
    return InputError(f"{features.name}, feature {position + 1}: {cause}. {remedy}.")


def _geometries(features: Features) -> list[Geometry]:
    found: list[Geometry] = []
    for position, each in enumerate(features.geometries):
        kind = str(each.get("type")) if each else None
        if each and kind not in KINDS:
            raise _fault(
                features, position, f'its geometry is a "{kind}"', "Convert it to a polygon in your GIS"
            )
        if not each or not each.get("coordinates"):
            raise _fault(
                features, position, "it has no geometry that can be read", "Draw it, or delete the feature"
            )
        found.append({"type": kind, "coordinates": each["coordinates"]})
        if (own := KINDS[each["type"]][0]) != (first := KINDS[found[0]["type"]][0]):
            cause = f"the geometries are mixed: this is {_WORDS[own]}, and feature 1 is {_WORDS[first]}"
            raise _fault(features, position, cause, "Make them all polygons, or all points")
    return found


def _flat(features: Features, geometries: list[Geometry]) -> Outlines:
    arrays: list[Array] = []
    owners, holes, count = [], [], 0
    for position, geometry in enumerate(geometries):
        is_polygon, before = KINDS[geometry["type"]][0] == 2, len(arrays)
        try:
            for run, is_hole in runs(geometry):
                require_few_vertices(features.name, count := count + len(run))
                points = np.array(run, dtype=float)[:, [0, 1]]
                if points.ndim != 2 or not np.isfinite(points).all():
                    raise ValueError
                is_open = is_polygon and (points[0] != points[-1]).any()
                arrays.append(np.vstack([points, points[:1]]) if is_open else points)
                owners.append(position)
                holes.append(is_hole)
            if len(arrays) == before or (is_polygon and min(map(len, arrays[before:])) < 4):
                raise ValueError
        except InputError:
            raise
        except (TypeError, ValueError, IndexError, OverflowError):
            cause = f"its coordinates are not those of a {geometry['type']}"
            raise _fault(features, position, cause, "Export it again from your GIS") from None
    starts = np.cumsum([0, *map(len, arrays)])
    return Outlines(
        geometries, features.crs, np.vstack(arrays), None, starts, np.array(owners), np.array(holes)
    )


def _located(features: Features, flat: Outlines) -> Outlines:
    """With its vertices in longitude and latitude too."""
    if features.crs is None:
        return flat
    degrees = flat.vertices
    if features.crs != LONGITUDE_AND_LATITUDE:
        pyproj = library("pyproj", f"{features.name} is not in longitude and latitude, so it")
        try:
            to_degrees = pyproj.Transformer.from_crs(features.crs, LONGITUDE_AND_LATITUDE, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(
                f'{features.name}: the coordinate system "{features.crs[:60]}" is not one that can be placed on the '
                f"Earth. Name another, as in {_SETTING}."
            ) from None
        degrees = np.column_stack(to_degrees.transform(*flat.vertices.T))
    if not is_in_degrees(degrees):
        at = int(np.argmin((np.abs(degrees) <= (360, 90)).all(axis=1)))
        cause = (
            f"({flat.vertices[at, 0]:.8g}, {flat.vertices[at, 1]:.8g}) is no place on Earth in its "
            "coordinate system"
        )
        remedy = f"Check that longitude comes first, or name the system, as in {_SETTING}"
        raise _fault(features, int(flat.owners[flat.run_of[at]]), cause, remedy)
    return replace(flat, crs=features.crs, degrees=degrees)


def _repaired(features: Features, outlines: Outlines) -> list[Geometry] | None:
    """Every geometry, if some had to be repaired. Without Shapely, a ring that loops is refused."""
    if not importlib.util.find_spec("shapely"):
        for position in _looping(outlines)[:1]:
            remedy = 'Repair it in your GIS, or in metaharvest\'s folder run pip install ".[maps]"'
            raise _fault(features, position, "its outline crosses itself", remedy)
        return None
    import shapely

    # Drawn, so that a polygon across the date line is whole.
    is_plain = outlines.crs == LONGITUDE_AND_LATITUDE
    rings = shapely.linearrings(outlines.drawn if is_plain else outlines.vertices, indices=outlines.run_of)
    polygons = shapely.polygons(rings, indices=np.cumsum(~outlines.is_hole) - 1)
    shapes = shapely.multipolygons(polygons, indices=outlines.owners[~outlines.is_hole])
    if not (invalid := np.flatnonzero(~shapely.is_valid(shapes)).tolist()):
        return None
    geometries = list(outlines.geometries)
    for position in invalid:
        valid = shapely.make_valid(shapes[position], method="structure", keep_collapsed=False)
        if valid.is_empty:
            raise _fault(features, position, "its polygon has no area", "Redraw it, or delete it")
        geometries[position] = valid.__geo_interface__
    features.notes.append(
        f"{features.name}: feature {some((at + 1 for at in invalid), quote=False)} is not a valid polygon "
        f"({shapely.is_valid_reason(shapes[invalid[0]]).partition('[')[0].lower()}). It was repaired for its area and "
        "borders, and is drawn and written as it is."
    )
    return geometries


def _looping(outlines: Outlines) -> list[int]:
    """The patches with a ring whose direction does not turn through exactly one circle."""
    steps = np.diff(outlines.drawn, axis=0)[outlines.edges] @ (1, 1j)
    run, steps = outlines.run_of[outlines.edges][steps != 0], steps[steps != 0]
    following = np.arange(len(run)) + 1
    is_last = np.append(np.diff(run) != 0, True)[: len(run)]
    following[is_last] = np.searchsorted(run, run[is_last])
    turns = np.bincount(run, np.angle(steps[following] / steps), len(outlines.owners)) / (2 * np.pi)
    return outlines.owners[np.abs(np.abs(turns) - 1) > 0.25].tolist()
