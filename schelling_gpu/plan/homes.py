"""Check attitudes, maps, incomes and distances against the groups, the space and the rule."""

import math
import warnings
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.fields import OUTSIDE
from schelling_gpu.declarations.options import LATER_AXES, UNLIMITED, Later, later_in, option_of
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.maps import PLAIN_NUMBERS, check_range
from schelling_gpu.model.distances import spans_of, steepest_decay
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import axis_names, names_of
from schelling_gpu.model.maps import HIGHEST_PRICE, KeptColumn, Map, in_city
from schelling_gpu.model.point import Point, round_half_up
from schelling_gpu.plan.points import Block, PointTable
from schelling_gpu.space.areas import columns_as_frame
from schelling_gpu.space.lattice import Lattice, shape_of, window_cells
from schelling_gpu.space.space import Space
from schelling_gpu.text import choose, shown
from schelling_gpu.values.areas import LEAST_BARE_METERS
from schelling_gpu.values.axes import IN_METERS, Axes, Column, combinations

OF_MOVES = ("home_value", "price", "price_feedback", "reach", "decay")  # which only moves to vacancies heed
SAMPLED_PARTS = (24, 12, 8, 6, 4, 3, 2)  # a design's attitudes are rounded to the first of these that fits
MOST_COUNTED_POINTS = 200  # whose open homes are counted


def fitted_to_the_homes(axes: Axes) -> dict[str, Any]:
    if not later_in(axes):
        return dict(axes)
    check_group_names(axes)
    if (active := acting(axes, *OF_MOVES)) and (trades := set(axes["relocation"]) - {"vacancy"}):
        cause = f"{active[0]} bears on moves to vacancies, and a {min(trades)} goes to none"
        raise UserError(cause, "Use --relocation vacancy with it. [[points]] can hold both rules.")
    check_incomes(axes)
    for part in Block(axes).products():
        check_maps(part)
        check_distances(part)
    return with_rounded_attitudes(axes)


def acting(axes: Axes, *stems: str) -> list[Later]:
    """Those that are not at their default throughout."""
    return [name for name in later_in(axes, *stems) if set(axes[name]) - {LATER_AXES[name.stem].default, UNLIMITED}]


def check_group_names(axes: Axes) -> None:
    for groups, name in product(set(axes["groups"]), later_in(axes, "attitude", "home_value", "income")):
        known = [own.groups for own in axis_names(name.stem, groups)]
        with_itself = [f"{own.groups}_{own.groups}" for own in axis_names("income", groups)]
        if name.stem == "attitude" and name.groups in with_itself:
            raise UserError(f"{name} is a group's attitude to itself, which is always 1", "Leave it out.")
        if known.count(name.groups) > 1:
            raise UserError(f"{name} could be either of two pairs of groups", "Call one of the groups otherwise.")
        if name.groups:
            choose(name.groups, known, f"{'pair' if name.stem == 'attitude' else 'group'} of {name},")


def check_incomes(axes: Axes) -> None:
    asking = acting(axes, "price", "price_feedback") or later_in(axes, "income")
    has_one_for_all = "income" in later_in(axes)
    if not asking or has_one_for_all:
        return
    for groups in set(axes["groups"]):
        for group, name in zip(names_of(groups), axis_names("income", groups), strict=True):
            if name not in later_in(axes):
                raise UserError(f"{asking[0]} is given, and {group} has no income", f"Add --income {group}=VALUE.")


def spaces_in(axes: Axes) -> Iterator[Space]:
    if "city" in axes:
        yield from axes["city"]
    else:
        yield from (
            Lattice(*shape_of(size), torus=edges == "torus") for size, edges in combinations(axes, "size", "edges")
        )


