import doctest
import inspect
import re
import warnings
from pathlib import Path

import matplotlib
import nbclient
import nbformat
import pytest
import typer
from jupyter_client import KernelManager

import schelling_gpu
from schelling_gpu import limits, plots
from schelling_gpu.cli import app
from schelling_gpu.declarations.keywords import ModelKeywords, SweepKeywords
from schelling_gpu.declarations.measures import QUANTITIES
from schelling_gpu.declarations.options import BLOCK_OPTIONS, OPTIONS, UPDATE_OPTIONS, UTILITIES
from schelling_gpu.plan.plan import stored_plan
from scripts import write_reference
from scripts.pictures.manual import code_blocks, commands_in
from tests.helpers import ROOT, cli, datasets, small_sweep

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WALK_THROUGHS = "tutorial census-tutorial your-own-rule gallery analysis grids designs effects cities calibration homes"


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", WALK_THROUGHS.split())
def test_the_walk_throughs(name, capsys, monkeypatch):
    """A block of text shows the output of the block before it."""
    monkeypatch.setenv("COLUMNS", "120")
    matplotlib.use("agg")
    name, names, printed = f"{name}.md", {}, ""
    for language, code in code_blocks(page(name)):
        if language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = "".join(cli(*words) for words in commands_in(code))
        elif language == "text":
            assert code in printed, printed
    were_run = "".join(code for language, code in code_blocks(page(name)) if language in ("python", "sh"))
    promised = re.findall(r"(?<![/\w-])[\w-]+\.(?:png|pdf|svg|csv|gif)", were_run)
    assert promised
    for name in promised:
        assert Path(name).stat().st_size > (500 if name.endswith(".csv") else 1000), name


