"""The command line with short saving intervals, and optionally a SIGKILL at the nth call of a function.

python -m tests.faults [MODULE:FUNCTION:N] sweep ...
"""

import os
import signal
import sys
from itertools import count
from pkgutil import resolve_name

from schelling_gpu.cli import main
from schelling_gpu.runner import pools, saver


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
    pools.SLICE_SECONDS = saver.PART_SECONDS = saver.CHECKPOINT_SECONDS = 0.05
    if ":" in sys.argv[1]:
        kill_at(sys.argv.pop(1))
    main()
