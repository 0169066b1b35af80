"""A result file as an xarray Dataset."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, H5NetCDFStore

from schelling_gpu.analysis.datasets.carried import marked_axes
from schelling_gpu.analysis.datasets.columns import with_options_names
from schelling_gpu.analysis.datasets.selection import select
from schelling_gpu.analysis.datasets.stacking import NO_POINT, WHOLE_TYPE
from schelling_gpu.declarations.keys import ROW
from schelling_gpu.declarations.options import DATASETS
from schelling_gpu.errors import UserError
from schelling_gpu.readers.hdf5 import opened
from schelling_gpu.space.storage import CITIES, Cities
from schelling_gpu.store.files import stamp_of
from schelling_gpu.store.layout import AXIS, ROW_OF_A_DESIGN, SIDES, WHOLE_NUMBERS
from schelling_gpu.store.reading import reading
from schelling_gpu.store.upgrades import added_after, format_of, upgraded_dataset
from schelling_gpu.store.views import locate, open_located
from schelling_gpu.text import storable


def load(path: str | PathLike[str], **parameters: Any) -> xr.Dataset:
    """Open a sweep's file. Values are read only when they are used.

    An unfinished or running sweep gives what it has saved so far, with NaN for the rest and a warning.

    Parameters
    ----------
    path
        The result file.
    **parameters
        The points to keep, as in `select`.

    Returns
    -------
    xarray.Dataset
        The datasets of the file, with the parameters as coordinates along `point`.

    Examples
    --------
    >>> sg.load("study.h5", f1="3/24")["moran_color"].dims
    ('point', 'replica', 'step')
    """
    path = Path(path).expanduser()
    source = locate(path)
    with reading(path):
        with open_located(source, whole=False) as file:
            finished = file["finished"][...] if "finished" in file else np.ones(0)
            cities = Cities.in_file(file)
            cities = Cities.of(cities[digest] for digest in cities.digests)
            # Given a path, xarray would share an open file that --extend or --overwrite may have replaced since.
            target = source.resolve() if isinstance(source, Path) else source
            own_handle = CachingFileManager(open_unchanged, target, content_mark(target), mode="r")
        data = xr.open_dataset(H5NetCDFStore(own_handle, mode="r"), cache=False, decode_timedelta=False)
        data.encoding["source"] = str(path)
        close, data = data.close, upgraded_dataset(data, cities)
        for name in set(WHOLE_NUMBERS) & set(data.variables) - {"stall_step", "stop_step"}:
            if "_FillValue" in (encoding := data.variables[name].encoding) and np.dtype(encoding["dtype"]).kind == "i":
                encoding[WHOLE_TYPE] = np.dtype(encoding["dtype"]).name
        describing = *DATASETS.values(), *marked_axes(data.data_vars.variables), *SIDES, "thresholds"
        describing += (ROW,) if ROW in data.variables and data[ROW].attrs.get(AXIS) == ROW_OF_A_DESIGN else ()
        coordinates = [name for name in describing if name in data.variables]
        coordinates += ["model"] if "model" in data.variables and "model" not in added_after(format_of(data)) else []
        for name in coordinates:
            data.variables[name].load()
        if cities.digests:  # see `cities_of`
            data.variables["city"].encoding[CITIES] = cities
            data.variables["city"].attrs["file"] = storable(str(path.resolve()))
    if "point" in data.variables and data["point"].shape == finished.shape[: data["point"].ndim]:
        finished = finished[data["point"].values != NO_POINT]  # an unstacked selection has gaps
    if not finished.all() and "replay_of" not in data.attrs:
        kind = f"shard {data.attrs['shard']}" if "shard" in data.attrs else "an unfinished sweep"
        warnings.warn(
            f"{path} is {kind}: {finished.sum():,} of {finished.size:,} replicas are there. The others are NaN.",
            stacklevel=2,
        )
    data = with_options_names(data.set_coords(coordinates))
    chosen = select(data, **parameters)
    chosen.set_close(close)
    return chosen


def content_mark(source: Any) -> tuple[int, int] | None:
    """A file's size and time, which are the same on all machines that share it."""
    stamp = stamp_of(source) if isinstance(source, Path) else None
    return stamp and stamp[1:]


def open_unchanged(source: Any, mark: tuple[int, int] | None, mode: str) -> Any:
    """xarray opens the file anew when a Dataset is read after it was closed, or in another process."""
    if content_mark(source) != mark:
        raise UserError(f"{source} has been replaced, changed or removed since it was loaded", "Load it again.")
    # Datasets that a user has added may lack dimension scales.
    return opened(h5netcdf.File, source, mode, decode_vlen_strings=True, phony_dims="sort")
