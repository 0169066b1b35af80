"""What a scenario or a change has done: each run, less its partner."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from schelling_gpu.analysis.datasets.columns import Data
from schelling_gpu.analysis.datasets.pairs import Pairs
from schelling_gpu.analysis.datasets.stacking import EAGER_BYTES, gathered, parameter_dimensions, spread
from schelling_gpu.analysis.measuring.variables import as_dataset, without_grids
from schelling_gpu.errors import UserError

AGAINST = "against"  # the attribute of a variable that holds differences: the control, in words
WITHOUT_A_DIFFERENCE = ("moves_by_class", "stall_step", "stop_step")


def effect(data: Data, against: Any = None) -> Data:
    """Subtract from each run its partner: the same replica of the control, with all else alike.

    The two share their history and their random numbers up to the change, so much of the noise cancels.

    Parameters
    ----------
    data
        What `load`, `measure` or `average` returned, or a part of it that has the control too.
    against
        The control's value on one or more axes, like {"tolerance_at_100": "8/24"}. By default it is
        {"scenario": "control"}.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The points but for the control's, with differences for every measure, which plots take. Grids, `vacancies`,
        `moves_by_class`, `stall_step` and `stop_step` are dropped. A pair is `finished` if both of its runs are, and
        otherwise NaN. Values are read only when they are used.

    Examples
    --------
    >>> scenarios = {"milder": {50: {"tolerance": 0}}}
    >>> path = sg.sweep(tolerance=0.4, scenarios=scenarios, steps=500, replicas=3, output="milder.h5", quiet=True)
    >>> change = sg.effect(sg.load(path))["moran_color"].mean("replica")
    >>> float(change.sel(step=50)[0]), bool(change[0, -1] < -0.5)
    (0.0, True)
    """
    points = as_dataset(data)
    pairs = Pairs.among(points, against)
    points = without_grids(points).drop_vars(WITHOUT_A_DIFFERENCE, errors="ignore")
    treated, partners = (
        gathered(points, {"point": xr.Variable("point", own)}) for own in (pairs.treated, pairs.partners)
    )
    names = [name for name in points.data_vars if "point" in points[name].dims and name != "finished"]
    if not names:
        raise UserError("these data hold no measure, and grids have no difference", "Give what `measure` returns.")
    variables = {name: difference(treated[name].variable, partners[name].variable, pairs.control) for name in names}
    if "finished" in points.variables:
        variables["finished"] = treated["finished"].variable * partners["finished"].variable
        if not variables["finished"].any():
            raise UserError(
                "no run and its partner have both finished yet", "Let the sweep run on, or merge its shards."
            )
    result = treated.assign(variables).assign_attrs({AGAINST: pairs.control})
    if dimensions := parameter_dimensions(data):
        result = spread(result, dimensions)
    return result if isinstance(data, xr.Dataset) else result[names[0]]


def difference(treated: xr.Variable, partner: xr.Variable, control: str) -> xr.Variable:
    attributes = {name: value for name, value in treated.attrs.items() if name != "rounded"} | {AGAINST: control}
    variable = xr.Variable(treated.dims, indexing.LazilyIndexedArray(Difference(treated, partner)), attributes)
    return variable.load() if variable.nbytes < EAGER_BYTES else variable


def is_an_effect(variable: xr.DataArray) -> bool:
    return AGAINST in variable.attrs


class Difference(BackendArray):
    def __init__(self, treated: xr.Variable, partner: xr.Variable) -> None:
        self.treated, self.partner = treated, partner
        self.shape, self.dtype = treated.shape, np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

    def read(self, key: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(np.subtract(self.treated[key].values, self.partner[key].values, dtype=float))
