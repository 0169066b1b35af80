"""Write docs/reference.md from the docstrings of the public names.

python scripts/write_reference.py
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import schelling_gpu
from schelling_gpu import plots

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
OPENING = """# Reference

`scripts/write_reference.py` makes this page from the docstrings. The tests run its examples, after these lines:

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
    if isinstance(target, property) or name.endswith(("Error", ".City")):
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
        marks = "###" if name.startswith(("Model.", "City.")) else "##"
        sections.append(f"{marks} `{name}`\n\n{call_of(name, target)}{as_markdown(inspect.getdoc(target) or '')}\n")
    return "\n".join(sections)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
