"""From a census as it is downloaded to one row for each area, with its people, its outline and its kept columns."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from schelling_gpu.cities.area_codes import check_codes, matched_rows, warn_of_unmatched, with_joined_code
from schelling_gpu.cities.counts import all_columns, counts_in, numbers_by_column, parse_columns, with_columns
from schelling_gpu.cities.frames import (
    ID,
    VECTOR_SUFFIXES,
    as_frame,
    column_named,
    conditions_in,
    coordinates_in,
    has_geometry,
    matching_columns,
    own_columns,
    rows_where,
    typed,
    typed_id,
    without_labels,
    wkt_column,
)
from schelling_gpu.cities.repeats import (
    check_each_area_once,
    largest_areas,
    refusal_of_sums,
    rows_of_sums,
    warn_of_huge_areas,
)
from schelling_gpu.errors import UserError, about
from schelling_gpu.readers.archives import unpacked
from schelling_gpu.readers.pandas_formats import TYPED_SUFFIXES, WORKBOOK_SUFFIXES
from schelling_gpu.readers.tables import TEXT_SUFFIXES, IsHeader, NoSuchMember
from schelling_gpu.readers.text import is_path
from schelling_gpu.text import choose, fold

EASTINGS = r"(.*_)?(x|east|easting|lon|long|lng|longitude)(_.*)?"
NORTHINGS = r"(.*_)?(y|north|northing|lat|latitude)(_.*)?"
OF_A_CORNER = r"(.*_)?(ll|llc|sw|min)(_.*)?"


@dataclass(frozen=True)
class Source:
    """The arguments of `City.from_areas` that say how to read the areas."""

    table: Any
    groups: Any
    outlines: Any
    id: str | None
    where: Any
    keep: Any
    layer: str | None
    crs: Any
    missing_as_zero: bool
    totals: str | None


@dataclass(frozen=True)
class Census:
    table: Any  # a GeoDataFrame if the areas have outlines or points
    groups: tuple[str, ...]
    counts: np.ndarray  # by area and group
    kept: pd.DataFrame  # the id first, if there is one

    @property
    def overview(self) -> str:
        """Return a sentence by which a user can tell whether the table was read as it is meant."""
        largest = largest_areas(self.table, self.counts)
        return f"The table has {self.counts.sum():,.0f} people in all. Its largest areas are {largest}."


def read_census(source: Source) -> Census:
    if source.outlines is not None and not source.id:
        raise UserError("outlines are joined to the table by a code", 'Name its column with --id, like "GEO_ID=GEOID".')
    totals = source.totals and choose(source.totals, ("drop", "keep"), "value of totals")
    conditions = conditions_in(source.where)
    outlines, layer = outlines_of(source)
    with about(source.table if is_path(source.table) else None):
        table = without_labels(areas_in(source.table, layer, lambda headings: has_columns(headings, source)))
        id_name, outline_id = id_names(source.id, table)
        if id_name and id_name == table.index.name and not matching_columns(table, id_name):
            table = table.reset_index()
        table = with_joined_code(table, id_name, codes_among(outlines, outline_id))
        for name in conditions:
            column_named(outlines if outlines is not None and matching_columns(outlines, name) else table, name)
        table, columns = with_columns(rows_where(table, conditions), source.groups, id_name)
        counted = [column_named(table, wanted) for wanted in all_columns(columns)]
        numbers = numbers_by_column(table, columns)
        if id_name:
            check_codes(table, column_named(table, id_name))
            table.attrs = table.attrs | {ID: column_named(table, id_name)}
        if outlines is None and source.crs is not None:
            table = with_coordinates_read(table)
    if outlines is not None:
        with about(source.outlines if is_path(source.outlines) else "outlines"):
            outlines = rows_where(outlines.reset_index() if outlines.index.name == outline_id else outlines, conditions)
            outlines = with_joined_code(outlines, outline_id, codes_among(table, id_name))
            table, numbers, outlines = joined(table, numbers, id_name, outlines, outline_id)
    with about(source.table if is_path(source.table) else None):
        counts = counts_in(table, numbers, columns, source.missing_as_zero)
        kept = kept_columns(table, outlines, id_name, source.keep)
        if has_geometry(table) or not id_name:
            check_each_area_once(table, counted)
        is_sum = rows_of_sums(table, counts, counted) if totals != "keep" else np.zeros(len(table), bool)
        if is_sum.any() and totals != "drop":
            raise refusal_of_sums(table, is_sum)
    if totals == "drop":
        warnings.warn(f"rows that hold the sums of others are left out: {is_sum.sum():,}.", stacklevel=2)
    if totals != "keep":
        warn_of_huge_areas(table[~is_sum], counts[~is_sum])
    return Census(table[~is_sum], tuple(columns), counts[~is_sum], kept[~is_sum].reset_index(drop=True))


def has_columns(headings: list[str], source: Source) -> bool:
    try:
        return set(map(fold, all_columns(parse_columns(source.groups, headings)))) <= set(map(fold, headings))
    except UserError:  # it is raised again once the headings are known
        return False


def id_names(given: str | None, table: pd.DataFrame) -> tuple[str, str]:
    """The column's name in the table and in the outlines. Both are empty without an id."""
    if not given or matching_columns(table, given):
        return given or "", given or ""
    ours, _, theirs = (part.strip() for part in given.partition("="))
    return ours, theirs or ours


