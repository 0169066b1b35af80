"""What can be known of the `advance` kernel without a GPU: resources on each target, and what a step executes.

    python -m scripts.benchmarks.kernel_report [CUBIN]

It needs the test extra. With CUBIN it also writes the sm_89 binary, for `nvdisasm -g -c CUBIN`.
"""

import sys
from pathlib import Path

from schelling_gpu.backends.cuda.layout import make_layout
from tests.backends.test_cuda_compilation import PAPER_LAYOUT
from tests.emulator import counts
from tests.emulator.nvrtc import TARGETS, compile_for
from tests.emulator.occupancy import LIMITS, resident_blocks
from tests.emulator.process import GpuProcess
from tests.helpers import plan_of


def residents_of(options: dict) -> str:
    plan = plan_of(**options)
    layout = make_layout(plan.points[0].kind, plan.points.most_vacancies, plan.points.most_classes, plan.schedule)
    usage = compile_for(layout.variant, 89).usage("advance")
    resident = resident_blocks(89, usage["registers"], layout.shared_bytes)
    return f"{layout.shared_bytes:,} bytes, {usage['spill_stores']} spilled, {resident} resident"


def main() -> None:
    variant, shared_bytes = PAPER_LAYOUT.variant, PAPER_LAYOUT.shared_bytes
    print(f"Shared memory per replica: {shared_bytes} bytes")
    for target in TARGETS:
        usage = compile_for(variant, target).usage("advance")
        resident = f", {resident_blocks(target, usage['registers'], shared_bytes)} resident" if target in LIMITS else ""
        print(f"sm_{target}: {usage['registers']} registers, {usage['spill_stores']} bytes spilled{resident}")
    for path in sys.argv[1:]:
        Path(path).write_bytes(compile_for(variant, 89, "-lineinfo").cubin)
    with GpuProcess(emulated=True) as gpu:
        for name, regime in counts.REGIMES.items():
            step = gpu(counts.settled_per_step, *regime, compute_capability=89, **counts.COUNTING)
            print(f"A {name} step on sm_89: {step.instructions:,.0f} warp instructions, ", end="")
            print(f"{step.shared_accesses:,.0f} of them on shared memory, for {step.moves:,.1f} moves; ", end="")
            print(residents_of(regime[0]))


if __name__ == "__main__":
    main()
