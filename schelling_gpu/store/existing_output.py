"""What lies at an output before a sweep touches it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from schelling_gpu.errors import UserError
from schelling_gpu.store.files import Stamp, digest_of, stamp_of
from schelling_gpu.store.header import Header
from schelling_gpu.store.journal import Journal
from schelling_gpu.store.layout import journal_folder
from schelling_gpu.store.reading import read_header


@dataclass(frozen=True)
class ExistingOutput:
    """`finished` and `begun` are None where there is nothing, and an error where it cannot be read."""

    output: Path
    journal: Journal
    begun: Header | UserError | None  # in the journal
    stamp: Stamp  # of the file, from before it was read

    @cached_property
    def finished(self) -> Header | UserError | None:
        """In the file. One that is only to be overwritten need not be read."""
        return attempt(lambda: read_header(self.output)) if self.output.exists() else None

    @cached_property
    def digest(self) -> str:
        """Of the file, which that reads whole."""
        return digest_of(self.output)

    @property
    def journal_is_spent(self) -> bool:
        """Whether it holds nothing that the file lacks, as when its process died while clearing up."""
        if not isinstance(self.begun, Header) or not isinstance(self.finished, Header):
            return self.begun is None
        return self.begun.shard == self.finished.shard and not self.begun.plan.differences(self.finished.plan)


def attempt(read: Callable[[], Header | None]) -> Header | UserError | None:
    try:
        return read()
    except UserError as error:
        return error


def look_at_output(output: Path) -> ExistingOutput:
    journal, stamp = Journal(journal_folder(output)), stamp_of(output)
    return ExistingOutput(output, journal, attempt(journal.header), stamp)