def codes_among(table: Any, name: str) -> list[Any]:
    """Return none if there is no such table or column."""
    columns = [] if table is None else matching_columns(table, name)
    return table[columns[0]].tolist() if columns else []


def outlines_of(source: Source) -> tuple[Any, str | None]:
    """Return them, and the layer that is left for the table. If both files need one, a comma parts the two."""
    if source.outlines is None:
        return None, source.layer
    wanted = {fold(part) for part in str(source.id).split("=")[-1].split("+")}

    def read(layer: str | None) -> Any:
        outlines = areas_in(source.outlines, layer, lambda headings: wanted <= set(map(fold, headings)))
        if not has_geometry(outlines := with_wkt_read(outlines)):
            raise UserError("it holds no outlines", "Give a vector file, a GeoDataFrame or a table with WKT.")
        return outlines

    with about(source.outlines if is_path(source.outlines) else "outlines"):
        if source.layer is None or not is_path(source.outlines):
            return read(None), source.layer
        first, _, second = (part.strip() for part in source.layer.partition(","))
        for own, of_the_table in ((source.layer, None), (second, first), (first, second)):
            if own and of_the_table != "":
                with suppress(NoSuchMember):
                    return read(own), of_the_table
        try:
            return read(None), source.layer
        except UserError:
            return read(source.layer), None  # whose refusal lists the layers


def with_coordinates_read(table: pd.DataFrame) -> Any:
    """A table without outlines may have an x and a y for each area."""
    names = [[name for name in own_columns(table) if re.fullmatch(axis, fold(name))] for axis in (EASTINGS, NORTHINGS)]
    if has_geometry(table) or wkt_column(table) is not None or not all(names):
        return table
    if len(names[0]) > 1 or len(names[1]) > 1:
        cause = f"which of {', '.join(map(str, names[0] + names[1]))} hold the coordinates is not plain"
        raise UserError(cause, "Keep one column for x and one for y.")
    from schelling_gpu.cities.vector_files import from_coordinates

    (x,), (y,) = names
    are_corners = bool(re.fullmatch(OF_A_CORNER, fold(x)))
    return from_coordinates(table, coordinates_in(table, x), coordinates_in(table, y), are_corners)


def with_wkt_read(table: pd.DataFrame) -> Any:
    if has_geometry(table) or (column := wkt_column(table)) is None:
        return table
    from schelling_gpu.cities.vector_files import from_wkt

    return from_wkt(table, column)


def joined(table: Any, numbers: pd.DataFrame, id_name: str, outlines: Any, outline_id: str) -> tuple[Any, Any, Any]:
    """The rows that both sides have, in the table's order. The table gets the outlines as its geometry."""
    from schelling_gpu.cities.vector_files import with_geometry

    check_codes(outlines, outline_column := column_named(outlines, outline_id))
    codes, outline_codes = table[column_named(table, id_name)], outlines[outline_column]
    rows = matched_rows(codes, outline_codes)
    has_outline, has_counts = rows >= 0, np.isin(np.arange(len(outlines)), rows)
    warn_of_unmatched(codes[~has_outline], "areas without an outline", np.nansum(numbers[~has_outline].to_numpy()))
    warn_of_unmatched(outline_codes[~has_counts], "outlines without counts")
    outlines = outlines.iloc[rows[has_outline]]
    return with_geometry(table[has_outline], outlines), numbers[has_outline], outlines


def kept_columns(table: Any, outlines: Any, id_name: str, keep: Any) -> pd.DataFrame:
    sides = [side for side in (table, outlines) if side is not None]
    names = [id_name] if id_name else []
    for item in [keep] if isinstance(keep, str) else keep or ():
        is_one = any(matching_columns(side, str(item)) for side in sides)
        names += [str(item)] if is_one else [part.strip() for part in str(item).split(",")]
    kept = {}
    for name in names:
        side = next((side for side in sides if matching_columns(side, name)), table)
        column = column_named(side, name)
        cells = typed_id(side, column) if side is table and column == table.attrs.get(ID) else typed(side, column)
        kept[str(column)] = cells.reset_index(drop=True)
    return pd.DataFrame(kept, range(len(table)))


def holds_vectors(path: Path) -> bool:
    if path.is_dir():
        return path.suffix.lower() not in TYPED_SUFFIXES
    with unpacked(path) as files:
        suffixes = {file.suffix.lower() for file in files.values()}
    return bool(suffixes & (set(VECTOR_SUFFIXES) - {".tab"})) or not suffixes & {
        *TEXT_SUFFIXES,
        *WORKBOOK_SUFFIXES,
        *TYPED_SUFFIXES,
    }


def areas_in(source: Any, layer: str | None, is_header: IsHeader) -> pd.DataFrame:
    if is_path(source) and holds_vectors(path := Path(source).expanduser()):
        from schelling_gpu.cities.vector_files import read_areas

        return read_areas(path, layer)
    if layer is not None and not is_path(source):
        raise UserError("this table has no layers", "Leave layer out.")
    return as_frame(source, is_header, layer)
