"""Tidy tables: one row per point, replica and step, per point and step, or per area."""

import bz2
import gzip
import io
import lzma
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from schelling_gpu.analysis.datasets.columns import applies, parameters_in, rows_in
from schelling_gpu.analysis.datasets.draws import POOLED, has_draws, pooled
from schelling_gpu.analysis.datasets.loading import load
from schelling_gpu.analysis.datasets.pairs import with_partners
from schelling_gpu.analysis.datasets.selection import parse_where, select
from schelling_gpu.analysis.measuring.variables import check_are_used, own_records, variable_names
from schelling_gpu.analysis.studies.averages import AVERAGED, Span
from schelling_gpu.analysis.studies.by_area import areas, table_by_area
from schelling_gpu.analysis.studies.derived import derived
from schelling_gpu.analysis.studies.statistics import interval_95, mean_and_error
from schelling_gpu.declarations.measures import INDICES, ON_SNAPSHOTS, split_part
from schelling_gpu.declarations.options import DATASETS, STEP
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.paths import check_suffix
from schelling_gpu.progress import Reporter
from schelling_gpu.store.files import check_new, written_whole
from schelling_gpu.store.layout import SIDES
from schelling_gpu.store.reading import check_not_a_selection, city_in, reading, step_index
from schelling_gpu.text import choose, fold

EVENTS = ("stall_step", "stop_step")
COUNTS = ("moves", "dissatisfied", *EVENTS)
ROWS_AT_ONCE = 200_000
PACKERS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb"),  # noqa: SIM115  (the caller closes it)
}
FORMULA_STARTS = tuple("=+-@\t\r")
VECTOR_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}


@dataclass(frozen=True)
class Wanted:
    summary: bool
    step: str
    where: list[str] | None
    measures: list[str] | None  # of the snapshots, beside all that was recorded
    settings: dict[str, Any]  # for those measures
    against: list[str] | None = None
    spread: str | None = None


@contextmanager
def csv_writer(output: Path | None, overwrite: bool, source: Path) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Gives a function that adds rows. The output's name says how cells are parted, and whether it is compressed."""
    with ExitStack() as files:
        target, separator, is_first = sys.stdout.buffer, ",", True
        if output:
            packer = PACKERS.get(output.suffix.lower(), nullcontext)
            table = output if packer is nullcontext else output.with_suffix("")
            check_new(output, overwrite, source=source)
            check_suffix(table, "CSV", (".csv", ".tsv", ".txt"))
            target = files.enter_context(packer(files.enter_context(written_whole(output))))
            separator = "\t" if table.suffix.lower() == ".tsv" else ","

        def write(rows: pd.DataFrame) -> None:
            nonlocal is_first
            target.write(
                as_text(rows).to_csv(sep=separator, index=False, header=is_first, lineterminator="\n").encode()
            )
            is_first = False

        yield write


