"""A replica's snapshots as an animated GIF: color on the left, tolerance on the right."""

import math
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from PIL import Image, ImageDraw

from schelling_gpu.declarations.fields import VACANT
from schelling_gpu.errors import UserError
from schelling_gpu.plots import style
from schelling_gpu.plots.layers import Layers
from schelling_gpu.plots.parameters import snapshot_time, stop_steps
from schelling_gpu.plots.pixels import Canvas
from schelling_gpu.store.files import written_whole

PANEL_PIXELS = 300  # at least, in whole pixels per cell
MOST_PIXELS = 10**9  # Pillow holds all frames in memory
CITY_PIXELS = 480
WHITE = (255, 255, 255)
MARGIN, SCALE_MARGIN, CAPTION_HEIGHT = 8, 16, 26
LEGEND_LINE, NAMES_IN_A_LINE = 20, 3
FRAME_MILLISECONDS, LAST_FRAME_MILLISECONDS = 100, 2000


def picture_of(layers: Layers, kind: str) -> Image.Image:
    rgb = layers.rgb(kind)
    if layers.city:
        rgb = np.r_[rgb, [WHITE]].astype(np.uint8)[Canvas(layers.city, CITY_PIXELS).homes()]
    picture = Image.fromarray(rgb)
    scale = -(-PANEL_PIXELS // max(picture.size))
    return picture.resize((scale * picture.width, scale * picture.height), Image.Resampling.NEAREST)


def draw_frame(snapshot: xr.Dataset, palette: Any = None) -> Image.Image:
    layers = Layers.of(snapshot, palette=palette)
    pictures = [picture_of(layers, kind) for kind in ("color", "tolerance")]
    captions = f"Group, {snapshot_time(snapshot)}", "Threshold: the share of friends wanted"
    room, height = max(pictures[0].width, PANEL_PIXELS), pictures[0].height  # the caption needs that much
    named = list(layers.legend("color").items())[VACANT + 1 if layers.city else VACANT :]
    legend_height = LEGEND_LINE * -(-len(named) // NAMES_IN_A_LINE)
    frame = Image.new("RGB", (2 * room + 3 * MARGIN, CAPTION_HEIGHT + height + MARGIN + legend_height), "white")
    pen = ImageDraw.Draw(frame)
    for panel, (picture, caption) in enumerate(zip(pictures, captions, strict=True)):
        left = MARGIN + panel * (room + MARGIN)
        frame.paste(picture, (left, CAPTION_HEIGHT))
        pen.text((left, 4), caption, "black", font_size=15)
    for number, (name, color) in enumerate(named):
        line, place = divmod(number, NAMES_IN_A_LINE)
        left, top = MARGIN + place * room // NAMES_IN_A_LINE, frame.height - legend_height + line * LEGEND_LINE
        pen.rectangle((left, top, left + 12, top + 12), color, "gray")
        pen.text((left + 18, top - 2), name[:12], "black", font_size=14)
    draw_scale(frame, 2 * MARGIN + room, frame.height - legend_height, room)
    return frame


def draw_scale(frame: Image.Image, left: int, top: int, width: int) -> None:
    """Of the thresholds."""
    shades = mpl.colormaps[style.THRESHOLD_COLORS](np.linspace(0, 1, width - 2 * SCALE_MARGIN), bytes=True)[:, :3]
    frame.paste(Image.fromarray(np.tile(shades, (13, 1, 1))), (left + SCALE_MARGIN, top))
    for end, place in (("0", left), ("1", left + width - SCALE_MARGIN + 6)):
        ImageDraw.Draw(frame).text((place, top - 2), end, "black", font_size=14)


def write_gif(replica: xr.Dataset, path: Path, palette: Any = None) -> None:
    count = replica.sizes["snapshot_step"]
    for stop in stop_steps(replica):
        count = int(np.searchsorted(replica["snapshot_step"], stop)) + 1
    most = MOST_PIXELS // math.prod(draw_frame(replica.isel(snapshot_step=0)).size)
    if count > most:
        raise UserError(
            f"{count:,} frames are too many for a GIF of this grid", f"Raise --every to get at most {most:,}."
        )
    frames = (draw_frame(replica.isel(snapshot_step=index), palette) for index in range(count))
    durations = [FRAME_MILLISECONDS] * (count - 1) + [LAST_FRAME_MILLISECONDS]
    with written_whole(path) as file:
        next(frames).save(file, "GIF", save_all=True, append_images=frames, duration=durations, loop=0)
