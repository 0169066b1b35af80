"""The time and memory of `effect` and `average` on 10,000 and on 100,000 replicas, with 501 records each.

python -m scripts.benchmarks.streaming
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import schelling_gpu as sg

TASKS = {
    "load": "data",
    "effect": "sg.effect(data).isel(step=-1).load()",
    "average": "sg.average(data, 100)",
    "both": "sg.average(sg.effect(data), 100)",
}
PROGRAM = "import sys, schelling_gpu as sg; data = sg.load(sys.argv[1]); {}"


def main() -> None:
    rule = {"size": 5, "density": 0.8, "tolerance": "0:0.9:0.1", "scenarios": {"eager": {50: {"move_rate": 0.1}}}}
    with tempfile.TemporaryDirectory() as folder:
        for total in (10_000, 100_000):
            output = Path(folder) / f"{total}.h5"
            sg.sweep(**rule, steps=500, record_every=1, replicas=total // 20, seed=1, output=output, quiet=True)
            for name, code in TASKS.items():
                child = subprocess.Popen([sys.executable, "-W", "ignore", "-c", PROGRAM.format(code), output])
                _, status, usage = os.wait4(child.pid, 0)
                assert not status
                print(
                    f"{total:,} replicas, {name}: {usage.ru_utime + usage.ru_stime:.1f} s, {usage.ru_maxrss >> 10} MB"
                )


if __name__ == "__main__":
    main()
