"""All that is known of earlier formats. Elsewhere, files, journals and checkpoints are read as if they were new."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from fractions import Fraction
from typing import Any

import numpy as np

from schelling_gpu.declarations.keys import Key, dataset_of, is_threshold, key_of, parameter_key
from schelling_gpu.declarations.kinds import Number
from schelling_gpu.declarations.measures import COLUMNS, INDICES, RECORDED
from schelling_gpu.declarations.options import ALWAYS_STORED, DATASETS, MODEL_OPTIONS, UTILITIES
from schelling_gpu.inputs.axes import IN_24THS, notation_for
from schelling_gpu.model.batch import ARRAYS, PROGRESS, SNAPSHOTS, Batch
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import is_green_first
from schelling_gpu.model.point import Point
from schelling_gpu.numbers import simple_fraction
from schelling_gpu.plan.plan import Plan, stored_plan
from schelling_gpu.plan.points import Block, PointTable
from schelling_gpu.space.storage import Cities
from schelling_gpu.store.layout import AXIS, SIDES, VARIABLES, long_name_of, marks_of, point_column
from schelling_gpu.store.own_variables import own_in_checkpoint

# The datasets that each format brought. Later ones brought only such as few sweeps have.
NEW_IN_FORMAT = {
    2: "like_share vacancies height width slot edges window mask utility alone counts_itself order choice temperature",
    3: "model accept forced relocation groups city",
}
LACKING_IN_EARLY_HEADERS: dict[str, Any] = {"c_index_version": 1, "replaces": None}
CHECKPOINT_VERSION = 3
# Version 1 counted empty land as integrated. Stored values stay, so users are told where the two meet.
C_INDEX_VERSION = 2
EARLY_C = "its C index may count empty land as integrated"
FULL_CITY = Fraction(98, 100)  # the paper's density, at which the versions agree
Blank = Callable[[np.ndarray], Batch]  # gives the sweep's batch for some places


def added_after(format_version: int) -> set[str]:
    return {name for version, names in NEW_IN_FORMAT.items() if version > format_version for name in names.split()}


def format_of(data: Any) -> int:
    return int(np.ravel(data.attrs["format_version"])[0])


def upgraded_spec(spec: str, cities: Cities, format_version: int) -> str:
    """Return one that gives today the points that this one gave."""
    if format_version <= 3 and "distribution_blue" in spec:
        return with_swapped_distributions(spec, cities)
    if format_version == 4 and has_several_blocks(spec):
        return with_repeats_kept(spec, cities)
    return spec


def has_several_blocks(spec: str) -> bool:
    return "[[points]]" in spec or "points = [" in spec


def with_repeats_kept(spec: str, cities: Cities) -> str:
    """In format 4, a point that spelled out a default like decay = 0 was another than the point that did not."""
    plan = stored_plan(spec, cities)
    if len(plan.points) == plan.points.given_count:
        return spec
    blocks = tuple(replace(block, keeps_repeats=True) for block in plan.blocks)
    points = PointTable(blocks)
    return spec if len(points) == len(plan.points) else replace(plan, blocks=blocks, points=points).toml


def with_swapped_distributions(spec: str, cities: Cities) -> str:
    """Up to format 3, distribution_blue went to the first group, even if that was named green."""
    plan = stored_plan(spec, cities)
    if not any(map(is_green_first, plan.points.values["groups"])):
        return spec
    blocks = []
    for index in range(len(plan.points)):  # one by one, since swapping two axes would reorder the points
        axes = dict(plan.points.block_of(index).axes)
        if "distribution_blue" in axes and is_green_first(axes["groups"][0]):
            axes |= {"distribution_blue": axes["distribution_green"], "distribution_green": axes["distribution_blue"]}
        blocks.append(Block(axes))
    if plan.points.is_design or len(PointTable(blocks)) < len(blocks):  # only a design keeps points that are equal
        blocks = [replace(block, rows=(index,)) for index, block in enumerate(blocks)]
    return replace(plan, blocks=tuple(blocks), points=PointTable(blocks)).toml


def with_distributions_by_name(data: Any, cities: Cities) -> Any:
    """A Dataset of format 3, with the spec and the columns that `upgraded_spec` gives it."""
    if (spec := upgraded_spec(data.attrs["spec"], cities, format_of(data))) == data.attrs["spec"]:
        return data
    points = stored_plan(spec, cities).points
    is_swapped = np.array(list(map(is_green_first, points.values["groups"])))[points.codes["groups"]]
    stays = data["point"].copy(data=~is_swapped[data["point"].values])
    blue, green = data["distribution_blue"], data["distribution_green"]
    swapped = {"distribution_blue": blue.where(stays, green), "distribution_green": green.where(stays, blue)}
    return data.assign(swapped).assign_attrs(spec=spec, format_version=4)


def upgraded_dataset(data: Any, cities: Cities) -> Any:
    """An xarray Dataset with what its format lacks: later options at their defaults, and later measures as NaN."""
    if format_of(data) in (3, 4):
        data = with_marked_columns(data, cities)
    if format_of(data) == 4 and has_several_blocks(data.attrs.get("spec", "")):
        return with_columns_in_effect(data, cities)
    if format_of(data) == 3 and "distribution_blue" in data.variables:
        return with_distributions_by_name(data, cities)
    lacking = added_after(format_of(data)) - set(data.variables)
    if not lacking or "size" not in data.variables:
        return data
    size, added = data["size"].variable, {}
    for name in filter(lacking.__contains__, MODEL_OPTIONS):
        option = MODEL_OPTIONS[name]
        default = float(option.default) if isinstance(option.kind, Number) else option.default or ""
        added[name] = size.dims, np.full(size.shape, default)
    for name in lacking & set(SIDES):  # all grids were square
        added[name] = size
    for name in lacking & set(RECORDED) if "moran_color" in data else ():
        added[name] = data["moran_color"].dims, np.broadcast_to(np.nan, data["moran_color"].shape)
    data = data.assign(added)
    for name in set(map(dataset_of, filter(is_threshold, ALWAYS_STORED))) & set(data.variables):
        data.variables[name].attrs.setdefault("notation", early_notation(data[name].values))
    if format_of(data) == 2 and "utility" in data.variables and data["utility"].dims == ("point",):
        return with_distinct_utilities(data)
    return data


def key_by_label(name: str, variables: Mapping[Any, Any]) -> Key | None:
    """Up to format 4, only its long_name told that a column is an axis, and whether it is a user's parameter."""
    attributes = variables[name].attrs
    if "option" in attributes and "step" in attributes:
        changed = str(attributes["option"])
        at_start = key_by_label(changed, variables) if changed in variables else None
        return (at_start or key_of(changed)).at(int(attributes["step"]))
    if "long_name" not in attributes or name in DATASETS.values():
        return None
    candidates = (key_of(str(name)), parameter_key(str(name)))
    return next((key for key in candidates if attributes["long_name"] == long_name_of(key)), None)


