"""The groups' colors, which are the same in every picture and in the viewer."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.colors import is_color_like, to_hex

from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.parameters import named_values
from schelling_gpu.model.groups import USUAL_NAMES
from schelling_gpu.plots.style import GROUP_COLORS, ORANGE
from schelling_gpu.text import choose, fold, shown

RED, SPARE = "#d01c1f", "#7b3294"
NAMES_OF_PEOPLE = ("white", "black", "brown")
BY_NAME = {name: color for name, color in zip(USUAL_NAMES, GROUP_COLORS, strict=True) if name not in NAMES_OF_PEOPLE}
BY_NAME |= {"red": RED, "purple": SPARE, "violet": "#9467bd", "magenta": "#d81b9a", "teal": "#008080"}
BY_NAME |= {"gray": "#8a8a8a", "grey": "#8a8a8a"}
EXAMPLE = 'Write it like "navy,gold" or "old=navy,new=#ffcc00", or name a colormap like tab10.'


def group_colors(names: Sequence[str], palette: Any = None) -> list[str]:
    """A group that is named after a color has that one, unless the palette says otherwise. The rest go in order."""
    with about("palette"):
        given = parse_palette(palette, names) if palette is not None else {}
    known = [given.get(name) or BY_NAME.get(fold(name)) for name in names]
    spare = iter(spare_colors(known))
    return [color or next(spare) for color in known]


def spare_colors(taken: Sequence[str | None]) -> list[str]:
    """Red and orange are too near to stand together unasked."""
    too_near = [ORANGE] if RED in taken else []
    return [color for color in (*GROUP_COLORS, SPARE) if color not in (*taken, *too_near)]


def parse_palette(palette: Any, names: Sequence[str]) -> dict[str, str]:
    """From colors by group or in the groups' order, or from a colormap's name."""
    if isinstance(palette, Mapping) or (isinstance(palette, str) and "=" in palette):
        known = {fold(name): name for name in names}
        return {
            known[choose(name, known, "group")]: checked(color) for name, color in named_values(palette, "old=navy")
        }
    if isinstance(palette, str) and palette in mpl.colormaps:
        colormap = mpl.colormaps[palette]
        is_a_list = len(names) <= colormap.N <= 20
        colors: Any = [colormap(place if is_a_list else place / (len(names) - 1)) for place in range(len(names))]
    else:
        colors = re.split("[,;]", palette) if isinstance(palette, str) else palette
    if not hasattr(colors, "__len__") or len(colors) < len(names):
        raise UserError(f"{shown(palette)} gives no color to each of {len(names)} groups", EXAMPLE)
    return dict(zip(names, map(checked, colors), strict=False))


def checked(color: Any) -> str:
    color = color.strip() if isinstance(color, str) else color
    if not is_color_like(color):
        raise UserError(f"{shown(color)} is no color", EXAMPLE)
    return to_hex(color)
