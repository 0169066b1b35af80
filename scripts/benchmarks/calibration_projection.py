"""A projection, not a measurement: a calibration on the modelled GPUs of gpu_projection.py, with 16 cores.

    python -m scripts.benchmarks.calibration_projection CALIBRATED.h5

It needs the test extra. The model:
- A few of the file's runs, spread evenly by their moves, are counted on the PTX interpreter and timed on a core.
  Every other run costs what the sampled one with the most similar number of moves does.
- Each round is a modelled sweep. The host makes its set-ups and starts meanwhile, and that time counts.
- What calibration_host.py finds on other threads is done by one thread as the runs finish.
- What it finds outside the runs is added in full, and so is the time to get a GPU ready.
"""

import os
import sys
import time

import numpy as np

import schelling_gpu as sg
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.cuda.projection import START_SECONDS
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.calibration.calibrate import round_sizes
from scripts.benchmarks.calibration_host import host_share, options_of
from scripts.benchmarks.gpu_projection import CORES, GPUS, Course, ModelledSweep, count_frame, count_point
from tests.emulator import counts
from tests.emulator.process import GpuProcess
from tests.helpers import plan_of, started

SAMPLED_RUNS = 4
COUNTED_STEPS = {0: 1, 4: 1, 30: 1, 200: 1}


def core_seconds(plan, point):
    run_to_end(CpuBackend(), started(plan, [(point, 0)]), plan.schedule)  # compiles
    began = time.process_time()
    run_to_end(CpuBackend(), started(plan, [(point, 0)]), plan.schedule)
    return time.process_time() - began


def count_runs(options, points):
    return [count_point(options, point, COUNTED_STEPS) for point in points]


def main(path):
    os.environ["SCHELLING_GPU_ENGINE"] = "own"
    given = options_of(path)
    with sg.load(path) as runs:
        design = {name: runs[name].values for name in given["vary"]}
        moves = runs["moves"].values[:, 0, -1]
        kept = runs["snapshot_step"].values.tolist()
    shared = {"city": given["city"], "steps": given["steps"], "replicas": 1}
    shared |= {"record_steps": kept, "snapshot_steps": kept}
    whole = plan_of(**shared, design=design)

    quantile = moves.argsort().argsort() * SAMPLED_RUNS // len(moves)
    sampled = moves.argsort()[(2 * np.arange(SAMPLED_RUNS) + 1) * len(moves) // (2 * SAMPLED_RUNS)].tolist()
    seconds = np.array([core_seconds(whole, point) for point in sampled])
    with GpuProcess(emulated=True) as gpu:
        settings = {"compute_capability": 89, **counts.COUNTING}
        costs = gpu(count_runs, shared | {"design": design}, sampled, **settings)
        frame = gpu(count_frame, shared | {"tolerance": 0, "steps": 2000}, **settings)
    courses = [Course(own, whole.schedule, frame) for own in costs]
    for course, own in zip(courses, seconds, strict=True):
        print(f"A run of {course.instructions[-1]:.2g} instructions takes a core {own:.2f} s.")

    host = host_share(path)
    print(f"The host: {host.processor_seconds:.1f} s, of which runs wait for {host.waiting_seconds:.1f}.")
    print("Projected, not measured:")
    ends = np.cumsum(round_sizes(len(moves)))
    for name in ("RTX 4090", "H100"):
        for with_cores in (True, False):
            total = START_SECONDS + host.waiting_seconds
            for rows in np.split(np.arange(len(moves)), ends[:-1]):
                plan = plan_of(**shared, design={option: column[rows] for option, column in design.items()})
                own_courses = [courses[number] for number in quantile[rows]]
                own_seconds = seconds[quantile[rows]].tolist() if with_cores else None
                store_seconds = host.seconds_beside / len(moves)
                total += ModelledSweep(GPUS[name], plan, own_courses, 1, store_seconds, own_seconds).run()[0]
            print(f"  {name} {f'with {CORES} cores' if with_cores else 'alone'}: {total:.0f} s")
    print(f"  The {CORES} cores alone: {host.waiting_seconds + seconds[quantile].sum() / CORES:.0f} s")


if __name__ == "__main__":
    main(sys.argv[1])
