"""The command line saving often, and optionally a SIGKILL at the nth call of a function.

python -m tests.faults [MODULE:FUNCTION:N] sweep ...
"""

import os
import signal
import sys
from itertools import count
from pkgutil import resolve_name

from schelling_gpu.cli import main
from schelling_gpu.runner import jobs, saver


def kill_at(target):
    path, calls = target.rsplit(":", 1)
    owner, name = path.rsplit(".", 1) if "." in path.split(":")[1] else path.split(":")
    original, counter = getattr(resolve_name(owner), name), count(1)

    def dying(*arguments, **options):
        if next(counter) == int(calls):
            os.kill(os.getpid(), signal.SIGKILL)
        return original(*arguments, **options)

    setattr(resolve_name(owner), name, dying)


if __name__ == "__main__":
    # Saving follows the work done, not the clock, so the nth call comes on a machine of any speed.
    jobs.SLICE_SECONDS = saver.CHECKPOINT_SECONDS = 0
    saver.PART_BYTES, saver.CHECKPOINT_SHARE = 50_000, float("inf")
    if ":" in sys.argv[1]:
        kill_at(sys.argv.pop(1))
    main()
