"""The shipped kernels under the product's host code and real CuPy: emulated, and on a GPU where there is one."""

import os
import re
from functools import cache
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest

import schelling_gpu
from schelling_gpu import RunError, UserError
from schelling_gpu.backends.cuda import policy
from schelling_gpu.backends.cuda.layout import SHARED_BYTES, tier_entries
from schelling_gpu.backends.cuda.source import kernel_source
from schelling_gpu.limits import usable_memory
from schelling_gpu.model.batch import RESULT_ARRAYS
from schelling_gpu.model.rules import RULES
from schelling_gpu.runner.pools import KEPT_PER_CORE, Dispatcher
from schelling_gpu.runner.replica_queue import JobMaker, ReplicaQueue
from schelling_gpu.runner.request import make_request
from tests.cases import large_sweep, random_sweep
from tests.emulator import driver
from tests.emulator.process import GpuProcess
from tests.helpers import (
    SMALL,
    assert_same_data,
    cli,
    flags,
    plan_of,
    replicas_of,
    scattered_town,
    small_sweep,
    started,
)
from tests.oracles import assert_follows_reference

MEMORY = {"shared": SHARED_BYTES, "global": 0}


@cache
def backend_with(shared_bytes, turns_per_launch, target):
    """A backend keeps the kernels that it loaded first, so each target has its own."""
    from schelling_gpu.backends.cuda.backend import CudaBackend

    return CudaBackend(0, turns_per_launch, shared_bytes)


def cuda_replicas(options, memory, turns_per_launch=25, target=86):
    """The short launches end in mid-step."""
    return replicas_of(plan_of(**options), backend_with(MEMORY[memory], turns_per_launch, target))


def bits_of(array):
    """Processors differ in the NaN of 0 / 0, and a result file has one NaN for all."""
    return (np.where(np.isnan(array), np.nan, array) if array.dtype.kind == "f" else array).tobytes()


def assert_equal_cpu(replicas, options):
    for theirs, ours in zip(replicas, replicas_of(plan_of(**options)), strict=True):
        for name in (*RESULT_ARRAYS, "vacancies"):
            assert bits_of(getattr(theirs, name)) == bits_of(getattr(ours, name)), name
        assert theirs.progress[["stall_step", "stop_step"]] == ours.progress[["stall_step", "stop_step"]]


@pytest.mark.parametrize(
    ("size", "radius", "memory", "order"),
    [
        (3, 1, "shared", "forward"),
        (11, 1, "shared", "reverse"),
        (5, 2, "shared", "shuffled"),
        (13, 2, "shared", "forward"),
        (12, 2, "shared", "reverse"),
        (9, 2, "global", "shuffled"),
        (10, 3, "global", "reverse"),
        (9, 4, "shared", "shuffled"),
    ],
)
def test_random_small_sweeps_equal_the_cpu_engine_and_the_reference(gpu, size, radius, memory, order):
    options = random_sweep(1000 * size + radius, size, radius, points=16, steps=5)
    replicas = gpu(cuda_replicas, options, memory, lane_order=driver.LANE_ORDERS.index(order))
    assert_equal_cpu(replicas, options)
    for replica in replicas:
        assert_follows_reference(plan_of(**options), replica)


@pytest.mark.parametrize(
    ("size", "memory"), [(28, "shared"), (29, "shared"), (55, "shared"), (65, "shared"), (70, "global")]
)
def test_rows_of_several_words_and_a_queue_of_two_tiers(gpu, size, memory):
    options = large_sweep(size, 2)
    assert_equal_cpu(gpu(cuda_replicas, options, memory, 500), options)


def test_a_queue_of_three_tiers(gpu):
    options = {"tolerance": "3/24", "size": 314, "move_rate": 0.002, "steps": 1, "replicas": 1, "boundary_reach": 0}
    assert len(tier_entries(314**2)) == 3
    assert_equal_cpu(
        gpu(cuda_replicas, options | {"metric_radius": 1}, "global", 10**6), options | {"metric_radius": 1}
    )


def test_the_widest_window(gpu):
    options = large_sweep(31, 15) | {"steps": 1, "density": 0.15}
    assert_equal_cpu(gpu(cuda_replicas, options, "shared", 10**4), options)


def test_a_long_run_with_stuck_agents(gpu):
    options = {"f1": "3/24", "f2": "21/24", "size": 24, "move_rate": 0.03, "steps": 200, "record_every": 100}
    assert_equal_cpu(gpu(cuda_replicas, options | {"replicas": 1}, "shared"), options | {"replicas": 1})


