"""The files inside a .gz or a zip, and inside those."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from schelling_gpu import limits
from schelling_gpu.errors import UserError

STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}  # by their first bytes
ZIP = b"PK\x03\x04"
OF_WORKBOOKS = {"[Content_Types].xml", "content.xml"}
MOST_LEVELS = 3  # of archives within archives
MOST_FILES = 10_000
DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError)


def is_packed(path: Path) -> bool:
    """A pipe is not, since it can be read only once."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(8)
    return start.startswith((ZIP, *STREAMS))


@contextmanager
def unpacked(path: Path) -> Iterator[dict[str, Path]]:
    """The files by their names, which for a plain file is just itself. What was unpacked is deleted afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            files = Unpacker(Path(folder)).files_in(path, PurePosixPath(path.name), 0)
        except DAMAGE as error:
            reason = getattr(error, "strerror", None) or error
            raise UserError(f"cannot read the file ({reason})", "Check the path, or download it again.") from None
        yield files


class Unpacker:
    """Files get numbers for names, so no name can lead out of the folder, or mean something to GDAL."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.room = folder, limits.UNPACKED_BYTES
        self.numbers: dict[str, int] = {}  # by name without its suffix, which the files of a shapefile share

    def files_in(self, path: Path, name: PurePosixPath, level: int) -> dict[str, Path]:
        if level == MOST_LEVELS or not is_packed(path):
            return {str(name): path}
        with path.open("rb") as file:
            start = file.read(8)
        if not start.startswith(ZIP):
            opener = next(opener for mark, opener in STREAMS.items() if start.startswith(mark))
            inner = name.with_suffix("") if name.suffix else name
            with opener(path) as stream:
                return self.files_in(self.copy(stream, inner, level), inner, level + 1)
        files: dict[str, Path] = {}
        with zipfile.ZipFile(path) as archive:
            if OF_WORKBOOKS & set(archive.namelist()):
                return {str(name): path}
            for member in archive.infolist():
                inner = PurePosixPath(name if level else "", member.filename.replace("\\", "/"))
                if not member.is_dir() and "__MACOSX" not in inner.parts and not inner.name.startswith("."):
                    with archive.open(member) as stream:
                        files |= self.files_in(self.copy(stream, inner, level), inner, level + 1)
        return files

    def copy(self, stream: IO[bytes], name: PurePosixPath, level: int) -> Path:
        number = self.numbers.setdefault(f"{level} {name.parent / name.stem}".lower(), len(self.numbers))
        suffix = name.suffix.lower() if name.suffix[1:].isalnum() and len(name.suffix) < 12 else ""
        with (target := self.folder / f"{number}{suffix}").open("wb") as file:
            while chunk := stream.read(2**20):
                self.room -= file.write(chunk)
                if self.room < 0 or len(self.numbers) > MOST_FILES:
                    cause = f"the archive holds over {limits.UNPACKED_BYTES >> 30} GB, or {MOST_FILES:,} files"
                    raise UserError(cause, "Unpack the file that you need, and give that.")
        return target


def stem_of(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.stem
