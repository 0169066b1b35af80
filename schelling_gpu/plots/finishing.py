"""What every picture shares: its resolution, its fit to a journal's column, and messages about keywords."""

import inspect
import re
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from itertools import pairwise
from typing import Any, TypeVar, cast

import matplotlib as mpl
import numpy as np
from matplotlib.axis import Axis
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Locator

from schelling_gpu.declarations.kinds import whole
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.options import parse_single

Function = TypeVar("Function", bound=Callable[..., Any])
RESOLUTION = whole(10, 2400)
JOURNAL_INCHES, JOURNAL_POINTS = 7, 8  # a figure of up to that width gets letters of that size
LETTER_WIDTH = 0.55  # on average, as a share of the font's size
PLOTTED_SHARE = 0.7  # of a panel's width or height. Its labels take the rest.
LABEL_GAP = 3  # points, between two tick labels


def picture(draw: Function) -> Function:
    """For a public function that takes `ax`, `figsize` and matplotlib's keywords. It gets `dpi` too."""
    signature = inspect.signature(draw)
    *named, rest = signature.parameters.values()

    @wraps(draw)
    def finished(*arguments: Any, dpi: Any = None, **options: Any) -> Any:
        given_axes = [options[name] for name in ("ax", "axes") if options.get(name) is not None]
        if given_axes and dpi is not None:
            raise UserError("dpi is for a new figure, and axes are given", "Set it on their figure.")
        keywords = [name for name in options if name not in signature.parameters]
        with using(settings_for(options.get("figsize"), dpi)), refusing(keywords):
            drawn = draw(*arguments, **options)
            first = np.ravel(drawn)[0]
            for ax in np.ravel(np.array(given_axes, object)) if given_axes else first.figure.figure.get_axes():
                keep_labels_apart(ax)
                if not given_axes and options.get("figsize") is not None:
                    wrap_long_labels(ax)
        return drawn

    resolution = inspect.Parameter("dpi", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=int | None)
    finished.__signature__ = signature.replace(parameters=[*named, resolution, rest])  # type: ignore[attr-defined]
    finished.__doc__ = inspect.cleandoc(draw.__doc__ or "").replace(
        "\n**keywords", "\ndpi\n    Its dots per inch.\n**keywords"
    )
    return cast(Function, finished)


def settings_for(figsize: Any, dpi: Any) -> dict[Any, Any]:
    settings: dict[str, Any] = {} if dpi is None else {"figure.dpi": parse_single("dpi", dpi, RESOLUTION)}
    if figsize is None:
        return settings
    if np.shape(figsize) != (2,) or np.asarray(figsize).dtype.kind not in "iuf" or min(figsize) <= 0:
        raise UserError("figsize is a width and a height in inches", "Write it like (3.3, 2.5), or 3.3x2.5.")
    if figsize[0] <= JOURNAL_INCHES:
        settings["font.size"] = min(mpl.rcParams["font.size"], JOURNAL_POINTS)
    return settings


@contextmanager
def using(settings: dict[Any, Any]) -> Iterator[None]:
    """Only these are put back. `rc_context` would also undo what a notebook's first figure sets up to show the next."""
    before = {name: mpl.rcParams[name] for name in settings}
    mpl.rcParams.update(settings)
    try:
        yield
    finally:
        mpl.rcParams.update(before)


@contextmanager
def refusing(keywords: Sequence[str]) -> Iterator[None]:
    """Put matplotlib's complaint about one of these into words, and leave no half-drawn figure open."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    open_before = set(pyplot.get_fignums()) if pyplot else set()
    try:
        yield
    except (AttributeError, TypeError, ValueError) as error:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            for number in set(pyplot.get_fignums()) - open_before:
                pyplot.close(number)
        if isinstance(error, UserError) or not keywords:
            raise
        if unknown := re.search(r"keyword argument '(\w+)'", str(error)):
            cause = f"the style {unknown[1]} does not apply to this picture"
        else:
            cause = f"the style {' or '.join(keywords)} cannot be used ({str(error).rstrip('.')[:200]})"
        raise UserError(cause, "The reference names the function of matplotlib whose keywords it takes.") from None


def inches_for(ax: Any) -> tuple[float, float]:
    """About the width and height that a panel and its labels will have, before the layout is known."""
    rows, columns = grid.get_geometry() if (grid := ax.get_gridspec()) else (1, 1)
    return ax.figure.bbox.width / ax.figure.dpi / columns, ax.figure.bbox.height / ax.figure.dpi / rows


def wrap_long_labels(ax: Any) -> None:
    """So that those of small panels do not run into each other."""
    width, height = inches_for(ax)
    rooms = {ax.title: width, ax.xaxis.label: PLOTTED_SHARE * width, ax.yaxis.label: PLOTTED_SHARE * height}
    for label, inches in rooms.items():
        letters = int(72 * inches / (LETTER_WIDTH * label.get_fontsize()))
        label.set_text("\n".join(wrapped_line(line, letters) for line in label.get_text().split("\n")))


def wrapped_line(line: str, letters: int) -> str:
    """The marks of formulas take no room."""
    marks = len(line) - len(without_marks(line))
    return textwrap.fill(line, max(1, letters + marks), break_long_words=False, break_on_hyphens=False)


def without_marks(line: str) -> str:
    return re.sub(r"\\[a-z]+|[${}_^]", "", line)


def keep_labels_apart(ax: Any) -> None:
    for axis in (ax.xaxis, ax.yaxis):
        if not isinstance(axis.get_major_locator(), Thinned):
            axis.set_major_locator(Thinned(axis))
    for inset in ax.child_axes:
        keep_labels_apart(inset)


class Thinned(Locator):
    """Every so many of an axis's ticks, as few as leave their labels apart. It decides when the layout is known."""

    def __init__(self, axis: Axis) -> None:
        self.all_ticks, self.owner = axis.get_major_locator(), cast(Any, axis)

    def __call__(self) -> Any:
        axis, ticks = self.owner, np.asarray(self.all_ticks())
        low, high, *scaled = axis.get_transform().transform(np.r_[axis.get_view_interval(), ticks])
        shares = (np.array(scaled) - low) / ((high - low) or 1)
        is_shown = (shares > -1e-9) & (shares < 1 + 1e-9)
        if is_shown.sum() < 2:
            return ticks
        box, is_across = axis.axes.bbox, axis.axis_name == "x"
        places = shares[is_shown] * (box.width if is_across else box.height) * 72 / axis.figure.dpi
        room = [self.room_for(text) for text in axis.get_major_formatter().format_ticks(ticks[is_shown])]
        for stride in range(1, len(places)):
            pairs = pairwise(range(0, len(places), stride))
            if all(abs(places[one] - places[other]) >= (room[one] + room[other]) / 2 for one, other in pairs):
                return ticks if stride == 1 else ticks[is_shown][::stride]
        return ticks[is_shown][:1]

    def room_for(self, text: str) -> float:
        """In points, along the axis."""
        label, lines = self.owner.majorTicks[0].label1, text.split("\n")
        height = 1.15 * label.get_fontsize() * len(lines)
        if self.owner.axis_name == "y":
            return height
        if label.get_rotation():
            return height / abs(np.sin(np.radians(label.get_rotation())))
        plain, font = map(without_marks, lines), label.get_fontproperties()
        return LABEL_GAP + max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in plain)

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return self.all_ticks.tick_values(vmin, vmax)

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self.all_ticks.nonsingular(v0, v1)

    def view_limits(self, vmin: float, vmax: float) -> tuple[float, float]:
        return self.all_ticks.view_limits(vmin, vmax)
