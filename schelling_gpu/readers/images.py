"""A grid's cells from a picture, which means what it shows: in any format, depth, palette or orientation."""

import io
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from schelling_gpu.errors import UserError
from schelling_gpu.readers.cells import NO_DATA, Cells, Label, cells_of_array, check_extent

PNG_DEPTH, PNG_COLOR_TYPE = 24, 25  # the positions of these bytes
NETPBM_HEADER = rb"P([2356])(?:(?:\s|#[^\n\r]*)+(\d+)){3}"  # the last number is the value of white
BYTE, TWO_BYTES = 2**8 - 1, 2**16 - 1


def cells_of_image(content: bytes) -> Cells:
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(content)) as stored:
            check_extent(stored.height, stored.width)
            if getattr(stored, "n_frames", 1) > 1:
                raise UserError("the image is an animation", "Save one frame as PNG.")
            image: Any = ImageOps.exif_transpose(stored)
    except UserError:
        raise
    except Image.DecompressionBombError:
        raise UserError("the image is too large", "Save it with one pixel to a cell.") from None
    except (OSError, ValueError, SyntaxError):
        raise UserError("the image is damaged", "Save it again as PNG.") from None

    white, pixels = stored_white(content), np.asarray(image)
    if image.mode.startswith(("I", "F")):  # grays of more than 8 bits
        is_clear = pixels == image.info.get("transparency", np.nan)
        return with_stored_grays(cells_of_array(np.ma.masked_where(is_clear, pixels)), white, TWO_BYTES)
    if white > BYTE:
        warnings.warn(
            "the image has colors of 16 bits, and only their upper 8 are read. "
            "If the lower ones tell cells apart, save it as a plain gray image.",
            stacklevel=2,
        )
    if image.mode == "L" and "transparency" in image.info and image.info["transparency"] <= white < BYTE:
        image.info["transparency"] *= BYTE // white  # Pillow stretches the pixels, but not this value
    shown = cells_of_colors(np.asarray(image.convert("RGBA")))
    if image.mode == "P":
        return replace(shown, by_palette=by_palette(pixels, shown))
    return with_stored_grays(shown, min(white, BYTE), BYTE)


def stored_white(content: bytes) -> int:
    """The highest value that the file can hold. Pillow stretches it to a whole byte or two, or cuts it to one."""
    if content.startswith(b"\x89PNG") and content[PNG_COLOR_TYPE] != 3:  # the depth of a palette is not its colors'
        return 2 ** content[PNG_DEPTH] - 1
    header = re.match(NETPBM_HEADER, content)
    return int(header[2]) if header else BYTE


def with_stored_grays(cells: Cells, white: int, stretched_white: int) -> Cells:
    """A gray goes by the value in the file first, and then by those that it has at other depths."""

    def names(label: Label) -> Label:
        if not label or isinstance(label[0], str):
            return label
        stored = round(int(label[0]) * white / stretched_white)
        if stretched_white == TWO_BYTES and label[0] % (TWO_BYTES // BYTE) == 0:
            label += color_names(int(label[0]) // (TWO_BYTES // BYTE) * 0x010101)
        return label if stored == label[0] else (stored, *label)

    return replace(cells, labels=[names(label) for label in cells.labels], is_picture=True)


def by_palette(numbers: np.ndarray, shown: Cells) -> Cells:
    """The same pixels under their numbers in the palette."""
    cells = cells_of_array(numbers)
    colors = [shown.labels[number] for number in shown.index.ravel()[np.unique(cells.index, return_index=True)[1]]]
    labels = [number + color[-1:] if color else NO_DATA for number, color in zip(cells.labels, colors, strict=False)]
    return replace(cells, labels=labels, is_picture=True)


def color_names(rgb: int) -> Label:
    """A gray has its value as a name too."""
    gray, name = rgb & BYTE, f"#{rgb:06x}"
    return (gray, name) if rgb == gray * 0x010101 else (name,)


def cells_of_colors(rgba: np.ndarray) -> Cells:
    """What is transparent is no data."""
    alpha = rgba[..., 3]
    if partly := int(((alpha > 0) & (alpha < BYTE)).sum()):
        message = f"{partly:,} pixels are partly transparent, and count as opaque. Save the image without smoothing."
        warnings.warn(message, stacklevel=2)
    cells = cells_of_array(np.ma.masked_where(alpha == 0, rgba[..., :3].astype(np.int32) @ [2**16, 2**8, 1]))
    return replace(cells, labels=[label and color_names(int(label[0])) for label in cells.labels], is_picture=True)
