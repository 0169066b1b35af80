"""A real Dask scheduler and worker processes on loopback, each in a folder of its own."""

import asyncio
import os
import socket
import subprocess
import sys
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import h5py
import pytest

import schelling_gpu as sg
from schelling_gpu import RunError, UserError
from schelling_gpu.runner import cluster
from tests.helpers import ROOT, SMALL, assert_same_data, flags, process, small_sweep, sweep

WORKER = "from distributed.cli.dask_worker import main; main()"
ON_EMULATED_GPU = "from tests.emulator import driver; driver.install(); "


class Cluster:
    def __init__(self):
        self.scheduler = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        self.address, self.workers = self.scheduler.scheduler_address, []
        self.client = distributed.Client(self.address, set_as_default=False)

    def add_worker(self, prelude=""):
        folder = Path(f"worker-{len(self.workers)}")
        folder.mkdir()
        options = [self.address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        options += ["--dashboard-address", "127.0.0.1:0", "--name", folder.name]
        command, environment = (
            [sys.executable, "-c", prelude + WORKER, *options],
            os.environ | {"PYTHONPATH": str(ROOT)},
        )
        self.workers.append(subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL))


@pytest.fixture
def dask():
    running = Cluster()
    yield running
    for worker in running.workers:
        worker.kill()
        worker.wait()
    running.client.close()
    running.scheduler.close()


def test_workers_run_a_rule_of_your_own_and_lengthen_it(dask):
    rule = {"utility": lambda friends, *_: min(friends, 6) / 6, "choice": "nearest", "size": "9x14", "window": "disc"}
    rule |= {"counts_itself": "no"}  # as in the fixture of format 2, so that no further engine is compiled
    dask.add_worker()
    for output, machine in (("local.h5", {}), ("a.h5", {"scheduler": dask.client, "backend": "cpu"})):
        small_sweep(output, **rule, **machine)
        sweep(output, extend=True, steps=50, **machine)
    assert_same_data("a.h5", "local.h5")


def test_a_city_travels_to_workers_that_have_no_file_of_it(dask):
    city = sg.City.from_areas({"a": [30, 2, 9], "b": [3, 25, 9], "c": [0, 9, 9]}, list("abc"), neighbors="area")
    options = {"city": city, "initial": "observed, random", "tolerance": 0.3, "steps": 5, "replicas": 3, "seed": 1}
    dask.add_worker(ON_EMULATED_GPU)
    assert_same_data(sweep(scheduler=dask.client, **options), sweep("local.h5", **options))
    assert h5py.File("a.h5").attrs["backend"] == "cuda"


def test_a_fault_of_a_workers_gpu_reaches_a_client_without_one(dask):
    failing = "import cupy; from schelling_gpu.backends.cuda import backend; backend.DeviceBatch = lambda *_: "
    dask.add_worker(ON_EMULATED_GPU + failing + "(_ for _ in ()).throw(cupy.cuda.driver.CUDADriverError(700)); ")
    with pytest.raises(sg.RunError, match=r"^Emulated GPU \S+ failed"):
        small_sweep(scheduler=dask.client)


def test_a_sweep_survives_a_worker_killed_in_mid_run(dask):
    options = {"size": 30, "steps": 8000, "replicas": 60}
    local = small_sweep("local.h5", **options)
    dask.add_worker()
    dask.add_worker()
    dask.client.wait_for_workers(2, timeout=100)
    with ThreadPoolExecutor() as background:
        sweeping = background.submit(
            process, "sweep", *flags(SMALL | options), "-o", "a.h5", "--scheduler", dask.address, "--backend", "cpu"
        )
        # The victim is the first worker that holds a third task, so one of its results is already back.
        workers, seen, victim = list(dask.scheduler.scheduler.workers.values()), defaultdict(set), None
        while not victim:
            assert not sweeping.done(), sweeping.result().stderr
            for worker in workers:
                tasks = {task.key for task in list(worker.processing)}
                seen[worker.name] |= tasks
                victim = worker.name if tasks and len(seen[worker.name]) >= 3 else victim
            time.sleep(0.005)
        dask.workers[int(victim[-1])].kill()
        assert sweeping.result().returncode == 0, sweeping.result().stderr
    assert_same_data("a.h5", local)
    assert not os.listdir("worker-0") and not os.listdir("worker-1")


def test_a_client_with_a_gpu_worker_that_joins_late(dask):
    with pytest.raises(UserError, match="do not apply with a scheduler"):
        small_sweep(scheduler=dask.client, threads=2)
    dask.add_worker(ON_EMULATED_GPU)
    small_sweep(scheduler=dask.client, steps=5, replicas=10)
    assert_same_data("a.h5", small_sweep("local.h5", steps=5, replicas=10))
    assert h5py.File("a.h5").attrs["backend"] == "cuda" and dask.client.status == "running"


def test_an_adaptive_cluster_starts_from_no_worker():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=0, **local) as adaptive, distributed.Client(adaptive) as client:
        adaptive.adapt(minimum=0, maximum=2, interval="100ms", wait_count=50)
        assert_same_data(small_sweep(scheduler=client, backend="cpu"), small_sweep("local.h5"))


def test_a_slow_download_is_waited_for(dask, monkeypatch):
    """Each result takes two seconds from its start, as on a slow link."""
    gather = dask.client._gather_remote

    async def slowly(*arguments):
        answer = await gather(*arguments)
        await asyncio.sleep(2)
        return answer

    monkeypatch.setattr(dask.client, "_gather_remote", slowly)
    dask.add_worker()
    assert_same_data(small_sweep(scheduler=dask.client, replicas=2), small_sweep("local.h5", replicas=2))


def dying(condition):
    """A worker that ends itself on meeting a job of which the condition holds."""
    return (
        "import os; from schelling_gpu.runner import cluster; run = cluster.run_job\n"
        f"cluster.run_job = lambda backend, job: os._exit(1) if {condition} else run(backend, job)\n"
    )


def sweep_with_workers(dask, monkeypatch, preludes, **options):
    """One worker at a time, each taking the place of the last. Dask gives a task up at its first dead worker."""
    dask.scheduler.scheduler.allowed_failures = 0
    monkeypatch.setattr(cluster, "QUIET_SECONDS", 0.1)
    with ThreadPoolExecutor() as background:
        sweeping = background.submit(small_sweep, scheduler=dask.client, backend="cpu", **options)
        for prelude in preludes:
            dask.add_worker(prelude)
            while dask.workers[-1].poll() is None and not sweeping.done():
                time.sleep(0.05)
            if sweeping.done():
                break
        return sweeping.result(timeout=100)


def test_tasks_that_die_with_their_workers_are_handed_out_again(dask, monkeypatch):
    assert_same_data(sweep_with_workers(dask, monkeypatch, [dying(True), dying(True), ""]), small_sweep("local.h5"))


def test_a_batch_that_keeps_killing_workers_is_named(dask, monkeypatch):
    with pytest.raises(RunError, match=r"a batch of point 1 keeps killing its workers.*same command again"):
        sweep_with_workers(dask, monkeypatch, [dying("1 in job.setups")] * 5, replicas=1)


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(UserError, match="no Dask scheduler answers"):
            small_sweep(scheduler=f"tcp://127.0.0.1:{unanswered.getsockname()[1]}")
    assert not os.listdir()


def test_a_worker_with_other_source_refuses_a_task():
    from schelling_gpu.runner.cluster import run_task
    from schelling_gpu.version import __version__

    with pytest.raises(UserError, match="Install one version on all"):
        run_task(__version__, "cpu", b"")
