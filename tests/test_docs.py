import re
import shlex
from pathlib import Path

import matplotlib
import pytest

from schelling_gpu import limits
from schelling_gpu.spec.options import SPEC_KEYS
from schelling_gpu.spec.plan import stored_plan
from tests.helpers import ROOT, cli, datasets, small_sweep

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def code_blocks(text):
    return re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)


def test_the_analysis_walk_through():
    matplotlib.use("agg")
    names = {}
    for language, code in code_blocks(page("analysis.md")):
        if language == "python":
            exec(code, names)
        else:
            for line in code.splitlines():
                cli(*shlex.split(line)[1:])
    promised = re.findall(r"\w+\.(?:png|pdf|svg|csv|gif)", page("analysis.md"))
    assert len(promised) == 8 and all(Path(name).stat().st_size > 1000 for name in promised)


def test_the_example_spec():
    (spec,) = (code for language, code in code_blocks(page("sweeps.md")) if language == "toml")
    assert len(stored_plan(spec).points) == 8


def test_every_option_dataset_and_limit_is_documented():
    assert not [key for key in SPEC_KEYS if key.replace("_", "-") not in page("sweeps.md")]
    assert not [name for name in datasets(small_sweep()) if f"`{name}`" not in page("file-format.md")]
    counts = ("SIZE", "RADIUS", "CLASSES", "VALUES", "POINTS", "TOTAL_REPLICAS", "STEPS", "RECORDED_STEPS")
    stated = re.findall(r"\d[\d,]*", page("sweeps.md").split("## Limits")[1])
    assert not [name for name in counts if f"{getattr(limits, name):,}" not in stated]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    targets = re.findall(r"\]\((?!http)([^)#]+)", path.read_text(encoding="utf-8"))
    assert not [target for target in targets if not (path.parent / target).exists()]
