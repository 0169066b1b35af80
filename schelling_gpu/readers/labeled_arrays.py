"""A grid's cells from an xarray DataArray, whose dimensions say which way it lies."""

from dataclasses import replace
from typing import Any

from schelling_gpu.placement import Placement
from schelling_gpu.readers.agent_tables import EAST_NAMES, NORTH_NAMES, X_NAMES, Y_NAMES
from schelling_gpu.readers.cells import Cells, cells_of_array
from schelling_gpu.text import fold


def cells_of_labeled_array(array: Any) -> Cells:
    """Its columns come to run east, and north comes to be up where it lies on the earth."""
    xs = [name for name in array.dims if fold(name) in X_NAMES + EAST_NAMES]
    ys = [name for name in array.dims if fold(name) in Y_NAMES + NORTH_NAMES]
    if len(xs) != 1 or len(ys) != 1:
        return cells_of_array(array)
    x, y = xs[0], ys[0]
    array = array.squeeze([name for name in array.dims if name not in (x, y) and array.sizes[name] == 1])
    array = array.transpose(..., y, x)
    if array[x].dtype.kind not in "iuf" or array[y].dtype.kind not in "iuf":
        return cells_of_array(array)
    array = array.sortby(x)
    if not (array[y].diff(y) < 0).all():
        array = array.sortby(y)
    # That is where rioxarray keeps the coordinate system.
    crs = str(array["spatial_ref"].attrs.get("crs_wkt", "")) if "spatial_ref" in array.coords else ""
    placement = Placement.of_axes(array[x].values, array[y].values, crs)
    runs_north = fold(y) in NORTH_NAMES or (placement and placement.is_geographic)
    if runs_north and array[y].values[0] < array[y].values[-1]:
        array = array.isel({y: slice(None, None, -1)})
        placement = placement and placement.upside_down(array.sizes[y])
    return replace(cells_of_array(array), placement=placement)
