"""Lay maps that know where they lie over the mask, the initial grid or the city. From then on they go by cell."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from schelling_gpu.declarations.fields import OUTSIDE
from schelling_gpu.declarations.keys import keys_among
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.axes import Axes, Axis
from schelling_gpu.model.grid import Grid, mask_of
from schelling_gpu.model.maps import Map
from schelling_gpu.placement import laid_over, values_at
from schelling_gpu.space.network import Network

Ground = Grid | Network | Map  # what a map is laid over


def placed_maps(options: Axes) -> list[Map]:
    sources = (source for key in keys_among(options, "home_value", "price") for source in options[key])
    return [source for source in sources if isinstance(source, Map) and source.placement]


def grounds_of(options: Axes) -> list[Ground]:
    """Without a city or a grid that knows its place, the first map stands in."""
    grids = [one for name in ("mask", "initial") for one in options.get(name, ()) if getattr(one, "placement", None)]
    return list(options.get("city") or grids or placed_maps(options)[:1])


def with_laid_maps(options: Mapping[str, Any], grounds: list[Ground]) -> dict[str, Any]:
    laid = dict(options)
    for key in keys_among(options, "home_value", "price") if placed_maps(options) else ():
        with about(key):
            by_identity = {id(source): source for source in options[key]}
            sources = {number: laid_over_all(source, grounds) for number, source in by_identity.items()}
        laid[key] = type(options[key])(sources[id(source)] for source in options[key])
        if isinstance(options[key], Axis):
            vars(laid[key]).update(vars(options[key]))
    return laid


def laid_over_all(source: Any, grounds: list[Ground]) -> Any:
    if not isinstance(source, Map) or not source.placement:
        return source
    with about(source.name or None):
        first, *others = {Map(numbers_on(source, ground), source.name) for ground in grounds or [source]}
        if others:
            raise UserError("it would be another map in each of these cities or masks", "Give each a [[points]] table.")
    return first


def numbers_on(source: Map, ground: Ground) -> np.ndarray:
    assert source.placement
    if isinstance(ground, Network):
        if source.numbers.size == len(ground) and 1 in source.numbers.shape:  # It only lists the homes.
            return source.numbers.ravel()
        if ground.places is None:
            raise UserError("it is a raster, and the city's homes have no places", "Make the city from outlines.")
        numbers = values_at(source.numbers, source.placement, ground.places, ground.crs)
        check_covers(source, ground.places, ground.crs)
        return numbers
    assert ground.placement
    shape = ground.numbers.shape if isinstance(ground, Map) else ground.color.shape
    name = f"the map {ground}" if isinstance(ground, Map) else ground.source or "the grid"
    if source.numbers.shape == shape:
        return laid_over(source.numbers, source.placement, ground.placement, name)
    if isinstance(ground, Map):  # The two are of different sizes, so each must fit its own points.
        return source.numbers
    centers = ground.placement.centers(shape)
    check_covers(source, centers[ground.color.ravel() != OUTSIDE], ground.placement.crs)
    return values_at(source.numbers, source.placement, centers, ground.placement.crs).reshape(shape)


def check_covers(source: Map, places: np.ndarray, crs: str) -> None:
    assert source.placement
    beyond = np.isnan(values_at(np.zeros(source.numbers.shape), source.placement, places, crs)).sum()
    if beyond == len(places):
        begins = f"it begins at {source.placement.x:.10g}, {source.placement.y:.10g}"
        cause = f"it lies in another place: {begins}, and the homes are near {places[0, 0]:.10g}, {places[0, 1]:.10g}"
        raise UserError(cause, "Give a map of this city, in a file that names its coordinate system.")
    if beyond:
        warnings.warn(f"{beyond:,} homes lie beyond the map {source}, and so have no data in it.", stacklevel=2)


def check_start_lies_on_the_mask(options: Axes) -> None:
    for mask in options.get("mask", ()):
        for start in options.get("initial", ()):
            if mask.placement and getattr(start, "placement", None) and start.size == mask.size:
                outside = laid_over(mask.color == OUTSIDE, mask.placement, start.placement, "the initial grid")
                if mask_of(outside) != mask_of(mask.color == OUTSIDE):
                    raise UserError("the y of the mask and that of the initial grid run opposite ways", "Turn one.")
