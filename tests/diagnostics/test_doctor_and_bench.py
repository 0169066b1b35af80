import re
import sys
from unittest import mock

import nbformat
import pytest

from schelling_gpu import RunError
from schelling_gpu.backends.check import SEED
from schelling_gpu.backends.cpu.backend import CpuBackend
from schelling_gpu.declarations.options import OPTIONS
from schelling_gpu.diagnostics.bench import GPU_COSTS, WORKLOADS
from schelling_gpu.diagnostics.cases import CASES, STEPS, digest
from schelling_gpu.diagnostics.doctor import check_digest
from schelling_gpu.model.point import NOT_PLAIN
from schelling_gpu.model.reference import Reference
from tests.helpers import ROOT

ON_THE_EMULATOR = """
from tests.emulator import driver
driver.install()
driver.setting("old_device").value = 0
from schelling_gpu.cli import main
from schelling_gpu.diagnostics.bench import WORKLOADS
WORKLOADS["calm"] = {"tolerance": 0.3, "size": 9, "steps": 3}
main()
"""


@pytest.mark.parametrize("name", CASES)
def test_the_stored_digests_are_those_of_the_plain_reference(name):
    grids = []
    for point in CASES[name].points:
        reference = Reference(point, point.replica_key(SEED, 0))
        for _ in range(STEPS):
            reference.take_step()
        grids += [reference.color, reference.tolerance_class]
    assert digest(grids) == CASES[name].digest


def test_other_grids_than_the_stored_ones_fail():
    with pytest.raises(RunError, match="does not give the stored grids for swaps"):
        check_digest(CpuBackend(), "swaps", CASES["swaps"]._replace(digest=CASES["flips"].digest))


@pytest.mark.parametrize("option", ["order", "choice", "relocation", "window", "edges", "counts_itself"])
def test_the_cases_have_every_word_of(option):
    words = {getattr(point, option) for case in CASES.values() for point in case.points}
    assert words == set(OPTIONS[option].kind.choices)


@pytest.mark.parametrize("feature", NOT_PLAIN)
def test_the_cases_have_homes_that_differ(feature):
    assert any(getattr(point.kind.rule, feature) for case in CASES.values() for point in case.points)


def test_every_workload_has_a_projection():
    assert GPU_COSTS.keys() == WORKLOADS.keys()


def test_the_notebook_reports_on_the_emulator(capsys, monkeypatch):
    cells = [
        cell.source for cell in nbformat.read(ROOT / "docs/check-a-gpu.ipynb", 4).cells if cell.cell_type == "code"
    ]
    monkeypatch.chdir(ROOT / "docs")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    names = {}
    with mock.patch("subprocess.run") as install:  # the tests of packaging run pip itself
        exec("\n".join(cells[:2]), names)
    assert install.call_args.args[0][-1] == f"schelling-gpu[cuda12] @ {ROOT.as_uri()}"
    names |= {"COMMAND": [sys.executable, "-c", ON_THE_EMULATOR], "WORKLOADS": "calm"}
    exec("\n".join(cells[2:]), names)

    report = capsys.readouterr().out.split("```")[1]
    assert report.count("(exit status 0)") == 2, report
    assert "driver is for 12.9" in report and "GPU 0: not usable" in report and "GPU 1: Emulated" in report
    assert report.count("gives the stored digest, and equals the CPU engine") == len(CASES)
    alone, crowd = (line.replace(",", "").split() for line in report.split("longest launch\n")[1].splitlines()[:2])
    assert alone[:2] == ["calm", "1"] and int(crowd[1]) >= 64  # as many as the emulated device holds
    assert float(alone[5]) == 5.8 < float(crowd[5])  # the projected cycles
    assert re.search(r"projected/s\ncalm +cuda", report)
