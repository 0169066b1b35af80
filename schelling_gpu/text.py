"""Text for people: tables that fit the terminal, and long values cut short."""

import re
import shutil
import sys
from collections.abc import Sequence

GUTTER = "  "


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table too wide for the terminal goes on below, with its first column again."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    room = shutil.get_terminal_size((sys.maxsize, 0)).columns
    sections = [[0]]
    for column in range(1, len(widths)):
        if sections[-1][1:] and sum(widths[own] + len(GUTTER) for own in sections[-1]) + widths[column] > room:
            sections.append([0])
        sections[-1].append(column)
    return "\n\n".join(
        "\n".join(GUTTER.join(row[column].rjust(widths[column]) for column in section) for row in rows)
        for section in sections
    )


def storable(name: str) -> str:
    """A file's name as text that can be stored. Bytes that are not UTF-8 are written out, like \\xe9."""
    return name.encode(errors="surrogateescape").decode(errors="backslashreplace")


def shortened(text: str, width: int) -> str:
    """Cut between two values, never inside one."""
    if len(text) <= width:
        return text
    ends = [gap.end() for gap in re.finditer("[,;] ", text)]
    fitting = [end for end in ends if end <= width - 3] or ends[:1]
    return text[: fitting[-1]] + "..." if fitting else text