def check_maps(axes: Axes) -> None:
    """Of one product, whose outline is settled."""
    outline = axes["initial"][0] if isinstance(axes["initial"][0], Grid) else axes.get("mask", [None])[0]
    for name, space in product(later_in(axes, "home_value", "price"), spaces_in(axes)):
        for source in [source for source in axes[name] if not isinstance(source, Fraction)]:
            with about(name):
                if isinstance(source, KeptColumn):
                    check_column(source, space)
                found: Any = in_city(source, space)
                with about(found.name or None):
                    check_range(name, found)
                    check_shape_of(found, space)
                    if name == "price":
                        check_all_have_a_price(found, space, outline)


def check_all_have_a_price(prices: Map, space: Space, outline: Grid | None) -> None:
    is_lacking = np.isnan(prices.numbers.ravel())
    if outline:
        is_lacking &= outline.color.ravel() != OUTSIDE
    if is_lacking.any():
        example = space.name_of(int(is_lacking.argmax())).lower()
        cause = f"{is_lacking.sum():,} homes have no price, such as {example}"
        raise UserError(cause, "Give each one. To bar homes, leave them out of a map of values.")


def check_column(column: KeptColumn, space: Any) -> None:
    table = columns_as_frame(space.columns, space.areas(0)[1]) if space.is_network else None
    if table is None or column.name not in table:
        kept = "" if table is None else f", and the city keeps {', '.join(table.columns) or 'no column'}"
        fix = "Give a number, a grid file, or a column that the city was made to --keep."
        raise UserError(f"there is no file {shown(column.name)}{kept}", fix)
    if table[column.name].dtype.kind not in "biuf":
        raise UserError(f"the column {column.name} holds text", f"Make the city again. {PLAIN_NUMBERS}")


def check_shape_of(found: Map, space: Space) -> None:
    if found.numbers.shape not in (space.shape, (space.cells,)):
        shape = "x".join(map(str, found.numbers.shape))
        each = "home, or a kept column" if space.is_network else "cell, or set --size"
        blanks = ", counting blank cells" if np.isnan(found.numbers).any() else ""
        raise UserError(
            f"the map has {shape} numbers{blanks}, and there are {space.extent}",
            f"Give one for each {each}. To sweep numbers, give a list.",
        )


def check_distances(axes: Axes) -> None:
    if not (active := acting(axes, "reach", "decay")):
        return
    reaches: Any = axes["reach"] if "reach" in active else (UNLIMITED,)
    has_a_unit = IN_METERS in getattr(reaches, "typed", ())
    if "city" not in axes and (has_a_unit or min(reaches) < 1):
        raise UserError("on a grid the reach is in cells", "Write it like 5, without a unit and from 1 on.")
    if "city" in axes:
        if axes["city"][0].places is None:
            raise UserError(f"{active[0]} needs distances, and the city's homes have no places", "Make it with places.")
        if not axes["city"][0].meters_per_unit:
            warnings.warn("the city's places have no coordinate system, and are taken to be in meters.", stacklevel=2)
        elif not has_a_unit and min(reaches) < LEAST_BARE_METERS:
            raise UserError(f"the reach {float(min(reaches)):g} has no unit", "Write it like 800m or 3km.")
    for space in spaces_in(axes):
        steepest = steepest_decay(space, max(reaches))
        if "decay" in active and max(axes["decay"]) > steepest:
            cause = f"over such distances, the decay {float(max(axes['decay'])):g} leaves the farthest homes no weight"
            raise UserError(cause, f"Use at most {math.floor(10 * steepest) / 10}, or a shorter --reach.")
        if "reach" in active and spans_of(space, min(reaches)) == spans_of(space, None):
            warnings.warn("reach plays no part, since no two homes lie farther apart.", stacklevel=2)


def room_for_neighbors(axes: Axes) -> int:
    """That the tables of levels have."""
    return axes["city"][0].most_neighbors if "city" in axes else window_cells(max(axes["radius"]))


def attitude_parts(axes: Axes) -> int:
    """The common denominator of all its attitudes."""
    return math.lcm(*{attitude.denominator for name in later_in(axes, "attitude") for attitude in axes[name]})


