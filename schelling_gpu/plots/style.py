"""Colors, labels and ticks.

Hues differ in lightness too, and lines in their markers, for color-blind readers and gray print.
"""

from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from schelling_gpu.errors import UserError
from schelling_gpu.options import MODEL_OPTIONS, NUMBERS, THRESHOLD_OPTIONS
from schelling_gpu.quantities import RECORDED
from schelling_gpu.spec.numbers import PAPER_DENOMINATOR
from schelling_gpu.store.files import written_whole

BLUE, GREEN, ORANGE, GRAY, WHITE = "#1f4e9c", "#8fd18a", "#d55e00", "#d4d4d4", "#ffffff"
THRESHOLD_COLORS = "plasma"
INDEX_COLORS = "cividis"
LINE_COLORS = ("#0072b2", "#d55e00", "#000000", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
LINES = zip(cycle(LINE_COLORS), cycle("os^Dv<>"), cycle(("-", "--", "-.", ":")))
INDEX_STYLES: dict[str, dict[str, Any]] = {
    name: {"label": quantity.symbol, "color": color, "marker": marker, "linestyle": dashes}
    for (name, quantity), (color, marker, dashes) in zip(RECORDED.items(), LINES, strict=False)
}
FORMATS = (".png", ".svg", ".pdf")


def symbol(name: str) -> str:
    return MODEL_OPTIONS[name].symbol or name.replace("_", " ")


def axis_label(name: str) -> str:
    option = MODEL_OPTIONS[name]
    return f"{option.meaning} {option.symbol}" if option.meaning else symbol(name).capitalize()


def in_24ths(values: np.ndarray) -> bool:
    return bool(np.allclose(values * PAPER_DENOMINATOR, np.round(values * PAPER_DENOMINATOR)))


def use_24ths(axis: Axis, span: float = 1.0) -> None:
    axis.set_major_locator(MultipleLocator(max(1, int(np.ceil(span * 6))) / PAPER_DENOMINATOR))
    axis.set_minor_locator(MultipleLocator(1 / PAPER_DENOMINATOR))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value * PAPER_DENOMINATOR)}/{PAPER_DENOMINATOR}"))


def format_parameter_axis(ax: Axes, name: str, values: np.ndarray) -> None:
    ax.set_xlabel(axis_label(name))
    if name in THRESHOLD_OPTIONS and in_24ths(values):
        use_24ths(ax.xaxis, float(np.ptp(values)))
    elif values.min() > 0 and values.max() >= 50 * values.min() and not np.allclose(np.diff(values, 2), 0):
        ax.set_xscale("log")
    elif NUMBERS[name].whole:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def format_step_axis(ax: Axes, steps: np.ndarray) -> None:
    ax.set_xlabel("Time step")
    if len(np.unique(np.diff(steps))) > 2:  # log-spaced, with step 0 too
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.margins(x=0)


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.5)


def new_axes(columns: int = 1) -> Any:
    from matplotlib import pyplot  # only for callers who bring no axes

    return pyplot.subplots(1, columns, figsize=(2.4 + 2.8 * columns, 3.6), layout="constrained")[1]


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise UserError(f"cannot tell the format of {path}", f"End its name with {', '.join(FORMATS)}.")


def save(figure: Figure, path: Path, dpi: int = 300) -> None:
    with mpl.rc_context({"pdf.fonttype": 42}), written_whole(path) as file:  # journals refuse Type 3 fonts
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=dpi)
