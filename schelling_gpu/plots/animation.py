"""A replica's snapshots as an animated GIF: color on the left, tolerance on the right."""

import math
from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw

from schelling_gpu.errors import UserError
from schelling_gpu.plots.cities import home_pixels
from schelling_gpu.plots.layers import Layers
from schelling_gpu.plots.parameters import snapshot_time, stop_steps
from schelling_gpu.store.files import written_whole

PANEL_PIXELS = 300  # at least, in whole pixels per cell
MOST_PIXELS = 10**9  # Pillow holds all frames in memory
CITY_PIXELS = 480
WHITE = (255, 255, 255)
MARGIN, CAPTION_HEIGHT = 8, 26
LEGEND_LINE, NAMES_IN_A_LINE = 20, 4
FRAME_MILLISECONDS, LAST_FRAME_MILLISECONDS = 100, 2000


def picture_of(layers: Layers, kind: str) -> Image.Image:
    rgb = layers.rgb(kind)
    if layers.city:
        rgb = np.r_[rgb, [WHITE]].astype(np.uint8)[home_pixels(layers.city, CITY_PIXELS)]
    picture = Image.fromarray(rgb)
    scale = -(-PANEL_PIXELS // max(picture.size))
    return picture.resize((scale * picture.width, scale * picture.height), Image.Resampling.NEAREST)


def draw_frame(snapshot: xr.Dataset) -> Image.Image:
    layers = Layers.of(snapshot)
    pictures = [picture_of(layers, kind) for kind in ("color", "tolerance")]
    captions = f"Color, {snapshot_time(snapshot)}", "Threshold (dark 0, light 1)"
    room, height = max(pictures[0].width, PANEL_PIXELS), pictures[0].height  # the caption needs that much
    named = list(layers.legend("color").items())[1:] if layers.settings.groups != 2 else []
    legend_height = LEGEND_LINE * -(-len(named) // NAMES_IN_A_LINE)
    frame = Image.new("RGB", (2 * room + 3 * MARGIN, CAPTION_HEIGHT + height + MARGIN + legend_height), "white")
    pen = ImageDraw.Draw(frame)
    for panel, (picture, caption) in enumerate(zip(pictures, captions, strict=True)):
        left = MARGIN + panel * (room + MARGIN)
        frame.paste(picture, (left, CAPTION_HEIGHT))
        pen.text((left, 4), caption, "black", font_size=15)
    for number, (name, color) in enumerate(named):
        line, place = divmod(number, NAMES_IN_A_LINE)
        left, top = MARGIN + place * 2 * room // NAMES_IN_A_LINE, frame.height - legend_height + line * LEGEND_LINE
        pen.rectangle((left, top, left + 12, top + 12), color)
        pen.text((left + 18, top - 2), name[:18], "black", font_size=14)
    return frame


def write_gif(replica: xr.Dataset, path: Path) -> None:
    count = replica.sizes["snapshot_step"]
    for stop in stop_steps(replica):
        count = int(np.searchsorted(replica["snapshot_step"], stop)) + 1
    most = MOST_PIXELS // math.prod(draw_frame(replica.isel(snapshot_step=0)).size)
    if count > most:
        raise UserError(
            f"{count:,} frames are too many for a GIF of this grid", f"Raise --every to get at most {most:,}."
        )
    frames = (draw_frame(replica.isel(snapshot_step=index)) for index in range(count))
    durations = [FRAME_MILLISECONDS] * (count - 1) + [LAST_FRAME_MILLISECONDS]
    with written_whole(path) as file:
        next(frames).save(file, "GIF", save_all=True, append_images=frames, duration=durations, loop=0)
