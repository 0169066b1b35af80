"""A projection, not a measurement: sweeps on a modelled GPU, under the product's own batch policy.

    python -m scripts.benchmarks.gpu_projection [COSTS.json]

It needs the test extra. Counting the costs takes some minutes, so they are kept in COSTS.json if that is given.

The model:
- A GPU is a number of slots. Blocks take free ones in the order of their launches.
- A block takes its instructions times the cycles of backends/cuda/projection.py, at the crowding that it meets.
  The instructions of a step are counted by the PTX interpreter, for each point at several times of a CPU run.
  The index kernels' blocks take slots too, and count as if the replica's block ran them itself.
- A round of launches lasts until its last block ends, and then ROUND_SECONDS more. It keeps its hardware queue for
  that long, and streams share QUEUES of those.
- Beside the GPU, each core but one is as fast as one of this machine, on which every point's replica is timed.
- One host thread does all that the product's workers do. That code really runs here, and its time counts.
  Copies go at LINK_BYTES_PER_SECOND. Another thread stores results at the rate of host_throughput.py.
- Start-up is left out.
"""

import heapq
import json
import os
import sys
import time
from collections import deque
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.cuda import policy
from schelling_gpu.backends.cuda.layout import make_layout
from schelling_gpu.backends.cuda.projection import CALM, STUCK
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.diagnostics.bench import WORKLOADS
from schelling_gpu.model.batch import ARRAYS
from schelling_gpu.runner.jobs import outcome_of
from schelling_gpu.runner.pools import Dispatcher
from schelling_gpu.runner.replica_queue import JobMaker, ReplicaQueue
from scripts.benchmarks.host_throughput import store_figure_11
from tests.emulator import counts
from tests.emulator.process import GpuProcess
from tests.helpers import plan_of, started

KB = 1024
GPUS = {  # the clocks are assumed
    "RTX 4090": policy.Gpu(89, 128, 24, 100 * KB, KB, 2.5e9),
    "T4": policy.Gpu(75, 40, 16, 64 * KB, 0, 1.5e9),
    "A100": policy.Gpu(80, 108, 32, 164 * KB, KB, 1.4e9),
    "H100": policy.Gpu(90, 132, 32, 228 * KB, KB, 1.9e9),
}
QUEUES, CORES = 8, 16
ROUND_SECONDS = 0.0005
LINK_BYTES_PER_SECOND = 8e9
# So many steps are counted from each of these on.
EARLY_SAMPLES, LATE_SAMPLES = {0: 1, 5: 1, 40: 2, 300: 4}, {3000: 4, 20_000: 10}
COARSE = 4  # 24ths between the points of Figure 11 whose early steps are counted
STUCK_TURNS_PER_MOVE = 2


def count_point(options, point, lengths=EARLY_SAMPLES | LATE_SAMPLES):
    """Instructions and turns of a step at each sampled time, and the step of the stall."""
    least_measuring = {} if "city" in options else {"metric_radius": 1, "boundary_reach": 0}
    plan = plan_of(**options, **least_measuring)  # frames are counted apart
    batch, samples, stuck = started(plan, [(point, 0)]), [], False
    for step, length in lengths.items():
        if step > batch.progress["step"][0] and step < plan.steps:
            batch = counts.continued(batch, step - batch.progress["step"][0], CpuBackend())
        if batch.progress["stall_step"][0] >= 0 or step >= plan.steps:
            break
        cost = counts.per_step(batch, length) if step else counts.Counts(*counts.counts_of(batch, 1))
        samples.append((step, max(1, cost.instructions), max(1, cost.work)))
        stuck = bool(cost.work > STUCK_TURNS_PER_MOVE * cost.moves)
    if batch.progress["stall_step"][0] < 0:
        batch = counts.continued(batch, plan.steps - batch.progress["step"][0], CpuBackend())
    return {"samples": samples, "stuck": stuck, "last_step": int(batch.progress["step"][0])}


