"""Read a file as people save them."""

import codecs
from pathlib import Path

from schelling_gpu import limits
from schelling_gpu.errors import UserError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNDECODED = "\N{REPLACEMENT CHARACTER}"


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


def decode(content: bytes) -> str:
    """Text with \\n line ends. Bytes of a legacy code page become UNDECODED: harmless in titles and comments."""
    encoding = next((name for mark, name in MARKS if content.startswith(mark)), "utf-8")
    start = content[:200]
    if encoding == "utf-8" and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    text = content.decode(encoding, errors="replace")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UserError("this is a workbook or an archive", "Save it as CSV or plain text.")
    if "\0" in text:
        raise UserError("this is not a text file", "Save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
