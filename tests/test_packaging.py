"""Built distributions, installed outside the checkout."""

import os
import subprocess
import sys
from email import message_from_string
from pathlib import Path

import pytest

from tests import tiers
from tests.helpers import ROOT, SMALL, assert_same_data, flags, small_sweep


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(source, name):
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--no-compile",
        "--target",
        name,
        source,
    )
    return Path(name).resolve()


def files_in(folder):
    return {
        path.relative_to(folder) for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts
    }


def test_the_wheel_and_the_sdist():
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)  # the wheel is built from the sdist
    site = install(next(Path("dist").glob("*.whl")), "site")
    expected = files_in(ROOT / "schelling_gpu") | {"kernels" / path for path in files_in(ROOT / "kernels")}
    assert files_in(site / "schelling_gpu") == expected
    assert files_in(install(next(Path("dist").glob("*.tar.gz")), "from-sdist") / "schelling_gpu") == expected

    metadata = message_from_string(next(site.glob("*.dist-info/METADATA")).read_text(encoding="utf-8"))
    assert not [
        need for need in metadata.get_all("Requires-Dist") if need.startswith(("cu", "nvidia")) and "extra" not in need
    ]

    # Files where the cache folders would go make them unwritable, even for root. Nor is there a compiler.
    (site / "schelling_gpu/backends/cpu/__pycache__").touch()
    Path("home").touch()
    environment = {"PYTHONPATH": str(site), "HOME": os.path.abspath("home"), "PATH": "", "CUDA_VISIBLE_DEVICES": ""}
    script = (
        "from schelling_gpu.cli import app\n"
        "from schelling_gpu.diagnostics.doctor import examine\n"
        f"for words in ({['sweep', *flags(SMALL), '-o', 'b.h5']}, ['reproduce', '8', '--print-spec']):\n"
        "    app(words, standalone_mode=False)\n"
        "print(next(line for line in examine() if line.startswith('Kernel sources')))"
    )
    printed = run(sys.executable, "-c", script, env=environment)
    assert f"Kernel sources: {site}/schelling_gpu/kernels" in printed and 'f1 = "3/24"' in printed
    assert_same_data("b.h5", small_sweep())
    assert "schelling-gpu" in run(site / "bin/schelling-gpu", "--version", env=environment)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a git checkout")
def test_an_install_from_a_git_url_has_the_kernels_and_the_specs():
    installed = files_in(install(f"git+{ROOT.as_uri()}", "site") / "schelling_gpu")
    assert {Path("kernels/advance.cu"), Path("paper/specs/figure8.toml"), Path("inputs/starter.toml")} <= installed


def test_the_tiers_name_tests_that_exist():
    source = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert not [name for name in (*tiers.STRIDES, *tiers.SLOW) if f"def {name}(" not in source]
