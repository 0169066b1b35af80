import inspect
import os
import pty
import re
import subprocess
import sys

import pytest

from schelling_gpu import UserError
from schelling_gpu.cli import running
from schelling_gpu.inputs.options import SPEC_KEYS
from tests.helpers import COMMAND, SMALL, assert_same_data, cli, flags, process, small_sweep, sweep

NO_GPU = os.environ | {"CUDA_VISIBLE_DEVICES": ""}


def test_every_spec_key_is_a_flag():
    assert set(SPEC_KEYS) - set(inspect.signature(running.sweep).parameters) == {
        "points",
        "defaults",
        "design_rows",
        "design_draws",
        "keeps_repeats",
    }


def test_importing_and_help_load_no_heavy_package():
    script = (
        "import sys, schelling_gpu, schelling_gpu.cli as cli\n"
        "cli.app(['sweep', '--help'], standalone_mode=False)\n"
        "assert not {'numba', 'cupy', 'matplotlib', 'xarray', 'h5py'} & set(sys.modules)"
    )
    assert (
        "--move-rate"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    )


def test_a_piped_sweep_prints_plain_lines_and_equals_the_python_call():
    done = process("sweep", *flags(SMALL), "-m", "5%", "-w", 3, "--beta", "1/4", "-o", "é b.h5", env=NO_GPU)
    assert done.returncode == 0 and not re.search("[\x1b\r]", done.stdout + done.stderr)
    assert re.search("Backend: cpu on .*, because ", done.stderr) and "6/6 replicas (100%)" in done.stderr
    assert done.stdout.splitlines()[1].split() == ["point", "f2", "I_C", "I_T", "C", "drifting"]
    assert_same_data("é b.h5", small_sweep(move_rate=0.05, candidates=3, blue_fraction=0.25))


def test_a_terminal_gets_a_bar_with_the_time_left():
    reader, terminal = pty.openpty()
    options = flags(SMALL | {"steps": 20_000, "replicas": 150, "backend": "cpu"})
    with subprocess.Popen(
        [*COMMAND, "sweep", *options, "-o", "a.h5"],
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    ):
        os.close(terminal)
        shown = b""
        while b"Wrote" not in shown:
            shown += os.read(reader, 4096)
    os.close(reader)
    assert b"\x1b[" in shown and b" left" in shown


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--tolerance", "20"], "20/24 or 20%"),
        (["--tolerance", "0.3", "--backend", "cuda"], "no usable GPU: .*To use one, .*--backend cpu"),
        (["missing.toml"], "missing.toml: cannot read the file"),
    ],
)
def test_a_user_error_is_one_line_and_exit_2(words, message):
    refused = process("sweep", *words, "-o", "a.h5", env=NO_GPU)
    assert refused.returncode == 2 and re.fullmatch(f"Error: .*{message}.*\n", refused.stderr)
    assert not os.listdir()


def test_cuda_without_cupy_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(UserError, match=r"CuPy is not installed.*\[cuda12\]"):
        small_sweep(backend="cuda")


def test_a_dry_run_of_a_million_replicas_writes_nothing():
    printed = cli(
        "sweep",
        "--f1",
        "0:1:1/99",
        "--f2",
        "0:1:1/99",
        "--replicas",
        100,
        "--dry-run",
        "--backend",
        "cpu",
        "-o",
        "a.h5",
    )
    assert "Points: 10,000. Replicas: 100 each, 1,000,000 in all" in printed
    assert re.search(r"File size: about \d.* GB", printed) and re.search(r"Estimated time: about \d", printed)
    assert not os.listdir()


def test_bench_reports_consistent_rates():
    name, backend, steps, _, replicas_per_second, turns_per_second = (
        cli("bench", "calm", "--seconds", 0.1, "--backend", "cpu").splitlines()[-1].replace(",", "").split()
    )
    assert (name, backend) == ("calm", "cpu")
    assert float(turns_per_second) == pytest.approx(float(replicas_per_second) * int(steps) * 2450, rel=0.05)


def test_doctor_without_a_gpu():
    done = process("doctor", env=NO_GPU)
    assert done.returncode == 0 and "equals the plain reference" in done.stdout and "GPU: none usable" in done.stdout


def test_a_quiet_sweep_loads_only_what_it_needs():
    small_sweep()  # Compiling needs more.
    script = (
        "import sys, schelling_gpu.cli as cli\n"
        f"cli.app(['sweep', *{flags(SMALL)}, '-o', 'b.h5', '--quiet', '--backend', 'cpu'], standalone_mode=False)\n"
        "print([name for name in ('scipy.special', 'scipy.linalg', 'pandas', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_dry_run_foretells_the_size_of_a_file_with_varied_thresholds():
    options = {"groups": 4, "tolerance": 0.4, "variation": 0.5, "size": 100, "steps": 20, "snapshot_every": 2}
    printed = cli("sweep", *flags(options), "--backend", "cpu", "--dry-run")
    foretold = float(re.search(r"File size: about ([\d.]+) MB", printed)[1])
    assert foretold == pytest.approx(sweep(**options).stat().st_size / 1e6, rel=0.1)
