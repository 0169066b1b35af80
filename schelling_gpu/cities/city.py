"""The public face of a city."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import sparse

from schelling_gpu.cities.areas import parts_of_areas
from schelling_gpu.cities.census import Source
from schelling_gpu.cities.networks import parts_of_network
from schelling_gpu.errors import UserError, file_error
from schelling_gpu.paths import output_path
from schelling_gpu.progress import Reporter
from schelling_gpu.readers.hdf5 import is_hdf5
from schelling_gpu.space.columns import columns_as_frame
from schelling_gpu.space.ground import corrected
from schelling_gpu.space.network import Network
from schelling_gpu.space.storage import read_cities
from schelling_gpu.store.files import check_writable, save_cities
from schelling_gpu.store.reading import is_a_city_file


class City(Network):
    """Homes that each see a list of others, to run on in place of a grid: `sweep(city=...)` or `Model(city=...)`.

    Make one with `from_areas`, `from_network` or `load`. Its arrays `places` (x and y), `area` (the table's row, from
    0) and `color` (0 vacant, from 1 the observed `groups`) are by home, or None. `people` has the census's counts by
    area and group, and `neighborhood` says how many people one stands for and how far it reaches.

    Examples
    --------
    >>> sg.City.from_areas({"old": [30, 5], "new": [5, 30]}, ["old", "new"], neighbors="area")
    <City of 74 homes, 2,664 links, 2 areas, 35 old, 35 new>
    """

    @classmethod
    def from_network(
        cls, network: Any, places: Any = None, *, mutual: bool | None = None, columns: Any = None, quiet: bool = False
    ) -> Self:
        """Make a city with a home for each node of a network, in its order.

        Any nonzero weight is one link, and links to oneself are dropped.

        Parameters
        ----------
        network
            A NetworkX graph, a square matrix whose row i marks whom home i sees, libpysal weights, or a file: a list
            of edges, a matrix, GraphML, GML, GEXF, Pajek, GAL, GWT or KWT.
        places
            Where to draw the homes: x and y for each, a dict by node, or a table with the columns x and y. A table goes
            by node if its index or a column names them. A graph's nodes may have them as `pos`.
        mutual
            Whether each link also holds the other way. By default that is so only for an undirected graph, and with a
            warning for a file that lists a–b but never b–a.
        columns
            The source, the target and perhaps the weight in a list of edges, by their headings or numbers from 1.
        quiet
            Whether to leave unsaid which columns were used.

        Returns
        -------
        City
            Without areas or an observed population.

        Examples
        --------
        >>> sg.City.from_network([[0, 1, 1], [1, 0, 0], [0, 0, 0]]).neighbors.sum(axis=1).tolist()
        [2, 1, 0]
        """
        return cls(**parts_of_network(network, places, mutual, columns, Reporter(quiet)))

    @classmethod
    def from_areas(
        cls,
        table: Any,
        groups: Sequence[str] | Mapping[str, Any] | str,
        people: float | str = 1,
        vacancy: float | str = 0.05,
        neighbors: int | str = 24,
        seed: int | str = 0,
        *,
        outlines: Any = None,
        id: str | None = None,
        where: Mapping[str, Any] | Sequence[str] | str | None = None,
        keep: Sequence[str] | str = (),
        layer: str | None = None,
        crs: Any = None,
        missing_as_zero: bool = False,
        totals: str | None = None,
        quiet: bool = False,
    ) -> Self:
        """Make a city from census areas. Each gets homes for its agents and its vacancies, at random places inside it.

        Parameters
        ----------
        table
            A DataFrame, a text file, a workbook, Parquet, Stata or a vector file, with a row for each area. It may lie
            in a .gz or a zip. Outlines are needed, in it or as `outlines`, unless `neighbors="area"`.
        groups
            The columns that count each group's people, or for each group's name the columns that add up to it.
        people
            How many an agent stands for. Rounding keeps each group's total, and warns if it distorts one.
        vacancy
            The share of homes that are vacant.
        neighbors
            How many of the nearest homes each one sees, a distance like "800m" for all within it, or "area" for all
            others in its area.
        seed
            That of the random places.
        outlines
            A vector file or a GeoDataFrame, which is joined to the table by `id`. Areas that only one side has are
            left out, with a warning.
        id
            The column that names the areas. If the outlines call it otherwise, both names, like "GEO_ID=GEOID". A
            code in several columns is like "state+county+tract".
        where
            The values that the rows to keep have, by column.
        keep
            Further columns to hold on to in `table`.
        layer
            The layer, sheet or table to read, if a file has several. If both files have, two with a comma between.
        crs
            The coordinate system, like "EPSG:4326", if the source names none. With it, columns of x and y place a
            table's areas: as squares if they lie on a grid, and else as points.
        missing_as_zero
            Whether to take suppressed and empty cells as 0. Otherwise they are refused.
        totals
            "drop" leaves out rows that hold the sums of others, and "keep" takes them as areas. By default they are
            refused.
        quiet
            Whether to show no progress.

        Returns
        -------
        City
            With the observed population.

        Examples
        --------
        >>> table = {"a": [300, 50], "b": [50, 200], "c": [0, 100]}
        >>> town = sg.City.from_areas(table, {"old": "a", "new": ["b", "c"]}, people=10, vacancy=0, neighbors="area")
        >>> town.groups, int((town.color[town.area == 1] == 2).sum())
        (('old', 'new'), 30)
        """
        source = Source(table, groups, outlines, id, where, keep, layer, crs, missing_as_zero, totals)
        parts, overview = parts_of_areas(source, people, vacancy, neighbors, seed, Reporter(quiet))
        city = cls(**parts)
        vars(city)["_overview"] = overview  # for the command line, since a city does not keep its areas' names
        return city

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a city back. That needs no GIS library.

        Parameters
        ----------
        path
            A city file, or the result file of a sweep on one city.

        Returns
        -------
        City
            As it was saved.

        Examples
        --------
        >>> len(sg.City.load(sg.City.from_network([[0, 1], [1, 0]]).save("pair.h5")))
        2
        """
        path = Path(path).expanduser()
        if len(found := read_cities(path, cls) if is_hdf5(path) else []) != 1:
            cause = f"{path} holds {len(found) or 'no'} cities" if path.exists() else f"there is no file {path}"
            raise UserError(cause, "Give a file that `save` or `schelling-gpu city` wrote.")
        return corrected(found[0])

    def save(self, path: str | PathLike[str]) -> Path:
        """Write an HDF5 file that `--city` and `load` read. It replaces an earlier city file, but no other.

        Parameters
        ----------
        path
            The file to write.

        Returns
        -------
        Path
            That of the file.

        Examples
        --------
        >>> sg.City.from_network([[0, 1], [1, 0]]).save("pair.h5").name
        'pair.h5'
        """
        check_writable(target := output_path(path))
        if target.exists() and not is_a_city_file(target):
            raise UserError(f"{target} exists, and is no city file", "Choose another name.")
        try:
            save_cities([self], target)
        except OSError as error:
            raise file_error(error, target) from error
        return target

    @property
    def table(self) -> Any:
        """A DataFrame with a row for each area, and its id and kept columns."""
        return columns_as_frame(self.columns, self.areas(1)[1])

    @property
    def neighbors(self) -> Any:
        """A sparse matrix whose row i has a 1 for each home that home i sees."""
        ones = np.ones(len(self.seen.homes), np.int32)
        return sparse.csr_array((ones, self.seen.homes.copy(), self.seen.first.copy()), (len(self), len(self)))
