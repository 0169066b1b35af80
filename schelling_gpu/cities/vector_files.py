"""Areas with outlines from GIS files and from WKT. Only this file and geometry.py need the GIS libraries."""

import re
import shutil
import tempfile
import warnings
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from schelling_gpu.cities.frames import VECTOR_SUFFIXES, area_name
from schelling_gpu.errors import UserError, to_install
from schelling_gpu.readers.archives import is_packed, unpacked
from schelling_gpu.readers.tables import NoSuchMember
from schelling_gpu.readers.text import WINDOWS_1252

try:
    import geopandas
    import pyogrio
    import shapely
except ImportError:
    raise UserError("areas with outlines need GeoPandas", f"Run {to_install('gis')}.") from None

CRS_IS_ASSUMED = "crs is assumed"  # among a table's attrs: GeoJSON that names no system is said to be in degrees


def read_areas(path: Path, layer: str | None) -> Any:
    if not path.exists():
        raise UserError("there is no such file", "Check the path.")
    try:
        with unpacked(path) as files, tempfile.TemporaryDirectory() as folder:
            sources = {name: file for name, file in files.items() if file.suffix.lower() in VECTOR_SUFFIXES[:-1]}
            if not is_packed(path) or not sources:  # GDAL itself opens a zipped folder, such as a geodatabase
                sources = {path.name: under_a_plain_name(path.resolve(), Path(folder))}
            return read_layer(*chosen_layer(layers_in(sources), layer))
    except (RuntimeError, OSError, UnicodeError) as error:
        reason = str(error).split(";")[0].rstrip(". ")[:200]
        fix = "Give a shapefile with its .dbf and .shx, a GeoPackage or GeoJSON."
        raise UserError(f"it cannot be read as areas ({reason})", fix) from None


def under_a_plain_name(path: Path, folder: Path) -> Path:
    """pyogrio takes only UTF-8, and parses a path as a URL in which ! ? and ; have a meaning. So those are copied."""
    if not re.search(r"[!?;\t\n\udc80-\udcff]", str(path)):
        return path
    if path.is_dir():
        return Path(shutil.copytree(path, folder / f"areas{path.suffix}"))
    for file in path.parent.iterdir():
        if file.stem == path.stem and file.is_file():
            shutil.copy(file, folder / f"areas{file.suffix.lower()}")
    return folder / f"areas{path.suffix.lower()}"


def layers_in(sources: dict[str, Path]) -> dict[str, tuple[Path, str]]:
    """Those with polygons if there are any: the file and the name there, by a label that tells them apart."""
    found = []
    for member, file in sources.items():
        place = PurePosixPath(member).with_suffix("")
        for name, kind in pyogrio.list_layers(file):
            is_named_by_file = name == file.stem
            labels = (
                (place.name, str(place), member) if is_named_by_file else (name, f"{place}/{name}", f"{member}/{name}")
            )
            found.append((labels, file, name, "Polygon" in (kind or "") or kind == "Unknown"))
    found = [entry for entry in found if entry[-1]] or found
    for length in range(3):
        if len(layers := {labels[length]: (file, name) for labels, file, name, _ in found}) == len(found):
            break
    return layers


def chosen_layer(layers: dict[str, tuple[Path, str]], wanted: str | None) -> tuple[Path, str]:
    if not layers:
        raise RuntimeError("it has no layer")
    if wanted is None and len(layers) > 1:
        raise UserError(f"it has the layers {', '.join(layers)}", "Choose one with --layer, or layer= in Python.")
    for label in layers:
        if wanted is None or label in (wanted, str(PurePosixPath(wanted).with_suffix(""))):
            return layers[label]
    raise NoSuchMember(f"it has no layer {wanted}", f"Choose from {', '.join(layers)}.")


def read_layer(file: Path, name: str) -> Any:
    with warnings.catch_warnings(action="ignore"):  # of rings that are mended later
        try:
            areas = geopandas.read_file(file, layer=name, on_invalid="fix")
        except UnicodeDecodeError:  # Latin-1 lets every byte through, to be decoded here
            areas = geopandas.read_file(file, layer=name, on_invalid="fix", encoding="ISO-8859-1").rename(
                columns=mended
            )
            for column in areas.columns[[pd.api.types.is_string_dtype(kind) for kind in areas.dtypes]]:
                areas[column] = areas[column].map(mended)
    if getattr(areas, "crs", None) and file.suffix.lower() in (".geojson", ".json"):
        with file.open("rb") as text:
            areas.attrs[CRS_IS_ASSUMED] = b'"crs"' not in text.read(2**16)
    return areas


def mended(cell: Any) -> Any:
    return cell.encode("latin-1", "replace").decode("utf-8", WINDOWS_1252) if isinstance(cell, str) else cell


def from_wkt(table: pd.DataFrame, column: Any) -> Any:
    texts = table[column].fillna("").astype(str)
    systems = texts.str.extract(r"(?i)^\s*SRID=(\d+);")[0].dropna().unique()
    texts = texts.str.replace(r"(?i)^\s*SRID=\d+;", "", regex=True)
    shapes = shapely.from_wkt(texts.to_numpy(object), on_invalid="ignore")
    if (is_bad := shapely.is_missing(shapes) & (texts != "").to_numpy()).any():
        cause = f"{area_name(table, int(is_bad.argmax()))}, column {column}: the outline is no WKT"
        raise UserError(cause, "A spreadsheet may have cut it short. Export it again.")
    crs = f"EPSG:{systems[0]}" if len(systems) == 1 and int(systems[0]) else None
    return with_geometry(table.drop(columns=[column]), geopandas.GeoDataFrame(geometry=shapes, crs=crs))


def with_geometry(table: pd.DataFrame, outlines: Any) -> Any:
    """Row by row."""
    plain = pd.DataFrame(table).drop(columns=[getattr(table, "active_geometry_name", None)], errors="ignore")
    name = "geometry" if "geometry" not in plain else "\0geometry"
    areas = geopandas.GeoDataFrame(plain.assign(**{name: outlines.geometry.array}), geometry=name)
    areas.attrs = table.attrs | {CRS_IS_ASSUMED: outlines.attrs.get(CRS_IS_ASSUMED, False)}
    return areas


def from_coordinates(table: pd.DataFrame, x: np.ndarray, y: np.ndarray, are_corners: bool) -> Any:
    """Places on a grid stand for its squares, as in a census by grid cells. Others are points."""
    shapes = shapely.points(x, y)
    if side := grid_spacing(x, y):
        west, south = (x, y) if are_corners else (x - side / 2, y - side / 2)
        shapes = shapely.box(west, south, west + side, south + side)
    return with_geometry(table, geopandas.GeoDataFrame(geometry=shapes))


def grid_spacing(x: np.ndarray, y: np.ndarray) -> float | None:
    """Return None unless they lie on a square grid, and many of them side by side."""
    gaps = np.r_[np.diff(np.unique(x)), np.diff(np.unique(y))]
    if not len(gaps):
        return None
    steps = np.c_[x - x.min(), y - y.min()] / gaps.min()
    if abs(steps - steps.round()).max() > 0.01:
        return None
    cells = set(map(tuple, steps.round().tolist()))
    with_a_neighbor = sum((column + 1, row) in cells or (column, row + 1) in cells for column, row in cells)
    return float(gaps.min()) if 4 * with_a_neighbor >= len(cells) else None
