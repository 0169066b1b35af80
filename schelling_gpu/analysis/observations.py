"""The population that was observed where some points run: that of their city, or the agents in their grid file."""

from contextlib import suppress

import numpy as np
import xarray as xr

from schelling_gpu.analysis.columns import column_of, distinct_values, group_names
from schelling_gpu.analysis.settings import city_of, plan_of
from schelling_gpu.errors import UserError


def observed_pattern(points: xr.Dataset) -> np.ndarray:
    """Its colors, in the shape of the points' snapshots. It has their groups."""
    if any(len(distinct_values(column_of(points, name))) > 1 for name in ("city", "mask")):
        raise UserError("these points run in several cities", "Select one.")
    names, city = group_names(points), city_of(points)
    color = city.color if city else agents_of_mask(points)
    if color is None:
        raise UserError(
            "these data have no observed population", "Run the sweep with a --city that was made from areas, or a grid."
        )
    if city and list(city.groups) != names:
        raise UserError(f"the observed groups are {', '.join(city.groups)}, and the points have others", "Select such.")
    if color.max() > len(names):
        raise UserError(f"{color.max()} groups were observed, and the points have {len(names)}", "Select others.")
    return color


def agents_of_mask(points: xr.Dataset) -> np.ndarray | None:
    label = column_of(points, "mask")[0]
    with suppress(KeyError):  # data without a spec
        for mask in plan_of(points).points.values["mask"]:
            if str(mask) == label and mask.agents:
                return mask.color
    return None