def count_figure_11():
    """Early steps are few, and costly to count, so each point borrows those of the nearest on a coarser grid."""
    options = WORKLOADS["figure11"]
    pairs = 24 * np.transpose([plan_of(**options).points.numbers(name) for name in ("f1", "f2")])
    early, costs = cache(lambda point: count_point(options, point, EARLY_SAMPLES)["samples"]), []
    for point, pair in enumerate(pairs):
        nearest = int(abs(pairs - COARSE * np.round(pair / COARSE)).sum(axis=1).argmin())
        costs.append(count_point(options, point, LATE_SAMPLES))
        costs[-1]["samples"][:0] = early(nearest)
    return costs


def time_figure_11():
    """The seconds of each point's replica on one core."""
    os.environ["SCHELLING_GPU_ENGINE"] = "own"
    plan, seconds = plan_of(**WORKLOADS["figure11"]), []
    run_to_end(CpuBackend(), started(plan, [(0, 0)]), plan.schedule)  # compiles
    for point in range(len(plan.points)):
        began = time.process_time()
        run_to_end(CpuBackend(), started(plan, [(point, 0)]), plan.schedule)
        seconds.append(time.process_time() - began)
    return seconds


def count_frame(options):
    """The instructions of one more record."""
    batch = counts.continued(started(plan_of(**options), [(0, 0)]), 1000, CpuBackend())
    twice = counts.counts_of(batch, 1) + counts.counts_of(counts.continued(batch, 1, CpuBackend()), 1)
    return float((twice - counts.counts_of(batch, 2))[0])


def count_costs():
    with GpuProcess(emulated=True) as gpu:

        def counted(function, *arguments, target=89):
            return gpu(function, *arguments, compute_capability=target, **counts.COUNTING)

        calm, stuck = (WORKLOADS[name] for name in ("calm", "stuck"))
        settled = {
            target: sum(counted(counts.settled_per_step, one, 30, target=target).instructions for one in (calm, stuck))
            for target in {gpu.compute_capability for gpu in GPUS.values()}
        }
        return {
            "by_target": {str(target): total / settled[89] for target, total in settled.items()},
            "core_seconds": time_figure_11(),
            "frame": counted(count_frame, stuck),
            "figure11": counted(count_figure_11),
            **{name: [counted(count_point, WORKLOADS[name], 0)] for name in ("calm", "stuck", "restless", "wide")},
            # A hundredth of the cells, since the interpreter is slow.
            "large": [counted(count_point, WORKLOADS["large"] | {"size": 100}, 0)],
        }


class Course:
    """The instructions and turns that a point's replica has used by each step."""

    def __init__(self, costs, schedule, frame_instructions):
        steps, instructions, turns = np.array(costs["samples"]).T
        self.regime, self.last_step = STUCK if costs["stuck"] else CALM, costs["last_step"]
        self.steps = np.unique(np.r_[0, np.geomspace(1, self.last_step, 200).round(), self.last_step])
        middles, lengths = np.log1p((self.steps[:-1] + self.steps[1:] - 1) / 2), np.diff(self.steps)
        self.instructions, self.turns = (
            np.r_[0, (np.exp(np.interp(middles, np.log1p(steps), np.log(rate))) * lengths).cumsum()]
            for rate in (instructions, turns)
        )
        self.pauses = schedule.pauses["step"]
        self.instructions += frame_instructions * np.searchsorted(self.pauses, self.steps, "right")

    def launch(self, step, frames, turns):
        """The step that a launch gets to, and its instructions."""
        by_budget = np.interp(np.interp(step, self.steps, self.turns) + turns, self.turns, self.steps)
        by_frames = self.pauses[min(np.searchsorted(self.pauses, step, "right") + frames, len(self.pauses)) - 1]
        end = min(by_budget, by_frames)
        return end, np.diff(np.interp([step, end], self.steps, self.instructions))[0]