def with_rounded_attitudes(axes: Axes) -> dict[str, Any]:
    """Only a design's are rounded, since samplers give any number."""
    axes, finest = dict(axes), limits.WEIGHED_NEIGHBORS // room_for_neighbors(axes)
    columns = [name for name in later_in(axes, "attitude") if isinstance(axes[name], Column)]
    if attitude_parts(axes) > finest and columns:
        parts = next(parts for parts in SAMPLED_PARTS if parts <= finest)
        warnings.warn(f"design: the attitudes are rounded to multiples of 1/{parts}.", stacklevel=2)
        for name in columns:
            axes[name] = rounded = Column(Fraction(round_half_up(attitude, parts), parts) for attitude in axes[name])
            rounded.texts = list(map(str, rounded))
    if attitude_parts(axes) > finest:
        cause = f"the attitudes have the common denominator {attitude_parts(axes):,}"
        raise UserError(cause, f"With {room_for_neighbors(axes)} neighbors it is at most {finest}. Use ones like 1/2.")
    return axes


def warn_of_idle_options(phases: Sequence[Axes]) -> None:
    """One that counts in any phase is not idle."""

    def idle_in(axes: Axes) -> dict[str, str]:
        maps = [one for name in later_in(axes, "home_value") for one in axes[name] if not isinstance(one, Fraction)]
        maps = [in_city(one, axes.get("city", [None])[0]) for one in maps]
        is_weighed = any(axes["value_weight"]) if "value_weight" in later_in(axes) else True
        compares = bool({"best", "first", "logit"} & set(axes["choice"]))
        idle = {}
        if all(one.is_flat for one in maps):
            idle["value_weight"] = idle["home_value"] = "no home has another value than the rest"
        elif not compares:
            idle["value_weight"] = idle["home_value"] = f"the choice {axes['choice'][0]} heeds only what is closed"
        elif not is_weighed:
            idle["home_value"] = "its weight is 0"
        if any(one.has_gaps for one in maps):
            idle.pop("home_value", None)
        if not acting(axes, "price", "price_feedback"):
            idle["income"] = "there is neither a price nor a price feedback"
        if set(axes["choice"]) == {"nearest"}:
            idle["decay"] = "the choice nearest draws no candidates"
        return idle

    if not any(later_in(axes) for axes in phases):
        return
    first, *others = map(idle_in, phases)
    for stem, reason in first.items():
        if all(stem in idle for idle in others) and any(acting(axes, stem) for axes in phases):
            warnings.warn(f"{stem.replace('home_', '')} plays no part, since {reason}.", stacklevel=2)


def warn_of_too_few_homes(points: PointTable) -> None:
    if not later_in(map(option_of, points.codes), "home_value", "income"):
        return
    for index in np.unique(np.linspace(0, len(points) - 1, MOST_COUNTED_POINTS).astype(int)).tolist():
        for phase in points[index].phases:
            point = phase.point
            for group, agents in enumerate(point.group_sizes if point.housing.may_close else ()):
                if (homes := homes_ever_open(point, group)) < agents:
                    where = f"at point {index}, " if len(points) > 1 else ""
                    counts = f"{agents:,} agents, and only {homes:,} homes are open to it"
                    warnings.warn(f"{where}{point.names[group]} has {counts}. Some can never settle.", stacklevel=2)
                    return


def homes_ever_open(point: Point, group: int) -> int:
    """With the neighbors that make each cheapest."""
    housing = point.housing
    is_open = housing.value_map(group, point.cells) >= 0
    if housing.incomes:
        prices, unit = housing.price_map(point.cells)
        left = housing.incomes[group] - housing.feedback * min(housing.incomes)
        if (1 - housing.feedback) * unit:
            is_open &= prices <= min(math.floor(left / (1 - housing.feedback) / unit), HIGHEST_PRICE)
    return int((is_open & (point.outline.color.ravel() != OUTSIDE if point.outline else True)).sum())
