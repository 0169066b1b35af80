"""The values of the options for measures over areas: distances, bounds, and groups that count as one."""

import re
from collections.abc import Sequence
from typing import Any

from schelling_gpu.declarations.options import SHARE
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.axes import METERS
from schelling_gpu.inputs.options import within_bounds
from schelling_gpu.inputs.parameters import named_values
from schelling_gpu.numbers import parse_numbers, split_list
from schelling_gpu.readers.text import parse_cell_number
from schelling_gpu.text import choose, fold, shown

MOST_SCALES = 100
LEAST_BARE_METERS = 20  # a smaller number without a unit is more likely meant as kilometers


def meters_in(value: Any) -> float | None:
    """Of a text like 800m or 1.5km. None if it has no unit."""
    if not (parts := re.fullmatch(rf"(.*?)\s*({'|'.join(METERS)})", str(value).strip().lower())):
        return None
    if re.search(r",\d{3}$", parts[1]):
        raise UserError(f"{shown(value)} is no plain distance", "Write it like 800m or 1.5km.")
    return round(float(parse_cell_number(parts[1])) * METERS[parts[2]], 9)


def parse_scales(value: Any, in_meters: bool) -> tuple[float, ...]:
    """Otherwise they are in cells."""
    scales: list[float] = []
    with about("scales"):
        for item in split_list(value) or [value]:
            if (meters := meters_in(item)) is None:
                bare = [float(number) for number in parse_numbers([item])]
                if in_meters and (small := [number for number in bare if 0 < number < LEAST_BARE_METERS]):
                    raise UserError(f"{small[0]:g} has no unit", "Write each like 800m or 1.5km, with a decimal point.")
                scales += bare
            elif in_meters:
                scales.append(meters)
            else:
                raise UserError(f"{shown(item)} has a unit, and on a grid a scale is in cells", "Write it like 10.")
        if min(scales) < 0 or len(scales) > MOST_SCALES:
            raise UserError("they are negative or too many", f"Give up to {MOST_SCALES} distances from 0 on.")
    return tuple(dict.fromkeys(scales))


def spell_scale(scale: float, in_meters: bool) -> str:
    if not in_meters:
        return f"{scale:g} cells"
    return f"{scale / 1000:g} km" if scale >= 1000 else f"{scale:g} m"


def parse_bounds(value: Any) -> tuple[float, float]:
    with about("bounds"):
        shares = [float(within_bounds(SHARE, number)) for number in parse_numbers(value)]
        if len(shares) != 2 or shares[0] > shares[1]:
            raise UserError(f"{shown(value)} are not two rising shares", "Write them like 0.6,0.8.")
    return shares[0], shares[1]


def parse_merge(value: Any, names: Sequence[str]) -> tuple[str, ...]:
    """For each of these groups, the name under which it counts."""
    merged: dict[str, str] = {}
    known = {fold(name): name for name in names}
    with about("merge"):
        for name, members in named_values(value, "white=poor+rich") if value else ():
            if isinstance(members, str) and fold(members) not in known:
                members = re.split("[+,]", members)
            for member in members if isinstance(members, list | tuple | set) and members else [members]:
                if (group := known[choose(member, known, "group")]) in merged:
                    raise UserError(f"{group} is listed twice", "Let each group count once.")
                merged[group] = name
        if taken := [name for name in merged.values() if name in names and name not in merged]:
            raise UserError(f"{taken[0]} is a group of its own", "List it too, or choose another name.")
        counted_as = tuple(merged.get(name, name) for name in names)
        if merged and len(set(counted_as)) < 2:
            raise UserError("only one group is left", "Keep two apart.")
    return counted_as
