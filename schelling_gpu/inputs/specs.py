"""Specs as TOML text."""

import re
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any

from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.options import known_keys
from schelling_gpu.readers.text import UNDECODED, decode, read_bytes
from schelling_gpu.text import shown

HINTS = (
    (r"[\u201c\u201d\u2018\u2019\u201e]", 'Use straight quotes (").'),
    (r"=\s*[+-]?\d+,\d+\s*$", "Write a decimal point, not a comma. A list needs brackets or quotes."),
    (r'"[^"]*\\', "Put a path with backslashes in single quotes, or write / instead."),
    (r";\s*$", "Remove the semicolon."),
    (r"=\s*\[[^\"']*\d\s*[/%:]", 'Add quotes around each fraction, like ["3/24", "5/24"].'),
    (r"=\s*\{", 'Add quotes around each fraction, like { "3/24" = "30%" }.'),
    (r"^[^=\[]*$", "Write name = value, or start a title or comment with #."),
)


def read_spec(path: Path) -> dict[str, Any]:
    with about(path):
        return parse_spec(decode(read_bytes(path)))


def model_spec(name: str) -> str:
    """A named model's defaults."""
    return (files(__package__) / "models" / f"{name.replace('_', '-')}.toml").read_text(encoding="utf-8")


def parse_spec(text: str) -> dict[str, Any]:
    try:
        table = tomllib.loads(re.sub(r"(?m)^[^\"'\n]+", lambda bare: bare[0].replace("\N{NO-BREAK SPACE}", " "), text))
    except (ValueError, RecursionError) as error:
        raise explain(error, text) from None
    if UNDECODED in repr(table):
        raise UserError("a name or path is in a legacy encoding", "Save the spec as UTF-8.")
    return known_keys(table)


def explain(error: Exception, text: str) -> UserError:
    where = re.search(r"line (\d+)", str(error))
    lines = text.split("\n") if where else text.rstrip().split("\n")
    number = int(where[1]) if where else len(lines)
    line = lines[number - 1].split("#")[0].strip()
    problem = re.sub(r" \(at .*", "", str(error))
    key, _, value = (part.strip() for part in line.partition("="))
    hint = next((hint for pattern, hint in HINTS if re.search(pattern, line[:500])), None)
    if "overwrite" in problem or "twice" in problem:
        hint = "The key is given twice: keep one."
    elif not hint and value and not re.search(r"[\"'\[]", value) and re.fullmatch(r"[\w-]+", key):
        hint = f'Add quotes: {key[:40]} = "{value[:60]}"'
    return UserError(f"line {number}, {shown(line)}, is not valid TOML", hint or f"{problem}.")
