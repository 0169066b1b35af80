"""Words from people, however they are typed, and text for them: tables that fit, and long values cut short."""

import difflib
import re
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from schelling_gpu.errors import UserError

GUTTER = "  "
# Full-width forms, and what word processors put for a minus and a space.
LOOKALIKES = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x2212: ord("-"), 0xA0: ord(" ")}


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


def shown(value: Any) -> str:
    """A user's value, fit for a one-line message."""
    if isinstance(value, int) and value.bit_length() > 300:
        return "a huge number"
    text = repr(value) if isinstance(value, str) else " ".join(str(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def fold(name: object) -> str:
    return re.sub(r"[-\s]+", "_", str(name).translate(LOOKALIKES).strip().lstrip("-").lower())


def choose(word: object, choices: Iterable[str], what: str, aliases: Mapping[str, str] | None = None) -> str:
    """One of `choices`, in any letter case and with - for _."""
    choices, name = list(choices), (aliases or {}).get(fold(word), fold(word))
    if name in choices:
        return name
    nearest = difflib.get_close_matches(name[:100], choices, n=1)
    hint = f"Did you mean {nearest[0]}?" if nearest else f"Use one of: {', '.join(choices)}."
    raise UserError(f"unknown {what} {shown(word)}", f"{hint}")
