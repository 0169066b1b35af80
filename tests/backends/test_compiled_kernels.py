"""What NVRTC really makes of the kernels, run on the PTX interpreter under the product's host code."""

import re
from unittest import mock

import pytest

import schelling_gpu
from schelling_gpu import RunError
from schelling_gpu.backends.cuda.source import kernel_source
from tests.backends.test_cuda_backend import assert_equal_cpu, cuda_replicas
from tests.backends.test_emulator import run_checked
from tests.cases import large_sweep, random_sweep
from tests.emulator import counts, driver
from tests.helpers import SMALL

INTERPRETED = {"interpreting": True, "compute_capability": 89}


@pytest.mark.parametrize(
    ("target", "memory", "order", "size", "radius"),
    [
        (75, "shared", "forward", 11, 2),
        (75, "global", "shuffled", 7, 1),
        (89, "shared", "shuffled", 13, 2),
        (89, "global", "reverse", 9, 2),
        (120, "shared", "reverse", 12, 2),
        (120, "global", "lockstep", 10, 3),
    ],
)
def test_the_compiled_kernels_equal_the_cpu_engine(emulator, target, memory, order, size, radius):
    options = random_sweep(target + size, size, radius, points=10, steps=4)
    settings = {"interpreting": True, "compute_capability": target, "lane_order": driver.LANE_ORDERS.index(order)}
    assert_equal_cpu(emulator(cuda_replicas, options, memory, 25, (target, "ptx"), **settings), options)


def test_the_compiled_queue_of_two_tiers(emulator):
    options = large_sweep(60, 2) | {"metric_radius": 1, "boundary_reach": 0, "steps": 1}
    assert_equal_cpu(emulator(cuda_replicas, options, "shared", 500, (89, "ptx"), **INTERPRETED), options)


def run_with_cupy_compiling(addition):
    with mock.patch.object(driver, "source_for_cupy", lambda source: source + addition):
        run_checked()


def test_cupy_itself_compiles_the_shipped_source(emulator):
    emulator(run_with_cupy_compiling, "")
    with pytest.raises(RunError, match="not this time"):
        emulator(run_with_cupy_compiling, "\n#error not this time")


def run_with_ptx_changed(pattern, replacement):
    def changed(source, compiled=driver.compiled_ptx):
        text, count = re.subn(pattern, replacement, compiled(source))
        assert count
        return text

    with mock.patch.object(driver, "compiled_ptx", changed):
        run_checked()


@pytest.mark.parametrize(
    ("pattern", "replacement", "error", "message"),
    [
        (r"redux\.sync\.max", "redux.sync.min", RunError, "and the CPU engine differ"),
        (r"popc\.b32", "tanh.b32", ValueError, "unknown opcode tanh"),
        (r"\tret;", "$L_again:\n\tbra $L_again;", RunError, "runaway kernel"),
    ],
)
def test_changed_ptx_fails(emulator, pattern, replacement, error, message):
    with pytest.raises(error, match=message):
        emulator(run_with_ptx_changed, pattern, replacement, most_instructions=10**6, **INTERPRETED)


def sweep_with_source_changed(old, new):
    with mock.patch(
        "schelling_gpu.backends.cuda.backend.kernel_source", lambda one: kernel_source(one).replace(old, new)
    ):
        schelling_gpu.sweep(output="gpu.h5", backend="cuda", quiet=True, **SMALL)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("engine.best.only = by_group([&](int group) { return carry.best[group]; });", "", "and the CPU engine differ"),
        (
            "if (mid_step && !take_turns(",
            "if (carry.mid_step || (mid_step && !take_turns(engine, budget))) break;//",
            "no progress",
        ),
    ],
)
def test_a_fault_in_resuming_stops_a_sweep_before_it_begins(emulator, tmp_path, old, new, message):
    with pytest.raises(RunError, match=message):
        emulator(sweep_with_source_changed, old, new, **INTERPRETED)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("regime", counts.REGIMES)
def test_a_settled_step_stays_cheap(emulator, regime):
    (fewest_moves, most_moves), instructions, shared_accesses = {
        "calm": ((22, 27), 10_300, 650),
        "stuck": ((18, 23), 25_900, 1_700),
        "m=1": ((2_400, 2_451), 990_000, 60_000),
        "stuck satisfying": ((10, 14), 15_000, 800),
        "stuck nearest": ((10, 14), 19_000, 950),
        "gauvin": ((2_200, 2_251), 320_000, 26_000),
        "groups calm": ((22, 29), 14_800, 1_200),
        "groups stuck": ((13, 20), 23_800, 1_900),
        "better": ((6, 11), 8_700, 700),
        "swap": ((140, 210), 60_000, 6_000),
        "flip": ((750, 950), 51_000, 5_000),
        "city calm": ((21, 28), 10_400, 900),
        "city stuck": ((12, 20), 15_300, 1_300),
    }[regime]
    step = emulator(counts.settled_per_step, *counts.REGIMES[regime], compute_capability=89, **counts.COUNTING)
    assert fewest_moves < step.moves < most_moves
    assert step.instructions < instructions and step.shared_accesses < shared_accesses
