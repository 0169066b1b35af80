"""Patterns as the page draws them: a byte for each cell, and the color that each byte stands for."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import matplotlib as mpl
import numpy as np

from schelling_gpu.declarations.fields import OUTSIDE
from schelling_gpu.declarations.kinds import whole
from schelling_gpu.declarations.options import SHARE
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.plots import style
from schelling_gpu.plots.layers import OUTSIDE_COLOR, Layers
from schelling_gpu.plots.pixels import Canvas
from schelling_gpu.space.network import Network

LAYER_LABELS = {"color": "group", "tolerance": "threshold", "partition": "partition", "entropy": "entropy"}
SHADES = 64  # of a scale
MARKED = 128  # is added to the code of a dissatisfied agent
NOTHING, OUTSIDE_CODE = 254, 255
MAP_PIXELS, DEEPEST_ZOOM = 900, 64
OUTLINE = -2  # in a map, in place of a home


def frame_of(layers: Layers, kind: str, marks: np.ndarray | None = None) -> tuple[dict[str, Any], bytes]:
    """A kind that this pattern lacks gives way to the groups."""
    kinds = {name: label for name, label in LAYER_LABELS.items() if name != "partition" or name in layers.usual_kinds}
    kinds |= {name: layers.title(name).replace("\\$", "$").lower() for name in layers.of_homes}
    kind, city = kind if kind in kinds else "color", layers.city
    about: dict[str, Any] = {
        "layer": kind,
        "layers": kinds,
        "shape": (layers.settings.space.height, layers.settings.space.width),
        "marks": marks is not None,
        "city": city and city.identity,
    }
    if kind == "color":
        codes = layers.color.astype(np.uint8)
    else:
        values = layers.values(kind)
        shades = values if layers.legend(kind) else values * ((SHADES - 1) / layers.highest(kind)) + 0.5
        codes = np.where(np.isnan(shades), NOTHING, shades).astype(np.uint8)
    if marks is not None:
        codes += (marks.reshape(codes.shape) & (codes < MARKED)) * np.uint8(MARKED)
    codes[layers.color == OUTSIDE] = OUTSIDE_CODE
    if legend := layers.legend(kind):
        about |= {"names": list(legend), "colors": list(legend.values())}
    else:
        highest = f"{layers.highest(kind):.3g}" + (" bit" if kind == "entropy" else "")
        about |= {
            "ends": ["0", highest],
            "colors": shades_of(style.THRESHOLD_COLORS if kind == "tolerance" else style.INDEX_COLORS),
        }
    return about | {"outside": OUTSIDE_COLOR}, codes.tobytes()


@lru_cache
def shades_of(colormap: str) -> list[str]:
    return [mpl.colors.to_hex(color) for color in mpl.colormaps[colormap](np.linspace(0, 1, SHADES))]


def map_of(city: Network, query: Mapping[str, str]) -> tuple[dict[str, Any], bytes]:
    """The home that each pixel shows. `left` and `top` are shares of the whole map."""
    zoom = parse_single("zoom", query.get("zoom", 1), whole(1, DEEPEST_ZOOM))
    left, top = (float(parse_single(name, query.get(name, 0), SHARE)) for name in ("left", "top"))
    longer_side = min(MAP_PIXELS, parse_single("pixels", query.get("pixels", MAP_PIXELS), whole(100, 10**5)))
    canvas = Canvas(city, longer_side, zoom, left, top)
    pixels = canvas.homes()
    pixels[canvas.outlines() & (pixels < 0)] = OUTLINE
    return {"shape": pixels.shape}, pixels.astype("<i4").tobytes()


def packed(about: dict[str, Any], content: bytes = b"") -> bytes:
    """The length of the JSON in four bytes, then that, and then the content, which begins at a multiple of four."""
    text = json.dumps(about, allow_nan=False).encode()
    text += b" " * (-len(text) % 4)
    return len(text).to_bytes(4, "little") + text + content


def numbers(values: Any) -> Any:
    """As lists, with None for NaN, which JSON lacks."""
    values = np.asarray(values, float)
    as_objects = values.round(5).astype(object)
    as_objects[~np.isfinite(values)] = None
    return as_objects.tolist()
