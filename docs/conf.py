"""Sphinx makes these pages a site with search. A broken link fails the build.

sphinx-build --fail-on-warning --quiet docs site
"""

import re
from typing import Any

project = html_title = "schelling-gpu"
extensions = ["myst_parser"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
myst_enable_extensions = ["html_image"]
smartquotes = False  # It would turn the two hyphens of a flag into a dash.


def add_contents(app: Any, name: str, source: list[str]) -> None:
    """The pages that an index links to become its contents, so the pages themselves need no directives."""
    if not name.endswith("index"):
        return
    for section in re.split(r"^## ", source[0], flags=re.M):
        pages = re.findall(r"^[-|] \[[^]]+\]\(([\w/-]+)\.md\)", section, re.M)
        caption = [] if section.startswith("#") else [f":caption: {section.splitlines()[0]}"]
        if pages:
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", *caption, "", *pages, "```", ""])


def setup(app: Any) -> None:
    app.connect("source-read", add_contents)
