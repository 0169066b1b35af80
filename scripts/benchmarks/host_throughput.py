"""How many replicas a second the host can start and store: Figure 11 with a backend that does no stepping.

    python -m scripts.benchmarks.host_throughput [REPLICAS_PER_POINT]

The backend takes an RTX 4090's batches, and fills in real results, so that compression has its real work.
The file is thrown away.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.cuda import policy
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.inputs.specs import parse_spec
from schelling_gpu.model.batch import RESULT_ARRAYS, Batch
from schelling_gpu.model.rules import Setup
from schelling_gpu.model.schedule import Schedule
from schelling_gpu.paper.experiments import EXPERIMENTS
from schelling_gpu.plan.plan import make_plan
from schelling_gpu.progress import Reporter
from schelling_gpu.runner.loop import complete_sweep
from schelling_gpu.runner.pools import LocalPool
from schelling_gpu.runner.replica_queue import JobMaker
from schelling_gpu.runner.request import make_request
from schelling_gpu.runner.resume import decide
from schelling_gpu.store.existing_output import look_at_output

RESIDENT_REPLICAS = 128 * 16
EXAMPLES = 131  # a tile's worth, so that none holds the same results twice


class IdleBackend:
    name, device, workers = "idle", "no device", policy.STREAMS

    def __init__(self) -> None:
        plan = make_plan({"f1": "3/24", "f2": "12/24", "seed": 1})
        examples = JobMaker(plan).job([(0, number) for number in range(EXAMPLES)]).assemble()
        self.examples = run_to_end(CpuBackend(), examples, plan.schedule)

    def batch_size(self, example: Setup, schedule: Schedule) -> int:
        return round(policy.SURPLUS * RESIDENT_REPLICAS / policy.STREAMS)

    def advance(self, batch: Batch, schedule: Schedule, should_pause: Callable[[], bool]) -> None:
        rows = (7 * batch.places[:, 0] + batch.places[:, 1]) % EXAMPLES
        for name in RESULT_ARRAYS:
            getattr(self.examples, name).take(rows, axis=0, out=getattr(batch, name), mode="clip")
        batch.progress["pauses_left"] = 0

    def release(self) -> None:
        pass


def store_figure_11(replicas: int) -> tuple[float, int]:
    """Replicas a second, and the file's bytes."""
    backend, started = IdleBackend(), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "idle.h5"
        request, there = (
            make_request(parse_spec(EXPERIMENTS["figure11"].spec), output, {"replicas": replicas}),
            look_at_output(output),
        )
        work = decide(request, there)
        there.journal.begin(work.header)
        complete_sweep(there.journal, work, LocalPool([backend]), Reporter(quiet=True))
        return work.total / (time.perf_counter() - started), output.stat().st_size


if __name__ == "__main__":
    rate, size = store_figure_11(int(sys.argv[1]) if sys.argv[1:] else 30)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{rate:,.0f} replicas a second. File: {size / 1e6:,.0f} MB. Peak memory: {peak:,.0f} MB.")
