"""File systems without locks, shared caches, and errors of the operating system."""

import errno
import os
import subprocess
from pathlib import Path

import pytest

from schelling_gpu import RunError
from schelling_gpu.errors import file_error
from tests.helpers import SMALL, assert_same_data, flags, process, small_sweep
from tests.runner.test_resuming import BRIEF, killed_at


def break_flock(number, monkeypatch):
    """In every process that starts from now on, HDF5's calls included."""
    source = f'#include <errno.h>\nextern "C" int flock(int, int) {{ errno = {number}; return -1; }}'
    subprocess.run(["g++", "-shared", "-fPIC", "-xc++", "-", "-o", "flock.so"], input=source.encode(), check=True)
    monkeypatch.setenv("LD_PRELOAD", os.path.abspath("flock.so"))


@pytest.mark.parametrize("number", [37, 38, 524])
def test_without_locks_sweeps_are_written_and_read(number, monkeypatch):
    break_flock(number, monkeypatch)
    for words in (["sweep", *flags(SMALL), "-o", "a.h5"], ["export", "a.h5", "-o", "a.csv"]):
        done = process(*words)
        assert done.returncode == 0, done.stderr
    assert sorted(os.listdir()) == ["a.csv", "a.h5", "flock.so"]


def test_without_locks_a_dead_job_is_taken_over_or_its_file_is_named(monkeypatch):
    break_flock(38, monkeypatch)
    killed_at("schelling_gpu.store.journal:Journal.save_part:2", *flags(BRIEF))
    owner = Path("a.h5.owner").resolve()
    from_here = owner.read_text()
    owner.write_text(from_here.replace(from_here.splitlines()[1], "another-node"))
    refused = process("sweep", "-o", "a.h5")
    assert refused.returncode == 2 and f"delete {owner}" in refused.stderr
    owner.write_text(from_here)
    assert "Resuming" in process("sweep", "-o", "a.h5").stderr
    assert_same_data("a.h5", small_sweep("b.h5", **BRIEF))


def test_another_lock_error_is_named(monkeypatch):
    break_flock(errno.EIO, monkeypatch)
    failed = process("sweep", *flags(SMALL), "-o", "a.h5")
    assert failed.returncode == 1 and "cannot lock" in failed.stderr and "room" not in failed.stderr


def test_an_output_that_is_open_on_windows_is_named(monkeypatch):
    def refuse(temporary, path, allowed):
        error = PermissionError(errno.EACCES, "Access is denied", str(temporary), None, str(path))
        error.winerror = 5
        raise error

    monkeypatch.setattr("schelling_gpu.runner.loop.publish", refuse)
    with pytest.raises(RunError) as caught:
        small_sweep()
    assert caught.value.cause.endswith("a.h5: Access is denied") and caught.value.fix.startswith("Close it")


@pytest.mark.parametrize(("number", "fix"), [(errno.ENOSPC, "Make room"), (errno.EROFS, "Check its permissions")])
def test_each_file_error_has_its_own_fix(number, fix):
    assert file_error(OSError(number, os.strerror(number)), "a.h5").fix.startswith(fix)
