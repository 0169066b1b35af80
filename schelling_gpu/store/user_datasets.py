"""What a user has added to a result file: attributes, datasets, groups and links. An extension keeps them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from schelling_gpu.errors import RunError, UserError
from schelling_gpu.plan.plan import Plan
from schelling_gpu.store.header import Header
from schelling_gpu.store.layout import ATTRIBUTES, dataset_names, dimensions
from schelling_gpu.store.own_variables import own_names
from schelling_gpu.store.upgrades import added_after

SCALE_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")  # addresses in the file, which attaching a scale writes anew


def added_names(file: Any) -> list[str]:
    header = Header.of_file(file)
    written = (dataset_names(header.plan) - added_after(header.format_version)) | own_names(file)
    return [name for name in file if name not in written]


def added_objects(group: Any, names: list[str]) -> Iterator[Any]:
    """These members and all below them. Soft and external links are not followed."""
    for name in names:
        if isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield (member := group[name])
            if isinstance(member, h5py.Group):
                below: list[str] = []
                member.visit(below.append)
                yield from (member[path] for path in below)


def attached_scales(member: Any) -> list[tuple[int, str]]:
    """Each axis that has a scale, and that scale's path."""
    axes = member.dims if isinstance(member, h5py.Dataset) and "DIMENSION_LIST" in member.attrs else ()
    return [(number, scale.name) for number, axis in enumerate(axes) for scale in axis.values()]


def holds_addresses(member: Any) -> bool:
    types = [member.attrs.get_id(name).get_type() for name in member.attrs if name not in SCALE_LINKS]
    if isinstance(member, h5py.Dataset):
        types.append(member.id.get_type())
    return any(stored_type.detect_class(h5py.h5t.REFERENCE) for stored_type in types)


def check_can_keep(file: Any, plan: Plan, path: Path) -> None:
    """Refuse before any work, if the extended sweep's file could not hold an addition as it is."""
    stored, added = Header.of_file(file).plan, added_names(file)
    before, after = dimensions(stored), dimensions(plan)
    changing = {f"/{name}" for name in before if not np.array_equal(before[name], after.get(name, []))}
    if not np.array_equal(plan.points.locate(stored.points), np.arange(len(plan.points))):
        changing.add("/point")

    problems = {name: "the new file has a dataset of that name" for name in added if name in dataset_names(plan)}
    for member in (file, *added_objects(file, added)):
        if changed := [scale[1:] for _, scale in attached_scales(member) if scale in changing]:
            problems[member.name[1:]] = f"it runs along {' and '.join(changed)}, which would change"
        elif holds_addresses(member):
            problems[member.name[1:] or "an attribute"] = "it holds addresses within the file"
    if problems:
        listed = "; ".join(f"{name} ({problem})" for name, problem in problems.items())
        raise UserError(
            f"extending {path} cannot keep what was added to it: {listed}",
            "Move that to a file of its own and delete it here, or extend a copy from which it is deleted.",
        )


def copy_user_datasets(old: Any, new: Any) -> None:
    """Into a file that is otherwise whole."""
    added = added_names(old)
    for name in added:
        if name in new:
            raise RunError(f"{name} names both a variable of the update and a dataset of yours", "Rename yours.")
        link = old.get(name, getlink=True)
        if isinstance(link, h5py.HardLink):
            old.copy(name, new)
        else:
            new[name] = link
    members = list(added_objects(old, added))
    for member in members:
        for name in set(SCALE_LINKS) & set(new[member.name].attrs):
            del new[member.name].attrs[name]
    for member in members:
        for axis, scale in attached_scales(member):
            new[member.name].dims[axis].attach_scale(new[scale])

    copy_attributes(old, new, ATTRIBUTES)
    for name in set(old) & set(new) - set(added):
        copy_attributes(old[name], new[name], (*SCALE_LINKS, "CLASS", "NAME", "_FillValue", "notation"))


def copy_attributes(old: Any, new: Any, left_out: tuple[str, ...]) -> None:
    for name in old.attrs:
        if name not in left_out:
            new.attrs.create(name, old.attrs[name], dtype=old.attrs.get_id(name).dtype)
