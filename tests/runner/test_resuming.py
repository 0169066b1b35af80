"""Real processes are killed, and the same command must give the undisturbed result."""

import os
import random
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import schelling_gpu
from schelling_gpu import UserError
from schelling_gpu.store.locks import sole_writer
from tests.helpers import ROOT, SMALL, assert_same_data, cli, datasets, flags, process, small_sweep, sweep

JOURNAL = Path("a.h5.parts")
BRIEF = SMALL | {"replicas": 40, "steps": 3000, "backend": "cpu"}


def start(*words, **options):
    command, environment = (
        [sys.executable, "-m", "tests.faults", *map(str, words)],
        os.environ | {"PYTHONPATH": str(ROOT)},
    )
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )


def wait_for(condition, running):
    deadline = time.monotonic() + 200
    while not condition() and running.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def killed_at(target, *words):
    running = start(target, "sweep", *words, "-o", "a.h5")
    errors = running.communicate(timeout=240)[1]
    assert running.returncode == -signal.SIGKILL, errors


def leave_unfinished():
    killed_at("schelling_gpu.store.journal:Journal.save_part:3", *flags(BRIEF), "--threads", 1)


def assert_only_the_result_is_left(*others):
    assert sorted(os.listdir()) == sorted(["a.h5", *others])


def test_signals_at_random_moments(pytestconfig):
    rng, options = (
        random.Random(1),
        {"f1": "3/24", "f2": "8/24, 20/24", "size": "20, 60", "steps": 6000, "replicas": 16},
    )
    kills, sweeps = [], 0
    while len(kills) < pytestconfig.getoption("kills"):
        while True:
            running = start("sweep", *flags(options), "-o", "a.h5", "--backend", "cpu", "--threads", rng.randint(1, 3))
            running.stderr.readline()  # it has begun
            time.sleep(rng.uniform(0, 1.8))
            number = (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM)[len(kills) % 4]
            running.send_signal(number)
            errors = running.communicate(timeout=240)[1]
            if Path("a.h5").exists():
                break
            assert "Traceback" not in errors
            kills.append(number.name)
            assert running.returncode in (-number, 128 + number), errors
            assert running.returncode < 0 or "same command again to resume" in errors
            if len(kills) == pytestconfig.getoption("kills"):
                break
        assert_same_data(sweep(**options), sweep("undisturbed.h5", "a.h5"))
        assert_only_the_result_is_left("undisturbed.h5")
        sweeps += 1
        for name in os.listdir():
            os.remove(name)
    print(f"{sweeps} sweeps survived", {name: kills.count(name) for name in set(kills)})


@pytest.mark.parametrize(
    "target",
    [
        "schelling_gpu.store.files:publish:2",  # a part is written but not yet renamed
        "schelling_gpu.store.writing:ResultWriter.write_points:1",  # in the final assembly
        "schelling_gpu.store.journal:Journal.remove:2",  # the result is in place, and the journal still there
    ],
)
def test_a_kill_at_a_delicate_moment(target):
    killed_at(target, *flags(BRIEF))
    assert_same_data(sweep(**BRIEF), sweep("b.h5", **BRIEF))
    assert_only_the_result_is_left("b.h5")


def test_a_long_replica_goes_on_from_its_checkpoint():
    options = {"tolerance": "8/24", "size": 300, "steps": 3000, "replicas": 1, "seed": 1, "backend": "cpu"}
    killed_at("schelling_gpu.store.journal:Journal.save_checkpoint:3", *flags(options))
    assert len(list(JOURNAL.glob("checkpoint-*.npz"))) == 1
    assert "from a checkpoint: 1" in process("sweep", *flags(options), "-o", "a.h5", check=True).stderr
    assert_same_data("a.h5", sweep("b.h5", **options))


@pytest.mark.parametrize("kilobytes", [0, 12, 150])
def test_a_file_size_limit(kilobytes):
    whole = sweep("b.h5", **BRIEF)
    assert whole.stat().st_size > 1024 * kilobytes
    running = start(
        "sweep",
        *flags(BRIEF),
        "-o",
        "a.h5",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1024 * kilobytes,) * 2),
    )
    errors = running.communicate(timeout=240)[1]
    assert running.returncode == 1 and "File too large" in errors and "Traceback" not in errors
    assert not Path("a.h5").exists()
    assert_same_data(sweep(**BRIEF), whole)