class ModelledBackend:
    def __init__(self, name, workers, size):
        self.name, self.workers, self.batch_size = name, workers, lambda example, schedule: size


class ModelledSweep:
    def __init__(self, gpu, plan, courses, scale, store_seconds, core_seconds=None):
        """With `core_seconds`, by point, the CPU works too."""
        self.gpu, self.plan, self.courses, self.scale, self.store_seconds = gpu, plan, courses, scale, store_seconds
        self.replicas_to_run = ReplicaQueue(JobMaker(plan), np.ones((len(plan.points), plan.replicas), bool))
        example, self.core_seconds = self.replicas_to_run.peek(), core_seconds
        started(plan, [(0, 0)])  # loads the compiled code
        self.layout = make_layout(example.kind, example.vacancy_count, plan.points.most_classes, plan.schedule)
        cores = ModelledBackend("cpu", CORES - 1, CpuBackend().batch_size(example, plan.schedule))
        device = ModelledBackend("cuda", policy.STREAMS, gpu.batch_size(self.layout))
        self.dispatcher = Dispatcher([device, cores] if core_seconds else [device])
        self.slots, self.running, self.waiting = gpu.slots(self.layout), 0, deque()
        self.idle_streams, self.queues = list(range(policy.STREAMS)), [deque() for _ in range(QUEUES)]
        self.now = self.host_free = self.stored = self.slot_seconds = 0.0
        self.events, self.order = [], count()

    def at(self, moment, action, *arguments):
        heapq.heappush(self.events, (moment, next(self.order), action, arguments))

    def on_host(self, work):
        began = time.process_time()
        result = work()
        self.host_free = max(self.host_free, self.now) + time.process_time() - began
        return result

    def copied(self, batch):
        return self.host_free + sum(getattr(batch, name).nbytes for name in ARRAYS) / LINK_BYTES_PER_SECOND

    def feed(self):
        while assigned := self.on_host(lambda: self.dispatcher.next_job(self.replicas_to_run)):
            backend, job = assigned
            if backend.name == "cpu":
                self.run_on_a_core(backend, job.assemble())
                continue
            batch = self.on_host(job.assemble)
            stream = {"backend": backend, "batch": batch, "steps": batch.progress["step"].astype(float), "rounds": 0}
            self.at(self.copied(batch), self.enqueue, stream | {"number": self.idle_streams.pop()})

    def run_on_a_core(self, backend, batch):
        seconds = 0.0
        for progress, point in zip(batch.progress, batch.places[:, 0], strict=True):
            course = self.courses[point]
            done = np.interp(progress["step"], course.steps, course.instructions) / course.instructions[-1]
            seconds += (1 - done) * self.core_seconds[point]
            progress["step"], progress["pauses_left"], progress["work"] = course.last_step, 0, course.turns[-1]
        outcome = outcome_of(batch, self.plan.schedule, ("model", ""), 0, 0)
        self.at(self.host_free + seconds, self.accept, backend, outcome, len(batch))

    def enqueue(self, stream):
        queue = self.queues[stream["number"] % QUEUES]
        queue.append(stream)
        if len(queue) == 1:
            self.launch(stream)

    def launch(self, stream):
        rows = np.flatnonzero(~stream["batch"].finished).tolist()
        stream["blocks"], stream["rounds"] = len(rows), stream["rounds"] + 1
        stream["turns"] = policy.TURNS_PER_LAUNCH * policy.launch_length(
            stream["batch"].progress, self.plan.steps, self.layout
        )
        self.waiting.extend((stream, row) for row in rows)
        self.fill_slots()

    def fill_slots(self):
        residents = min(self.slots, self.running + len(self.waiting)) / self.gpu.multiprocessors
        while self.waiting and self.running < self.slots:
            stream, row = self.waiting.popleft()
            progress, course = stream["batch"].progress[row], self.courses[stream["batch"].places[row, 0]]
            end, instructions = course.launch(stream["steps"][row], self.layout["frames"], stream["turns"])
            stream["steps"][row], progress["step"], progress["pauses_left"] = end, np.ceil(end), end < course.last_step
            progress["work"] = np.interp(end, course.steps, course.turns)
            seconds = self.scale * instructions * course.regime.cycles(residents, self.layout) / self.gpu.hertz
            self.running, self.slot_seconds = self.running + 1, self.slot_seconds + seconds
            self.at(self.now + seconds, self.end_block, stream)

    def end_block(self, stream):
        self.running, stream["blocks"], batch = self.running - 1, stream["blocks"] - 1, stream["batch"]
        self.fill_slots()
        if stream["blocks"]:
            return
        queue = self.queues[stream["number"] % QUEUES]
        queue.popleft()
        if queue:
            self.launch(queue[0])
        if policy.should_return(batch.finished.sum(), len(batch), stream["rounds"]) or self.dispatcher.cores_wait:
            self.at(self.now + 2 * ROUND_SECONDS, self.download, stream)  # after a round that ends the steps
        else:
            self.at(self.now + ROUND_SECONDS, self.enqueue, stream)

    def download(self, stream):
        batch = stream["batch"]
        outcome = self.on_host(lambda: outcome_of(batch, self.plan.schedule, ("model", ""), 0, 0))
        self.device_done = self.now
        self.idle_streams.append(stream["number"])
        self.at(self.copied(batch), self.accept, stream["backend"], outcome, len(batch) - len(outcome.paused))

    def accept(self, backend, outcome, finished):
        self.stored = max(self.stored, self.now) + finished * self.store_seconds
        self.dispatcher.load[backend] -= 1
        self.replicas_to_run.put_back(outcome.paused, outcome.costs)
        self.feed()

    def run(self):
        """Seconds until all is stored, and the share of slots occupied until the device is done."""
        self.feed()
        while self.events:
            self.now, _, action, arguments = heapq.heappop(self.events)
            action(*arguments)
        return self.stored, self.slot_seconds / self.slots / self.device_done


