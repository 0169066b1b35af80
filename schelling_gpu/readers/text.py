"""Read a file as people save them."""

import codecs
import csv
import re
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

from schelling_gpu import limits
from schelling_gpu.errors import UserError
from schelling_gpu.numbers import parse_number

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DELIMITERS = "\t;,|"  # a comma beside a tab or a semicolon is a decimal one
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|[0-9a-fA-F]{6}\b)")  # but not #N/A, #DIV/0! or a color
Row = tuple[int, list[str]]  # the line's number, and its cells
WINDOWS_1252 = "schelling_gpu.windows_1252"
UNDECODED = "\N{REPLACEMENT CHARACTER}"


def exists(folder: Path, name: str | Path) -> bool:
    try:
        return bool(name) and (folder / Path(name).expanduser()).exists()
    except (OSError, ValueError, RuntimeError):
        return False


def read_bytes(path: Path) -> bytes:
    too_large = UserError(f"the file is over {limits.INPUT_FILE_BYTES >> 20} MB", "Check that it is the right one.")
    try:
        if path.stat().st_size > limits.INPUT_FILE_BYTES:
            raise too_large
        with path.open("rb") as file:
            content = file.read(limits.INPUT_FILE_BYTES + 1)  # a pipe has no size
    except OSError as error:
        raise UserError(f"cannot read the file ({error.strerror})", "Check the path.") from None
    if len(content) > limits.INPUT_FILE_BYTES:
        raise too_large
    return content


def as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(WINDOWS_1252, as_windows_1252)


def decode(content: bytes, errors: str = "replace") -> str:
    """Text with \\n line ends. Bytes that are not UTF-8 become UNDECODED, unless `errors` is WINDOWS_1252."""
    encoding = next((name for mark, name in MARKS if content.startswith(mark)), "utf-8")
    start = content[:200]
    if encoding == "utf-8" and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    text = content.decode(encoding, errors)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UserError("this is a workbook or an archive", "Save it as CSV or plain text.")
    if "\0" in text:
        raise UserError("this is not a text file", "Save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """Without comments and empty lines."""
    return [(number, line) for number, line in enumerate(text.split("\n"), 1) if line and not COMMENT.match(line)]


def delimiter_in(line: str) -> str | None:
    """None if only spaces can part its cells."""
    return next((mark for mark in DELIMITERS if mark in line), None)


def split_cells(line: str, delimiter: str | None) -> list[str]:
    try:
        if delimiter or line.count('"') > 1:
            spaced = line if delimiter else " ".join(line.split())
            cells = next(csv.reader([spaced], delimiter=delimiter or " ", skipinitialspace=True))
        else:
            cells = line.split()
    except csv.Error:
        raise UserError("a line is too long to be a table's", "Check that this is the right file.") from None
    return [cell.strip().strip('"') for cell in cells]


def parse_cell_number(cell: Any) -> Fraction:
    # Within one cell a comma parts nothing, so it is a decimal one.
    return parse_number(re.sub(r"^(-?\d+),(\d+)", r"\1.\2", cell) if isinstance(cell, str) and "," in cell else cell)


def is_number(cell: str) -> bool:
    with suppress(UserError):
        return parse_cell_number(cell) is not None
    return False


def is_path(source: Any) -> bool:
    return isinstance(source, str | Path)