def as_text(rows: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet must not take a user's text for a formula."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell

    texts = {name: rows[name].map(guarded) for name in rows.select_dtypes(exclude=["number", "bool", "datetime"])}
    return rows.assign(**texts).rename(columns=guarded)


def export_areas(path: Path, output: Path | None, overwrite: bool, wanted: Wanted) -> None:
    """Of one point, or of a city file."""
    unused = {"summary": wanted.summary, "index": wanted.measures, "spread": wanted.spread, **wanted.settings}
    unused |= {"merge": None, "tract": None, "step with a span": Span.in_text(wanted.step)}
    if given := [name for name, value in unused.items() if value]:
        raise UserError(f"--{given[0]} has no meaning with --by area, which counts people", "Leave it out.")
    step = None if fold(wanted.step) == "last" else parse_single("step", wanted.step, STEP)
    with selected(path, wanted.where, wanted.against) as data:
        if not output or output.suffix.lower() not in VECTOR_DRIVERS:
            with csv_writer(output, overwrite, path) as write:
                return write(table_by_area(data, step, wanted.settings, wanted.against)[1])
        check_new(output, overwrite, source=path)
        table = areas(
            data, step=step, merge=wanted.settings["merge"], tract=wanted.settings["tract"], against=wanted.against
        )
    if not hasattr(table, "to_file"):
        raise UserError(f"{output.name} needs the areas' outlines, and there are none", "Write a .csv.")
    driver, content = VECTOR_DRIVERS[output.suffix.lower()], io.BytesIO()
    if driver == "GeoJSON" and table.crs:  # its standard asks for degrees
        table = table.to_crs(4326)
    options = {}
    if driver == "GPKG":
        table = with_distinct_names(table)
        # It keeps its rows' numbers and its outlines in two columns of its own.
        options = {"FID": unused_name("fid", table), "GEOMETRY_NAME": unused_name("geom", table)}
    table.to_file(content, driver=driver, layer="areas", engine="pyogrio", layer_options=options)
    with written_whole(output) as file:
        file.write(content.getvalue())


def unused_name(wanted: str, names: Iterable[str]) -> str:
    """Return it, or else the first of wanted_2, wanted_3 and so on that no name is in any letter case."""
    taken = {str(name).lower() for name in names}
    numbered = (f"{wanted}_{number}" if number > 1 else wanted for number in count(1))
    return next(name for name in numbered if name.lower() not in taken)


def with_distinct_names(table: Any) -> Any:
    """A GeoPackage takes AREA and area for one column."""
    names: list[str] = []
    for name in table.columns:
        names.append(unused_name(name, names))
    if renamed := {old: new for old, new in zip(table.columns, names, strict=True) if old != new}:
        listed = ", ".join(f"{old} as {new}" for old, new in renamed.items())
        warnings.warn(f"a GeoPackage ignores letter case, so it has {listed}.", stacklevel=2)
    return table.rename(columns=renamed)


@contextmanager
def selected(path: Path, where: list[str] | None, against: list[str] | None) -> Iterator[Any]:
    """The chosen points of a sweep with any partners, or the city in a city file."""
    if city := city_in(path):
        if where:
            raise UserError("--where is for a sweep, and this is a city", "Leave it out.")
        yield city
        return
    with load(path) as whole, reading(path):
        chosen = select(whole, **parse_where(whole, where))
        yield with_partners(whole, chosen, against) if against else chosen


def export_file(path: Path, output: Path | None, overwrite: bool, wanted: Wanted) -> None:
    check_not_a_selection(path)
    if wanted.spread and not wanted.summary:
        raise UserError("--spread is for a summary", "Add --summary, or leave it out.")
    spread = choose(wanted.spread or ("ci" if wanted.against else "se"), ("se", "ci"), "spread")
    with csv_writer(output, overwrite, path) as write, load(path) as whole, reading(path):
        data = select(whole, **parse_where(whole, wanted.where))
        data = whole.sel(point=np.atleast_1d(data["point"].values))
        data = with_partners(whole, data, wanted.against) if wanted.against else data
        measures = [
            name
            for name in variable_names(data, wanted.measures or [], wanted.settings)
            if split_part(name)[0] in ON_SNAPSHOTS
        ]
        check_are_used(wanted.settings, measures)
        sizes = variable_names(data, "group_size") if "group" in data.dims else []
        names = [
            *INDICES,
            *COUNTS,
            "finished",
            "like_share",
            *sizes,
            *variable_names(data, own_records(data)),
            *measures,
        ]
        span = Span.in_text(wanted.step)
        steps = None if span else chosen_steps(data, wanted.step, "snapshot_step" if measures else "step")
        if steps is not None:
            data = data.sel({time: np.intersect1d(data[time], steps) for time in ("step", "snapshot_step")})
        data = derived(data, names, wanted.settings, span, wanted.against, Reporter(quiet=not sys.stderr.isatty()))
        names = [name for name in names if name in data]
        if wanted.summary and has_draws(data):
            data = pooled(data, [name for name in names if name not in EVENTS])
        for block in blocks_of(data[[name for name in names if name in data]], steps):
            table = summarized(block, spread) if wanted.summary else per_replica(block, not span)
            write(with_parameters(table, block, data))


def chosen_steps(data: xr.Dataset, text: str, time: str) -> np.ndarray:
    if fold(text) == "all":
        return np.union1d(data["step"], data[time])
    step = None if fold(text) == "last" else parse_single("step", text, STEP)
    return data[time].values[[step_index(data[time].values, step)]]


def blocks_of(data: xr.Dataset, steps: np.ndarray | None) -> Iterator[xr.Dataset]:
    """Yield a few points at a time, along `step` alone. Without steps they are averages, and have their span there."""
    stride = max(1, ROWS_AT_ONCE // (data.sizes["replica"] * (1 if steps is None else len(steps))))
    for start in range(0, data.sizes["point"], stride):
        block = data.isel(point=slice(start, start + stride)).load()
        if steps is None:
            yield block.assign_coords(step=[block["moves"].attrs[AVERAGED]])
            continue
        # A step that has no record or no snapshot has empty cells for those.
        block = block.reindex({time: steps for time in ("step", "snapshot_step") if time in block.dims})
        measures = [name for name in block if "snapshot_step" in block[name].dims]
        block = block.assign({name: (block["moves"].dims, block[name].values) for name in measures})
        yield block.drop_vars("snapshot_step", errors="ignore")


def with_parameters(table: pd.DataFrame, block: xr.Dataset, data: xr.Dataset) -> pd.DataFrame:
    """They stand first, but for those that apply to no point of the data."""
    beside = [name for name in (*parameters_in(data), *rows_in(data)) if name not in DATASETS]
    names = [
        name
        for name in (*DATASETS.values(), *SIDES, *beside)
        if name in data.coords and applies(data[name].values).any()
    ]
    table = block[names].reset_coords()[names].to_dataframe().reset_index().merge(table, on="point")
    return table.drop(columns="point") if POOLED in data.attrs else table


def per_replica(block: xr.Dataset, are_counts_whole: bool) -> pd.DataFrame:
    table = block.reset_coords(drop=True).to_dataframe(["point", "replica", "step"]).reset_index()
    whole = (*COUNTS, "clusters", "group_size") if are_counts_whole else EVENTS
    counts = [name for name in table if split_part(name)[0] in whole]
    return table[table.pop("finished") == 1].astype(dict.fromkeys(counts, "Int64"))


def summarized(block: xr.Dataset, spread: str) -> pd.DataFrame:
    are_draws = POOLED in block.attrs
    columns = {"draws" if are_draws else "replicas": block["finished"].sum("replica")}
    for name in map(str, block.drop_vars("finished")):
        variable = block[name].transpose(..., "replica")
        values = variable.values.astype(np.float64)
        by_ending = dict(zip(("mean", "se"), mean_and_error(values), strict=True))
        if spread == "ci" or are_draws:
            by_ending |= zip(("low", "high"), interval_95(values, are_draws), strict=True)
        columns |= {f"{name}_{ending}": xr.DataArray(own, dims=variable.dims[:-1]) for ending, own in by_ending.items()}
        if name in EVENTS:  # Their means are over the replicas that stalled or stopped.
            columns[f"{name}_count"] = variable.count("replica")
    table = xr.Dataset(columns, {"step": block["step"]}).reset_coords(drop=True)
    return table.to_dataframe(["point", "step"]).reset_index()
