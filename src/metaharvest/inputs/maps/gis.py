"""GeoPackages and shapefiles, through pyogrio."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

from metaharvest import limits
from metaharvest.errors import InputError, some, suggestion
from metaharvest.inputs.maps.features import Features, library, require_few_features, require_few_vertices
from metaharvest.inputs.tables import Names
from metaharvest.inputs.tables.sizes import MOST_CELLS, too_large

_PARTNERS = {".shx": "its index", ".dbf": "its attributes"}


def read_gis(path: Path, is_shapefile: bool, layer: str | None, encoding: str | None) -> Features:
    pyogrio, shapely = (library(name, f"{path.name}: reading it") for name in ("pyogrio", "shapely"))
    files = [path, *(_partner(path, suffix) for suffix in _PARTNERS if is_shapefile)]
    if sum(each.stat().st_size for each in files) > limits.TABLE_BYTES:
        raise too_large(path, "Simplify its outlines, or export only the layer of patches.")
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            name, layer = _layer(path, [own for own, kind in pyogrio.list_layers(path) if kind], layer)
            size = pyogrio.read_info(path, layer=layer, force_feature_count=True)
            require_few_features(name, size["features"])
            if size["features"] * len(size["fields"]) > MOST_CELLS:
                raise too_large(path, "Export only the attributes that are needed.")
            about, _, binary, columns = pyogrio.raw.read(
                path, layer=layer, encoding=encoding, datetime_as_string=True
            )
        shapes = shapely.from_wkb(binary, on_invalid="ignore")
    except InputError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:
        remedy = "Give its `encoding`" if isinstance(error, UnicodeError) else "Export it again from your GIS"
        raise InputError(
            f"{path.name} cannot be read ({str(error).replace(str(path), path.name)}). {remedy}."
        ) from None
    require_few_vertices(name, int(shapely.get_num_coordinates(shapes).sum()))
    attributes = {field: column.tolist() for field, column in zip(about["fields"], columns, strict=True)}
    notes = [f"{name}: {each.message}" for each in remarks if each.category in (RuntimeWarning, UserWarning)]
    geometries = [None if each is None else each.__geo_interface__ for each in shapes]
    return Features(name, attributes, geometries, _known(about["crs"]), list(dict.fromkeys(notes))[:3])


def _known(crs: Any) -> str | None:
    """A GeoPackage without a coordinate system names one that is "undefined"."""
    return None if not crs or '["undefined' in str(crs).casefold()[:24] else str(crs)


def _partner(path: Path, suffix: str) -> Path:
    for each in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if each.is_file():
            return each
    raise InputError(
        f"{path.name}: {path.with_suffix(suffix).name}, which holds {_PARTNERS[suffix]}, is not beside it. A shapefile "
        "is several files: copy its .shp, .shx, .dbf and .prj together, or export it as a GeoPackage."
    )


def _layer(path: Path, layers: list[str], wanted: str | None) -> tuple[str, str]:
    """The name for messages, and the layer's own."""
    if not layers:
        raise InputError(f"{path.name} has no layer with geometries. Export the patches with their outlines.")
    if wanted is None and len(layers) > 1:
        raise InputError(
            f"{path.name} has the layers {some(layers, 12)}. Choose one: "
            f'patches = {{ file = "{path.name}", layer = "{layers[0]}" }}.'
        )
    position = 0 if wanted is None else Names(layers).find(wanted)
    if position is None:
        raise InputError(f'{path.name} has no layer "{wanted}". {suggestion(str(wanted), layers)}')
    return path.name + f', layer "{layers[position]}"' * (len(layers) > 1), layers[position]
