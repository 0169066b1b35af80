"""Pictures of a sweep. Each function takes a Dataset and matplotlib's axes, and returns axes."""

from schelling_gpu.plots.heat_maps import heat_map
from schelling_gpu.plots.lines import curves, time_series
from schelling_gpu.plots.observed import maps
from schelling_gpu.plots.scatters import scatter
from schelling_gpu.plots.snapshots import pattern, patterns

__all__ = ["curves", "heat_map", "maps", "pattern", "patterns", "scatter", "time_series"]
