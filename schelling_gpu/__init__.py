"""Exact, fast parameter sweeps of the Schelling segregation model with mixed tolerances.

The names below, and those in `schelling_gpu.plots`, are the public interface.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from schelling_gpu.errors import RunError, UserError
from schelling_gpu.version import __version__

if TYPE_CHECKING:
    from schelling_gpu.analysis.by_area import areas, flows
    from schelling_gpu.analysis.dataset import load
    from schelling_gpu.analysis.drift import drifting
    from schelling_gpu.analysis.fitting import fit
    from schelling_gpu.analysis.measuring import measure, partition
    from schelling_gpu.analysis.replay import replay
    from schelling_gpu.analysis.selection import select
    from schelling_gpu.analysis.stacking import unstack
    from schelling_gpu.analysis.tipping import tipping_point
    from schelling_gpu.api import merge, sweep
    from schelling_gpu.calibration.calibrate import calibrate
    from schelling_gpu.cities.city import City
    from schelling_gpu.live import Model

__all__ = [
    "City",
    "Model",
    "RunError",
    "UserError",
    "__version__",
    "areas",
    "calibrate",
    "drifting",
    "fit",
    "flows",
    "load",
    "measure",
    "merge",
    "partition",
    "replay",
    "select",
    "sweep",
    "tipping_point",
    "unstack",
]

# Imported on first use, so that the package itself loads at once.
_HOMES = {
    "sweep": "api",
    "merge": "api",
    "Model": "live",
    "City": "cities.city",
    "unstack": "analysis.stacking",
    "drifting": "analysis.drift",
    "tipping_point": "analysis.tipping",
    "fit": "analysis.fitting",
    "calibrate": "calibration.calibrate",
    "areas": "analysis.by_area",
    "flows": "analysis.by_area",
    "load": "analysis.dataset",
    "select": "analysis.selection",
    "measure": "analysis.measuring",
    "partition": "analysis.measuring",
    "replay": "analysis.replay",
}


class _MovedModule(ModuleType):
    """Stands in for a module that the pickles of earlier releases name."""

    def __getattr__(self, name: str) -> Any:
        if not (now := _MOVED_CLASSES.get(name)):
            raise AttributeError(name)
        return getattr(import_module(f"{__name__}.{now[0]}"), now[1])


_MOVED_CLASSES = {
    "Shape": ("space.lattice", "Shape"),
    "Links": ("space.space", "Links"),
    "Survey": ("space.network", "Network"),
}
for _name in ("model.space", "model.homes", "spec", "spec.cities", "spec.cities.survey"):
    sys.modules[f"{__name__}.{_name}"] = _MovedModule(f"{__name__}.{_name}")


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(f"{__name__}.plots")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]
