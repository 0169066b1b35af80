"""Distances on the ground. A city's places are in the coordinates of its source, whose units need not be true meters.

Where they are not true to 1%, the city also holds its homes and its areas' centroids in a projection of its own.
Every distance comes from `Network.ground_places` or `ground_centroids`. Only checking and correcting need pyproj.
"""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from importlib.util import find_spec
from typing import Any, NamedTuple, TypeVar

import numpy as np

from schelling_gpu.space.network import Network

MOST_ERROR = 0.01
SAMPLED_PLACES = 200
PROBE_METERS = 100  # the length of the steps whose true length is measured
# Within the zones that they are made for, these are true to scale.
LOCAL_METHODS = ("Transverse Mercator", "Oblique Mercator", "Oblique Stereographic", "Cassini", "Krovak")
AnyNetwork = TypeVar("AnyNetwork", bound=Network)


class Scale(NamedTuple):
    """How a coordinate system measures up within one city."""

    meters_per_unit: float  # at its middle
    error: float  # of lengths in such meters, where it is largest
    to_ground: Callable[[np.ndarray], np.ndarray] | None  # gives true meters, unless those are true enough


def true_meters_per_unit(crs: Any, places: np.ndarray) -> np.ndarray:
    """Return for each place the most and the fewest that a unit stands for, in any direction."""
    import pyproj

    to_degrees = pyproj.Transformer.from_crs(crs, in_degrees(crs), always_xy=True)
    step = PROBE_METERS / crs.axis_info[0].unit_conversion_factor
    start, steps = to_degrees.transform(*places.T), []
    for offset in ((step, 0), (0, step)):
        bearing, _, meters = crs.get_geod().inv(*start, *to_degrees.transform(*(places + offset).T))
        steps.append(meters / step * np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))]))
    return np.linalg.svd(np.nan_to_num(np.transpose(steps, (2, 0, 1))), compute_uv=False)


def in_degrees(crs: Any) -> Any:
    """Return the longitudes and latitudes of its own datum. A few systems count those in other units."""
    import pyproj

    return pyproj.crs.GeographicCRS(datum=crs.geodetic_crs.datum)


def sampled(places: np.ndarray) -> np.ndarray:
    """Return the middle one, those at the four ends, and some others."""
    ends = np.r_[places.argmin(axis=0), places.argmax(axis=0)]
    return np.r_[places[[len(places) // 2, *ends]], places[:: -(-len(places) // SAMPLED_PLACES)]]


def scale_of(crs_text: Any, places: np.ndarray, meters_per_unit: float | None = None) -> Scale | None:
    """Return None if the system does not tell. `meters_per_unit` is what a stored city has gone by."""
    import pyproj

    if not crs_text or not (crs := pyproj.CRS(crs_text)).is_projected:
        return None
    sample = sampled(places)
    lengths = true_meters_per_unit(crs, sample)
    unit = meters_per_unit or usual_meters_per_unit(crs, sample[0])
    if not lengths.all():  # Some places lie off the earth, so the system cannot be theirs.
        return Scale(unit, 0, None)
    error = float(abs(unit / lengths - 1).max())
    # Even within that bound, the nearest homes are others where a circle is drawn as an ellipse.
    if error <= MOST_ERROR and lengths[0, 0] <= (1 + MOST_ERROR) * lengths[0, 1]:
        return Scale(unit, error, None)
    return Scale(unit, error, to_local_system(crs, sample))


def usual_meters_per_unit(crs: Any, place: np.ndarray) -> float:
    """A city's usual projections are all but true to scale, and their meters are taken as they are."""
    import pyproj

    projection = pyproj.Proj(crs)
    scale = np.sqrt(projection.get_factors(*projection(*place, inverse=True)).areal_scale)
    is_true = not np.isfinite(scale) or 1 / (1 + MOST_ERROR) < scale < 1 + MOST_ERROR
    return float(crs.axis_info[0].unit_conversion_factor / (1 if is_true else scale))


def to_local_system(crs: Any, sample: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the way into a stereographic projection around these places, which keeps circles round."""
    import pyproj

    degrees = in_degrees(crs)
    to_degrees = pyproj.Transformer.from_crs(crs, degrees, always_xy=True)
    longitude, latitude = to_degrees.transform(*(sample.min(axis=0) + sample.max(axis=0)) / 2)
    conversion = pyproj.crs.coordinate_operation.StereographicConversion(latitude, longitude)
    local = pyproj.crs.ProjectedCRS(conversion, geodetic_crs=degrees)
    transformer = pyproj.Transformer.from_crs(crs, local, always_xy=True)

    def to_ground(places: np.ndarray) -> np.ndarray:
        ground = np.column_stack(transformer.transform(*places.T))
        return np.where(np.isfinite(ground), ground.round(3), np.nan)  # Millimeters are the same on any machine.

    if (error := abs(1 / true_meters_per_unit(local, to_ground(sample)) - 1).max()) > MOST_ERROR:
        cause = f"these areas span too much of the earth for a flat map, so some distances are {error:.0%} off"
        warnings.warn(f"{cause}. Leave out those that lie far from the rest.", stacklevel=2)
    return to_ground


def on_the_ground(city: AnyNetwork, scale: Scale | None) -> AnyNetwork:
    """Return the city with true distances."""
    if not scale or not scale.to_ground:
        return replace(city, meters_per_unit=scale and scale.meters_per_unit, is_checked=True)
    assert city.places is not None
    middle = city.places[len(city) // 2]
    along_x = np.diff(scale.to_ground(np.array([middle, middle + np.array([PROBE_METERS, 0])])), axis=0)
    centroids = city.centroids(1)
    return replace(
        city,
        true_places=scale.to_ground(city.places),
        true_centroids=None if centroids is None else scale.to_ground(centroids),
        meters_per_unit=float(np.linalg.norm(along_x) / PROBE_METERS),  # for a map's scale bar
        is_checked=True,
    )


def wrong_scale(city: Network) -> Scale | None:
    """Return that of a city from an earlier release, if its distances are not true."""
    if city.is_checked or not city.crs or city.places is None or not city.meters_per_unit:
        return None
    return checked_scale(city)


@lru_cache(maxsize=4)
def checked_scale(city: Network) -> Scale | None:
    assert city.places is not None
    if not find_spec("pyproj"):
        if not any(method in city.crs for method in LOCAL_METHODS):
            fix = "To check and correct them, install pyproj."
            warnings.warn(f"an earlier release saved {city}, and its distances may be wrong. {fix}", stacklevel=2)
        return None
    scale = scale_of(city.crs, city.places, city.meters_per_unit)
    return scale if scale and scale.error > MOST_ERROR else None


def corrected(city: AnyNetwork) -> AnyNetwork:
    """Return a stored city as new work should have it."""
    if not (scale := wrong_scale(city)):
        return city
    cause = f"an earlier release saved {city} with distances that are up to {scale.error:.0%} off"
    warnings.warn(f"{cause}. They are corrected here. To keep that, load it and save it again.", stacklevel=2)
    return corrected_once(city, scale)


corrected_once = lru_cache(maxsize=2)(on_the_ground)


def warn_of_old_distances(cities: Iterable[Network]) -> None:
    """Call it where stored runs go on with these."""
    for city in cities:
        if scale := wrong_scale(city):
            cause = f"these runs keep the old distances of {city}, which are up to {scale.error:.0%} off"
            warnings.warn(f"{cause}. For true ones, run them into a new file with --city.", stacklevel=2)
