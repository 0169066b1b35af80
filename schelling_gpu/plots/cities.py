"""A city's homes as dots, and its areas as shapes."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from schelling_gpu.inputs.areas import spell_scale
from schelling_gpu.space.network import Network

DOT_AREA = 25_000  # in square points, of all homes together in a panel of the usual size
BAR_SHARE = 0.25  # of the map's width, at most


def border(city: Network) -> dict[str, Any]:
    """The more areas, the fainter their outlines."""
    crowding = math.sqrt(city.areas(1)[1] / 100)
    return {
        "edgecolors": (0.5, 0.5, 0.5, min(1, 1 / crowding)),
        "linewidths": float(np.clip(0.3 / crowding, 0.03, 0.4)),
    }


def drawing_order(city: Network) -> np.ndarray:
    """Shuffled, so that where dots overlap no group lies on top."""
    return np.random.default_rng(0).permutation(len(city))


def draw_homes(ax: Axes, city: Network, values: np.ndarray, is_shown: np.ndarray, **look: Any) -> Any:
    if city.corners is not None:
        draw_outlines(ax, city)
    shown = (order := drawing_order(city))[is_shown[order]]
    size = np.clip(DOT_AREA / len(city) / (1 if city.places is None else 3), 0.15, 60)
    usual: dict[str, Any] = {
        "s": size,
        "linewidths": 0,
        "rasterized": len(city) > 5000,
        "marker": "s" if city.places is None else "o",
    }
    x, y = city.positions[shown].T
    dots = ax.scatter(x, y, c=values[shown], **usual | look)
    frame(ax, city)
    return dots


def draw_areas(ax: Axes, city: Network, values: np.ndarray, **look: Any) -> Any:
    """`values` are by area."""
    areas, patches = area_patches(city)
    shapes = PatchCollection(patches, **border(city) | look)
    shapes.set_array(values[areas])
    ax.add_collection(shapes)
    frame(ax, city)
    return shapes


def draw_outlines(ax: Axes, city: Network, fill: str = "none") -> None:
    ax.add_collection(PatchCollection(area_patches(city)[1], facecolors=fill, zorder=0, **border(city)))


def frame(ax: Axes, city: Network) -> None:
    ax.set_aspect("equal")
    ax.margins(0.02)
    ax.autoscale_view()
    ax.spines[:].set_visible(False)
    ax.set(xticks=[], yticks=[])
    if city.meters_per_unit and (width := np.ptp(city.positions[:, 0]) * city.meters_per_unit):
        power = 10.0 ** math.floor(math.log10(BAR_SHARE * width))
        meters = max(length for length in (power, 2 * power, 5 * power) if length <= BAR_SHARE * width)
        label, font = spell_scale(meters, in_meters=True), FontProperties(size="x-small")
        ax.add_artist(
            AnchoredSizeBar(
                ax.transData, meters / city.meters_per_unit, label, "lower left", frameon=False, fontproperties=font
            )
        )


def area_patches(city: Network) -> tuple[np.ndarray, list[PathPatch]]:
    """The areas that have an outline, and those."""
    assert city.corners is not None and city.ring_starts is not None and city.ring_area is not None
    codes = np.full(len(city.corners), Path.LINETO)
    codes[city.ring_starts[:-1]], codes[city.ring_starts[1:] - 1] = Path.MOVETO, Path.CLOSEPOLY
    areas, first_rings = np.unique(city.ring_area, return_index=True)
    cuts = city.ring_starts[first_rings[1:]]
    outlines = zip(np.split(city.corners, cuts), np.split(codes, cuts), strict=True)
    return areas, [PathPatch(Path(*outline)) for outline in outlines]
