"""What a result file or a journal is for."""

from collections import ChainMap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from schelling_gpu.errors import UserError
from schelling_gpu.model.streams import STREAM_VERSION
from schelling_gpu.plan.plan import Plan, stored_plan
from schelling_gpu.space.storage import Cities
from schelling_gpu.store.layout import FORMAT_VERSION
from schelling_gpu.store.upgrades import C_INDEX_VERSION, LACKING_IN_EARLY_HEADERS, upgraded_spec


@dataclass(frozen=True)
class Header:
    spec: str
    plan: Plan = field(compare=False)  # that the spec gives
    shard: str = ""
    extends: bool = False  # the output file holds replicas of this sweep too, finished or to be lengthened
    format_version: int = FORMAT_VERSION
    stream_version: int = STREAM_VERSION
    replay_of: str = ""  # the replica of another file that this one holds alone
    c_index_version: int = C_INDEX_VERSION  # the earliest among its values
    replaces: str | None = ""  # the digest of the file that this work may replace. None in early journals.

    @classmethod
    def of(cls, spec: str, cities: Cities, **fields: Any) -> Self:
        spec = upgraded_spec(spec, cities, fields.get("format_version", FORMAT_VERSION))
        return cls(spec, stored_plan(spec, cities), **fields)

    @classmethod
    def of_plan(cls, plan: Plan, **fields: Any) -> Self:
        """The plan is read back from its spec, so that a sweep runs what its file will say."""
        return cls.of(plan.toml, Cities.of(plan.points.cities), **fields)

    @classmethod
    def of_file(cls, file: Any) -> Self:
        attributes = ChainMap(file.attrs, LACKING_IN_EARLY_HEADERS)
        versions = {name: int(attributes[name]) for name in ("format_version", "stream_version", "c_index_version")}
        texts = {name: attributes.get(name, "") for name in ("shard", "replay_of")}
        return cls.of(attributes["spec"], Cities.in_file(file), **texts, **versions)


def check_streams(path: Path, version: int) -> None:
    """Replicas drawn from other random streams cannot be continued or regenerated."""
    if version != STREAM_VERSION:
        raise UserError(
            f"{path} was made with version {version} of the random streams", "Use the release that made it."
        )


def check_format(path: Path, version: Any) -> None:
    if version > FORMAT_VERSION:
        cause = f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}"
        raise UserError(cause, "Upgrade schelling-gpu.")
