"""Colors, labels and ticks.

Hues differ in lightness too, and lines in their markers, for color-blind readers and gray print.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator, PercentFormatter

from schelling_gpu.analysis.datasets.columns import spell_stored
from schelling_gpu.analysis.measuring.variables import title_of
from schelling_gpu.declarations.keys import declared, key_of
from schelling_gpu.declarations.measures import ALONG, INDICES, QUANTITIES, split_part
from schelling_gpu.errors import UserError
from schelling_gpu.inputs.axes import IN_METERS, LOWEST_TERMS, PERCENT, denominator_of, spell_in
from schelling_gpu.numbers import PAPER_DENOMINATOR
from schelling_gpu.readers.text import is_number
from schelling_gpu.store.files import written_whole

BLUE, GREEN, ORANGE, GRAY, WHITE = "#1f4e9c", "#8fd18a", "#d55e00", "#d4d4d4", "#ffffff"
# In the order of model/groups.py. The tests hold them apart under each kind of color blindness.
GROUP_COLORS = (BLUE, GREEN, ORANGE, "#cc79a7", "#ffe81a", "#111111", "#1aa3ff", "#6b3d10")
THRESHOLD_COLORS = "plasma"
INDEX_COLORS = "cividis"
LINE_COLORS = ("#0072b2", "#d55e00", "#000000", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MARKERS, DASHES = "os^Dv<>", ("-", "--", "-.", ":")
DIFFERENCE_COLORS = "RdBu_r"
HUE_COLORS, MOST_SHADES = "viridis", 5
SCALE_KEYWORDS = ("norm", "vmin", "vmax")
MOST_GAPS = 6  # between the labelled ticks of an axis in fractions
MOST_LAYOUTS = 4
FORMATS = (".png", ".svg", ".pdf")
USES_PYPLOT = ContextVar("uses_pyplot", default=True)


def plain(text: str) -> str:
    """A user's words, which matplotlib must not take for a formula or a hidden label."""
    return text.replace("$", r"\$").replace("_", " ")


def quantity_symbol(name: str, in_meters: bool = True) -> str:
    return title_of(name, in_meters, True, plain) if is_a_quantity(name) else plain(name)


def quantity_title(name: str, in_meters: bool = True) -> str:
    return title_of(name, in_meters, False, plain) if is_a_quantity(name) else plain(name)


def is_a_quantity(name: str) -> bool:
    quantity, part = split_part(name)
    return quantity in QUANTITIES and (not part or ALONG[quantity] != "scale" or is_number(part))


def line_of(name: str, beside: Sequence[str], in_meters: bool = True) -> dict[str, Any]:
    """The paper's indices look the same in every picture."""
    order = [*INDICES * any(one in INDICES for one in beside), *(one for one in beside if one not in INDICES)]
    number = order.index(name)
    looks = {"color": LINE_COLORS, "marker": MARKERS, "linestyle": DASHES}
    return {"label": quantity_symbol(name, in_meters)} | {
        key: values[number % len(values)] for key, values in looks.items()
    }


def hue_of(number: int, count: int, is_alone: bool) -> dict[str, Any]:
    """From dark to light, or many by the rainbow. Markers and dashes are free only where a variable is alone."""
    share = number / max(1, count - 1)
    is_one_of_few = count <= MOST_SHADES
    color = {"color": mpl.colormaps[HUE_COLORS](0.85 * share) if is_one_of_few else mpl.colormaps["turbo"](share)}
    dashes = "-" if is_one_of_few else DASHES[number % len(DASHES)]
    return color | {"marker": MARKERS[number % len(MARKERS)], "linestyle": dashes} if is_alone else color


def symbol(name: str) -> str:
    key = key_of(name)
    if key.step is not None:
        return f"{symbol(key.at(None))} after step {key.step:,}"
    if key.is_parameter:
        return name.replace("_", " ")
    if key.groups and key.is_of("tolerance"):
        is_a_word = key.groups.isascii() and key.groups.isalnum()
        return rf"$F_\mathrm{{{key.groups}}}$" if is_a_word else f"$F$ of {plain(key.groups)}"
    own = key.declared.symbol or key.option.replace("_", " ")
    is_a_plain_pair = key.declared.by_group == 2 and key.groups.count("_") == 1
    groups = key.groups.replace("_", " to ") if is_a_plain_pair else key.groups
    return f"{own} of {plain(groups)}" if groups else own


def axis_label(name: str, notation: str = "") -> str:
    option = declared(name)
    if notation == IN_METERS:
        return f"{axis_label(name)} (m)"
    if option.meaning:
        return f"{option.meaning} {symbol(name)}"
    return name if key_of(name).is_parameter else symbol(name).capitalize()


def in_parts(value: float, denominator: int) -> str:
    """As in legends and titles: 0, 5/24 and 1."""
    return spell_in(f"/{denominator}", Fraction(round(value * denominator), denominator))


