"""A replica's snapshots as an animated GIF: color on the left, tolerance on the right."""

from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw

from schelling_gpu.errors import UserError
from schelling_gpu.plots.parameters import snapshot_time, stop_steps
from schelling_gpu.plots.snapshots import cell_colors
from schelling_gpu.store.files import written_whole

PANEL_PIXELS = 300  # at least, in whole pixels per cell
MOST_PIXELS = 10**9  # Pillow holds all frames in memory
MARGIN, CAPTION_HEIGHT = 8, 26
FRAME_MILLISECONDS, LAST_FRAME_MILLISECONDS = 100, 2000


def panel_size(snapshot: xr.Dataset) -> tuple[int, int]:
    scale = -(-PANEL_PIXELS // max(snapshot.sizes["x"], snapshot.sizes["y"]))
    return scale * snapshot.sizes["x"], scale * snapshot.sizes["y"]


def draw_frame(snapshot: xr.Dataset) -> Image.Image:
    width, height = panel_size(snapshot)
    room = max(width, PANEL_PIXELS)  # for the caption
    frame = Image.new("RGB", (2 * room + 3 * MARGIN, height + MARGIN + CAPTION_HEIGHT), "white")
    captions = {"color": f"Color, {snapshot_time(snapshot)}", "tolerance": "Threshold (dark 0, light 1)"}
    for panel, (kind, caption) in enumerate(captions.items()):
        picture = Image.fromarray(cell_colors(snapshot, kind))
        left = MARGIN + panel * (room + MARGIN)
        frame.paste(picture.resize((width, height), Image.Resampling.NEAREST), (left, CAPTION_HEIGHT))
        ImageDraw.Draw(frame).text((left, 4), caption, "black", font_size=15)
    return frame


def write_gif(replica: xr.Dataset, path: Path) -> None:
    count = replica.sizes["snapshot_step"]
    for stop in stop_steps(replica):
        count = int(np.searchsorted(replica["snapshot_step"], stop)) + 1
    most = MOST_PIXELS // (2 * max(panel_size(replica)) ** 2)
    if count > most:
        raise UserError(
            f"{count:,} frames are too many for a GIF of this grid", f"Raise --every to get at most {most:,}."
        )
    frames = (draw_frame(replica.isel(snapshot_step=index)) for index in range(count))
    durations = [FRAME_MILLISECONDS] * (count - 1) + [LAST_FRAME_MILLISECONDS]
    with written_whole(path) as file:
        next(frames).save(file, "GIF", save_all=True, append_images=frames, duration=durations, loop=0)