def test_the_shuffles_that_stand_in_for_reductions_on_sm_75(emulator):
    options = random_sweep(75, 11, 2, points=8, steps=4)
    assert_equal_cpu(emulator(cuda_replicas, options, "shared", 25, 75, compute_capability=75), options)


@pytest.mark.parametrize(
    ("turns", "condition"), [(3, "moran_color>=0.55"), (10**4, "moran_color>=0.55"), (25, "like_share>0.75")]
)
def test_stopping_and_stalling(gpu, turns, condition):
    options = {"tolerance": "0, 10/24, 1", "size": 14, "steps": 40, "replicas": 2, "stop_when": condition}
    replicas = gpu(cuda_replicas, options, "shared", turns)
    assert_equal_cpu(replicas, options)
    assert {replica.progress["stop_step"] > 0 for replica in replicas} == {True, False}


MIXED_SWEEP = SMALL | {"size": "9, 12", "radius": "1, 2", "density": "0.7, 1", "steps": 6, "replicas": 2}


def test_auto_takes_the_gpu_only_where_it_pays(emulator):
    def choice(threads=1, **options):
        return emulator(choice_for, {"tolerance": "8/24", "threads": threads, **options})

    assert re.match("cpu .*from 32 such replicas on, and the cores leave 26", choice(threads=4))
    assert re.match("cpu .*less time than it takes to get ready", choice(steps=20, replicas=100))
    assert re.match("cpu .*holds only", choice(threads=2, size=2048, replicas=100, snapshot_every=400))
    assert re.match(r"cuda on [^,]*\), because the GPU adds 6. replicas at once", choice(replicas=1000))
    assert re.match("cuda on .* and cpu on 3 threads", choice(threads=4, replicas=10_000))


def choice_after_a_trial_of(seconds):
    options = {"city": scattered_town(400, 100), "tolerance": 0.4, "steps": 300, "replicas": 2000, "threads": 2}
    with mock.patch("schelling_gpu.runner.trial.batch_seconds", lambda _, batch, *rest: seconds * len(batch)):
        return choice_for(options)


def test_auto_goes_by_the_time_of_a_trial_run(emulator):
    assert emulator(choice_after_a_trial_of, 0.6).startswith("cuda")
    assert "by a short timed run" in emulator(choice_after_a_trial_of, 0.001)


def checks_and_kept_bytes_of_sweeps():
    import cupy

    from schelling_gpu.backends import check

    pool = cupy.get_default_memory_pool()
    kept = []
    with mock.patch.object(check, "check_against_cpu", wraps=check.check_against_cpu) as checking:
        cupy.cuda.set_allocator(pool.malloc)
        try:
            for more in ({}, {"f1": "5/24", "size": 13}, {"order": "drawn"}):
                schelling_gpu.sweep(
                    output="a.h5", backend="cuda", overwrite=True, quiet=True, **SMALL | {"steps": 2} | more
                )
                kept.append(pool.total_bytes())
        finally:
            cupy.cuda.set_allocator(None)
    return checking.call_count, kept


def test_a_kernel_is_checked_once_and_each_sweep_gives_its_memory_back(emulator):
    assert emulator(checks_and_kept_bytes_of_sweeps) == (2, [0, 0, 0])


