"""How many replicas a second the host can prepare and store: Figure 11 with a backend that does no stepping.

    python scripts/host_throughput.py [REPLICAS_PER_POINT]

The backend takes batches of an RTX 4090's size, packs and unpacks them as the CUDA backend does, and
fills in real results, so that compression has its real work. The file is thrown away.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from schelling_gpu.backends.cuda.packing import pack, unpack
from schelling_gpu.model.replica import RESULT_ARRAYS, Replica

from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.backends.protocol import run_to_end
from schelling_gpu.model.schedule import Schedule
from schelling_gpu.paper.experiments import EXPERIMENTS
from schelling_gpu.runner.loop import complete_sweep
from schelling_gpu.runner.pools import LocalPool
from schelling_gpu.runner.progress import Reporter
from schelling_gpu.runner.supply import starter
from schelling_gpu.spec.plan import make_plan
from schelling_gpu.spec.spec_files import parse_spec
from schelling_gpu.store.journal import Header, Journal

RESIDENT_REPLICAS = 128 * 16
EXAMPLES = 32  # a chunk's worth, so that none holds the same results twice


class IdleBackend:
    name, device, workers = "idle", "no device", 2

    def __init__(self) -> None:
        plan = make_plan({"f1": "3/24", "f2": "12/24", "seed": 1})
        examples = [starter(plan)((0, number)) for number in range(EXAMPLES)]
        run_to_end(CpuBackend(), examples, plan.schedule)
        self.examples = pack(examples)

    def batch_size(self, replica: Replica, schedule: Schedule) -> int:
        return RESIDENT_REPLICAS

    def advance(self, replicas: Sequence[Replica], schedule: Schedule, should_pause: Callable[[], bool]) -> None:
        packed, rows = pack(replicas), [replica.place[1] % EXAMPLES for replica in replicas]
        for name in RESULT_ARRAYS:
            packed[name][...] = self.examples[name][rows][..., : packed[name].shape[-1]]
        packed["progress"]["pauses_left"] = 0
        unpack(packed, replicas)


def main() -> None:
    backend, started = IdleBackend(), time.perf_counter()
    plan = make_plan(parse_spec(EXPERIMENTS["figure11"].spec), {"replicas": sys.argv[1] if sys.argv[1:] else 30})
    with tempfile.TemporaryDirectory() as folder:
        journal, header = Journal(Path(folder) / "idle.h5.parts"), Header(plan.toml)
        journal.begin(header)
        complete_sweep(journal, header, LocalPool([backend], plan.schedule), Reporter(quiet=True))
        seconds, megabytes = time.perf_counter() - started, journal.output.stat().st_size / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{plan.total:,} replicas in {seconds:.1f} s: {plan.total / seconds:,.0f} a second.")
    print(f"File: {megabytes:,.0f} MB. Peak memory: {peak:,.0f} MB.")


if __name__ == "__main__":
    main()
