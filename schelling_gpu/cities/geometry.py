"""Areas as polygons, and random places inside them."""

import warnings
from typing import Any

import numpy as np

from schelling_gpu.cities.vector_files import CRS_IS_ASSUMED  # it says what to install, so it comes first

# isort: split
import geopandas
import pyproj
import shapely

from schelling_gpu.cities.frames import area_name
from schelling_gpu.errors import UserError
from schelling_gpu.space.network import Network
from schelling_gpu.text import fold

MOST_TRIES_AT_ONCE = 2**20
FARTHEST_METERS = 5_000_000  # from the middle area


def projected(areas: Any, crs: Any) -> Any:
    """The areas' geometry, in lengths and not in degrees."""
    shapes = areas.geometry
    may_be_degrees = (abs(shapes.total_bounds) <= (360, 90, 360, 90)).all()
    # GDAL gives a system to files that have none: degrees to GeoJSON, and an "undefined" one to a GeoPackage.
    is_undefined = shapes.crs is not None and shapes.crs.name.lower().startswith("undefined")
    is_untrue = shapes.crs is not None and shapes.crs.is_geographic and not may_be_degrees
    is_own = shapes.crs is not None and not (is_undefined or is_untrue or areas.attrs.get(CRS_IS_ASSUMED))
    if is_undefined and (is_untrue or not shapes.crs.is_geographic):
        shapes = shapes.set_crs(None, allow_override=True)
    if crs is not None:
        try:
            crs = pyproj.CRS(crs)
        except pyproj.exceptions.CRSError:
            raise UserError(f"{crs} is no coordinate system", "Write it like EPSG:4326.") from None
        if is_own and not shapes.crs.equals(crs, ignore_axis_order=True):
            raise UserError(f"the areas have their own coordinate system, {shapes.crs.name}", "Leave crs out.")
        shapes = shapes.set_crs(crs, allow_override=True)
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
            f"the areas are said to be in degrees ({shapes.crs.name}), but are not",
            "Name their true coordinate system with --crs, or crs= in Python.",
        )
    local = shapes.to_crs(local_system(shapes))
    check_none_is_far_away(areas, local)
    return local


def check_none_is_far_away(areas: Any, local: Any) -> None:
    """A local projection throws what lies on the other side of the earth out of all bounds, or gives up on it."""
    is_drawn = ~(local.isna() | local.is_empty).to_numpy()
    bounds = local.bounds.to_numpy()
    middle = np.median(bounds[is_drawn & np.isfinite(bounds).all(axis=1)], axis=0)
    is_far = is_drawn & ~(abs(bounds - middle) < FARTHEST_METERS).all(axis=1)
    if is_far.any():
        others = f", as do {is_far.sum() - 1:,} more" if is_far.sum() > 1 else ""
        cause = f"{area_name(areas, int(is_far.argmax()))} lies thousands of kilometers from the rest{others}"
        raise UserError(cause, "Mend its outline, or leave it out.")


def local_system(shapes: Any) -> Any:
    """The UTM zone of a middle area."""
    drawn = shapes[~(shapes.isna() | shapes.is_empty)]
    middle = drawn.iloc[[np.argsort(drawn.bounds["minx"].to_numpy())[len(drawn) // 2]]]
    if shapes.crs.is_geographic and middle.total_bounds[::2].mean() > 180:  # longitudes may run from 0 to 360
        middle = middle.translate(-360)
    return middle.estimate_utm_crs()


def points_of(shapes: Any, homes: np.ndarray) -> np.ndarray | None:
    """Each home at the point of its area, if that is all that the areas have."""
    lived_in = shapes.to_numpy()[homes > 0]
    if not (shapely.get_type_id(lived_in) == shapely.GeometryType.POINT).all() or shapely.is_empty(lived_in).any():
        return None
    return shapely.get_coordinates(lived_in).repeat(homes[homes > 0], axis=0)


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


def with_outlines(table: Any, city: Network) -> Any:
    """A GeoDataFrame of a table by area. This undoes `outlines_of`, in whose rings a hole follows its shell."""
    assert city.corners is not None and city.ring_starts is not None and city.ring_area is not None
    rings = shapely.linearrings(city.corners, indices=np.arange(len(city.ring_area)).repeat(np.diff(city.ring_starts)))
    is_shell = shapely.is_ccw(rings) | (np.diff(city.ring_area, prepend=-1) != 0)
    polygons, shapes = shapely.polygons(rings, indices=is_shell.cumsum() - 1), np.full(len(table), None)
    shapely.multipolygons(polygons, indices=city.ring_area[is_shell], out=shapes)
    shapes = np.where(shapely.get_num_geometries(shapes) == 1, shapely.get_geometry(shapes, 0), shapes)
    name = "outline" if "geometry" in map(fold, table) else "geometry"
    return geopandas.GeoDataFrame(table.assign(**{name: shapes}), geometry=name, crs=city.crs or None)


def outlines_of(polygons: np.ndarray, areas: np.ndarray) -> dict[str, np.ndarray]:
    """Return them as the plain arrays of a Network. They keep every corner, and so every border that two share."""
    rings, polygon_of_ring = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    starts = np.r_[0, shapely.get_num_coordinates(rings).cumsum()]
    return {"corners": shapely.get_coordinates(rings), "ring_starts": starts, "ring_area": areas[polygon_of_ring]}
