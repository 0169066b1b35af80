"""Read a sweep whether or not it is finished."""

import io
import mmap
import os
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any

import h5py

from schelling_gpu.store.journal import Journal
from schelling_gpu.store.layout import journal_folder
from schelling_gpu.store.reading import open_file, reading
from schelling_gpu.store.writing import ResultWriter


class View(io.FileIO):
    """A file without a name, which lasts as long as its reader. Another process gets a copy of its content."""

    def __init__(self) -> None:
        with tempfile.TemporaryFile() as file:
            super().__init__(os.dup(file.fileno()), "r+")

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        with mmap.mmap(self.fileno(), 0, access=mmap.ACCESS_READ) as content:  # leaves the position to other threads
            return io.BytesIO, (content[:],)

    def __del__(self) -> None:
        self.close()


def locate(path: Path) -> Path | IO[bytes]:
    """The file itself, or for an unfinished sweep a temporary one with what is finished so far."""
    folder = path if path.is_dir() and path.suffix == ".parts" else journal_folder(path.resolve())
    journal = Journal(folder)
    if path.is_file() or not (header := journal.header()):
        return path
    view, saved = View(), journal.saved(header)
    with closing(ResultWriter(view.fileno(), header, saved.mask)) as writer:
        journal.copy_into(writer, saved.parts, check_signals=lambda: None)
        writer.complete()
    if journal.header() != header:  # the sweep has just finished
        view.close()
        return path
    view.seek(0)
    return view


def open_located(source: Path | IO[bytes], whole: bool = True) -> Any:
    return open_file(source, whole) if isinstance(source, Path) else h5py.File(source, "r")


@contextmanager
def open_result(path: Path) -> Iterator[Any]:
    with open_located(locate(path)) as file, reading(path):
        yield file
