"""Pictures of a sweep. Each function takes a Dataset and matplotlib's axes, and returns axes."""

from schelling_gpu.plots.area_maps import differences, flows
from schelling_gpu.plots.comparisons import posterior, scale_profile
from schelling_gpu.plots.heat_maps import heat_map
from schelling_gpu.plots.lines import curves, time_series
from schelling_gpu.plots.observed import maps
from schelling_gpu.plots.scatters import scatter
from schelling_gpu.plots.snapshots import pattern, patterns

__all__ = [
    "curves",
    "differences",
    "flows",
    "heat_map",
    "maps",
    "pattern",
    "patterns",
    "posterior",
    "scale_profile",
    "scatter",
    "time_series",
]
