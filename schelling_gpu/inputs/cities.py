"""The values of `city`, and what an observed population supplies."""

from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from schelling_gpu.declarations.fields import OUTSIDE, VACANT, group_sizes
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.grids import GridReader, check_shape
from schelling_gpu.inputs.starts import Files, items_in
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import NamedGroups, names_of
from schelling_gpu.readers.hdf5 import is_hdf5
from schelling_gpu.readers.text import is_path
from schelling_gpu.space.ground import corrected, wrong_scale
from schelling_gpu.space.network import Network
from schelling_gpu.space.storage import Cities, read_cities
from schelling_gpu.text import shown, storable

MAKE_ONE = "Make a city of it first, with `schelling-gpu city` or `sg.City`."
VECTOR_SUFFIXES = (".shp", ".gpkg", ".geojson", ".zip", ".json", ".fgb")


def parse_cities(table: Mapping[str, Any], files: Files) -> tuple[Network | Grid, ...]:
    """A dict gives them names. A grid file stays a grid."""
    value = table["city"]
    with about("city"):
        if isinstance(value, Mapping) and "digest" not in value:
            found = [(name, parse_city(item, table, files)) for name, item in value.items()]
            cities = [
                city if isinstance(city, Grid) else city.renamed(str(name)) for name, those in found for city in those
            ]
        else:
            cities = [city for item in items_in(value, files) for city in parse_city(item, table, files)]
    return tuple(dict.fromkeys(cities))


def parse_city(item: Any, table: Mapping[str, Any], files: Files) -> list[Network | Grid]:
    if isinstance(item, Network):
        return [item]
    if isinstance(item, Mapping) and "digest" in item:
        known = Cities.of(read_cities(files.folder / str(item["file"]), Network)) if "file" in item else files.cities
        return [known[str(item["digest"])].renamed(str(item.get("name", "city")))]
    if is_path(item):
        path = files.folder / Path(item).expanduser()
        if is_hdf5(path):
            if not (cities := read_cities(path, Network)):
                raise UserError(f"{item} holds no city", "Give a file that `schelling-gpu city` wrote.")
            return [city if wrong_scale(city) and files.keeps_city(city) else corrected(city) for city in cities]
        if path.suffix.lower() in (*VECTOR_SUFFIXES, ".edges", ".edgelist"):
            raise UserError(f"{item} is no city file", MAKE_ONE)
    elif not isinstance(item, list | tuple) and type(item).__module__.split(".")[0] not in ("numpy", "xarray"):
        raise UserError(f"{shown(type(item).__name__)} is no city", MAKE_ONE)
    grid = GridReader.of(table, files.folder, files.groups).grid(item)
    check_shape(grid)
    return [grid]


def city_as_table(city: Network) -> dict[str, str]:
    return {"name": storable(city.name), "digest": city.identity}


def population_of(city: Network | Grid) -> dict[str, tuple[Any, ...]]:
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