def test_an_unfinished_sweep_can_be_read_but_not_mistaken_or_replaced():
    leave_unfinished()
    with pytest.warns(UserWarning, match="unfinished sweep"):
        data = schelling_gpu.load("a.h5")
    finished, whole = data["finished"].values == 1, datasets(sweep("b.h5", **BRIEF))
    assert 0 < finished.sum() < finished.size
    for name in ("moran_color", "moves", "dissatisfied", "color"):
        assert np.isnan(data[name].values[~finished]).all()
        np.testing.assert_array_equal(data[name].values[finished], whole[name][finished])
    assert f"unfinished, {finished.sum()} of 80" in cli("info", "a.h5")
    with pytest.warns(UserWarning, match="unfinished sweep"):
        cli("plot", "a.h5", "-o", "a.svg")
    assert f"only {finished.sum()} of 80 replicas" in Path("a.svg").read_text()
    with pytest.raises(UserError, match=r"unfinished work.*steps \(3000 there, 10 here\)"):
        sweep(**BRIEF | {"steps": 10})

    # A part that the disk has damaged is computed again.
    part = next(JOURNAL.glob("part-*.npz"))
    content = bytearray(part.read_bytes())
    content[len(content) // 2 : len(content) // 2 + 400] = b"\x01" * 400
    part.write_bytes(content)
    assert "are damaged, and run again" in cli("sweep", *flags(BRIEF), "-o", "a.h5")
    assert_same_data("a.h5", "b.h5")


def test_the_output_alone_resumes_a_sweep_that_has_some_of_every_point():
    options = BRIEF | {"f2": "0:1:1/4", "replicas": 16, "steps": 10_000, "move_rate": 0.5}
    killed_at("schelling_gpu.store.journal:Journal.save_part:5", *flags(options), "--threads", 1)
    with pytest.warns(UserWarning, match="unfinished sweep"):
        finished = schelling_gpu.load("a.h5")["finished"].sum("replica")
    assert finished.min() > 0 and finished.max() < 16
    assert "Resuming" in cli("sweep", "-o", "a.h5", "--threads", 2)
    assert "Nothing to do" in cli("sweep", "-o", "a.h5")
    assert_same_data("a.h5", sweep("b.h5", **options))


def test_a_running_sweep_can_be_read_and_keeps_a_second_writer_out():
    running = start("sweep", *flags(BRIEF | {"replicas": 5000}), "-o", "a.h5", "--threads", 1)
    try:
        wait_for(lambda: any(JOURNAL.glob("part-*.npz")), running)
        with pytest.warns(UserWarning, match="unfinished sweep"):
            assert schelling_gpu.load("a.h5")["moves"][0, 0, -1] > 0
        with pytest.raises(UserError, match="another process is writing"):
            small_sweep(overwrite=True)
    finally:
        running.kill()
        running.communicate()
    with sole_writer(Path("a.h5").resolve()):
        assert JOURNAL.exists()


def test_the_same_command_on_a_finished_file_does_nothing():
    before = small_sweep(seed=None).stat()
    options = {name: value for name, value in SMALL.items() if name != "seed"}
    assert "Nothing to do" in cli("sweep", *flags(options), "-o", "a.h5")
    assert (Path("a.h5").stat().st_mtime_ns, Path("a.h5").stat().st_ino) == (before.st_mtime_ns, before.st_ino)


def test_another_sweep_is_refused_with_what_differs():
    small_sweep()
    refused = process("sweep", *flags(SMALL | {"f2": "9/24", "seed": 8}), "-o", "a.h5")
    assert refused.returncode == 2 and len(refused.stderr.splitlines()) == 1
    assert "seed (7 there, 8 here); f2 (8/24, 20/24 there, 9/24 here)" in refused.stderr


def test_overwriting_keeps_the_old_file_until_the_new_is_whole():
    old = small_sweep().read_bytes()
    killed_at("schelling_gpu.store.writing:ResultWriter.complete:1", *flags(BRIEF), "--overwrite")
    assert Path("a.h5").read_bytes() == old and "newer, unfinished work" in cli("info", "a.h5")
    assert "Resuming: 80 of 80" in cli("sweep", *flags(BRIEF), "-o", "a.h5", "--overwrite")
    assert_same_data("a.h5", sweep("b.h5", **BRIEF))


@pytest.mark.parametrize(
    ("added", "whole"),
    [
        ({"replicas": 5}, {"replicas": 5}),
        ({"f2": "1"}, {"f2": "8/24, 20/24, 1"}),
        (
            {"f2": "0, 20/24, 8/24", "size": "12, 15", "replicas": 4},
            {"f2": "0, 20/24, 8/24", "size": "12, 15", "replicas": 4},
        ),
        ({"bb_a": 1, "bb_b": 1}, {"points": [{}, {"bb_a": 1, "bb_b": 1}]}),
    ],
)
def test_extending_gives_the_file_of_one_run_and_keeps_what_was_there(added, whole):
    with h5py.File(small_sweep(), "r+") as file:
        true_count = file["dissatisfied"][1, 2, 0]
        file["dissatisfied"][1, 2, 0] = 12345  # running it again would lose this mark
    assert "Extending: 6 of" in cli("sweep", "-o", "a.h5", "--extend", "--backend", "cpu", *flags(added))
    assert "Nothing to do" in cli("sweep", "-o", "a.h5", "--extend", *flags(added))
    with h5py.File("a.h5", "r+") as file:
        (marked,) = np.argwhere(file["dissatisfied"][:] == 12345)
        file["dissatisfied"][tuple(marked)] = true_count
    assert_same_data("a.h5", small_sweep("b.h5", **whole))


def test_an_extension_resumes_and_changes_nothing_else():
    sweep(**BRIEF | {"replicas": 3})
    for change in ({"steps": 5}, {"replicas": 2}, {"seed": 1}):
        with pytest.raises(UserError, match=f"these differ: {next(iter(change))}"):
            sweep(extend=True, **change)
    killed_at("schelling_gpu.store.journal:Journal.save_part:2", "--extend", "--replicas", 40, "--backend", "cpu")
    assert datasets("a.h5")["finished"].shape == (2, 3)
    assert_same_data(sweep(extend=True, replicas=40), sweep("b.h5", **BRIEF))
