"""Check attitudes, maps, incomes and distances against the groups, the space and the rule."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.fields import OUTSIDE
from schelling_gpu.declarations.keys import keys_among
from schelling_gpu.declarations.options import UNLIMITED, Parameters
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.areas import LEAST_BARE_METERS
from schelling_gpu.inputs.axes import IN_METERS, Axes, Column, combinations
from schelling_gpu.inputs.maps import PLAIN_NUMBERS, check_range
from schelling_gpu.model.distances import steepest_decay
from schelling_gpu.model.grid import Grid
from schelling_gpu.model.groups import group_keys, names_of
from schelling_gpu.model.maps import HIGHEST_PRICE, KeptColumn, Map, in_city
from schelling_gpu.model.point import Point, round_half_up
from schelling_gpu.plan.conflicts import acting
from schelling_gpu.plan.points import Block, PointTable
from schelling_gpu.space.columns import columns_as_frame
from schelling_gpu.space.lattice import Lattice, shape_of, window_cells
from schelling_gpu.space.space import Space
from schelling_gpu.text import shown

SAMPLED_PARTS = (24, 12, 8, 6, 4, 3, 2)  # a design's attitudes are rounded to the first of these that fits
MOST_COUNTED_POINTS = 200  # whose open homes are counted


def check_homes(axes: Axes) -> None:
    check_incomes(axes)
    check_attitudes(axes)
    if keys_among(axes, "home_value", "price", "reach", "decay"):
        for part in Block(axes).products():
            check_maps(part)
            check_distances(part)


def check_incomes(axes: Axes) -> None:
    asking = keys_among(acting(axes), "price", "price_feedback") or keys_among(axes, "income")
    if not asking or "income" in axes:
        return
    for groups in set(axes["groups"]):
        for group, key in zip(names_of(groups), group_keys("income", groups), strict=True):
            if key not in axes:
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
    for name, space in product(keys_among(axes, "home_value", "price"), spaces_in(axes)):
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
        texts = [str(cell) for cell in table[column.name].dropna()]
        example = next((text for text in texts if not re.fullmatch(r"-?[\d.]*", text)), texts[0] if texts else "")
        raise UserError(
            f"the column {column.name} holds text, such as {shown(example)}", f"Make the city again. {PLAIN_NUMBERS}"
        )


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
    if not (active := keys_among(acting(axes), "reach", "decay")):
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


def room_for_neighbors(axes: Axes) -> int:
    """Return the most neighbors that a table of levels must cover."""
    if "city" in axes:
        return axes["city"][0].most_neighbors
    return window_cells(max(axes.get("radius", [Parameters.radius])))


def attitude_parts(axes: Axes) -> int:
    """Return the common denominator of all its attitudes."""
    return math.lcm(*{attitude.denominator for key in keys_among(axes, "attitude") for attitude in axes[key]})


def finest_parts(axes: Axes) -> int:
    return limits.WEIGHED_NEIGHBORS // room_for_neighbors(axes)


def check_attitudes(axes: Axes) -> None:
    if attitude_parts(axes) > finest_parts(axes):
        cause = f"the attitudes have the common denominator {attitude_parts(axes):,}"
        fix = f"With {room_for_neighbors(axes)} neighbors it is at most {finest_parts(axes)}. Use ones like 1/2."
        raise UserError(cause, fix)


def parts_to_round_to(phases: Sequence[Axes]) -> int | None:
    """Return the denominator for a design's attitudes, if those of any phase are too fine. Samplers give any number."""
    has_columns = any(isinstance(axes[key], Column) for axes in phases for key in keys_among(axes, "attitude"))
    if not has_columns or all(attitude_parts(axes) <= finest_parts(axes) for axes in phases):
        return None
    parts = next(parts for parts in SAMPLED_PARTS if parts <= min(map(finest_parts, phases)))
    warnings.warn(f"design: the attitudes are rounded to multiples of 1/{parts}.", stacklevel=2)
    return parts


def with_rounded_attitudes(options: Axes, parts: int) -> dict[str, Any]:
    rounded = dict(options)
    for key in keys_among(options, "attitude"):
        if isinstance(options[key], Column):
            column = Column(Fraction(round_half_up(attitude, parts), parts) for attitude in options[key])
            column.texts = list(map(str, column))
            rounded[key] = column
    return rounded


def warn_of_too_few_homes(points: PointTable) -> None:
    if not keys_among(points.codes, "home_value", "income"):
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
