"""What a result file or a journal is for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from schelling_gpu.errors import UserError
from schelling_gpu.model.streams import STREAM_VERSION
from schelling_gpu.spec.plan import Plan, stored_plan
from schelling_gpu.store.c_versions import C_INDEX_VERSION
from schelling_gpu.store.layout import FORMAT_VERSION


@dataclass(frozen=True)
class Header:
    spec: str
    shard: str = ""
    extends: bool = False  # the output file holds replicas of this sweep too, finished or to be lengthened
    format_version: int = FORMAT_VERSION
    stream_version: int = STREAM_VERSION
    replay_of: str = ""  # the replica of another file that this one holds alone
    c_index_version: int = C_INDEX_VERSION  # the earliest among its values
    replaces: str | None = ""  # the digest of the file that this work may replace. None in early journals.

    @classmethod
    def of_file(cls, file: Any) -> "Header":
        attributes = file.attrs
        versions: dict[str, Any] = {name: int(attributes[name]) for name in ("format_version", "stream_version")}
        versions["c_index_version"] = int(attributes.get("c_index_version", 1))
        return cls(
            attributes["spec"], attributes.get("shard", ""), replay_of=attributes.get("replay_of", ""), **versions
        )

    @property
    def plan(self) -> Plan:
        return stored_plan(self.spec)

    def check_streams(self, path: Path) -> None:
        """Replicas drawn from other random streams cannot be continued or regenerated."""
        if self.stream_version != STREAM_VERSION:
            cause = f"{path} was made with version {self.stream_version} of the random streams"
            raise UserError(cause, "Use the release that made it.")


def check_format(path: Path, version: Any) -> None:
    if version > FORMAT_VERSION:
        cause = f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}"
        raise UserError(cause, "Upgrade schelling-gpu.")
