"""A result file as an xarray Dataset."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, H5NetCDFStore

from schelling_gpu.analysis.selection import select
from schelling_gpu.options import DATASETS, MODEL_OPTIONS, NUMBERS
from schelling_gpu.store.layout import SIDES
from schelling_gpu.store.reading import opened, reading
from schelling_gpu.store.views import locate, open_located


def load(path: str | PathLike[str], **parameters: Any) -> xr.Dataset:
    """Open a sweep's file. Values are read only when used. `parameters` are passed to `select`.

    An unfinished or running sweep gives what it has saved so far, with NaN for the rest and a warning.
    """
    path = Path(path).expanduser()
    source = locate(path)
    with reading(path):
        with open_located(source, whole=False) as file:
            finished = file["finished"][...] if "finished" in file else np.ones(0)
        # Given a path, xarray would share an open file that --extend or --overwrite may have replaced since.
        own_handle = CachingFileManager(
            opened,
            h5netcdf.File,
            source.resolve() if isinstance(source, Path) else source,
            mode="r",
            kwargs={"decode_vlen_strings": True},
        )
        data = xr.open_dataset(H5NetCDFStore(own_handle, mode="r"), cache=False, decode_timedelta=False)
        data.encoding["source"] = str(path)
        close, data = data.close, with_later_additions(data)
        coordinates = [name for name in (*DATASETS.values(), *SIDES, "thresholds") if name in data.variables]
        for name in coordinates:
            data.variables[name].load()
    if not finished.all() and "replay_of" not in data.attrs:
        kind = f"shard {data.attrs['shard']}" if "shard" in data.attrs else "an unfinished sweep"
        warnings.warn(
            f"{path} is {kind}: {finished.sum():,} of {finished.size:,} replicas are there. The others are NaN.",
            stacklevel=2,
        )
    chosen = select(data.set_coords(coordinates), **parameters)
    chosen.set_close(close)
    return chosen


def with_later_additions(data: xr.Dataset) -> xr.Dataset:
    """Format 1 knows only the paper's rule on a square, and lacks the like share."""
    if "edges" in data.variables or "size" not in data.variables:
        return data
    size, added = data["size"].variable, {}
    for name, option in MODEL_OPTIONS.items():
        if DATASETS[name] not in data.variables:
            added[name] = (
                size.dims,
                np.full(size.shape, float(option.default) if name in NUMBERS else option.default or ""),
            )
    if "moran_color" in data:
        added["like_share"] = data["moran_color"].dims, np.broadcast_to(np.nan, data["moran_color"].shape)
    return data.assign({**added, **dict.fromkeys(SIDES, size)})