def test_batches_grow_with_the_memory_that_the_process_may_use(tmp_path):
    machine = usable_memory(tmp_path)
    for name, text in {
        "proc/self/cgroup": "0::/jobs/7\n",
        "sys/fs/cgroup/jobs/7/memory.max": "max\n",
        "sys/fs/cgroup/jobs/memory.max": "1000000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_memory(tmp_path) == 10**6 < machine
    assert [policy.host_bytes_per_batch(gigabytes << 30) >> 20 for gigabytes in (0, 8, 128)] == [128, 128, 2048]


def sweep_on_both(options):
    """The sweep is tiny, so it is treated as a costly one would be."""
    with (
        mock.patch("schelling_gpu.backends.choice.why_too_few", return_value=""),
        mock.patch("schelling_gpu.backends.choice.why_no_gpu", return_value=""),
        mock.patch("schelling_gpu.backends.cpu.backend.CpuBackend.batch_size", return_value=1),
    ):
        schelling_gpu.sweep(output="both.h5", threads=2, quiet=True, **options)


def test_a_gpu_and_the_cores_share_a_sweep(gpu):
    options = SMALL | {"replicas": 12, "steps": 5}
    gpu(sweep_on_both, options)
    assert_same_data("both.h5", small_sweep(**options))
    assert h5py.File("both.h5").attrs["backend"] == "cpu; cuda"


def test_beside_a_gpu_the_cores_take_the_costliest_and_the_last_replicas():
    plan = plan_of(tolerance="0, 1/2, 1", size=8, replicas=8, steps=5)
    gpu, core = (
        mock.Mock(workers=workers, batch_size=lambda *_, size=size: size) for workers, size in ((1, 100), (1, 1))
    )
    gpu.name, core.name = "cuda", "cpu"
    replicas_to_run, dispatcher = ReplicaQueue(JobMaker(plan), np.ones((3, 8), bool)), Dispatcher([gpu, core])
    replicas_to_run.put_back(replicas_to_run.take(3, capacity=3).assemble()[:0], {0: 1, 1: 9, 2: 2})
    (first, costliest), (second, crowd) = dispatcher.next_job(replicas_to_run), dispatcher.next_job(replicas_to_run)
    assert (first, second) == (core, gpu) and costliest.assemble().places[:, 0].tolist() == [1]
    assert replicas_to_run.remaining == KEPT_PER_CORE and len(crowd.assemble()) == 20 - KEPT_PER_CORE
    dispatcher.load.clear()
    assert dispatcher.next_job(replicas_to_run)[0] is core and not dispatcher.next_job(replicas_to_run)


def replicas_with_few_keys(options):
    with mock.patch("schelling_gpu.backends.cuda.backend.kernel_source", with_few_keys):
        return cuda_replicas(options, "shared", 40, "few keys")


def with_few_keys(variant):
    return kernel_source(variant).replace("draw(stream, cell) >> ORDER_KEY_SHIFT", "draw(stream, cell) >> 60")


def test_equal_order_keys_go_by_their_cells(emulator):
    """Real keys are equal once in a billion pairs. Here there are 16 keys, in the kernel and in the reference."""
    options = {"f1": "3/24", "f2": "20/24", "size": 12, "density": 0.8, "m": "0.1, 0.5", "steps": 8, "replicas": 2}
    with mock.patch("schelling_gpu.model.streams.ORDER_KEY_SHIFT", 60):
        for replica in emulator(replicas_with_few_keys, options):
            assert_follows_reference(plan_of(**options), replica)


def lies_in_shared_memory(size, replicas):
    plan = plan_of(tolerance=0, size=size, replicas=replicas, steps=1)
    batch = started(plan)
    return backend_with(SHARED_BYTES, 25, 86).layout_of(batch.example, plan.schedule, batch).variant.in_shared


def test_mid_size_grids_take_global_memory_only_in_a_crowd(emulator):
    """An SM holds 16 replicas of 50×50 in shared memory, and only 4 of 100×100. There are 4 SMs and 8 streams."""
    cases = (50, 8), (100, 1), (100, 8)
    assert [emulator(lies_in_shared_memory, *case) for case in cases] == [True, True, False]


def choice_for(options):
    request = make_request(None, None, options)
    return str(request.machine.choose(request.plan, request.plan.total))


def test_a_sweep_on_the_gpu_gives_the_cpu_file(gpu):
    assert "Backend: cuda on" in gpu(cli, "sweep", *flags(MIXED_SWEEP), "-o", "gpu.h5", "--backend", "cuda")
    assert_same_data("gpu.h5", small_sweep(**MIXED_SWEEP))
    assert h5py.File("gpu.h5").attrs["backend"] == "cuda"


def sweep_and_read(options, variable, length=1):
    """Also returns how far some of the emulator's counters rose."""
    before = np.array(driver.counters(variable, length))
    schelling_gpu.sweep(output="gpu.h5", quiet=True, **{"backend": "cuda", **options})
    return np.array(driver.counters(variable, length)) - before


def test_several_gpus_share_a_sweep(emulator):
    options = SMALL | {"replicas": 12, "steps": 5}
    with_check_alone = emulator(sweep_and_read, options | {"devices": "all", "f2": 0, "replicas": 1}, "launches", 2)
    launches = emulator(sweep_and_read, options | {"devices": "0,1", "overwrite": True}, "launches", 2)
    assert (launches > with_check_alone.min()).all()
    assert_same_data("gpu.h5", small_sweep(**options))
    with pytest.raises(UserError, match="no GPU 2"):
        emulator(sweep_and_read, options | {"devices": 2, "overwrite": True}, "launches")


def test_only_the_chosen_gpu_is_touched_and_each_is_judged_alone():
    options = SMALL | {"steps": 2, "overwrite": True}
    with GpuProcess(emulated=True) as fresh:
        first, second = fresh(sweep_and_read, options | {"devices": 1}, "context_uses", 2)
        assert first == 0 < second
        assert fresh(sweep_and_read, options | {"devices": "all"}, "launches", 2, busy_device=0)[1] > 0
        with pytest.raises(UserError, match=r"GPU 0 cannot be opened \(.*busy"):
            fresh(sweep_and_read, options | {"devices": 0}, "launches", busy_device=0)


def sweep_without_a_kernel_cache():
    Path("cache").touch()
    with mock.patch("cupy.cuda.compiler._compile_with_cache_cuda", lambda *_, **__: os.makedirs("cache/kernels")):
        schelling_gpu.sweep(output="gpu.h5", backend="cuda", quiet=True, **SMALL)


def test_an_unwritable_kernel_cache_is_named(emulator):
    with pytest.raises(RunError, match=r"CuPy cannot write its cache.*CUPY_CACHE_DIR") as caught:
        emulator(sweep_without_a_kernel_cache)
    assert "room" not in caught.value.fix


def test_a_device_out_of_memory_takes_smaller_batches(emulator):
    options = SMALL | {"replicas": 12, "steps": 4}
    assert emulator(sweep_and_read, options, "refused_allocations", really_free_bytes=45_000) > 0
    assert_same_data("gpu.h5", small_sweep(**options))


def test_a_replica_too_large_for_the_device_is_an_error(emulator):
    with pytest.raises(RunError, match="does not fit"):
        emulator(sweep_and_read, SMALL, "launches", really_free_bytes=5000)


def test_after_a_gpu_error_the_cpu_finishes_the_sweep(emulator):
    """The streams go on together, so the sweep is several times what they hold, and fails late."""
    options = SMALL | {"replicas": 160, "steps": 1, "size": 6}
    with_check_alone = emulator(sweep_and_read, options | {"replicas": 1}, "launches")[0]
    needed = emulator(sweep_and_read, options | {"overwrite": True}, "launches")[0]
    failing = (with_check_alone + 2 * needed) // 3
    with pytest.raises(RunError, match=r"planned failure.*same command again"):
        emulator(sweep_and_read, options | {"overwrite": True}, "launches", launches_until_failure=failing)
    printed = cli("sweep", *flags(options), "-o", "gpu.h5", "--overwrite", "--backend", "cpu")
    assert "Resuming" in printed
    assert_same_data("gpu.h5", small_sweep(**options))
    assert h5py.File("gpu.h5").attrs["backend"] == "cpu; cuda"


def test_grids_leave_the_device_only_as_snapshots(emulator):
    options = {"tolerance": "3/24", "size": 30, "replicas": 1, "steps": 40, "seed": 1, "overwrite": True}
    few, many = (emulator(sweep_and_read, options | {"record_every": every}, "bytes_to_host") for every in (40, 1))
    assert 0 < many - few < 39 * 30**2 / 5


def sweep_with_wrong_rules():
    from schelling_gpu.backends.cuda import device_batch as batch

    def upload_wrongly(array, upload=batch.upload):
        if array.dtype == RULES:
            array["candidates"] = 1
        return upload(array)

    with mock.patch.object(batch, "upload", upload_wrongly):
        schelling_gpu.sweep(output="gpu.h5", backend="cuda", quiet=True, **SMALL)


def test_a_gpu_that_disagrees_with_the_cpu_stops_the_sweep(gpu, tmp_path):
    with pytest.raises(RunError, match="and the CPU engine differ"):
        gpu(sweep_with_wrong_rules)
    assert not list(tmp_path.iterdir())


def test_much_costlier_replicas_begin_before_paused_ones_go_on():
    plan = plan_of(tolerance="0, 1/2, 1", size=8, replicas=8, steps=5)
    replicas_to_run = ReplicaQueue(JobMaker(plan), np.ones((3, 8), bool))
    first = replicas_to_run.take(7, capacity=7).assemble()
    replicas_to_run.put_back(first[:2], {0: 1, 1: 1.5, 2: 9})
    assert [replicas_to_run.take(count, capacity=7).assemble().places[:, 0].tolist() for count in (6, 2)] == [
        [2] * 6,
        [0, 0],
    ]


def test_a_dry_run_uses_the_gpu(gpu):
    assert "(cuda on" in gpu(cli, "sweep", *flags(SMALL | {"steps": 3, "backend": "cuda"}), "--dry-run")