def test_the_notebook_at_a_small_size():
    notebook = nbformat.read(ROOT / "docs" / "tipping-point.ipynb", 4)
    assert sum("image/png" in one.get("data", ()) for cell in notebook.cells for one in cell.get("outputs", ())) == 4
    (sizes,) = (cell for cell in notebook.cells if cell.source.startswith("REPLICAS"))
    sizes.source = "REPLICAS, FIRST_STEPS, MOST_STEPS = 2, 1000, 10_000"
    nbclient.NotebookClient(notebook, km=KernelManager(transport="ipc")).execute(cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 4
    assert "still drifting" in str(outputs) and Path("tipping.pdf").exists()


def test_the_example_spec():
    (spec,) = (code for language, code in code_blocks(page("sweeps.md")) if language == "toml")
    assert len(stored_plan(spec).points) == 8


def test_every_option_dataset_and_limit_is_documented():
    manual = "".join(
        page(f"{name}.md")
        for name in ("sweeps", "rules", "homes", "grids", "designs", "effects", "published-models", "your-own-rule")
    )
    assert not [key for key, one in OPTIONS.items() if f"--{(one.singular or key).replace('_', '-')}" not in manual]
    words = [word for option in OPTIONS.values() for word in getattr(option.kind, "choices", ())]
    assert not [word for word in (*words, *UTILITIES) if f"`{word.replace('_', '-')}`" not in manual]
    assert not [name for name in QUANTITIES if f"`{name}`" not in page("model.md")]
    assert not [
        name for name in schelling_gpu.__all__ if name not in "".join(map(Path.read_text, PAGES)) + "__version__"
    ]
    assert not [name for name in datasets(small_sweep()) if f"`{name}`" not in page("file-format.md")]
    counts = (
        "SIZE",
        "RADIUS",
        "CLASSES",
        "VALUES",
        "POINTS",
        "TOTAL_REPLICAS",
        "STEPS",
        "RECORDED_STEPS",
        "UTILITY_CASES",
    )
    stated = re.findall(r"\d[\d,]*", page("sweeps.md").split("## Limits")[1])
    assert not [name for name in counts if f"{getattr(limits, name):,}" not in stated]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    text = path.read_text(encoding="utf-8")
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', text):
        file = path.parent / target if target else path
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    assert not re.search(r"@[A-Z]+@", text)


def test_the_gallery_has_every_picture_and_the_readme_shows_what_it_draws():
    assert not [name for name in plots.__all__ if f"`{name}`" not in page("gallery.md")]
    commands = re.findall(r"^schelling-gpu (?:sweep|plot) .*", PAGES[0].read_text(encoding="utf-8"), re.M)
    assert len(commands) == 2 and all(one.replace("first.", "netlogo.") in page("tutorial.md") for one in commands)
    for command in commands:  # The tutorial may follow in the same folder.
        assert command.split()[-1] not in page("tutorial.md")


def test_the_contents_list_every_page():
    for index in (ROOT / "docs").rglob("index.md"):
        others = {path.name for path in index.parent.glob("*.md")} - {index.name}
        assert others <= set(re.findall(r"\]\(([\w-]+\.md)\)", index.read_text(encoding="utf-8")))


def test_the_page_of_commands_is_that_of_the_declarations():
    assert page("commands.md") == write_reference.commands_page(), "Run scripts/write_reference.py."
    sections = dict(re.findall(r"^## `(\w+)`\n(.*?)(?=^## |\Z)", page("commands.md"), re.M | re.S))
    for name, command in typer.main.get_command(app).commands.items():
        flags = [max(one.opts, key=len) for one in command.params if one.param_type_name == "option"]
        assert not [flag for flag in flags if not re.search(f"{flag}[ `]", sections[name])], name


@pytest.mark.parametrize("path", sorted((ROOT / "docs" / "studies").glob("*.md")), ids=lambda path: path.stem)
def test_a_study_makes_the_files_that_it_uses_and_its_commands_parse(path):
    made, commands = {"Bradford.shp", "Chicago_Precincts.zip"}, typer.main.get_command(app).commands
    for language, code in code_blocks(path.read_text(encoding="utf-8")):
        made |= set(re.findall(r'save\("(.+?)"', code))
        if language != "console":
            continue
        for name, *words in commands_in(code):
            line = " ".join(words)
            output = commands[name].make_context(name, list(words)).params.get("output")
            assert set(re.findall(r"[\w-]+\.(?:h5|csv|npy|shp|zip|toml)", line)) <= {*made, str(output)}, line
            made.add(str(output))


def test_the_reference_is_that_of_the_docstrings_and_its_examples_hold():
    assert page("reference.md") == write_reference.page(), "Run scripts/write_reference.py."
    matplotlib.use("agg")
    names, runner = {}, doctest.DocTestRunner()
    exec(code_blocks(page("reference.md"))[0][1], names)
    for name, target in write_reference.public_names():
        text = inspect.getdoc(target)
        if not isinstance(target, property):
            arguments = [] if name.endswith(("Error", ".City", ".State")) else inspect.signature(target).parameters
            entries = re.findall(r"\w+", " ".join(re.findall(r"^\S.*(?=\n    )", text, re.M)))
            assert set(arguments) - {"self", "options"} <= set(entries) and ">>>" in text, name
        with warnings.catch_warnings(action="ignore"):
            assert not runner.run(doctest.DocTestParser().get_doctest(text, dict(names), name, None, 0)).failed, name


def test_editors_are_told_every_option():
    assert set(SweepKeywords.__annotations__) == {*OPTIONS, "points"}
    assert set(ModelKeywords.__annotations__) == {*BLOCK_OPTIONS, *UPDATE_OPTIONS}
    assert "move_rate\n    The chance that" in schelling_gpu.Model.__doc__


def test_each_line_of_help_is_a_sentence():
    for command in typer.main.get_command(app).commands.values():
        for text in (getattr(parameter, "help", "") for parameter in command.params):
            assert re.fullmatch(r"(?!Default|Of |The same|The one)[A-Z]\S* \S+ .*\.", text or ""), text
