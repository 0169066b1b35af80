"""One replica to step, look at and change by hand. It runs on the CPU engine."""

from schelling_gpu.live.model import Model

__all__ = ["Model"]
