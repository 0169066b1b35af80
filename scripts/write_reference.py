"""Write docs/reference.md from the docstrings of the public names, and docs/commands.md from the commands.

python scripts/write_reference.py
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import schelling_gpu
from schelling_gpu import plots
from schelling_gpu.cli import app
from schelling_gpu.declarations.options import TOPICS

DOCS = Path(__file__).parents[1] / "docs"
COMMANDS_OPENING = """# Commands

`scripts/write_reference.py` makes this page from the options' declarations. `schelling-gpu COMMAND --help-all`
prints the same, and `schelling-gpu --version` the version.
"""
OPENING = """# Python

`scripts/write_reference.py` makes this page from the docstrings. Its examples follow these lines:

```python
import schelling_gpu as sg
from schelling_gpu import plots

sg.sweep(f1="0, 3/24", f2="0:1:1/2", size=20, steps=200, replicas=4, seed=1, output="study.h5", quiet=True)
data = sg.load("study.h5")
```
"""


def public_names() -> Iterator[tuple[str, Any]]:
    for name in schelling_gpu.__all__:
        if callable(target := getattr(schelling_gpu, name)):
            yield f"sg.{name}", target
        if isinstance(target, type):
            members = {member: value for member, value in vars(target).items() if not member.startswith("_")}
            yield from ((f"{name}.{member}", getattr(target, member)) for member in members)
    yield from ((f"plots.{name}", getattr(plots, name)) for name in plots.__all__)


def as_markdown(docstring: str) -> str:
    """From NumPy's style, in which an entry's name stands above its indented text."""
    text, _, examples = docstring.partition("Examples\n--------\n")
    text = re.sub(
        r"^(\S.*)\n((?:    .*\n)+)", lambda entry: f"- `{entry[1]}`: {' '.join(entry[2].split())}\n", text, flags=re.M
    )
    text = re.sub(r"^(\w+)\n-+\n", r"**\1**\n\n", text, flags=re.M)
    return text + f"```pycon\n{examples}\n```" if examples else text


def call_of(name: str, target: Any) -> str:
    """Its signature with the defaults. The model's options, which all default to None, stand as `**options`."""
    if isinstance(target, property) or name.endswith(("Error", ".City", ".State")):
        return ""
    parameters = [one for one in inspect.signature(target).parameters.values() if one.name != "self"]
    if {"f1", "f2"} <= {one.name for one in parameters}:
        parameters = parameters[: [one.name for one in parameters].index("tolerance")] + parameters[-1:]
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in parameters])
    lines = textwrap.fill(f"{name}{bare}", 110, subsequent_indent="    ", break_on_hyphens=False)
    return f"```text\n{lines}\n```\n\n"


def page() -> str:
    sections = [OPENING]
    for name, target in public_names():
        marks = "###" if name.startswith(("Model.", "City.", "State.")) else "##"
        sections.append(f"{marks} `{name}`\n\n{call_of(name, target)}{as_markdown(inspect.getdoc(target) or '')}\n")
    return "\n".join(sections)


def row_of(parameter: Any) -> str:
    words = "" if parameter.param_type_name == "argument" else ", ".join(sorted(parameter.opts, key=len))
    if not getattr(parameter, "is_flag", False):
        words += f" {parameter.metavar or parameter.name.upper()}"
    meaning = re.sub(r"(?<![\w`])--[\w-]+", r"`\g<0>`", parameter.help or "")
    return f"| `{words.strip()}` | {meaning} |"


def commands_page() -> str:
    """A command that takes the model's options refers to `sweep` for them."""
    commands: Any = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    of_sweep = {row_of(one) for one in commands["sweep"].params if getattr(one, "rich_help_panel", None)}
    sections = [COMMANDS_OPENING]
    for name, command in commands.items():
        sections.append(f"## `{name}`\n\n{inspect.cleandoc(command.help)}\n")
        shared = [one for one in command.params if row_of(one) in of_sweep]
        if name == "sweep" or len(shared) < len(of_sweep) / 2:
            shared = []
        for topic in (None, *TOPICS):
            own = [
                one for one in command.params if getattr(one, "rich_help_panel", None) == topic and one not in shared
            ]
            if own:
                sections.append(
                    "\n".join([f"| {topic or 'Argument or flag'} | Meaning |", "| --- | --- |", *map(row_of, own), ""])
                )
        if shared:
            flags = ", ".join(f"`{max(one.opts, key=len)}`" for one in shared)
            sections.append(
                textwrap.fill(f"It also takes these flags of [`sweep`](#sweep): {flags}.", 120, break_on_hyphens=False)
                + "\n"
            )
    return "\n".join(sections)


if __name__ == "__main__":
    (DOCS / "reference.md").write_text(page(), encoding="utf-8")
    (DOCS / "commands.md").write_text(commands_page(), encoding="utf-8")