def with_marked_columns(data: Any, cities: Cities) -> Any:
    """Mark the axes as today's files do. The spec is asked where a label tells nothing, since users edit those."""
    known = {*DATASETS, *DATASETS.values(), *SIDES, *VARIABLES, "model", "point"}
    of_points = set(data["size"].dims) if "size" in data.variables else set()
    names = [name for name, column in data.variables.items() if name not in known and set(column.dims) <= of_points]
    keys = {name: key_by_label(name, data.variables) for name in names if AXIS not in data[name].attrs}
    if "spec" in data.attrs and any(key is None and name in data.attrs["spec"] for name, key in keys.items()):
        keys |= {str(key): key for key in stored_plan(data.attrs["spec"], cities).points.keys if key in keys}
    for name, key in keys.items():
        if key:
            data.variables[name].attrs.update(marks_of(key))
    return data


def with_columns_in_effect(data: Any, cities: Cities) -> Any:
    """Format 4 had gaps where only other points gave an option, and could give two maps one label."""
    spec = upgraded_spec(data.attrs["spec"], cities, format_of(data))
    points = stored_plan(spec, cities).points
    columns = {}
    for key in points.keys:
        if key in data.variables and key not in ("model", *ALWAYS_STORED) and data[key].dims == ("point",):
            columns[str(key)] = "point", point_column(points, key)[data["point"].values], data[key].attrs
    return data.assign(columns).assign_attrs(spec=spec)


