"""Pictures of a sweep. Each function takes a Dataset from `load`, and takes and returns matplotlib axes."""

from schelling_gpu.plots.indices import curves, heat_map, time_series
from schelling_gpu.plots.snapshots import pattern, patterns

__all__ = ["curves", "heat_map", "pattern", "patterns", "time_series"]