def main():
    path = Path(sys.argv[1]) if sys.argv[1:] else None
    costs = json.loads(path.read_text()) if path and path.exists() else count_costs()
    if path:
        path.write_text(json.dumps(costs, default=float))
    plans = {name: plan_of(**options) for name, options in WORKLOADS.items()}
    courses = {name: [Course(one, plans[name].schedule, costs["frame"]) for one in costs[name]] for name in plans}
    for name, own in courses.items():
        mean = np.mean([course.instructions[-1] for course in own]) * (100 if name == "large" else 1)
        per_turn = max(course.instructions[-1] / course.turns[-1] for course in own if course.last_step >= 50)
        launch = per_turn * policy.TURNS_PER_LAUNCH * policy.LONGEST_LAUNCH * STUCK.crowded / GPUS["T4"].hertz
        print(f"Instructions of a {name} replica: {mean:.2g}. The longest launch on a T4: {launch:.2f} s")

    store_seconds = 1 / store_figure_11(30)[0]
    print(f"\nProjected, not measured. This host stores {1 / store_seconds:,.0f} replicas a second.")
    for sweep in ("figure11", "stuck"):
        for name, gpu in GPUS.items():
            scale = costs["by_target"][str(gpu.compute_capability)]
            arguments = gpu, plans[sweep], courses[sweep], scale, store_seconds
            seconds, occupied = ModelledSweep(*arguments).run()
            print(
                f"{sweep}, {plans[sweep].total:,} replicas, {name}: {seconds:.1f} s, {occupied:.1%} of slots occupied"
            )
            if sweep == "figure11":
                print(f"  with {CORES} cores: {ModelledSweep(*arguments, costs['core_seconds']).run()[0]:.1f} s")
    print(f"The {CORES} cores alone: {plans['figure11'].replicas * sum(costs['core_seconds']) / CORES:.0f} s")


if __name__ == "__main__":
    main()
