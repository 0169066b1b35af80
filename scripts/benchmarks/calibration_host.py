"""The host's share of a calibration: all that is left to do once a GPU takes the steps.

    python -m scripts.benchmarks.calibration_host CALIBRATED.h5

It does the file's calibration again, with an engine that only copies the file's own snapshots. So the rounds are the
same, and compressing and measuring have their real work.
"""

import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import h5py

import schelling_gpu as sg
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.runner.loop import Run
from schelling_gpu.store.calibrations import varied_options

BATCH = 45  # an eighth of a round, as each of a GPU's streams gets


@dataclass
class HostShare:
    processor_seconds: float  # of all threads
    waiting_seconds: float  # of the main thread, outside the runs. A GPU idles for so long.
    seconds_beside: float  # of the other threads, which start, save and measure the runs


def options_of(path: str) -> dict[str, Any]:
    found = sg.calibrate(output=path)
    with sg.load(path) as runs:
        return {
            "city": sg.City.load(path),
            "vary": {name: (found[name].low, found[name].high) for name in varied_options(found)},
            "match": found["index"].values.tolist(),
            "steps": int(runs["step"][-1]),
            "runs": runs.sizes["point"],
            "seed": int(found.seed),
        }


def host_share(path: str) -> HostShare:
    options = options_of(path)
    with h5py.File(path) as file:
        colors = file["color"][:, 0]
        classes = file["tolerance_class"][:, 0].clip(0)
    in_runs = []

    def copy_snapshots(_: CpuBackend, batch: Any, schedule: Any, should_pause: Any) -> None:
        batch.color_snapshots[:] = colors[batch.places[:, 0]]
        batch.tolerance_class_snapshots[:] = classes[batch.places[:, 0]]
        batch.progress["pauses_left"] = 0

    def timed_go(*arguments: Any, go: Any = Run.go) -> None:
        began = time.thread_time()
        go(*arguments)
        in_runs.append(time.thread_time() - began)

    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
        mock.patch.multiple(CpuBackend, advance=copy_snapshots, batch_size=lambda *_: BATCH, get_ready=mock.DEFAULT),
        mock.patch.object(Run, "go", timed_go),
    ):
        process_began, thread_began = time.process_time(), time.thread_time()
        sg.calibrate(output=Path(folder) / "again.h5", backend="cpu", quiet=True, **options)
        in_all = time.process_time() - process_began
        on_main_thread = time.thread_time() - thread_began
    return HostShare(in_all, on_main_thread - sum(in_runs), in_all - on_main_thread)


if __name__ == "__main__":
    share = host_share(sys.argv[1])
    print(f"{share.processor_seconds:.1f} s of processor time. Runs wait for {share.waiting_seconds:.1f} s of those.")
