"""The emulator must catch the faults that it is there for."""

from unittest import mock

import pytest

from schelling_gpu import RunError
from schelling_gpu.backends.check import check_against_cpu
from schelling_gpu.backends.cuda.source import kernel_source
from tests.helpers import plan_of


def run_checked():
    from schelling_gpu.backends.cuda.backend import CudaBackend

    plan = plan_of(f1="3/24", f2="20/24", size=13, density=0.7, points=[{"m": 0.2, "w": 5}, {"m": 1, "w": 40}])
    check_against_cpu(CudaBackend(turns_per_launch=20), [plan.points[0], plan.points[1]], steps=4)


def source_changed(old, new):
    def changed_source(variant):
        assert kernel_source(variant).count(old) == 1
        return kernel_source(variant).replace(old, new)

    return mock.patch("schelling_gpu.backends.cuda.backend.kernel_source", changed_source)


def run_with_source_changed(old, new):
    with source_changed(old, new):
        run_checked()


def run_with_arguments_swapped(first, second):
    import cupy

    class Swapping(cupy.RawModule):
        def get_function(self, name):
            kernel = super().get_function(name)

            def launch(grid, block, arguments, **options):
                arguments = list(arguments)
                arguments[first], arguments[second] = arguments[second], arguments[first]
                kernel(grid, block, tuple(arguments), **options)

            return launch if name == "advance" else kernel

    with mock.patch.object(cupy, "RawModule", Swapping):
        run_checked()


def test_the_unchanged_source_passes(emulator):
    assert emulator(run_checked) is None


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (
            "max(engine.wasted, 0);\n    __syncwarp();",
            "max(engine.wasted, 0);",
            "race in shared",
        ),
        ("{agent, hits ? from_lane(", "{agent, hits && lane() < 31 ? from_lane(", "divergent collective"),
        ("word < layout.workspace_bytes / 4;", "word <= layout.workspace_bytes / 4;", "out of bounds"),
    ],
)
def test_a_fault_in_the_kernel_is_caught(emulator, old, new, fault):
    with pytest.raises(RunError, match=fault):
        emulator(run_with_source_changed, old, new)


def test_swapped_arguments_are_caught(emulator):
    with pytest.raises(RunError, match="out of bounds"):
        emulator(run_with_arguments_swapped, 0, 1)


def run_waiting_by(wait):
    with mock.patch("schelling_gpu.backends.cuda.device_batch.DeviceBatch.wait", wait):
        run_checked()


def no_wait(on_device):
    pass


def spinning_wait(on_device):
    import cupy

    cupy.cuda.get_current_stream().record().synchronize()


@pytest.mark.parametrize("wait", [no_wait, spinning_wait])
def test_waiting_that_would_spin_a_core_is_caught(emulator, wait):
    with pytest.raises(RunError, match="a copy to pageable memory waits for a kernel"):
        emulator(run_waiting_by, wait)
