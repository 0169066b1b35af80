"""Areas as polygons, and random places inside them. Only this file needs the GIS libraries."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu.cities.tables import area_name
from schelling_gpu.errors import UserError

try:
    import geopandas
    import pyogrio
    import pyproj
    import shapely
except ImportError:
    raise UserError("areas with outlines need GeoPandas", 'Run pip install ".[gis]" in the checkout.') from None

MOST_TRIES_AT_ONCE = 2**20
MOST_DISTORTION = 1.01  # of lengths in one direction against those in another, before nearness is judged anew
OUTLINE_DETAIL = 5000  # an outline that is kept for drawing is right to one part in so many of the city's width


def read_areas(path: Path, layer: str | None) -> Any:
    if not path.exists():
        raise UserError("there is no such file", "Check the path.")
    try:
        layers = layers_in(path)
        if layer is None and len(layers) > 1:
            raise UserError(f"it has the layers {', '.join(layers)}", "Choose one with --layer, or layer= in Python.")
        if layer is not None and layer not in layers:
            raise UserError(f"it has no layer {layer}", f"Choose from {', '.join(layers)}.")
        source, name = layers[layer] if layer else next(iter(layers.values()))
        with warnings.catch_warnings(action="ignore"):  # of rings that are mended below
            return geopandas.read_file(source, layer=name, on_invalid="fix")
    except (RuntimeError, OSError, StopIteration, zipfile.BadZipFile) as error:
        reason = str(error).split(";")[0].rstrip(". ")[:200]
        raise UserError(
            f"it cannot be read as areas ({reason})",
            "Give a shapefile with its .dbf and .shx, a GeoPackage or GeoJSON.",
        ) from None


def layers_in(path: Path) -> dict[str, tuple[str, str]]:
    """Those with polygons if there are any, by name: where each lies, and its name there. A zip may have folders."""
    sources = [str(path)]
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        wanted = [name for name in members if name.lower().endswith((".shp", ".gpkg", ".geojson"))]
        sources = [f"/vsizip/{path.resolve()}/{name}" for name in wanted] or sources
    found = [(source, name, kind or "") for source in sources for name, kind in pyogrio.list_layers(source)]
    with_polygons = [entry for entry in found if "Polygon" in entry[2] or entry[2] == "Unknown"]
    return {name: (source, name) for source, name, _ in with_polygons or found}


def projected(areas: Any, crs: Any) -> Any:
    """The areas' geometry, in lengths and not in degrees."""
    shapes = areas.geometry
    if crs is not None:
        try:
            crs = pyproj.CRS(crs)
        except pyproj.exceptions.CRSError:
            raise UserError(f"{crs} is no coordinate system", "Write it like EPSG:4326.") from None
        if shapes.crs is not None and shapes.crs != crs:
            raise UserError(f"the areas have their own coordinate system, {shapes.crs.name}", "Leave crs out.")
        shapes = shapes.set_crs(crs, allow_override=True)
    may_be_degrees = (abs(shapes.total_bounds) <= (360, 90, 360, 90)).all()
    if shapes.crs is None and may_be_degrees:
        fix = 'If they are, add --crs EPSG:4326, or crs="EPSG:4326" in Python.'
        warnings.warn(
            f"the areas name no coordinate system, and are taken as flat, though they may be in degrees. {fix}",
            stacklevel=2,
        )
    if shapes.crs is None or not shapes.crs.is_geographic or shapes.isna().all():
        return shapes
    if not may_be_degrees:
        raise UserError(
            f"the areas are said to be in degrees ({shapes.crs.name}), but are not", "Set their true coordinate system."
        )
    return shapes.to_crs(local_system(shapes))


def local_system(shapes: Any) -> Any:
    """The UTM zone of a middle area."""
    drawn = shapes[~(shapes.isna() | shapes.is_empty)]
    return drawn.iloc[[np.argsort(drawn.bounds["minx"].to_numpy())[len(drawn) // 2]]].estimate_utm_crs()


def on_the_ground(places: np.ndarray, shapes: Any) -> np.ndarray:
    """The places in coordinates whose distances are true to scale. Most projections for a city already are."""
    if shapes.crs is None or not shapes.crs.is_projected:
        return places
    projection = pyproj.Proj(shapes.crs)
    factors = projection.get_factors(*projection(*places[len(places) // 2], inverse=True))
    if not factors.tissot_semimajor > MOST_DISTORTION * factors.tissot_semiminor:
        return places
    transformer = pyproj.Transformer.from_crs(shapes.crs, local_system(shapes), always_xy=True)
    return np.column_stack(transformer.transform(*places.T))


def polygons_of(shapes: Any) -> tuple[np.ndarray, np.ndarray]:
    """The valid polygons that the areas consist of, and the area of each. Lines and points are dropped."""
    parts = shapely.make_valid(shapely.force_2d(shapes.to_numpy()), method="structure", keep_collapsed=False)
    areas = np.arange(len(parts))
    for _ in range(2):  # a collection may hold multi-polygons
        parts, index = shapely.get_parts(parts, return_index=True)
        areas = areas[index]
    has_room = shapely.area(parts) > 0
    return parts[has_room], areas[has_room]


def random_places(
    table: Any, polygons: np.ndarray, areas: np.ndarray, homes: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """So many in each area, area after area."""
    places, starts = [], np.searchsorted(areas, np.arange(len(homes) + 1))
    sizes, boxes = shapely.area(polygons), shapely.oriented_envelope(polygons)
    for area in np.flatnonzero(homes).tolist():
        if not (parts := range(starts[area], starts[area + 1])):
            raise UserError(f"{area_name(table, area)} has people but no polygon", "Give it one, or leave it out.")
        counts = random.multinomial(homes[area], sizes[parts] / sizes[parts].sum())
        places += [
            places_in(polygons[part], boxes[part], count, random) for part, count in zip(parts, counts, strict=True)
        ]
    return np.concatenate(places)


def places_in(polygon: Any, box: Any, count: int, random: np.random.Generator) -> np.ndarray:
    """Places are tried in the tightest box around it, which a long and thin one fills too."""
    corner, first, _, second = shapely.get_coordinates(box)[:4]
    sides, found = np.array([first - corner, second - corner]), np.zeros((0, 2))
    shapely.prepare(polygon)
    while len(found) < count:
        tries = min(MOST_TRIES_AT_ONCE, int(1.1 * (count - len(found)) * box.area / polygon.area) + 8)
        tried = corner + random.random((tries, 2)) @ sides
        found = np.r_[found, tried[shapely.contains_xy(polygon, *tried.T)]]
    shapely.destroy_prepared(polygon)
    return found[:count]


def outlines_of(polygons: np.ndarray, areas: np.ndarray) -> dict[str, np.ndarray]:
    """As the plain arrays of a Network."""
    left, bottom, right, top = shapely.total_bounds(polygons)
    simpler = shapely.simplify(polygons, max(right - left, top - bottom) / OUTLINE_DETAIL)
    rings, polygon_of_ring = shapely.get_rings(shapely.orient_polygons(simpler), return_index=True)
    starts = np.r_[0, shapely.get_num_coordinates(rings).cumsum()]
    return {"corners": shapely.get_coordinates(rings), "ring_starts": starts, "ring_area": areas[polygon_of_ring]}
