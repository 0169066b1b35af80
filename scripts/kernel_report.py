"""What can be known of the `advance` kernel without a GPU: resources on each target, and collectives per move.

    python -m scripts.kernel_report [CUBIN]

It needs the test extra. With CUBIN it also writes the sm_89 binary, for `nvdisasm -g -c CUBIN`.
"""

import sys
from pathlib import Path

from schelling_gpu.backends.cuda.layout import choose_variant, make_layout
from tests.emulator import driver
from tests.emulator.collectives import count_collectives
from tests.emulator.nvrtc import TARGETS, compile_for
from tests.emulator.occupancy import LIMITS, resident_blocks
from tests.emulator.process import GpuProcess
from tests.helpers import plan_of

REGIMES = {
    "calm": ({"tolerance": "8/24"}, 100),
    "stuck": ({"f1": "3/24", "f2": "21/24"}, 100),
    "m=1": ({"tolerance": "8/24", "move_rate": 1}, 2),
}


def main() -> None:
    layout = make_layout(50, 2, 50, 2, plan_of(tolerance=0).schedule)
    variant, shared_bytes = choose_variant(layout, 2), int(layout["workspace_bytes"][0])
    print(f"Shared memory per replica: {shared_bytes} bytes")
    for target in TARGETS:
        usage = compile_for(variant, target).usage("advance")
        resident = f", {resident_blocks(target, usage['registers'], shared_bytes)} resident" if target in LIMITS else ""
        print(f"sm_{target}: {usage['registers']} registers, {usage['spill_stores']} bytes spilled{resident}")
    for path in sys.argv[1:]:
        Path(path).write_bytes(compile_for(variant, 89, "-lineinfo").cubin)

    print(f"\n{'sm_86, per move':<16}" + "".join(f"{name:>10}" for name in (*driver.COLLECTIVES, "all", "per step")))
    with GpuProcess(emulated=True) as emulator:
        for name, (options, steps) in REGIMES.items():
            per_move, per_step = emulator(count_collectives, options, steps)
            print(f"{name:<16}" + "".join(f"{count:>10.1f}" for count in (*per_move, per_move.sum(), per_step.sum())))


if __name__ == "__main__":
    main()
