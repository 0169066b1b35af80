"""Exact, fast parameter sweeps of the Schelling segregation model with mixed tolerances.

The names below, and those in `schelling_gpu.plots`, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from schelling_gpu.errors import RunError, UserError
from schelling_gpu.version import __version__

if TYPE_CHECKING:
    from schelling_gpu.analysis.dataset import load, select
    from schelling_gpu.analysis.measuring import measure, partition
    from schelling_gpu.analysis.replay import replay
    from schelling_gpu.api import sweep

__all__ = ["RunError", "UserError", "__version__", "load", "measure", "partition", "replay", "select", "sweep"]

# Imported on first use, so that the package itself loads at once.
_HOMES = {
    "sweep": "api",
    "load": "analysis.dataset",
    "select": "analysis.dataset",
    "measure": "analysis.measuring",
    "partition": "analysis.measuring",
    "replay": "analysis.replay",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(f"{__name__}.plots")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]
