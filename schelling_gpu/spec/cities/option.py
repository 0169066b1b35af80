"""The values of `city`, and what an observed population supplies."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import h5py

from schelling_gpu.errors import UserError
from schelling_gpu.model.grid import OUTSIDE, VACANT, Grid, group_sizes
from schelling_gpu.model.groups import NamedGroups, names_of
from schelling_gpu.spec.cities.files import at_hand, cities_in, find_city, note_cities_in
from schelling_gpu.spec.cities.survey import Survey
from schelling_gpu.spec.grids import GridReader, check_shape, is_path
from schelling_gpu.spec.numbers import shown
from schelling_gpu.spec.options import about
from schelling_gpu.spec.starts import Files, items_in
from schelling_gpu.text import storable

MAKE_ONE = "Make a city of it first, with `schelling-gpu city` or `sg.City`."
VECTOR_SUFFIXES = (".shp", ".gpkg", ".geojson", ".zip", ".json", ".fgb")


def parse_cities(table: Mapping[str, Any], files: Files) -> tuple[Survey | Grid, ...]:
    """A dict gives them names. A grid file stays a grid."""
    value = table["city"]
    with about("city"):
        if isinstance(value, Mapping) and "digest" not in value:
            found = [(name, parse_city(item, table, files)) for name, item in value.items()]
            cities = [renamed(city, str(name)) for name, those in found for city in those]
        else:
            cities = [city for item in items_in(value, files) for city in parse_city(item, table, files)]
    return tuple(dict.fromkeys(cities))


def renamed(city: Survey | Grid, name: str) -> Survey | Grid:
    if isinstance(city, Grid) or city.name == name:
        return city
    twin = replace(city, name=name)
    vars(twin).update(identity=city.identity, links_digest=city.links_digest)  # working them out takes seconds
    return twin


def parse_city(item: Any, table: Mapping[str, Any], files: Files) -> list[Survey | Grid]:
    if isinstance(item, Survey):
        return [item]
    if isinstance(item, Mapping) and "digest" in item:
        if "file" in item:
            note_cities_in(files.folder / str(item["file"]))
        return [renamed(find_city(str(item["digest"])), str(item.get("name", "city")))]
    if is_path(item):
        path = files.folder / Path(item).expanduser()
        if path.is_file() and h5py.is_hdf5(path):
            if not (cities := cities_in(path)):
                raise UserError(f"{item} holds no city", "Give a file that `schelling-gpu city` wrote.")
            return list(cities)
        if path.suffix.lower() in (*VECTOR_SUFFIXES, ".edges", ".edgelist"):
            raise UserError(f"{item} is no city file", MAKE_ONE)
    elif not isinstance(item, list | tuple) and type(item).__module__.split(".")[0] not in ("numpy", "xarray"):
        raise UserError(f"{shown(type(item).__name__)} is no city", MAKE_ONE)
    grid = GridReader.of(table, files.folder, files.groups).grid(item)
    check_shape(grid)
    return [grid]


def city_as_table(city: Survey) -> dict[str, str]:
    return {"name": storable(city.name), "digest": at_hand(city).identity}


def population_of(city: Survey | Grid) -> dict[str, tuple[Any, ...]]:
    """The options that give its observed head counts."""
    if city.color is None or not (city.color > VACANT).any():
        return {}
    names = names_of(city.groups) if isinstance(city, Grid) else city.groups
    sizes = group_sizes(city.color, len(names)).tolist()
    shares = tuple(Fraction(size, sum(sizes)) for size in sizes)
    density = Fraction(sum(sizes), int((city.color != OUTSIDE).sum()))
    if isinstance(city, Grid) and city.groups == 2:
        return {"density": (density,), "blue_fraction": (shares[0],)}
    return {"density": (density,), "groups": (NamedGroups(names, shares),)}


def as_a_grid(grid: Grid, starts: tuple[Any, ...]) -> dict[str, tuple[Any, ...]]:
    """The options that stand for a city that is a grid. As the mask, it stays at hand for comparisons."""
    options: dict[str, tuple[Any, ...]] = {"mask": (grid,)}
    if "observed" in starts:
        options["initial"] = tuple(grid if start == "observed" else start for start in starts)
    return options
