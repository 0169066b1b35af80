"""A city as pixels, for animations and the viewer."""

import math
from itertools import pairwise

import numpy as np
from PIL import Image, ImageDraw

from schelling_gpu.plots.cities import drawing_order
from schelling_gpu.space.network import Network

LARGEST_DOT = 9  # pixels


class Canvas:
    """It keeps its shape at any zoom. `left` and `top` are where it begins, as shares of the whole map."""

    def __init__(self, city: Network, longer_side: int, zoom: int = 1, left: float = 0, top: float = 0) -> None:
        self.city, extent = city, (city.positions if city.corners is None else city.corners) * (1, -1)
        sides = np.ptp(extent, axis=0)
        if city.places is None:  # each home is a pixel
            self.dot, scale = zoom, 1.0
            self.size = sides.astype(int) + 1
        else:
            self.dot = int(np.clip(0.6 * zoom * longer_side / math.sqrt(len(city)), 1, LARGEST_DOT))
            scale = (longer_side - LARGEST_DOT) / (sides.max() or 1)
            self.size = (sides * scale).astype(int) + LARGEST_DOT
        self.scale = zoom * scale
        self.start = extent.min(axis=0) * self.scale + zoom * self.size * (left, top)

    def pixels_of(self, places: np.ndarray) -> np.ndarray:
        """Their columns and rows."""
        return np.floor(places * (1, -1) * self.scale - self.start + 1e-9).astype(int)

    def homes(self) -> np.ndarray:
        """The home that each pixel shows, or -1."""
        order = drawing_order(self.city)
        corners = self.pixels_of(self.city.positions)[order]
        is_shown = ((corners > -self.dot) & (corners < self.size)).all(axis=1)
        columns, rows = corners[is_shown].T + self.dot
        pixels = np.full(self.size[::-1] + 2 * self.dot, -1, np.int32)
        offsets = np.indices((self.dot, self.dot)).reshape(2, -1)
        pixels[rows[:, None] + offsets[0], columns[:, None] + offsets[1]] = order[is_shown, None]
        return pixels[self.dot : -self.dot, self.dot : -self.dot]

    def outlines(self) -> np.ndarray:
        """Whether an area's outline runs through each pixel."""
        picture, city = Image.new("1", tuple(self.size.tolist())), self.city
        if city.corners is not None and city.ring_starts is not None:
            corners, pen = self.pixels_of(city.corners) + self.dot // 2, ImageDraw.Draw(picture)
            for first, end in pairwise(city.ring_starts.tolist()):
                pen.line(corners[first:end].ravel().tolist(), 1)
        return np.asarray(picture)
