"""A process for whatever touches CUDA."""

import gc
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

from schelling_gpu.backends.check import CHECKED_KERNELS
from schelling_gpu.backends.choice import NoGpu, count_gpus, surely_no_driver
from tests.emulator import driver

DEFAULTS = {
    "compute_capability": 86,
    "lane_order": driver.LANE_ORDERS.index("shuffled"),
    "launches_until_failure": -1,
    "really_free_bytes": 2**30,
    "refused_allocations": 0,
    "bytes_to_host": 0,
    "interpreting": False,
    "most_instructions": 200_000_000,
    "old_device": -1,
    "busy_device": -1,
}


def has_real_gpu():
    try:
        return not surely_no_driver() and count_gpus() > 0
    except NoGpu:
        return False


def call(folder, settings, function, arguments):
    os.chdir(folder)
    if "cupy" in sys.modules:  # it would keep a module that was loaded under other settings
        sys.modules["cupy"].clear_memo()
    CHECKED_KERNELS.clear()
    for name, value in settings.items():
        driver.setting(name).value = value
    if "really_free_bytes" in settings:  # beside what earlier calls still hold, such as the links of their cities
        gc.collect()
        driver.setting("really_free_bytes").value += driver.emulator().bytes_in_use()
    try:
        return function(*arguments)
    except Exception as error:
        # Once Dask is imported an error's causes are pickled too, and CuPy's cannot be read without a driver.
        error.__cause__ = error.__context__ = None
        raise


class GpuProcess(ProcessPoolExecutor):
    def __init__(self, emulated):
        super().__init__(1, multiprocessing.get_context("spawn"), driver.install if emulated else None)
        self.emulated = emulated

    def __call__(self, function, *arguments, **settings):
        """`settings` are the emulator's. A real GPU ignores them."""
        settings = DEFAULTS | settings if self.emulated else {}
        return self.submit(call, os.getcwd(), settings, function, arguments).result()