def use_fractions(axis: Axis, denominator: int = PAPER_DENOMINATOR, span: float = 1.0) -> None:
    axis.set_major_locator(MultipleLocator(max(1, int(np.ceil(span * denominator / MOST_GAPS))) / denominator))
    axis.set_minor_locator(MultipleLocator(1 / denominator))
    axis.set_major_formatter(FuncFormatter(lambda value, _: in_parts(value, denominator)))


def format_parameter_axis(ax: Axes, name: str, values: np.ndarray, notation: str) -> None:
    ax.set_xlabel(axis_label(name, notation))
    if values.min() > 0 and values.max() >= 50 * values.min() and np.median(values) < values.max() / 5:
        ax.set_xscale("log")
    elif denominator := denominator_of(notation):
        use_fractions(ax.xaxis, denominator, float(np.ptp(values)))
    elif notation == LOWEST_TERMS and len(values) <= 2 * MOST_GAPS:
        ax.set_xticks(values, [spell_stored(name, value, notation) for value in values])
    elif notation == PERCENT:
        ax.xaxis.set_major_formatter(PercentFormatter(xmax=1))
    elif (values == values.round()).all():
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def format_step_axis(ax: Axes, steps: np.ndarray, changes: Sequence[int] = ()) -> None:
    ax.set_xlabel("Time step")
    for step in changes:
        ax.axvline(step, color="0.35", linestyle=":", linewidth=1, label="change")
    regular = np.setdiff1d(steps, [step for step in changes if step])
    if len(np.unique(np.diff(regular))) > 2 + 2 * len(changes):  # log-spaced, with step 0 too
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.margins(x=0)


def shared_scale(values: np.ndarray, keywords: Mapping[str, Any], usual: tuple[float, float]) -> Normalize:
    """One norm for all panels of these values, by matplotlib's keywords `norm`, `vmin` and `vmax`."""
    given = keywords.get("norm")
    norm: Any = copy.deepcopy(ScalarMappable(given).norm)
    low, high = usual if given in (None, "linear") else (norm.vmin, norm.vmax)
    low, high = (
        limit if keywords.get(name) is None else keywords[name] for name, limit in (("vmin", low), ("vmax", high))
    )
    if low is not None and high is not None and low > high:  # one given limit lies beyond all the values
        if keywords.get("vmin") is not None and keywords.get("vmax") is not None:
            raise UserError("vmin is above vmax", "Swap them.")
        low = high = high if keywords.get("vmin") is None else low
    if (low, high) != (norm.vmin, norm.vmax):
        norm.vmin, norm.vmax = low, high
    norm.autoscale_None(np.ma.masked_invalid(values))
    if not norm.scaled() or np.ma.is_masked(norm(norm.vmax)):
        raise UserError(f"no value lies on the scale {given}", "Leave norm out.")
    if norm.vmin == norm.vmax:
        margin = 0.1 * abs(norm.vmin) or 0.1
        norm.vmin, norm.vmax = norm.vmin - margin, norm.vmax + margin
    return norm


def ends_beyond(norm: Any, values: np.ndarray) -> str:
    """The ends of a color bar that need an arrow, since some values lie beyond them."""
    if (values < norm.vmin).any():
        return "both" if (values > norm.vmax).any() else "min"
    return "max" if (values > norm.vmax).any() else "neither"


def mark_no_effect(ax: Axes) -> None:
    ax.axhline(0, color="0.25", linewidth=0.8, zorder=1)


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.5)


@contextmanager
def without_pyplot() -> Iterator[None]:
    """For figures that are only saved."""
    token = USES_PYPLOT.set(False)
    try:
        yield
    finally:
        USES_PYPLOT.reset(token)


class SettledLayout(ConstrainedLayoutEngine):
    """A map keeps its shape, so it moves as margins grow. Then the usual layout may stop with a legend cut off."""

    def execute(self, fig: Any) -> None:
        for _ in range(MOST_LAYOUTS):
            super().execute(fig)
            has_maps = any(ax.get_aspect() != "auto" for ax in fig.get_axes())
            if not has_maps or is_all_on_the_page(fig):
                return


def is_all_on_the_page(figure: Figure) -> bool:
    return all(figure.bbox_inches.contains(*corner) for corner in figure.get_tightbbox().get_points())


def open_figure(size: tuple[float, float]) -> Figure:
    """For callers who bring no axes."""
    if not USES_PYPLOT.get():
        return new_figure(*size)
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout=SettledLayout())


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout=SettledLayout())


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise UserError(f"cannot tell the format of {path}", f"End its name with {', '.join(FORMATS)}.")


def save(figure: Figure, path: Path, dpi: float = 300) -> None:
    with mpl.rc_context({"pdf.fonttype": 42}), written_whole(path) as file:  # journals refuse Type 3 fonts
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=dpi)
