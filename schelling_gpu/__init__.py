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
    from schelling_gpu.analysis.datasets.loading import load
    from schelling_gpu.analysis.datasets.selection import select
    from schelling_gpu.analysis.datasets.stacking import unstack
    from schelling_gpu.analysis.measuring.measure import measure, partition
    from schelling_gpu.analysis.studies.averages import average
    from schelling_gpu.analysis.studies.by_area import areas, flows
    from schelling_gpu.analysis.studies.drift import drifting
    from schelling_gpu.analysis.studies.effects import effect
    from schelling_gpu.analysis.studies.fitting import fit
    from schelling_gpu.analysis.studies.replay import replay
    from schelling_gpu.analysis.studies.scores import score
    from schelling_gpu.analysis.studies.tipping import tipping_point
    from schelling_gpu.api import merge, sweep
    from schelling_gpu.calibration.calibrate import calibrate
    from schelling_gpu.cities.city import City
    from schelling_gpu.live import Model
    from schelling_gpu.steering.state import State

__all__ = [
    "City",
    "Model",
    "RunError",
    "State",
    "UserError",
    "__version__",
    "areas",
    "average",
    "calibrate",
    "drifting",
    "effect",
    "fit",
    "flows",
    "load",
    "measure",
    "merge",
    "partition",
    "replay",
    "score",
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
    "State": "steering.state",
    "City": "cities.city",
    "unstack": "analysis.datasets.stacking",
    "drifting": "analysis.studies.drift",
    "tipping_point": "analysis.studies.tipping",
    "effect": "analysis.studies.effects",
    "average": "analysis.studies.averages",
    "score": "analysis.studies.scores",
    "fit": "analysis.studies.fitting",
    "calibrate": "calibration.calibrate",
    "areas": "analysis.studies.by_area",
    "flows": "analysis.studies.by_area",
    "load": "analysis.datasets.loading",
    "select": "analysis.datasets.selection",
    "measure": "analysis.measuring.measure",
    "partition": "analysis.measuring.measure",
    "replay": "analysis.studies.replay",
}


class _MovedModule(ModuleType):
    """Stands in for a module that the pickles of earlier releases name."""

    def __getattr__(self, name: str) -> Any:
        if name not in _MOVED_NAMES:
            raise AttributeError(name)
        module, present_name = _MOVED_NAMES[name]
        return getattr(import_module(f"{__name__}.{module}"), present_name)


_MOVED_NAMES = {
    "Shape": ("space.lattice", "Shape"),
    "Links": ("space.space", "Links"),
    "Survey": ("space.network", "Network"),
    "open_unchanged": ("analysis.datasets.loading", "open_unchanged"),
    "Whole": ("analysis.datasets.stacking", "Whole"),
    "Gathered": ("analysis.datasets.stacking", "Gathered"),
}
_FORMER_MODULES = "model.space model.homes spec spec.cities spec.cities.survey analysis.dataset analysis.stacking"
for _name in _FORMER_MODULES.split():
    sys.modules[f"{__name__}.{_name}"] = _MovedModule(f"{__name__}.{_name}")


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(f"{__name__}.plots")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]