def upgraded_point(point: Point) -> Point:
    """Return an unpickled one without what it had cached. Up to format 4, some options lay in lists of their own."""
    state = vars(point)
    listed = {str(name): value for name, value in (*state.get("group_thresholds", ()), *state.get("later", ()))}
    options = {one.name: state[one.name] for one in fields(Point) if one.name in state}
    options |= {name: listed.pop(name) for name in MODEL_OPTIONS if name in listed}
    options.setdefault("of_groups", tuple(listed.items()))
    return Point(**options)


def early_notation(thresholds: np.ndarray) -> str:
    """Files did not say how they were typed. They are in 24ths if all of them can be."""
    values = [simple_fraction(value) for value in np.unique(thresholds[~np.isnan(thresholds)])[:100].tolist()]
    return notation_for(values, [IN_24THS], is_threshold=True)


def with_distinct_utilities(data: Any) -> Any:
    """Format 2 could hold different utilities under one label. Their spec tells them apart."""
    if data["utility"].isin(UTILITIES).all():
        return data
    points = stored_plan(data.attrs["spec"]).points
    labels = np.array([str(utility) for utility in points.values["utility"]])
    return data.assign(utility=("point", labels[points.codes["utility"][data["point"].values]]))


def batches_in_checkpoint(saved: dict[str, np.ndarray], blank: Blank) -> list[Batch]:
    """Nothing for an unknown version, whose replicas then run again."""
    if saved["version"] > CHECKPOINT_VERSION:
        return []
    if saved["version"] < 3:
        saved[SNAPSHOTS["tolerance_class"]] = saved["class_snapshots"]
    if saved["version"] == 1:
        return list(from_version_1(saved, blank))
    empty = blank(saved["places"])
    # Earlier formats lack arrays for what their sweeps could not have: flips before 3, and tracking before 4.
    saved |= {name: getattr(empty, name) for name in ARRAYS if not getattr(empty, name).size}
    saved["progress"] = saved["progress"].view(PROGRESS)  # the file does not say that it is aligned
    return [Batch(empty.setups, **saved, own=own_in_checkpoint(saved))]


def versions_may_differ(plan: Plan) -> bool:
    points = plan.points
    has_outline = points.values["mask"] or any(isinstance(start, Grid) for start in points.values["initial"])
    has_short_reach = (points.numbers("boundary_reach") < 2 * points.numbers("metric_radius")).any()
    return bool(has_outline or has_short_reach or min(points.values["density"]) < FULL_CITY)


def warn_of_early_c(version: int, plan: Plan, source: object) -> None:
    """Call it where values from this source join those of today."""
    if version < C_INDEX_VERSION and versions_may_differ(plan):
        warnings.warn(
            f"{source} is from an earlier release, and {EARLY_C}. Those values stay, and new ones do not count it, so "
            "c_index mixes the two. For one kind, run the result again into a new file, or use `measure`.",
            stacklevel=2,
        )


def from_version_1(saved: dict[str, np.ndarray], blank: Blank) -> Iterator[Batch]:
    """Each of its arrays is flat, and holds one replica after the other without padding."""

    def fill(target: np.ndarray, name: str) -> None:
        target[...], saved[name] = saved[name][: target.size].reshape(target.shape), saved[name][target.size :]

    for place, progress in zip(saved["places"], saved["progress"], strict=True):
        batch = blank(place[None])
        classes = batch.example.head_counts.shape[1]
        for name in ("key", "step", "pauses_left", "last_move_step", "stall_step", "stop_step"):
            batch.progress[name] = progress[name]
        for name in ("color", "tolerance_class", "vacancies", "color_snapshots", "tolerance_class_snapshots"):
            fill(getattr(batch, name), name)
        for name in ("moves_so_far", "moves_by_class"):
            fill(getattr(batch, name)[..., :classes], name)
        batch.records[...] = np.nan
        fill(batch.records[..., : len(INDICES)], "indices")
        fill(batch.records[..., COLUMNS["dissatisfied"]], "dissatisfied")
        batch.records[..., COLUMNS["moves"]] = batch.moves_by_class.sum(axis=-1)
        yield batch
